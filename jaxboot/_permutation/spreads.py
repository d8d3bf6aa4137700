"""Whether unequal spreads keep a test of two samples from being one of their locations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from jaxboot._permutation.plan import Pool
from jaxboot_kernels.random.draws import sums_by

# If the variance of the difference is this many times that of its permutation distribution, a test
# at 5% rejects 8% of equal means; and if it is that many times smaller, 3%.
_VARIANCE_RATIO = 1.25
# The chance that equal spreads are found to differ in any column.
_FALSE_ALARMS = 0.002
# The numbers that are read. Further columns are not examined.
_MOST_NUMBERS = 2**22


@dataclass(frozen=True)
class Imbalance:
    """Two samples that differ both in size and in spread.

    Attributes:
        sizes: The units in each.
        is_liberal: Whether the smaller sample spreads more, so that the test rejects too often.
    """

    sizes: Sequence[int]
    is_liberal: bool


def imbalance(pool: Pool) -> Imbalance | None:
    """That of the column where it matters most, if it is large and is unlikely to be chance.

    The difference of means has the variance s₁²/n₁ + s₂²/n₂, and its permutation distribution has
    s₁²/n₂ + s₂²/n₁. The spreads are compared by Levene's test about the medians. A column of two
    values is left out, since there equal means imply one distribution.
    """
    rows = pool.samples[0]
    first = pool.held[0] if rows.clusters is None else pool.held[0][rows.leaders]
    sizes = np.array([first.sum(), (~first).sum()])
    if sizes.min() < 2 or sizes.max() < _VARIANCE_RATIO * sizes.min():
        return None
    values = rows.matrix[:, : max(_MOST_NUMBERS // rows.n, 1)].astype(np.float64)
    low, high = values.min(axis=0), values.max(axis=0)
    kept = ((values > low) & (values < high)).any(axis=0) & np.isfinite([low, high]).all(axis=0)
    if not kept.any():
        return None
    values = (values[:, kept] - low[kept]) / (high[kept] - low[kept])
    if (strata := pool.strata) is not None:
        values -= (sums_by(strata, values) / np.bincount(strata)[:, None])[strata]
    if rows.clusters is not None:
        values = sums_by(rows.clusters, values) / np.bincount(rows.clusters)[:, None]
    parts = values[first], values[~first]
    variances = np.array([part.var(axis=0, ddof=1) for part in parts])
    distances = [abs(part - np.median(part, axis=0)) for part in parts]
    with np.errstate(all="ignore"):
        factors = (1 / sizes) @ variances / ((1 / sizes[::-1]) @ variances)
        error = np.vstack(distances).std(axis=0, ddof=1) * np.sqrt((1 / sizes).sum())
        scores = (distances[0].mean(axis=0) - distances[1].mean(axis=0)) / error
        scores *= np.sign(variances[0] - variances[1])
        limit = -NormalDist().inv_cdf(_FALSE_ALARMS / 2 / len(scores))
        effects = np.where(scores > limit, abs(np.log(factors)), 0)
        at = int(effects.argmax())
    if not effects[at] >= np.log(_VARIANCE_RATIO):
        return None
    return Imbalance(sizes.tolist(), bool(factors[at] > 1))
