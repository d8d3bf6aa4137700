"""`task = "depth"`: the depth of every row, the deepest point, central regions and outliers."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field, model_validator

from jaxboot import depth as depths
from jaxboot._core.notes import JaxbootWarning
from jaxboot._geometry.drawing import draw_rows, legend_above, name_axes, percent, shade
from jaxboot._geometry.region import Region
from jaxboot._runs.functions import import_function
from jaxboot._runs.plots import axis_names, panels
from jaxboot._runs.report import Block, number_table, region_table
from jaxboot._runs.sections import Levels, Names, Section, Text, blame, options_of
from jaxboot._runs.tasks.base import Findings, TableAnalysis, TableConfig
from jaxboot.depth._registry import DEPTHS, as_depth, function_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 20


class DepthSection(Section):
    """`[depth]`. Any other key is an option of the depth. `depths.npy` has each row's depth.

    Attributes:
        name: A depth, or `"my_module:my_depth"`.
        levels: The share of the data that each central region holds.
        weights: The column that holds a weight for each row.
        bagplot: Also draw the bagplot of two columns, and list the outlying rows.
        outliers: Also find the outliers, in any number of columns. `outliers.csv` lists them by
            row, counting from 0, and `scores.npy` and `directions.npy` have every row's.
        outlier_level, skewed: As for `jaxboot.depth.outliers`. By default 0.99 and false.
        label: The column that names each row in that table. By default the file's first, if it is
            text or has no name.
        surface: Depths to draw as surfaces over two columns.
    """

    name: str = "tukey"
    levels: Levels = Field(default=[0.25, 0.5, 0.75])
    weights: Text | None = None
    bagplot: bool = False
    surface: Names | None = None
    outliers: bool | None = None
    outlier_level: float | None = Field(default=None, gt=0, lt=1)
    skewed: bool | None = None
    label: Text | None = None

    @model_validator(mode="after")
    def _check_outliers(self) -> DepthSection:
        if not self.outliers and (self.skewed or self.label or self.outlier_level):
            raise ValueError("outlier_level, skewed and label are for outliers. Set that to true.")
        return self

    def option_names(self) -> list[str]:
        return [] if ":" in self.name else options_of(DEPTHS, self.name, n_arguments=3)


class DepthConfig(TableConfig):
    """The keys of a depth analysis."""

    depth: DepthSection = DepthSection()


class DepthTask(TableAnalysis):
    """The depths of one table."""

    config_class = DepthConfig
    config: DepthConfig

    def __init__(self, config: DepthConfig) -> None:
        weights = config.depth.weights
        super().__init__(config, also=[weights], label=config.depth.label)
        self.weights = None if weights is None else self.frame.drop_in_place(weights).to_numpy()
        if not self.frame.width:
            raise ValueError("depth.weights is the only column. Add others to data.columns.")
        self.names = axis_names(config.plot, self.frame.columns)
        for key in ("bagplot", "surface"):
            if getattr(config.depth, key):
                self.check_width(f"depth.{key} needs", 2)
        with blame("depth.name"):
            self.depth = self._named(config.depth.name)
        with blame("depth.surface"):
            self.surfaces = list(map(self._named, config.depth.surface or ()))

    def _named(self, name: str) -> Any:
        return as_depth(import_function(name, self.config.module_path) if ":" in name else name)

    def heading(self) -> list[str]:
        return [self.config.data.describe(self.frame), f"Depth: {self.config.depth.name}"]

    def memory(self) -> int:
        return 100 * self.data["data"].nbytes

    def trial(self) -> None:
        self._depths(self.frame.head(1))
        self._outliers()

    def analyse(self) -> Findings:
        section, frame, weights = self.config.depth, self.frame, self.weights
        with warnings.catch_warnings(record=True, action="always") as caught:
            values, found = self._depths(frame), self._outliers()
            centers = {"deepest_point": depths.deepest_point(frame, weights, depth=self.depth)}
            if section.name == "tukey":
                centers["tukey_median"] = depths.tukey_median(frame, weights)
            regions = [
                depths.central_region(frame, level, depth=self.depth, weights=weights)
                for level in section.levels
            ]
        notes = [str(one.message) for one in caught if one.category is JaxbootWarning]
        own = {f"{percent(one.level)}: {note}": note for one in regions for note in one.notes}
        notes = [*(note for note in notes if note not in own.values()), *own, *self.omitted]
        summary: dict[str, Any] = {"labels": frame.columns, **centers, "max_depth": values.max()}
        summary |= {"regions": [region.summary() for region in regions], "notes": notes}
        spreads = frame.to_numpy().std(axis=0) / 10
        blocks = [
            Block(f"Greatest depth of a row: {values.max():.4g}"),
            number_table("Centre", frame.columns, centers, spreads),
            *(region_table(region, frame.columns, spreads) for region in regions),
        ]
        bag = depths.bagplot(frame, weights=weights, draw=False) if section.bagplot else None
        if bag is not None:
            summary["outliers"] = np.flatnonzero(self.kept)[bag.outliers]
            rows = ", ".join(map(str, summary["outliers"])) or "none"
            blocks.append(Block(f"Outlying rows, counting from 0: {rows}"))
        arrays, tables = {"depths": self.by_row(values)}, {}
        if found:
            arrays |= {
                "scores": self.by_row(found.scores),
                "directions": self.by_row(found.directions),
            }
            table = found._columns()
            summary["outlier_search"] = {"cutoff": found.cutoff, "rows": table["row"]}
            title, header, cells = found._table()
            blocks.append(Block(f"{title}. Rows count from 0.", header, cells[:_MOST_SHOWN]))
            if len(cells) > _MOST_SHOWN:
                blocks.append(Block(f"outliers.csv has all {len(cells):,} of them."))
            own_values = frame[found._order].to_dict()
            tables["outliers"] = table | {
                f"data: {name}" if name in table else name: one for name, one in own_values.items()
            }
        draw = partial(self._draw, values=values, regions=regions, bag=bag, found=found)
        return Findings(summary, blocks, draw, arrays, tables)

    def _outliers(self) -> depths.Outliers | None:
        """With the rows' numbers and labels in the file."""
        section = self.config.depth
        if not section.outliers:
            return None
        with blame("depth.outliers"):
            options = section.outlier_level or 0.99, bool(section.skewed)
            found = depths.outliers(self.frame, *options, weights=self.weights)
        names = self.whole.labels.get("label", self.whole.row_names)
        labels = None if names is None else names.filter(self.kept).to_numpy()
        return replace(found, _numbers=np.flatnonzero(self.kept), _labels=labels)

    def _depths(self, points: Any) -> np.ndarray:
        section = self.config.depth
        with blame("depth"):
            return function_of(self.depth)(points, self.frame, self.weights, **section.options)

    def _draw(
        self, figure: Figure, values: np.ndarray, regions: list[Region], bag: Any, found: Any
    ) -> None:
        section, columns = self.config.depth, self.frame.to_numpy()
        count = 1 + (bag is not None) + bool(section.surface) + bool(found)
        axes = panels(figure, count, 5.4, 4.8)
        if found:
            found.plot(axes.pop())
        if section.surface or self.frame.width == 3:
            axes[-1].remove()
            axes[-1] = figure.add_subplot(axes[-1].get_subplotspec(), projection="3d")
        if section.surface:
            depths.surface(self.frame, depth=self.surfaces, weights=self.weights, ax=axes[-1])
        if self.frame.width == 1:
            for at, region in enumerate(sorted(regions, key=lambda one: -one.level)):
                region.plot(axes[0], label=percent(region.level), color=shade(at, len(regions)))
            draw_rows(axes[0], np.column_stack([columns, values]), np.ones(len(values)))
            legend_above(axes[0], "Central regions")
            name_axes(axes[0], [self.names[0], f"Depth ({self.depth})"])
            return
        if self.frame.width <= 3:
            options = {"depth": self.depth, "levels": section.levels, "weights": self.weights}
            depths.contour(self.frame, ax=axes[0], **options)  # type: ignore[arg-type]
        else:
            order = values.argsort()
            dots = axes[0].scatter(columns[order, 0], columns[order, 1], c=values[order], s=14)
            figure.colorbar(dots, label=f"Depth ({self.depth}) in {self.frame.width} dimensions")
        if bag is not None:
            bag.plot(axes[1])
        for ax in axes:
            name_axes(ax, self.names[:3])
