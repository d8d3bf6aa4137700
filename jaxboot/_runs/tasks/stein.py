"""`task = "stein"`: shrink a column of estimates, and give confidence balls for their means."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from pydantic import model_validator

from jaxboot import stein
from jaxboot._core.checks import check_choice, check_level
from jaxboot._core.notes import quietly
from jaxboot._core.text import printable
from jaxboot._core.types import BallMethod
from jaxboot._geometry.drawing import ACCENT, BLUE, legend_above, name_axes, percent
from jaxboot._runs.plots import axis_names
from jaxboot._runs.report import Block, number_table
from jaxboot._runs.sections import Count, Names, Section, Text, blame
from jaxboot._runs.tasks.base import Findings, TableAnalysis, TableConfig
from jaxboot.stein._calls import METHODS, N_RESAMPLES
from jaxboot.stein._inputs import Observations

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLORS = {"usual": "#9aa3ad", "analytic": BLUE, "bootstrap": ACCENT}
_COLORS |= {"studentized": "#2e8b6f", "casella_hwang": "#c98a1b"}
_MOST_DRAWN = 40


class SteinSection(Section):
    """`[stein]`. The data have a row for each coordinate. It saves `estimate.npy`.

    Attributes:
        methods: The balls to build; by default the usual, analytic and bootstrap ones, if they
            apply.
        level: Their level.
        origin: A number, or the column that holds the guesses.
        label: The column that names the rows.
        truth: A column of values. The report says whether each ball holds them.
        standard_error: The column that holds each estimate's standard error.
        trials: For proportions, the column of their numbers of trials. The balls are then for
            arcsin(2p − 1), whose variance is about 1 / trials.
        covariance: A matrix, as a list of rows. Set at most one of these three keys.
        scale, scale_df, errors, df, shrinkage, n_resamples: As for `jaxboot.stein.region`.
    """

    methods: Names | None = None
    level: float = 0.95
    origin: float | str = 0.0
    label: Text | None = None
    truth: Text | None = None
    standard_error: Text | None = None
    trials: Text | None = None
    covariance: list[list[float]] | None = None
    scale: float | None = None
    scale_df: float | None = None
    errors: str = "normal"
    df: float | None = None
    shrinkage: float | None = None
    n_resamples: Count = N_RESAMPLES

    @model_validator(mode="after")
    def _check(self) -> SteinSection:
        check_level(self.level)
        for method in self.methods or ():
            check_choice("method", method, METHODS)
        if sum(one is not None for one in (self.standard_error, self.trials, self.covariance)) > 1:
            raise ValueError("Set only one of standard_error, trials and covariance.")
        return self


class SteinConfig(TableConfig):
    """The keys of a Stein analysis."""

    stein: SteinSection = SteinSection()


class SteinTask(TableAnalysis):
    """One vector, with a row of the data for each coordinate."""

    config_class = SteinConfig
    config: SteinConfig

    def __init__(self, config: SteinConfig) -> None:
        section = config.stein
        named = [section.origin, section.truth, section.standard_error, section.trials]
        besides = [name for name in named if isinstance(name, str)]
        if section.label is not None and config.data.path is None:
            raise ValueError("stein.label names a column of a file. Remove it.")
        super().__init__(config, besides, section.label)
        loaded, count = self.frame.columns, len(config.data.columns or ())
        chosen = loaded[:count] or [name for name in loaded if name not in besides]
        if len(chosen) != 1 or len(self.frame) < 3:
            raise ValueError(
                "The stein task needs one column of estimates (data.columns) with at least 3 rows, "
                f"one for each dimension, not {len(self.frame):,} rows of {chosen}."
            )
        self.column = chosen[0]
        titles = axis_names(config.plot, self.frame.columns)
        self.titles = dict(zip(self.frame.columns, titles, strict=True))
        names = self.whole.labels.get("label")
        rows = np.flatnonzero(self.kept) if names is None else names.filter(self.kept)
        self.labels = list(map(str, rows))
        known = section.scale_df is None
        self.methods: list[Any] = section.methods or ["usual", *["analytic"] * known, "bootstrap"]
        self.x = self._stabilized(self.column, self.column)
        self.truth = None if section.truth is None else self._stabilized("truth", section.truth)
        self.model: dict[str, Any] = {
            "origin": self._stabilized("origin", section.origin),
            "covariance": self._covariance(),
            **section.model_dump(include={"scale", "scale_df"}),
        }
        self.options = section.model_dump(include={"level", "errors", "df", "shrinkage"})
        self.options |= {"key": config.seed, "n_resamples": section.n_resamples, **self.model}

    def heading(self) -> list[str]:
        section = self.config.stein
        lines = [self.config.data.describe(self.frame), f"Errors: {section.errors}"]
        if section.trials is not None:
            lines[1] += ", after the transformation arcsin(2p - 1)"
        return [*lines, f"Origin: {section.origin}"]

    def memory(self) -> int:
        return 8 * len(self.x) ** 2 * len(self.methods) + 32 * self.config.stein.n_resamples

    def trial(self) -> None:
        with blame("stein"):
            small: dict[str, Any] = self.options | {"n_resamples": 100}
            for method in self.methods:
                stein.balls(self.x, method=method, **small)

    def analyse(self) -> Findings:
        section = self.config.stein
        with quietly(), blame("stein"):
            balls = [stein.region(self.x, method=m, **self.options) for m in self.methods]
            shrunk = stein.estimate(self.x, shrinkage=section.shrinkage, **self.model)
        distance = float(Observations.of(self.x, **self.model).distances)
        notes = [note for ball in balls for note in ball.notes]
        notes += self.omitted
        regions = [ball.summary() for ball in balls]
        header = ["", "radius", "squared", "volume / usual"]
        rows = [
            [b.method, f"{b.radius:.4g}", f"{b.radius**2:.4g}", f"{b.volume_ratio:.3g}"]
            for b in balls
        ]
        if self.truth is not None:
            header.append(f"holds {section.truth}")
            for ball, entry, row in zip(balls, regions, rows, strict=True):
                entry["contains_truth"] = ball.contains(self.truth)
                row.append("yes" if entry["contains_truth"] else "no")
        estimate, (low, high) = self._restored(shrunk), self._restored(balls[-1].bounds)
        columns = {"observed": self._restored(self.x), "Stein": estimate, "from": low, "to": high}
        title = f"Estimates, and the extent of the {balls[-1].method} ball"
        blocks = [
            Block(f"Squared distance from the origin, in standard errors: {distance**2:.4g}"),
            Block(f"{percent(section.level)} balls", header, rows),
            number_table(title, self.labels, columns, high - low),
        ]
        summary = {"labels": self.labels, "estimate": estimate, "squared_distance": distance**2}
        summary |= {"regions": regions, "notes": notes}

        def draw(figure: Figure) -> None:
            figure.set_size_inches(11, max(4.6, 0.28 * min(len(self.x), _MOST_DRAWN)))
            left, right = figure.subplots(1, 2, width_ratios=[3, 2])
            self._draw_estimates(left, balls, estimate)
            self._draw_radii(right, balls, distance)

        return Findings(summary, blocks, draw, {"estimate": self.by_row(estimate)})

    def _stabilized(self, key: str, source: str | float) -> np.ndarray:
        """A column or a constant; of proportions, on the scale where the variance is 1 / trials."""
        values = np.full(len(self.frame), self.frame[source] if isinstance(source, str) else source)
        if self.config.stein.trials is None:
            return values
        outside = values[(values < 0) | (values > 1)]
        if len(outside):
            raise ValueError(
                f"With stein.trials, {key} must hold proportions from 0 to 1, not {outside[0]:g}."
            )
        return np.arcsin(2 * values - 1)

    def _restored(self, values: np.ndarray) -> np.ndarray:
        if self.config.stein.trials is None:
            return values
        return (1 + np.sin(np.clip(values, -np.pi / 2, np.pi / 2))) / 2

    def _covariance(self) -> Any:
        section = self.config.stein
        for name, power in ((section.standard_error, 2), (section.trials, -1)):
            if name is not None:
                values = self.frame[name].to_numpy()
                if values.min() <= 0:
                    raise ValueError(f"Column {name!r} must be positive, not {values.min():g}.")
                return values**power
        return section.covariance

    def _draw_estimates(self, ax: Axes, balls: list[stein.Ball], estimate: np.ndarray) -> None:
        count, truth = min(len(self.x), _MOST_DRAWN), self.config.stein.truth
        places = np.arange(count)
        for at, ball in enumerate(balls):
            low, high = self._restored(ball.bounds[:, :count])
            ax.hlines(places + 0.2 + 0.13 * at, low, high, _COLORS[ball.method], linewidth=1.6)
        marks = [
            (self._restored(self.model["origin"]), "Origin", {"marker": "|", "color": "#6b7480"}),
            (self._restored(self.x), "Observed", {"marker": "o", "markerfacecolor": "none"}),
            (estimate, "Stein", {"marker": "o"}),
        ]
        if truth is not None:
            marks.append((self.frame[truth].to_numpy(), self.titles[truth], {"marker": "x"}))
        for values, label, style in marks:
            shared: dict[str, Any] = {"color": "#2b3138", "linestyle": "", "markersize": 5, **style}
            ax.plot(values[:count], places, label=label, **shared)
        ax.set_yticks(places + 0.2, list(map(printable, self.labels[:count])))
        ax.invert_yaxis()
        shown = f" (the first {count} of {len(self.x):,})" if count < len(self.x) else ""
        name_axes(ax, [f"{self.titles[self.column]}, and the extent of each ball{shown}"])
        legend_above(ax)

    def _draw_radii(self, ax: Axes, balls: list[stein.Ball], distance: float) -> None:
        k = len(self.x)
        distances = np.linspace(0, max(3 * k**0.5, 1.2 * distance), 150)
        x = np.outer(distances, np.eye(1, k))
        unit: dict[str, Any] = self.options | {"origin": None, "covariance": None, "scale": 1}
        for ball in balls:
            with quietly():
                radii = stein.balls(x, method=cast(BallMethod, ball.method), **unit).radius
            color = _COLORS[ball.method]
            ax.plot(distances, radii, color=color, label=ball.method.replace("_", "–").title())
            ax.plot(distance, ball.radius / (self.model["scale"] or 1), "o", color=color)
        ax.set_ylim(bottom=0)
        level = percent(self.config.stein.level)
        name_axes(
            ax, ["Distance from the origin, in standard errors", f"Radius of the {level} ball"]
        )
        legend_above(ax)
