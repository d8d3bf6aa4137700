"""Which rows are the bulk.

1. Groups of outliers that hide each other are set aside, one after another.
2. If the bulk is taken to be normal and the rows are enough, the tightest half of the rest grows
   into it, as in the reweighted MCD.
"""

from __future__ import annotations

import numpy as np

from jaxboot.depth._outliers.cloud import EPS, Cloud
from jaxboot.depth._outliers.ellipsoids import (
    Ellipsoids,
    has_round_halves,
    is_clump,
    squared_cutoff,
    tightest_halves,
)
from jaxboot.depth._outliers.hidden_groups import most_surprising
from jaxboot_kernels.affine import FAR, lengths, medians_and_scales

_MOST_GROUPS = 8
# The share of normal rows that the first refit keeps, and that the later ones do.
_FIRST_KEPT, _KEPT, _REFITS = 0.975, 0.99, 4


def effective_count(weights: np.ndarray, d: int) -> float:
    """The number of equal weights under which an inverse covariance would be as much too large.

    Under n equal weights it is 1 / (1 - d / n) times too large. In general that factor is 1 / e,
    where the sum of w / (e + d w) is 1 (Silverstein and Bai, 1995). For small d it is Kish's size.
    """
    from scipy.optimize import brentq

    shares = weights[weights > 0] / weights.sum()

    def excess(count: float) -> float:
        return float((shares / (1 - d / count + d * shares)).sum() - 1)

    if shares.min() == shares.max() or excess(len(shares)) >= 0:
        return len(shares)
    return brentq(excess, d, len(shares)) if len(shares) > d else d


def bulk_of_cloud(cloud: Cloud, skewed: bool) -> tuple[np.ndarray, float]:
    """Which rows are the bulk, and the factor by which trimming has shrunk their covariance."""
    present = cloud.weights > 0
    if cloud.tied.any():
        # A rare value is remote from any tight half, so such columns have no say in the search.
        plausible = present & (cloud.trusted | cloud.in_core_plane)
        others = (
            Cloud.of(cloud.data[:, ~cloud.tied], cloud.weights) if not cloud.tied.all() else None
        )
        if others is None or not others.rank:
            return plausible if skewed else present & cloud.trusted, 1.0
        kept, shrinkage = bulk_of_cloud(others, skewed)
        return kept & plausible, shrinkage
    rows = _drawn_in(cloud.smoothed)
    places, shares = cloud.sample()
    centre, scale = medians_and_scales(cloud.data[places], EPS)
    with np.errstate(over="ignore"):
        steps = np.clip((cloud.data[places] - centre) / scale, -FAR, FAR)
    guesses = np.stack([lengths(rows[places]), lengths(steps)])
    half = (len(places) + cloud.rank + 1) / (2 * len(places)) * shares.sum() * (1 - 1e-9)
    kept, total = present.copy(), shares.sum()
    for _ in range(_MOST_GROUPS):
        own = kept[places]
        some, mass = rows[places[own]], shares[own].sum()
        halves = tightest_halves(some, shares[own], min(half / mass, 1), guesses[:, own])
        if not (group := most_surprising(some, shares[own], mass - total / 2, halves, skewed)):
            break
        kept &= ~group.holds(rows)
    weights = cloud.weights * kept
    if skewed or not has_round_halves(effective_count(weights, cloud.rank), cloud.rank):
        return kept, 1.0
    tightest = next((half for half in halves if not is_clump(some[half])), np.ones(len(some), bool))
    core = np.zeros(len(rows))
    core[places[own]] = tightest * shares[own]
    return _refitted(rows, weights, core, min(core.sum() / mass, 1 - 1e-9))


def _refitted(
    rows: np.ndarray, weights: np.ndarray, core: np.ndarray, share: float
) -> tuple[np.ndarray, float]:
    """Take back the rows that are plausible beside a `core`, the innermost `share`, and repeat."""
    d = rows.shape[1]
    for level in [_FIRST_KEPT, *[_KEPT] * _REFITS]:
        fit = Ellipsoids.of(rows, core[None])
        if fit.is_flat[0]:
            return weights > 0, 1.0
        cutoff = squared_cutoff(level, effective_count(core, d), d) / _shrinkage(share, d)
        core, share = weights * (fit.squares(rows)[0] <= cutoff), level
    return core > 0, _shrinkage(share, d)


def _shrinkage(share: float, d: int) -> float:
    """The covariance of the innermost `share` of standard normal rows."""
    from scipy.special import chdtr, chdtri

    return float(chdtr(d + 2, chdtri(d, 1 - share)) / share)


def _drawn_in(whitened: np.ndarray) -> np.ndarray:
    """Gross outliers moved in along their rays, so that a covariance keeps the bulk's digits."""
    return whitened / np.maximum(lengths(whitened) / FAR, 1)[:, None]
