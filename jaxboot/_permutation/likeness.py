"""The test of means that a user's function amounts to, found from its values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from jaxboot._core.keys import key_words
from jaxboot._core.samples import Sample
from jaxboot._core.tables import Table
from jaxboot._engine.run import Execution, run
from jaxboot._permutation.plan import Arrangements
from jaxboot.statistics._base import Statistic
from jaxboot.statistics._difference import Difference
from jaxboot.statistics._moments import Mean

Arrange = Callable[[Sequence[Sample], Statistic], Arrangements]

# Among this many arrangements even Welch's t and a difference of means rank some otherwise.
N_COMPARED = 200
# With fewer random arrangements, a difference of medians might rank them all alike.
_FEWEST_COMPARED = 19
# Values within this share of their range may be in either order, from rounding.
_TIE_SHARE = 1e-4


def first_values(
    found: Arrangements, seed: int = 0, count: int = N_COMPARED, enumerated: bool = False
) -> np.ndarray:
    """The statistic of the first arrangements of a seed."""
    return run(found.job(enumerated), key_words(seed), 0, count, Execution())


def like_means(
    samples: Sequence[Sample],
    arrange: Arrange,
    values: np.ndarray,
    seed: int = 0,
    enumerated: bool = False,
) -> tuple[Arrangements, int] | None:
    """The test of means that ranks the arrangements as a function does, and the sign between them.

    `values` has the function's value on the data, and then its `first_values`. It may be of every
    column of numbers, or of one.
    """
    if len(values) <= _FEWEST_COMPARED and not enumerated:
        return None
    finite = np.flatnonzero(np.all([np.isfinite(s.matrix).all(axis=0) for s in samples], axis=0))
    is_paired = len(samples[0].tables) > 1
    if not finite.size or (is_paired and samples[0].not_finite):
        return None

    def of_columns(columns: np.ndarray) -> Sequence[Sample]:
        own = [replace(s, tables=(Table(s.matrix[:, columns]),)) for s in samples]
        return samples if is_paired else own

    for statistic in (Difference(), Mean())[: 2 if len(samples) == 1 else 1]:
        with suppress(ValueError):  # It does not suit the number or the shapes of the samples.
            means = arrange(of_columns(finite), statistic)
            drawn = first_values(means, seed, len(values) - 1, enumerated)
            reference = np.vstack([means.estimate, drawn])
            if sign := _agreement(values, reference):
                return means, sign
            for at in range(len(finite) if len(finite) == len(means.estimate) else 0):
                if sign := _agreement(values, reference[:, at, None]):
                    return arrange(of_columns(finite[at, None]), statistic), sign
    return None


def _agreement(values: np.ndarray, reference: np.ndarray) -> int:
    """1 if each column of `values` is an increasing function of that of `reference`.

    −1 if each is a decreasing one, and otherwise 0. A p-value depends on the ranks alone.
    """
    if values.shape != reference.shape or not np.isfinite([values, reference]).all():
        return 0
    order = reference.argsort(axis=0)
    steps, own = (
        np.diff(np.take_along_axis(one.astype(np.float64), order, axis=0), axis=0)
        for one in (reference, values)
    )
    rises = steps > _TIE_SHARE * steps.sum(axis=0)
    stays = abs(own) <= 100 * _TIE_SHARE * np.ptp(values, axis=0)
    signs = (sign for sign in (1, -1) if np.where(rises, sign * own > 0, stays).all())
    return next(signs, 0) if rises.any() else 0
