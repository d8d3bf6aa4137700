"""A job: everything about a run but its key, prepared once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from jaxboot._core.devices import check_fits, precision
from jaxboot._core.samples import Sample
from jaxboot.schemes._base import Sampler
from jaxboot.statistics._base import Fitted
from jaxboot.statistics._evaluators import Evaluator, NativeEvaluator, PythonEvaluator
from jaxboot_kernels.base.arrays import bind
from jaxboot_kernels.random.resamples import Resample
from jaxboot_kernels.random.stream import Stream


@dataclass(frozen=True, eq=False)
class Job:
    """A fitted statistic and, for each of its samples, a sampler.

    Attributes:
        explanation: Added to an exception from a user's function; `{}` is the resample's number.
        choose: Gives the best evaluator for a number of replicates, until the job is `planned`.
        recipe: Can be pickled, and makes this job again in another process.
    """

    samples: tuple[Sample, ...]
    fitted: Fitted
    samplers: tuple[Sampler, ...]
    evaluator: Evaluator
    n_outputs: int
    explanation: str = (
        "The statistic failed on resample {} (counting from 0). To count such resamples as failed "
        'and go on, pass jaxboot.statistics.Function(f, on_error="skip").'
    )
    choose: Callable[[float], Evaluator] | None = None
    recipe: Callable[[], Job] | None = None

    @staticmethod
    def of(
        samples: Sequence[Sample],
        fitted: Fitted,
        samplers: Sequence[Sampler],
        choose: Callable[[float], Evaluator] | None = None,
    ) -> Job:
        """The job that evaluates `fitted` on what `samplers` draw.

        `choose` maps a number of replicates to an evaluator; by default `fitted.evaluator` does.
        """

        @cache
        def evaluator(count: float) -> Evaluator:
            with precision(samples[0].dtype):
                return choose(count) if choose else fitted.evaluator(samplers, count)

        size = fitted.layout.size
        return Job(tuple(samples), fitted, tuple(samplers), evaluator(0), size, choose=evaluator)

    def planned(self, count: float) -> Job:
        """This job with the evaluator that is quickest for `count` replicates in all."""
        if not self.choose:
            return self
        recipe = self.recipe and partial(_planned, self.recipe, count)
        return replace(self.evaluating(self.choose(count), self.n_outputs), recipe=recipe)

    def evaluating(self, evaluator: Evaluator, n_outputs: int) -> Job:
        """The job with another evaluator, which may bring samplers of its own."""
        samplers = evaluator.samplers or self.samplers
        return replace(
            self,
            evaluator=evaluator,
            n_outputs=n_outputs,
            samplers=samplers,
            choose=None,
            recipe=None,
        )

    def check_room(self, count: int) -> None:
        """Refuse `count` replicates if their values cannot be held in memory."""
        what = f"{count:,} replicates of {self.n_outputs:,} numbers"
        check_fits(what, count * self.n_outputs * self.dtype.itemsize, "Ask for fewer.")

    @property
    def python_reason(self) -> str | None:
        """Why the statistic runs as plain Python, if it does."""
        return self.evaluator.reason if isinstance(self.evaluator, PythonEvaluator) else None

    @property
    def native_input(self) -> str | None:
        """The `takes` of the statistic's native evaluator, or None if it has none."""
        return self.evaluator.takes if isinstance(self.evaluator, NativeEvaluator) else None

    @property
    def dtype(self) -> np.dtype:
        """The precision of the whole computation."""
        return self.samples[0].dtype

    @property
    def draw(self) -> Callable[[Stream], list[Resample]]:
        """Draws a resample of every sample; a pytree."""
        return draw_each(self.samplers)

    @property
    def bytes_per_replicate(self) -> int:
        """The size of the largest array that one replicate needs."""
        return self.dtype.itemsize * self.numbers_per_replicate

    @property
    def numbers_per_replicate(self) -> int:
        """The elements in one replicate's largest array; also a rough measure of its work."""
        own_draws = self.native_input == "arrays" or self.evaluator.samplers
        drawn = sum(
            sampler.width * sample.matrix.shape[1]
            if sampler.form.is_points
            else max(sampler.width, 0 if own_draws else sample.size)
            for sampler, sample in zip(self.samplers, self.samples, strict=True)
        )
        footprints = [part.footprint for part in self.samplers] + [self.evaluator.cost.footprint]
        return max(drawn, self.n_outputs, *footprints)


def _planned(recipe: Callable[[], Job], count: float) -> Job:
    return recipe().planned(count)


def draw_each(samplers: Sequence[Sampler]) -> Callable[[Stream], list[Resample]]:
    """Draws a resample from each sampler, independently; a pytree."""
    return bind(_draw_each, [sampler.draw for sampler in samplers])


def _draw_each(draws: Sequence[Callable[[Stream], Any]], stream: Stream) -> list[Resample]:
    return [draw(stream.fork(f"sample {at}") if at else stream) for at, draw in enumerate(draws)]
