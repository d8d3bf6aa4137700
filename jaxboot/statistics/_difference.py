"""The difference of a statistic between two samples."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat
from typing import Any

import numpy as np
from jax import Array

from jaxboot._core.checks import check_flag
from jaxboot._core.registry import SAVED_IF_SET
from jaxboot._core.samples import Sample
from jaxboot._core.tables import Table
from jaxboot._core.traits import Traits
from jaxboot.schemes._base import Sampler
from jaxboot.statistics._abilities import (
    Bounded,
    ClosedForms,
    Influence,
    bounds_of,
    closed_jackknife,
    native_influence,
    unbounded,
)
from jaxboot.statistics._base import Alias, Fitted, Inputs, Statistic, equivalent_of
from jaxboot.statistics._composites import as_statistic, with_each
from jaxboot.statistics._evaluators import Cost, Evaluator, Native, native_twin, wrapped
from jaxboot.statistics._own.calls import Call
from jaxboot.statistics._own.subtracting import subtracting
from jaxboot.statistics._tallies import Events, Ranks, Tallied, tallies_of
from jaxboot_kernels.base.arrays import AnyArray, bind
from jaxboot_kernels.estimators.moments import standardize
from jaxboot_kernels.random.resamples import Points, Resample


@dataclass(frozen=True)
class Difference(Tallied, Alias):
    """A statistic of the first sample less that of the second.

    The data are two independent samples, two paired tables, or one table of two paired columns.
    For a metric such as `"auc"` they may also be the truth and two models' predictions.

    Args:
        statistic: Any statistic of one sample, your own function included. Of a dict or of `By`,
            it gives the same of each one's difference.
        relative: Divide by the statistic of the second sample, which gives the lift.

    Example:
        >>> data = ([5, 7, 9, 30], [1, 2, 3])
        >>> result = jb.bootstrap(data, jb.statistics.Difference("median"), key=0)
        >>> print(np.round(result.estimate, 2))
        6.0
    """

    statistic: Any = "mean"
    relative: bool = field(default=False, metadata=SAVED_IF_SET)

    def __new__(cls, statistic: Any = "mean", relative: bool = False) -> Any:
        inner = as_statistic(statistic)
        if inner.inputs.readers:
            return with_each(inner, lambda one: cls(one, relative))
        return object.__new__(cls)

    def __post_init__(self) -> None:
        object.__setattr__(self, "relative", check_flag("relative", self.relative))

    @property
    def inner(self) -> Statistic:
        """The statistic of each side."""
        return as_statistic(self.statistic)

    @property
    def traits(self) -> Traits:
        return self.inner.traits.compared(self.relative)

    @property
    def inputs(self) -> Inputs:
        # A tuple is two samples, unless it is the truth and the predictions of two models.
        return replace(self.inner.inputs, paired=self.traits.is_of_labels)

    @property
    def name(self) -> str:
        return f"{'relative ' * self.relative}{self.inner.name} difference"

    def tallies(self, samples: Sequence[Sample]) -> Sequence[Events | Ranks]:
        inner = self.inner
        is_plain = inner.traits.is_direct and not inner.inputs.function
        return tallies_of(inner, self._sides(samples)) if is_plain else ()

    def equivalent(self, samples: Sequence[Sample]) -> Statistic | None:
        if not (inner := self.inner).inputs.function or any(one.not_finite for one in samples):
            return None
        first, second = (equivalent_of(inner, [side]) for side in _two_sides(samples))
        return Difference(first, self.relative) if first is not inner and first == second else None

    def _is_of_models(self, samples: Sequence[Sample]) -> bool:
        return self.inner.traits.is_of_labels and len(samples) == 1

    def _sides(self, samples: Sequence[Sample]) -> list[Sample]:
        return _two_models(samples[0]) if self._is_of_models(samples) else _two_sides(samples)

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        if twin := self.equivalent(samples):
            return twin.fit(samples)
        if self.inputs.function:
            return self._named(self._of_function(samples), samples)
        inner, of_models, sides = self.inner, self._is_of_models(samples), self._sides(samples)
        shapes = [side.row_shape for side in sides]
        if sides[0].matrix.shape[1] != sides[1].matrix.shape[1]:
            raise ValueError(
                f"Difference needs samples with the same columns, but their rows have the shapes "
                f"{shapes[0]} and {shapes[1]}."
            )
        first, second = (side.names or () for side in sides)
        if first != second and sorted(first) == sorted(second):
            raise ValueError(
                f"Difference matches columns by position, but the samples have {first} and "
                f"{second}. Put the columns in the same order."
            )
        unshifted, origin = sides, 0.0
        if inner.traits.is_location and inner.traits.is_direct and not self.relative:
            # An origin that both samples share drops out, and would only cost digits.
            origin = standardize(sides[0].matrix)[1]
            sides = [_shifted(side, origin) for side in sides]
        fits = [inner.fit([side]) for side in sides]
        if fits[0].layout.size != fits[1].layout.size:
            raise ValueError(
                f"{inner.name} has {fits[0].layout.size} values for the first sample and "
                f"{fits[1].layout.size} for the second, so they cannot be subtracted."
            )
        if inner.inputs.reader and not inner.traits.is_of_labels and first != second:
            raise ValueError(
                f"The formula gives the samples different terms, {first!r:.200} and "
                f"{second!r:.200}. Each level must be found in both."
            )

        def ranges() -> Iterator[np.ndarray]:
            own = fits if sides is unshifted else (inner.fit([side]) for side in unshifted)
            return map(bounds_of, own)

        found = _Subtracted(fits, ranges, len(samples) == 1, self.relative)
        if of_models and first and second:
            found.layout = replace(
                found.layout, names=(_contrast(first[1], second[1], self.relative),)
            )
        found.takes_points, found.origin = not of_models, origin
        return self._named(found, samples)

    def _of_function(self, samples: Sequence[Sample]) -> Fitted:
        """As one function of both sides, which so has every route that a function has."""
        tables = [table for sample in samples for table in sample.tables]
        if len(tables) != 2:
            _two_sides(samples)
        inner: Any = self.inner
        call = Call.of(inner.function, inner.name, 1, inner.inputs.function == "weights", inner.rng)
        return inner._with_function(subtracting(call, self.name, self.relative)).fit(samples)

    def _named(self, found: Fitted, samples: Sequence[Sample]) -> Fitted:
        names = [sample.name for sample in samples if sample.name is not None]
        if len(names) == 2 and not found.layout.parts:
            title = _contrast(names[0], names[1], self.relative)
            labels = (f"{title}: {label}" for label in found.layout.labels(self.name))
            found.layout = replace(found.layout, names=tuple(labels))
        return found


def _contrast(first: str, second: str, relative: bool) -> str:
    return f"{first} / {second} - 1" if relative else f"{first} - {second}"


class _Subtracted(ClosedForms, Bounded):
    """Two fitted statistics, the first less the second. `ranges()` gives the bounds of each."""

    takes_points = True
    origin: AnyArray = 0.0
    """What was taken from the rows of both samples before they were fitted."""

    def __init__(
        self, fits: Sequence[Fitted], ranges: Callable[[], Any], paired: bool, relative: bool
    ) -> None:
        self.fits, self.ranges, self.paired, self.relative = fits, ranges, paired, relative
        first, second = (fit.layout for fit in fits)
        self.layout = first
        if first.names and second.names and first.names != second.names:
            names = map(_contrast, first.names, second.names, repeat(relative))
            self.layout = replace(first, names=tuple(names))
        self.notes = tuple(dict.fromkeys(note for fit in fits for note in fit.notes))

    def cautions(self) -> list[str]:
        return self.fits[0].cautions()

    def estimate(self) -> np.ndarray | None:
        first, second = (fit.estimate() for fit in self.fits)
        with np.errstate(all="ignore"):
            return (
                None
                if first is None or second is None
                else _difference(first, second, self.relative)
            )

    def bounds(self) -> np.ndarray:
        if self.relative:
            return unbounded(self.layout.size)
        first, second = self.ranges()
        ends = first[0] - second[1], first[1] - second[0]
        return np.array([np.broadcast_to(end, self.layout.size) for end in ends])

    def jackknife(self, position: int) -> np.ndarray | None:
        changes: Any = [
            closed_jackknife(fit, 0) if self.paired or at == position else 0.0
            for at, fit in enumerate(self.fits)
        ]
        if changes[0] is None or changes[1] is None:
            return None
        if not self.relative:
            return changes[0] - changes[1]
        first, second = (np.asarray(fit.estimate(), np.float64) for fit in self.fits)
        with np.errstate(all="ignore"):
            return (changes[0] - first / second * changes[1]) / (second + changes[1])

    def evaluator(self, samplers: Sequence[Sampler], count: float = 0) -> Evaluator:
        if samplers[0].form.is_points and not self.takes_points:
            raise ValueError("Two models are compared on resampled rows. Use scheme='efron'.")
        own = [replace(sampler, wild=None) for sampler in (samplers[0], samplers[-1])]
        pairs = list(zip(self.fits, own, strict=True))
        first, second = (fit.evaluator([one], count) for fit, one in pairs)
        if bool(first.samplers) != bool(second.samplers):  # Both take a shortcut, or neither.
            first, second = (fit.evaluator([one]) for fit, one in pairs)

        def subtracted(one: Native) -> Native | None:
            other = native_twin(second)
            of_points = samplers[0].form.is_points
            # Points that are written out come as one sample if paired, and only JAX parts them.
            if other is None or (of_points and getattr(first, "takes", None) != "native draws"):
                return None

            def values(batches: Sequence[Any]) -> np.ndarray:
                if of_points:
                    sides = batches[0].halves() if self.paired else batches
                    batches = [replace(side, atoms=side.atoms - self.origin) for side in sides]
                return _difference(one(batches[:1]), other(batches[-1:]), self.relative)

            return values

        evaluate = bind(_subtract, first.evaluate, second.evaluate, relative=self.relative)
        drawn = first.samplers if self.paired else (*first.samplers, *second.samplers)
        cost = Cost.total([first.cost, second.cost])
        return replace(wrapped(first, evaluate, subtracted), cost=cost, samplers=drawn)

    def influence(self) -> list[Influence] | None:
        firsts, seconds = (native_influence(fit) for fit in self.fits)
        if self.relative or not (firsts and seconds):
            return None
        first, second = firsts[0], replace(seconds[0], factors=-seconds[0].factors)
        return [first.plus(second)] if self.paired else [first, second]


def _difference(first: AnyArray, second: AnyArray, relative: bool) -> AnyArray:
    return (first - second) / second if relative else first - second


def _subtract(
    first: Callable[..., Array],
    second: Callable[..., Array],
    resamples: Sequence[Resample],
    *,
    relative: bool,
) -> Array:
    if len(resamples) == 1 and isinstance(points := resamples[0], Points):
        arrays = points.arrays
        if len(arrays) == 1:
            columns = arrays[0].reshape(*arrays[0].shape[:2], 2)
            arrays = (columns[..., 0], columns[..., 1])
        resamples = [Points((array,), points.weights) for array in arrays]
    return _difference(first(resamples[:1]), second(resamples[-1:]), relative)


def as_differences(sample: Sample, statistic: Any) -> tuple[Sample, Statistic]:
    """The input of a sign test from one table: its two columns as a pair, or else differences."""
    if sample.matrix.shape[1] != 2:
        return sample, statistic.inner
    return replace(sample, tables=tuple(side.tables[0] for side in _two_sides([sample]))), statistic


def _two_sides(samples: Sequence[Sample]) -> list[Sample]:
    """The two samples that are compared."""
    if len(samples) == 2:
        return list(samples)
    sample = samples[0]
    tables, d = sample.tables, sample.matrix.shape[1]
    if len(samples) == 1 and len(tables) == 1 and d == 2:
        names = sample.names
        levels = tables[0].levels
        tables = tuple(
            Table(sample.matrix[:, j], names and names[j : j + 1], levels=levels and levels[j:][:1])
            for j in range(2)
        )
    if len(samples) > 1 or len(tables) != 2:
        count = max(len(samples), len(tables))
        given = f"{count} samples" if count > 1 else f"one table of shape {sample.arrays[0].shape}"
        raise ValueError(
            f"Difference needs two samples, not {given}. Pass (first, second), with paired=True "
            "or paired=False, or one table of two paired columns. To compare more samples, use a "
            "function of them all, such as lambda *each: scipy.stats.f_oneway(*each).statistic."
        )
    return [replace(sample, tables=(table,)) for table in tables]


def _two_models(sample: Sample) -> list[Sample]:
    """For a table of the truth and two predictions, a sample of the truth with each of them."""
    if (d := sample.matrix.shape[1]) != 3:
        raise ValueError(
            "A difference of a metric needs two samples, or the truth and two columns of "
            f"predictions, and there are {d - 1}."
        )
    names, levels = sample.names, sample.tables[0].levels
    tables = (
        Table(sample.matrix[:, [0, j]], names and (names[0], names[j]), levels=levels)
        for j in (1, 2)
    )
    return [replace(sample, tables=(table,)) for table in tables]


def _shifted(sample: Sample, origin: AnyArray) -> Sample:
    values = (sample.matrix - origin[None]).reshape(sample.n, *sample.row_shape)
    return replace(sample, tables=(Table(values, sample.names),))
