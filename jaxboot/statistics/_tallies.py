"""Statistics that count rows: shares of events, and quantiles.

Their sampling law is binomial, so they have intervals that need no replicates, and that hold where
resampling has nothing to work on: with no events at all, or beyond the largest row.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxboot._core.samples import Sample
from jaxboot.statistics._base import Statistic

# Three values among the first rows show at once that a column is no share.
_FIRST_ROWS = 32
# Fewer rows than this may have only two values by chance.
_MIN_ROWS_FOR_TWO_VALUES = 10


@dataclass(frozen=True, eq=False)
class Events:
    """For each of k components, the share of one sample's trials that are hits.

    Attributes:
        hits, trials: `(n, k)` flags. `trials` may be one column, which all components share.
        low, high: The statistic's values at the shares 0 and 1; NaN for a component that is no
            share.
        hit_weight: How many times a hit counts in the statistic, above and below the line.
        is_assumed: Whether the values may be amounts, of which only one or two have been seen.
    """

    hits: np.ndarray
    trials: np.ndarray
    low: Any = 0.0
    high: Any = 1.0
    hit_weight: float = 1.0
    is_assumed: Any = False

    @staticmethod
    def of_all_rows(
        hits: np.ndarray, low: Any = 0.0, high: Any = 1.0, is_assumed: Any = False
    ) -> Events:
        """The events if every row is a trial."""
        return Events(hits, np.ones((len(hits), 1), bool), low, high, is_assumed=is_assumed)


@dataclass(frozen=True, eq=False)
class Ranks:
    """The quantiles of each column of one sample's `(n, d)` values, level by level."""

    values: np.ndarray
    levels: tuple[float, ...]


class Tallied(Statistic):
    """A statistic that may be a share or a quantile, or a comparison of two."""

    @abstractmethod
    def tallies(self, samples: Sequence[Sample]) -> Sequence[Events | Ranks]:
        """What it counts in each sample, or on each side of its comparison; empty if nothing."""


def tallies_of(statistic: Statistic, samples: Sequence[Sample]) -> Sequence[Events | Ranks]:
    """`Tallied.tallies`, of any statistic."""
    return statistic.tallies(samples) if isinstance(statistic, Tallied) else ()


def two_valued_columns(samples: Sequence[Sample]) -> list[Events]:
    """The means of columns that hold only 0 and 1, or two other values, in all the samples."""
    if len({sample.matrix.shape[1] for sample in samples}) > 1:
        alone = [(one, two_valued_columns([one])) for one in samples]
        if not any(found for _, found in alone):
            return []
        return [
            found[0] if found else Events.of_all_rows(one.matrix != one.matrix, np.nan)
            for one, found in alone
        ]
    matrices = [sample.with_weight.matrix for sample in samples]
    if not _extremes([matrix[:_FIRST_ROWS] for matrix in matrices])[2].any():
        return []
    low, high, has_no_other = _extremes(matrices)
    is_binary = has_no_other & (low * (1 - low) == 0) & (high * (1 - high) == 0)
    enough = min(sample.with_weight.total for sample in samples) >= _MIN_ROWS_FOR_TWO_VALUES
    if not (is_share := is_binary | (has_no_other & (low < high) & enough)).any():
        return []
    is_assumed = is_share & ~(is_binary & (low < high))
    low, high = np.where(is_binary, 0, low), np.where(is_binary, 1, high)
    ends = np.where(is_share, [low, high], np.nan).astype(np.float64)
    return [Events.of_all_rows(one.matrix == high, ends[0], ends[1], is_assumed) for one in samples]


def _extremes(matrices: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's least and greatest value, and whether it has no other."""
    rows = matrices[0] if len(matrices) == 1 else np.concatenate(matrices)
    low, high = rows.min(axis=0), rows.max(axis=0)
    return low, high, ((rows == low) | (rows == high)).all(axis=0)
