"""`task = "logconcave"`: a regression with log-concave errors, or the density of one column."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from jaxboot import logconcave
from jaxboot._core.notes import omission_notes
from jaxboot._geometry.drawing import name_axes, percent
from jaxboot._runs.data import DataSection
from jaxboot._runs.plots import axis_names
from jaxboot._runs.report import Block, number_table
from jaxboot._runs.resampling import SchemeSection
from jaxboot._runs.sections import Count, Levels, Section, TaskConfig, blame
from jaxboot._runs.tasks.base import Analysis, Findings
from jaxboot.logconcave._figure import plot_density

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LogconcaveSection(Section):
    """`[logconcave]`."""

    response: str | None = None
    n_candidates: Count = 200
    n_rounds: Count = 1
    c: float | None = None
    n_resamples: int = Field(default=0, ge=0)
    levels: Levels = Field(default=[0.95])


class LogconcaveConfig(TaskConfig):
    """The keys of a log-concave fit. `[scheme]` draws the candidates."""

    data: DataSection = Field(default={}, validate_default=True)
    scheme: SchemeSection = SchemeSection()
    logconcave: LogconcaveSection = LogconcaveSection()


class LogconcaveTask(Analysis):
    """The response, by default the last column, regressed on any others."""

    config_class = LogconcaveConfig
    config: LogconcaveConfig

    def __init__(self, config: LogconcaveConfig) -> None:
        self.config, response = config, config.logconcave.response
        self.frame, self.kept = config.data.load_table(config.seed, also=response)
        self.y = self.frame[response or self.frame.columns[-1]]
        self.X = self.frame.drop(self.y.name)
        self.names = axis_names(config.plot, [*self.X.columns, self.y.name])
        self.data = {"data": self.frame.to_numpy()}

    def heading(self) -> list[str]:
        model = f"regression of {self.y.name}" if self.X.width else "density"
        return [self.config.data.describe(self.frame), f"Log-concave {model}"]

    def memory(self) -> int:
        section = self.config.logconcave
        return 8 * len(self.y) * (20 * self.frame.width + 40 * min(section.n_candidates, 64))

    def trial(self) -> None:
        if self.X.width:
            self._regress(1, 1)
        else:
            logconcave.density(self.y)

    def analyse(self) -> Findings:
        notes = omission_notes(int((~self.kept).sum()))
        return self._regression(notes) if self.X.width else self._density(notes)

    def _regress(self, n_candidates: int, n_rounds: int) -> logconcave.Regression:
        config, scheme = self.config, self.config.scheme
        options: dict[str, Any] = {"n_candidates": n_candidates, "n_rounds": n_rounds}
        options["scheme"] = scheme.build(config.module_path) if scheme.options else scheme.name
        with blame("logconcave"):
            c = config.logconcave.c
            return logconcave.regression(self.X, self.y, c=c, key=config.seed, **options)

    def _density(self, notes: list[str]) -> Findings:
        with blame("logconcave"):
            fit = logconcave.density(self.y)
        knots = {"knot": fit.knots, "log_density": fit.log_values}
        numbers = [str(at + 1) for at in range(fit.n_knots)]
        spreads = np.full(len(numbers), min(np.ptp(fit.knots) / 100, 0.1))
        blocks = [
            number_table("Knots", numbers, knots, spreads),
            Block(f"Mean log-density: {fit.mean_log_density:.6g}"),
        ]

        def draw(figure: Figure) -> None:
            plot_density(fit, self.y.to_numpy(), self.names[0], figure.subplots())

        return Findings({"density": _summary(fit), "notes": notes}, blocks, draw)

    def _regression(self, notes: list[str]) -> Findings:
        section = self.config.logconcave
        fit = self._regress(section.n_candidates, section.n_rounds)
        spreads, notes = fit.candidates.std(axis=0), [*notes, *fit.notes]
        fits = {"coef": fit.coef, "least_squares": fit.candidates[0]}
        likelihoods = f"{fit.log_likelihood:.2f}, against {fit.scores[0]:.2f} for least squares"
        blocks = [
            number_table("Coefficients", fit.labels, fits, spreads),
            Block(f"Log-likelihood: {likelihoods}"),
        ]
        arrays, intervals = {"residuals": np.full(len(self.kept), np.nan)}, []
        arrays["residuals"][self.kept] = fit.residuals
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
            figure.set_size_inches(10.4, 4.4)
            left, _ = fit.plot(figure.subplots(1, 2), level=max(section.levels))
            name_axes(left, self.names if self.X.width == 1 else ["Fitted value", self.names[-1]])

        summary = {"labels": fit.labels, **fits, "log_likelihood": fit.log_likelihood}
        summary |= {"density": _summary(fit.density), "intervals": intervals, "notes": notes}
        return Findings(summary, blocks, draw, arrays)


def _summary(fit: logconcave.Density) -> dict[str, Any]:
    return {
        name: getattr(fit, name)
        for name in ("knots", "log_values", "mean_log_density", "converged")
    }
