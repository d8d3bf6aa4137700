"""From a statistic and its null distribution to p-values."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from jaxboot._core.samples import Sample
from jaxboot._intervals.multiplicity import adjusted, resolution_caution, step_down
from jaxboot_kernels.affine import thin

# The null values that are held in float64 at once.
_NUMBERS_AT_ONCE = 2**20
# The rows that are sampled to judge a column's size and spread.
_ROWS_FOR_SCALE = 256
# The widest tie, as a share of the null distribution's width. A wider one could move a p-value.
_MAX_TIE_SHARE = 1e-3
# The interdecile range of the widest t distribution, Cauchy's. Nearly perfect fits exceed it.
_MAX_T_WIDTH = 6.2


def relative_rounding(samples: Sequence[Sample]) -> float:
    """About how far rounding moves a statistic of these data, over its null distribution's width.

    Data far from the origin carry the rounding of their size, not that of their spread.
    """
    ratio = 1.0
    for sample in samples:
        rows = thin(sample.matrix, _ROWS_FOR_SCALE).astype(np.float64)
        rows = np.where(np.isfinite(rows), rows, np.nan)
        spreads, sizes = np.fmax.reduce(rows) - np.fmin.reduce(rows), np.fmax.reduce(abs(rows))
        ratio = (sizes[spreads > 0] / spreads[spreads > 0]).max(initial=ratio)
    n = sum(sample.n for sample in samples)
    return min(8 * float(np.finfo(samples[0].dtype).eps) * ratio * np.sqrt(n), _MAX_TIE_SHARE)


def p_values(
    observed: np.ndarray,
    null: np.ndarray,
    rounding: float,
    exact: bool,
    alternative: str,
    adjust: str | None,
    is_t: bool = False,
    is_centred: bool = False,
) -> tuple[np.ndarray, list[str]]:
    """The p-value of each component, and any warnings. Arrangements that are NaN are left out.

    With b of m random arrangements as extreme as the data, p = (b + 1) / (m + 1) (Phipson and
    Smyth, 2010). An exact test has b / m. A two-sided test doubles the smaller side.

    `is_t` says that the values are t statistics. A large one has a small standard error, in which
    rounding counts for more. If the null `is_centred` at 0, a two-sided test compares their sizes.
    Under unequal spreads the two tails of t differ by chance, and doubling one rejects too often.
    """
    k, epsilon = len(observed), float(np.finfo(null.dtype).eps)
    by_size = is_centred and alternative == "two-sided"
    observed, (below, above, counts, slack) = observed.astype(np.float64), np.empty((4, k))
    is_flat = np.empty(k, bool)
    for span, values in _blocks(null, np.arange(k)):
        own = observed[span, None]
        size = np.where(np.isfinite(own), abs(own), 0)
        share = 16 * epsilon + (np.minimum(rounding * size, _MAX_TIE_SHARE) if is_t else 0)
        widths = np.minimum(_null_widths(values), _MAX_T_WIDTH if is_t else np.inf)
        slack[span] = (margin := share * size + rounding * widths)[:, 0]
        is_flat[span] = ~((values < own - margin) | (values > own + margin)).any(axis=1)
        values, own = (abs(values), abs(own)) if by_size else (values, own)
        below[span] = np.count_nonzero(values <= own + margin, axis=1)
        above[span] = np.count_nonzero(values >= own - margin, axis=1)
        counts[span] = np.count_nonzero(values == values, axis=1)
    sides = {"less": below, "greater": above, "two-sided": np.minimum(below, above)}
    side = "greater" if by_size else alternative
    # The data are one of the arrangements, whether or not they were drawn.
    extreme = np.maximum(sides[side], 1) if exact else sides[side] + 1
    tails = 2 if side == "two-sided" else 1
    pvalues = np.minimum(tails * extreme / np.maximum(counts + (not exact), 1), 1)
    pvalues[np.isnan(observed)] = np.nan

    cautions = []
    if failed := int(len(null) - counts[~np.isnan(observed)].min(initial=len(null))):
        cautions.append(f"{failed:,} of {len(null):,} arrangements give NaN, and are left out.")
    if (is_flat & (counts > 0) & ~np.isnan(observed)).all():
        cautions.append("The statistic is the same in every arrangement, so it can show nothing.")
    if adjust == "max_t":
        joint = _max_t(observed, slack, null, exact, alternative)
        return adjusted(pvalues, adjust, joint), cautions
    if not exact:
        cautions += resolution_caution(pvalues, adjust, tails / (len(null) + 1))
    return adjusted(pvalues, adjust), cautions


def _blocks(null: np.ndarray, columns: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Some components at a time, with a row of float64 values for each."""
    step = max(1, _NUMBERS_AT_ONCE // len(null))
    for first in range(0, len(columns), step):
        span = columns[first : first + step]
        yield span, np.array(null[:, span].T, np.float64, order="C")


def _null_widths(values: np.ndarray) -> np.ndarray:
    """The interdecile range of each row, or its whole range if that is next to nothing."""
    some = thin(values.T, 4 * _ROWS_FOR_SCALE).T
    some = np.sort(np.where(np.isfinite(some), some, np.nan), axis=1)
    last = np.maximum(np.count_nonzero(some == some, axis=1, keepdims=True) - 1, 0)
    places = np.hstack([0 * last, last // 10, last - last // 10, last])
    least, low, high, most = np.take_along_axis(some, places, axis=1).T
    return np.nan_to_num(np.where(high - low > 1e-6 * (most - least), high - low, most - least))[
        :, None
    ]


def _max_t(
    observed: np.ndarray, slack: np.ndarray, null: np.ndarray, exact: bool, alternative: str
) -> np.ndarray:
    """Step-down max-T p-values (Westfall and Young, 1993).

    Each component is standardized over all the arrangements alike, so the test stays exact.
    """
    centres, scales = np.empty((2, len(observed)))
    for span, values in _blocks(null, np.arange(len(observed))):
        values = values if exact else np.hstack([values, observed[span, None]])
        known = np.isfinite(values)
        count = np.maximum(known.sum(axis=1), 1)
        centres[span] = values.sum(axis=1, where=known) / count
        sizes = np.where(known, abs(values - centres[span, None]), 0)
        unit = np.where(sizes.max(axis=1) > slack[span], sizes.max(axis=1), np.nan)
        scales[span] = unit * np.sqrt(((sizes / unit[:, None]) ** 2).sum(axis=1) / count)

    def scores(span: np.ndarray, values: np.ndarray) -> np.ndarray:
        found = (values - centres[span, None]) / scales[span, None]
        return abs(found) if alternative == "two-sided" else found * (-1) ** (alternative == "less")

    own = scores(np.arange(len(observed)), observed[:, None])[:, 0] - 2 * slack / scales
    reached = step_down(own, lambda order: (scores(*block) for block in _blocks(null, order)))
    return np.maximum(reached, 1) / len(null) if exact else (reached + 1) / (len(null) + 1)
