"""`task = "logconcave"`: a regression with log-concave errors, or the density of one column."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

from jaxboot import logconcave
from jaxboot._core.tables import without_columns
from jaxboot._core.text import format_numbers
from jaxboot._geometry.drawing import name_axes, percent
from jaxboot._runs.plots import axis_names, panels
from jaxboot._runs.report import Block, number_table
from jaxboot._runs.resampling import SchemeSection
from jaxboot._runs.sections import Count, Levels, Section, Text, blame
from jaxboot._runs.tasks.base import Findings, TableAnalysis, TableConfig
from jaxboot.logconcave._figure import plot_density

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LogconcaveSection(Section):
    """`[logconcave]`: a regression, or one column's density. It saves `residuals.npy`.

    Attributes:
        response: By default the last column.
        n_candidates, n_rounds, c: As for `jaxboot.logconcave.regression`.
        n_resamples: Efron's resamples, for percentile intervals on the coefficients. They are saved
            in `replicates.npy`.
        levels: Of those intervals. The plot's prediction band has the highest.
    """

    response: Text | None = None
    n_candidates: Count | Literal["auto"] = 200
    n_rounds: Count = 1
    c: float | Literal["median"] | None = None
    n_resamples: int = Field(default=0, ge=0)
    levels: Levels = Field(default=[0.95])


class LogconcaveConfig(TableConfig):
    """The keys of a log-concave fit. `[scheme]` draws the candidates."""

    scheme: SchemeSection = SchemeSection()
    logconcave: LogconcaveSection = LogconcaveSection()


class LogconcaveTask(TableAnalysis):
    """The response, by default the last column, regressed on any others."""

    config_class = LogconcaveConfig
    config: LogconcaveConfig

    def __init__(self, config: LogconcaveConfig) -> None:
        response = config.logconcave.response
        super().__init__(config, also=[response])
        self.y = self.frame[response or self.frame.columns[-1]]
        self.X = without_columns(self.frame, (self.y.name,))
        if config.logconcave.n_resamples and not self.X.width:
            raise ValueError(
                "logconcave.n_resamples is for a regression, and one column gives a density. "
                "Remove it, or add predictors to data.columns."
            )
        self.names = axis_names(config.plot, [*self.X.columns, self.y.name])

    def heading(self) -> list[str]:
        model = f"regression of {self.y.name}" if self.X.width else "density"
        return [self.config.data.describe(self.frame), f"Log-concave {model}"]

    def memory(self) -> int:
        return 8 * len(self.y) * (20 * self.frame.width + 40 * 64)

    def trial(self) -> None:
        if self.X.width:
            self._regress(1, 1)
        else:
            logconcave.density(self.y)

    def analyse(self) -> Findings:
        return self._regression() if self.X.width else self._density()

    def _regress(self, n_candidates: int | str, n_rounds: int) -> logconcave.Regression:
        config, scheme = self.config, self.config.scheme
        options: dict[str, Any] = {"n_candidates": n_candidates, "n_rounds": n_rounds}
        options["scheme"] = scheme.build(config.module_path) if scheme.options else scheme.name
        with blame("logconcave"):
            c = config.logconcave.c
            return logconcave.regression(self.X, self.y, c=c, key=config.seed, **options)

    def _density(self) -> Findings:
        with blame("logconcave"):
            fit = logconcave.density(self.y)
        knots = format_numbers(fit.knots, np.ptp(fit.knots) / 100)
        rows = [(knot, f"{value:.3f}") for knot, value in zip(knots, fit.log_values, strict=True)]
        blocks = [
            Block("Knots", [self.y.name, "log density"], rows),
            Block(f"Mean log-density: {fit.mean_log_density:.6g}"),
        ]

        def draw(figure: Figure) -> None:
            plot_density(fit, self.y.to_numpy(), self.names[0], figure.subplots())

        return Findings({"density": _summary(fit), "notes": self.omitted}, blocks, draw)

    def _regression(self) -> Findings:
        section = self.config.logconcave
        fit = self._regress(section.n_candidates, section.n_rounds)
        spreads, notes = fit.candidates.std(axis=0), [*self.omitted, *fit.notes]
        fits = {"coef": fit.coef, "least_squares": fit.candidates[0]}
        likelihoods = f"{fit.log_likelihood:.2f}, against {fit.scores[0]:.2f} for least squares"
        blocks = [
            number_table("Coefficients", fit.labels, fits, spreads),
            Block(f"Log-likelihood: {likelihoods}"),
        ]
        arrays, intervals = {"residuals": self.by_row(fit.residuals)}, []
        if section.n_resamples:
            result = fit.bootstrap(section.n_resamples, key=self.config.seed + 1)
            arrays["replicates"], notes = result.replicates, [*notes, *result.notes]
            for level in section.levels:
                interval = result.interval(level, "percentile")
                ends = {"low": interval.low, "high": interval.high}
                intervals.append({"level": level, "method": interval.method, **ends})
                title = f"{percent(level)} interval (percentile)"
                blocks.append(number_table(title, fit.labels, ends, spreads))
                notes += interval.notes

        def draw(figure: Figure) -> None:
            left, _ = fit.plot(panels(figure, 2, 5.2, 4.4), level=max(section.levels))
            name_axes(left, self.names if self.X.width == 1 else ["Fitted value", self.names[-1]])

        summary = {"labels": fit.labels, **fits, "log_likelihood": fit.log_likelihood}
        summary |= {"density": _summary(fit.density), "intervals": intervals, "notes": notes}
        return Findings(summary, blocks, draw, arrays)


def _summary(fit: logconcave.Density) -> dict[str, Any]:
    return {
        name: getattr(fit, name)
        for name in ("knots", "log_values", "mean_log_density", "converged")
    }
