"""`task = "excess_mass"`: contours, smallest ellipsoids, the silhouette and the mode test."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, model_validator

from jaxboot import excess_mass
from jaxboot._core.checks import check_choice
from jaxboot._core.notes import quietly
from jaxboot._geometry import drawing
from jaxboot._runs.plots import axis_names, panels
from jaxboot._runs.report import Block, region_size, region_table
from jaxboot._runs.sections import Count, ListOf, Names, Section, blame
from jaxboot._runs.tasks.base import Findings, TableAnalysis, TableConfig
from jaxboot.excess_mass._covers import METHODS
from jaxboot_kernels.affine import thin

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TRIAL_ROWS = 24
_MOST_DOTS = 20_000

_Density = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class ExcessMassSection(Section):
    """`[excess_mass]`. With nothing else asked for, it finds the minimum-volume ellipsoid.

    Attributes:
        methods: Any of `subsets`, `spheres`, `whitened_spheres`, `exact` and `convex`.
            `volumes_METHOD.npy` has the least volume found for each count.
        densities: An excess-mass set is found for each. `inside.npy` says which rows each set
            holds.
        counts: A minimum-volume ellipsoid is found for each number of rows.
        n_candidates, refine: As for `jaxboot.excess_mass.ellipsoid`.
        center_resamples: Resamples for a confidence region for each ellipsoid's centre.
        silhouette, n_modes: Draw one column's silhouette, with up to this many intervals at a
            height. It is saved in `silhouette_densities.npy` and `silhouette_intervals.npy`.
        test, n_resamples: Test for a second mode, with this many samples from the null. Their
            statistics are saved in `null_distribution.npy`.
        test_method: `"projections"`, the default, or Nolan's `"ellipsoids"`.
        resolution: The step to which the data were rounded; by default it is read from them.
    """

    methods: Names = Field(default=["subsets"])
    densities: ListOf[_Density] = Field(default=[])
    counts: ListOf[Count] = Field(default=[])
    n_candidates: Count = 500
    refine: bool = True
    silhouette: bool = False
    n_modes: Count = 2
    test: bool = False
    test_method: Literal["projections", "ellipsoids"] | None = None
    n_resamples: Count = 999
    center_resamples: Count | None = None
    resolution: float | list[float] | None = None

    @property
    def is_default(self) -> bool:
        """Whether nothing is asked for, which gives the usual minimum-volume ellipsoid."""
        return not (self.densities or self.counts or self.silhouette or self.test)

    @model_validator(mode="after")
    def _check_methods(self) -> ExcessMassSection:
        for method in self.methods:
            check_choice("method", method, [*METHODS, "convex"])
        if "convex" in self.methods and not self.densities:
            raise ValueError("The method 'convex' needs densities. Set them, or remove it.")
        if self.counts and self.methods == ["convex"]:
            raise ValueError("counts is for ellipsoids. Remove it, or add 'subsets' to methods.")
        return self


class ExcessMassConfig(TableConfig):
    """The keys of an excess-mass analysis."""

    excess_mass: ExcessMassSection = ExcessMassSection()


class _Set(NamedTuple):
    method: str
    label: str
    region: Any


class _Results(NamedTuple):
    sets: list[_Set]
    silhouette: Any
    test: Any


class ExcessMassTask(TableAnalysis):
    """The sets of greatest excess mass of one table."""

    config_class = ExcessMassConfig
    config: ExcessMassConfig

    def __init__(self, config: ExcessMassConfig) -> None:
        super().__init__(config)
        section = config.excess_mass
        self.names = axis_names(config.plot, self.frame.columns)
        if section.silhouette:
            self.check_width("excess_mass.silhouette needs", 1)
        if max(section.counts, default=0) > len(self.frame):
            raise ValueError(
                f"excess_mass.counts has {max(section.counts):,}, and there are "
                f"{len(self.frame):,} rows. Lower it."
            )

    def heading(self) -> list[str]:
        return [self.config.data.describe(self.frame)]

    def memory(self) -> int:
        section, width = self.config.excess_mass, self.frame.width
        candidates = 64 * section.n_candidates * (width + 1) ** 2
        return 100 * self.data["data"].nbytes + candidates + 32 * section.n_resamples

    def trial(self) -> None:
        small = {"counts": [1], "n_candidates": 1, "n_resamples": 1, "refine": False}
        # Distinct rows, so that a few of them have the rank and the spread of the whole.
        rows = self.frame.unique(maintain_order=True)
        count = _TRIAL_ROWS + self.frame.width
        rows = rows[thin(np.arange(len(rows)), count)] if len(rows) > count else self.frame
        self._compute(rows, self.config.excess_mass.model_copy(update=small))

    def analyse(self) -> Findings:
        with quietly():
            sets, silhouette, test = found = self._compute(self.frame, self.config.excess_mass)
        results = [*(one.region for one in sets), *filter(None, [silhouette, test])]
        notes = list(dict.fromkeys(note for result in results for note in result.notes))
        notes += self.omitted
        regions = [{"search": one.method, **one.region.summary()} for one in sets]
        summary: dict[str, Any] = {"labels": self.frame.columns, "regions": regions}
        summary["excess_mass"] = [one["excess_mass"] for one in regions if "excess_mass" in one]
        blocks, arrays = [self._table(one) for one in sets], {}
        if sets:
            inside = np.column_stack([one.region.contains(self.frame) for one in sets])
            arrays["inside"] = self.by_row(inside, blank=False)
        for one, facts in zip(sets, regions, strict=True):
            if one.method == "convex":
                continue
            arrays[f"volumes_{one.method}"] = one.region.volumes
            if count := self.config.excess_mass.center_resamples:
                centers = one.region.bootstrap(count, key=self.config.seed)
                region = centers.region(0.95, "ellipsoid")
                facts["center_region"], spreads = region.summary(), np.ptp(region.bounds, axis=0)
                title = f"95% region for the centre of {one.method}, {one.label}"
                blocks.append(region_table(region, self.frame.columns, spreads / 4, title))
        if silhouette is not None:
            arrays["silhouette_densities"] = silhouette.densities
            arrays["silhouette_intervals"] = silhouette.intervals
            blocks.append(Block(f"Silhouette: intervals at {len(silhouette.densities)} densities"))
        if test is not None:
            summary["test"], arrays["null_distribution"] = test.summary(), test.null_distribution
            blocks.append(
                Block(
                    f"Test for a second mode: {test._measure} {test.statistic:.4g}, "
                    f"p = {test.pvalue:.4g} from {test.n_resamples:,} unimodal samples"
                )
            )
        return Findings(summary | {"notes": notes}, blocks, lambda f: self._draw(f, found), arrays)

    def _compute(self, frame: pl.DataFrame, section: ExcessMassSection) -> _Results:
        sets, silhouette, test = [], None, None
        with blame("excess_mass"):
            for method in section.methods:
                sets += self._sets(frame, section, method)
            resolution: Any = section.resolution
            if section.silhouette:
                n_modes = section.n_modes
                silhouette = excess_mass.silhouette(frame, n_modes=n_modes, resolution=resolution)
            if section.test:
                test = excess_mass.test(
                    frame,
                    key=self.config.seed,
                    n_resamples=section.n_resamples,
                    method=section.test_method or "projections",
                    resolution=resolution,
                )
        return _Results(sets, silhouette, test)

    def _sets(self, frame: pl.DataFrame, section: ExcessMassSection, method: str) -> list[_Set]:
        options: dict[str, Any] = {"key": self.config.seed, "method": method}
        options |= {"n_candidates": section.n_candidates, "refine": section.refine}
        regions: list[Any] = []
        if method == "convex":
            regions = [excess_mass.convex_set(frame, density) for density in section.densities]
        elif section.densities:
            first = excess_mass.ellipsoid(frame, section.densities[0], **options)
            regions = [first, *map(first.at_density, section.densities[1:])]
            regions += map(first.covering, section.counts)
        elif section.counts or section.is_default:
            count = next(iter(section.counts), None)
            first = excess_mass.minimum_volume_ellipsoid(frame, count, **options)
            regions = [first, *map(first.covering, section.counts[1:])]
        labels = [f"density {r.density:.4g}" if r.density else f"{r.count:,} rows" for r in regions]
        return [_Set(method, *pair) for pair in zip(labels, regions, strict=True)]

    def _table(self, one: _Set) -> Block:
        region = one.region
        title = f"{one.method}, {one.label}: {region.level:.1%} of the data, {region_size(region)}"
        if region.density:
            title += f", excess mass {region.excess_mass:.4g}"
        return region_table(region, self.frame.columns, self.data["data"].std(axis=0) / 10, title)

    def _draw(self, figure: Figure, found: _Results) -> None:
        titles = zip(["first", "second"], found.test.sets if found.test else (), strict=False)
        sets = [*found.sets, *(_Set("the test's ellipsoids", *pair) for pair in titles)]
        methods = list(dict.fromkeys(one.method for one in sets))
        count = len(methods) + (found.silhouette is not None) + (found.test is not None)
        axes = iter(panels(figure, count, 4.4, 4.2))
        for method in methods:
            self._draw_sets(next(axes), [one for one in sets if one.method == method])
        if found.silhouette is not None:
            ax = found.silhouette.plot(next(axes))
            drawing.name_axes(ax, [self.names[0], "Density"])
            ax.set_title("Silhouette", loc="left", fontsize="medium")
        if found.test is not None:
            ax, test = next(axes), found.test
            ax.hist(test.null_distribution, bins=30, color="#ccd2d9", label="one mode")
            ax.axvline(test.statistic, color=drawing.ACCENT, label="the data")
            drawing.name_axes(ax, [f"{test._measure.capitalize()} of a second mode", "Count"])
            ax.set_title(f"p = {test.pvalue:.3g}", loc="left", fontsize="medium")
            ax.legend(frameon=False, fontsize="small", loc="upper center")

    def _draw_sets(self, ax: Axes, sets: list[_Set]) -> None:
        rows = thin(self.data["data"], _MOST_DOTS)
        if self.frame.width == 1:
            ax.hist(rows[:, 0], bins="sqrt", density=True, color="#ccd2d9")
        else:
            drawing.draw_rows(ax, rows[:, :2], np.ones(len(rows)))
        for index, one in enumerate(sorted(sets, key=lambda one: -one.region.level)):
            one.region.plot(ax, label=one.label, color=drawing.shade(index, len(sets)))
        self._draw_true_contours(ax)
        drawing.name_axes(ax, [*self.names, "Density"][:2])
        spans = np.ptp(rows, axis=0)
        # Spheres should look round, unless the units make that unreadable.
        if len(spans) > 1 and spans[:2].max() < 3 * spans[:2].min():
            ax.set_aspect("equal", adjustable="datalim")
        title = sets[0].method.replace("_", " ") if self.frame.width > 1 else "single intervals"
        ax.set_title(title.capitalize(), loc="left", fontsize="medium")
        ax.legend(edgecolor="none", fontsize="small", loc="upper right")

    def _draw_true_contours(self, ax: Axes) -> None:
        """For simulated standard bivariate normal data, the circles of radius √(−2 log 2πf)."""
        data, densities = self.config.data, np.array(self.config.excess_mass.densities)
        if data.distribution == "normal" and not data.options and self.frame.width == 2:
            radii = np.sqrt(-2 * np.log(2 * np.pi * densities[2 * np.pi * densities < 1]))
            for index, radius in enumerate(radii):
                circle = radius * np.exp(1j * np.linspace(0, 2 * np.pi, 181))
                label = None if index else "true contour"
                ax.plot(circle.real, circle.imag, "--", color=drawing.ACCENT, lw=1.2, label=label)
