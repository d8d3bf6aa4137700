"""Calibration: finding the nominal level at which a method really covers (Loh, 1987).

The estimate is the true value for resamples of the data. So each outer resample is treated as data,
gets a bootstrap of its own, and is asked at which levels its set holds the estimate.

The nominal levels that are tried form a grid, the *ladder*, and each of them is a *rung*.
"""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np

from jaxboot._bootstrap.outer import outer_trials
from jaxboot._bootstrap.replicates import Replicates
from jaxboot._bootstrap.trials import Bootstrapper, Trials
from jaxboot._core.checks import check_count, check_flag
from jaxboot._core.notes import warn
from jaxboot._engine.chunks import split_range
from jaxboot._engine.progress import counted
from jaxboot._geometry.drawing import percent
from jaxboot._geometry.region import Region
from jaxboot._intervals import Components, Request, interval_ends
from jaxboot.regions._cloud import Unbounded
from jaxboot.regions._registry import build_region
from jaxboot.regions._tukey_batch import is_tukey

# The outer and the inner resamples for `calibrate=True`.
_DEFAULT_SIZES = (999, 999)
# The nominal levels that are tried. An answer has a bit for each, which float64 holds exactly.
_RUNGS = 32
# Nested replicates and their data are kept for later calls if they are no more than this.
_MAX_NUMBERS_CACHED = 2**23
# The lowest level tried has odds this many times shorter than the one asked for.
_ROOM_BELOW = 4


@dataclass(frozen=True)
class Nesting:
    """The number of outer resamples, and of inner replicates for each."""

    n_outer: int
    n_inner: int

    @staticmethod
    def of(calibrate: Any) -> Nesting | None:
        """The sizes that a user's `calibrate` asks for, or None for no calibration."""
        if not isinstance(calibrate, tuple | list):
            return Nesting(*_DEFAULT_SIZES) if check_flag("calibrate", calibrate) else None
        if len(calibrate) != 2:
            raise ValueError(f"calibrate must be True or (outer, inner) counts, not {calibrate!r}.")
        return Nesting(*(check_count("calibrate", n, maximum=10**7) for n in calibrate))


@dataclass(frozen=True)
class Question:
    """A set to calibrate: at which nominal levels does an outer resample's set hold the estimate?

    The answer for an interval has two bit masks for each component: the rungs at which it covers,
    and those at which it is defined. For a region it is the first rung that covers, or NaN.

    Attributes:
        alternative: None for a region, which has `options`.
    """

    level: float
    method: str
    alternative: str | None = None
    options: dict[str, Any] = field(default_factory=dict)

    @staticmethod
    def of(request: Request) -> Question:
        """The question for an interval."""
        return Question(request.level, request.method, request.alternative)

    @property
    def is_exact(self) -> bool:
        """Whether the set holds its level at every truth, and not only at the estimate's."""
        return self.method == "binomial"

    def width(self, run: Replicates) -> int:
        """How many numbers answer it for one outer resample."""
        return 2 * run.flat.shape[1] if self.alternative else 1


class Calibrator:
    """Calibrates `model`, or any bootstrap that differs from it only in its values and seed.

    A study of `n_trials` such bootstraps already has the threads, and the progress bar. Else only
    `model` is calibrated, and its nested replicates are kept for later calls if they are few.

    Attributes:
        n_replicates: The bootstrap's full count, of which `model` may hold only the first few.
        known: Questions with their answers, if a batch run has computed them already.
    """

    def __init__(self, model: Replicates, nesting: Nesting, n_trials: int = 0) -> None:
        model.plan.check_can_draw_more("calibration")
        if model.plan.design.is_weighted or model.plan.design.is_counted:
            raise ValueError("Data with weights or counts cannot be calibrated. Use method='best'.")
        self.nesting, self.in_study = nesting, n_trials > 0
        sizes = nesting.n_inner, nesting.n_outer, max(n_trials, 1)
        self.bootstrapper = Bootstrapper(model, model.record.scheme, *sizes)
        data = sum(sample.matrix.size for sample in model.record.samples)
        numbers = nesting.n_outer * (nesting.n_inner * model.flat.shape[1] + data)
        self._keeps = not self.in_study and numbers <= _MAX_NUMBERS_CACHED
        self._kept: dict[range, Trials] = {}
        self.n_replicates = len(model.flat)
        self.known: list[tuple[Question, np.ndarray]] = []

    def interval_levels(self, run: Replicates, requests: Sequence[Request]) -> list[Adjusted]:
        """For each request, the level to use for each component."""
        questions, totals = list(map(Question.of, requests)), np.zeros((1, _RUNGS), np.int64)
        for block in self._answers(run, questions):
            totals = totals + (block.astype(np.int64)[..., None] >> np.arange(_RUNGS) & 1).sum(0)
        return [
            Adjusted.of(question.level, self._ladder(question), held, valid, question.is_exact)
            for question, (held, valid) in zip(
                questions, totals.reshape(len(requests), 2, -1, _RUNGS), strict=True
            )
        ]

    def region(self, run: Replicates, level: float, method: str, options: dict[str, Any]) -> Region:
        """The region at the adjusted level."""
        question = Question(level, method, None, options)
        ladder, cloud = self._ladder(question), run.cloud.on_host if self.in_study else run.cloud
        # A bad option must be refused here, and not be taken for a resample that failed.
        build_region(cloud, level, method, **options)
        rungs = np.concatenate([*self._answers(run, [question])])
        held = (rungs <= np.arange(_RUNGS)).sum(axis=0)[None]
        adjusted = Adjusted.of(level, ladder, held, np.full_like(held, np.isfinite(rungs).sum()))
        region = build_region(cloud, float(adjusted.levels[0]), method, **options)
        region.level, region.adjusted_level = level, region.level
        notes = (warn(text[0].upper() + text[1:]) for rows, text in adjusted.remarks if rows[0])
        region.notes = (*region.notes, *notes)
        return region

    def verdicts(
        self, run: Replicates, questions: Sequence[Question], span: range, progress: bool | None
    ) -> Iterator[np.ndarray]:
        """The answers to `questions` side by side, in blocks with a row per outer resample."""
        ladders = list(map(self._ladder, questions))
        if not (cluster := run.how.open_cluster):
            return self._made_here(run, questions, ladders, span, progress)
        make = partial(self._part, run, questions)
        prepare = partial(_remade, run, self.nesting, self.n_replicates, questions)
        row_bytes = 8 * sum(question.width(run) for question in questions)
        parts = cluster.in_parts(make, prepare, span, 1, row_bytes)
        return counted(parts, len(span), progress, "Calibrating")

    def _part(self, run: Replicates, questions: Sequence[Question], span: range) -> np.ndarray:
        ladders = list(map(self._ladder, questions))
        return np.concatenate([*self._made_here(run, questions, ladders, span, False)])

    def _made_here(
        self,
        run: Replicates,
        questions: Sequence[Question],
        ladders: Sequence[np.ndarray],
        span: range,
        progress: bool | None,
    ) -> Iterator[np.ndarray]:
        size = self.bootstrapper.size
        draw = outer_trials(run, self.bootstrapper)

        def block(part: range) -> np.ndarray:
            trials = self._kept.get(part) or draw(part)
            components = cache(trials.components)
            answers = [
                _covering_rungs(run, components(), question, ladder)
                if question.alternative
                else self._first_covering_rungs(run, trials, question, ladder)
                for question, ladder in zip(questions, ladders, strict=True)
            ]
            if self._keeps:
                trials.release()
                self._kept[part] = trials
            return np.hstack(answers, dtype=np.float64)

        if self.in_study:
            return map(block, split_range(span, size))
        return self.bootstrapper.in_blocks(block, span, progress, "Calibrating")

    def _answers(self, run: Replicates, questions: Sequence[Question]) -> Iterator[np.ndarray]:
        known = [rows for question in questions for own, rows in self.known if own == question]
        if len(known) == len(questions):
            return iter(np.array_split(np.hstack(known), known[0].size // 2**16 + 1))
        return self.verdicts(run, questions, range(self.nesting.n_outer), run.how.progress)

    def _first_covering_rungs(
        self, run: Replicates, trials: Trials, question: Question, ladder: np.ndarray
    ) -> np.ndarray:
        """For each trial, the first rung whose region holds the estimate; NaN if it has none."""
        method, options = question.method, question.options

        def first_rung(inner: Replicates) -> float:
            def holds(rung: int) -> bool:
                try:
                    region = build_region(inner.cloud.on_host, ladder[rung], method, **options)
                except Unbounded:
                    return True
                return region.contains(run.record.estimate[None])[0]

            try:
                # Most hold it at once, so this builds about two regions for each resample.
                return 0 if holds(0) else bisect.bisect(range(_RUNGS), False, lo=1, key=holds)
            except ValueError:
                return np.nan

        found, done = np.empty(len(trials.keys)), np.zeros(len(trials.keys), bool)
        if is_tukey(method, options) and (
            batch := trials.tukey_regions(ladder.tolist(), run.record.estimate, measure=False)
        ):
            done = batch.done
            found[done] = (~batch.found.holds[done]).sum(axis=1)
        rest = [trials.runs[at] for at in np.flatnonzero(~done)]
        found[~done] = self.bootstrapper.each(first_rung, rest)
        return found[:, None]

    def _ladder(self, question: Question) -> np.ndarray:
        """Levels evenly spaced in log odds, up to the most that the replicates can resolve."""
        nesting, level = self.nesting, question.level
        sides = 1 if question.alternative in ("less", "greater") else 2
        risk = sides / (min(nesting.n_inner, self.n_replicates) + 1)
        if max(risk, 1 / (nesting.n_outer + 1)) >= 1 - level:
            raise ValueError(
                f"{nesting.n_outer:,} outer resamples, {nesting.n_inner:,} inner ones and "
                f"{self.n_replicates:,} replicates are too few to calibrate a {percent(level)} "
                f"level. Use about {50 / (1 - level):,.0f} of each, with calibrate=(outer, inner)."
            )
        odds = np.geomspace(level / (1 - level) / _ROOM_BELOW, 1 / risk - 1, _RUNGS)
        return odds / (1 + odds)


def _remade(
    run: Replicates, nesting: Nesting, n_replicates: int, questions: Sequence[Question]
) -> Callable[[range], np.ndarray]:
    """On a worker, what answers the questions for any outer resamples."""
    calibrator = Calibrator(run, nesting)
    calibrator.n_replicates = n_replicates
    return partial(calibrator._part, run, questions)


def _covering_rungs(
    run: Replicates, components: Components, question: Question, ladder: np.ndarray
) -> np.ndarray:
    """For each trial, the bit masks of the rungs whose intervals cover, and are defined."""
    assert question.alternative
    truth = run.record.estimate.astype(np.float64)[:, None]
    slack = 4 * np.finfo(run.flat.dtype).eps * abs(truth)
    ends = interval_ends(components, question.method, ladder[None], question.alternative)
    low, high = (end.reshape(-1, len(truth), _RUNGS) for end in ends)
    held = (low - slack <= truth) & (truth <= high + slack)
    return np.hstack([held, low <= high]) @ 2.0 ** np.arange(_RUNGS)


@dataclass(frozen=True, eq=False)
class Adjusted:
    """The level to use for each component, and warnings with the components that they concern."""

    levels: np.ndarray
    remarks: list[tuple[np.ndarray, str]]

    def take(self, components: np.ndarray) -> Adjusted:
        """Those of some components."""
        remarks = [(rows[components], text) for rows, text in self.remarks]
        return Adjusted(self.levels[components], remarks)

    @staticmethod
    def joined(each: Sequence[tuple[np.ndarray, Adjusted]]) -> Adjusted:
        """From those of the components at each of some places."""
        levels = np.empty(sum(len(places) for places, _ in each))
        remarks = []
        for places, own in each:
            levels[places] = own.levels
            everywhere = np.arange(len(levels))
            remarks += [(np.isin(everywhere, places[rows]), text) for rows, text in own.remarks]
        return Adjusted(levels, remarks)

    @staticmethod
    def of(
        level: float,
        ladder: np.ndarray,
        held: np.ndarray,
        valid: np.ndarray,
        is_exact: bool = False,
    ) -> Adjusted:
        """Interpolate the nominal level at which the estimated coverage reaches `level`.

        `held` counts the sets that covered at each rung, and `valid` those that were defined. An
        exact set covers too often at most truths, so its level is never lowered.
        """
        # A fresh sample is equally likely to take any place among the resamples.
        shares = np.maximum.accumulate(held / (valid + 1), axis=1)
        above = (shares < level).sum(axis=1)
        levels = [
            np.interp(level, row[pair], ladder[pair])
            for row, at in zip(shares, above, strict=True)
            for pair in [slice(max(at - 1, 0), at + 1)]
        ]
        short = (
            f"calibration reached {percent(round(ladder[-1], 6))}, the highest level that the "
            "replicates resolve, and still covers too seldom. Use more inner resamples, with "
            "calibrate=(outer, inner), or another method."
        )
        ample = (
            f"calibration stopped at {percent(round(ladder[0], 4))}, which still covers too often."
        )
        if is_exact:
            return Adjusted(np.maximum(levels, level), [(above == _RUNGS, short)])
        return Adjusted(np.array(levels), [(above == _RUNGS, short), (above == 0, ample)])
