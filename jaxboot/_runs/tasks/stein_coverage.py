"""`task = "stein_coverage"`: how often Stein balls hold a mean, by its distance from 0."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field

from jaxboot import stein
from jaxboot._core.notes import quietly
from jaxboot._geometry.drawing import name_axes, percent
from jaxboot._runs.report import Block
from jaxboot._runs.sections import Count, Levels, Names, OneOrMore, Section, TaskConfig, blame
from jaxboot._runs.tasks.base import Analysis, Findings
from jaxboot.stein._calls import N_RESAMPLES
from jaxboot.stein._model import Model, draw_errors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Distance = Annotated[float, Field(ge=0, le=1e4)]


class SteinCoverageSection(Section):
    """`[stein]`: the balls, and the means to try them on.

    Attributes:
        dimensions, levels, methods: A curve is drawn for each combination.
        distances: Of the mean from the origin, in standard errors.
        n_trials: The observations drawn about each mean.
        errors, df, scale_df, shrinkage, n_resamples: As for `jaxboot.stein.region`.
    """

    dimensions: OneOrMore[Annotated[int, Field(ge=3)]] = Field(default=[3, 5, 10, 20])
    levels: Levels = Field(default=[0.95])
    methods: Names = Field(default=["analytic"])
    distances: OneOrMore[_Distance] = Field(
        default=[*(step / 2 for step in range(14)), 7.0, 8.0, 10.0, 12.0, 16.0, 20.0]
    )
    n_trials: Count = 100_000
    errors: Literal["normal", "t", "double_exponential"] = "normal"
    df: float | None = None
    scale_df: float | None = None
    shrinkage: float | None = None
    n_resamples: Count = N_RESAMPLES


class SteinCoverageConfig(TaskConfig):
    """The keys of Samworth's coverage experiment."""

    stein: SteinCoverageSection = SteinCoverageSection()


class SteinCoverageTask(Analysis):
    """Samworth's (2005) simulation of the coverage of Stein balls.

    By spherical symmetry, a trial needs only the error along the mean and its length across it.
    """

    config_class = SteinCoverageConfig
    config: SteinCoverageConfig

    def __init__(self, config: SteinCoverageConfig) -> None:
        self.config, self.data = config, {}

    def heading(self) -> list[str]:
        section = self.config.stein
        return [f"{section.n_trials:,} trials at each distance, with {section.errors} errors"]

    def memory(self) -> int:
        section = self.config.stein
        return 32 * (section.n_trials * max(section.dimensions) + section.n_resamples)

    def trial(self) -> None:
        self._curves(self.config.stein.model_copy(update={"n_trials": 2, "n_resamples": 100}))

    def analyse(self) -> Findings:
        section = self.config.stein
        curves, distances = self._curves(section), section.distances
        titles = [f"{one['method']}, k = {one['dimension']}" for one in curves]
        rows = [
            [
                title,
                percent(one["level"]),
                f"{min(one['coverage']):.4f}",
                f"{distances[np.argmin(one['coverage'])]:g}",
                f"{one['radius_ratio'][0]:.3f}",
            ]
            for title, one in zip(titles, curves, strict=True)
        ]
        header = [
            "",
            "level",
            "least coverage",
            "at distance",
            f"radius / usual at {distances[0]:g}",
        ]

        def draw(figure: Figure) -> None:
            figure.set_size_inches(10, 3.6 * len(section.levels))
            grid = figure.subplots(len(section.levels), 2, squeeze=False)
            for title, one in zip(titles, curves, strict=True):
                left, right = grid[section.levels.index(one["level"])]
                left.plot(distances, one["coverage"], ".-")
                right.plot(distances, one["radius_ratio"], label=title)
            for level, (left, right) in zip(section.levels, grid, strict=True):
                left.axhline(level, color="grey", linewidth=0.8)
                name_axes(left, ["Distance of the mean", f"Coverage of {percent(level)} balls"])
                name_axes(right, ["Distance of the observation", "Radius / usual radius"])
            grid[0, 1].legend(frameon=False, fontsize="small")

        summary = {"distances": distances, "curves": curves, "notes": []}
        return Findings(summary, [Block("Coverage", header, rows)], draw)

    def _curves(self, section: SteinCoverageSection) -> list[dict[str, Any]]:
        """Coverage and relative radius by distance, for each dimension, level and method."""
        law, curves = section.model_dump(include={"errors", "df", "scale_df", "shrinkage"}), []
        options = {"n_resamples": section.n_resamples, "key": self.config.seed, **law}
        for k in section.dimensions:
            with blame("stein"):
                pieces = draw_errors(
                    Model.of(k, **law), section.n_trials, self.config.seed, "trials"
                )
            along, across, variance = np.concatenate(pieces, axis=1).astype(np.float64)
            errors = np.column_stack([along, across**0.5]) @ np.eye(2, k)
            means = np.outer(section.distances, np.eye(1, k))
            for level, method in product(section.levels, section.methods):
                asked: dict[str, Any] = {"level": level, "method": method, **options}
                with quietly(), blame("stein"):
                    ratios = stein.balls(means, scale=1, **asked).volume_ratio ** (1 / k)
                    each = (stein.balls(m + errors, scale=variance**0.5, **asked) for m in means)
                    held = [b.contains(m).mean() for b, m in zip(each, means, strict=True)]
                facts = {"method": method, "dimension": k, "level": level}
                curves.append(facts | {"coverage": held, "radius_ratio": ratios})
        return curves
