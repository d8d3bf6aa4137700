"""The minimum-volume ellipsoid, against MASS::cov.mve."""

from __future__ import annotations

import numpy as np

import jaxboot as jb
from harness import Comparison, row, timed, timed_in_r

N = 1_000

# cov.mve ends by reweighting, so its centre and covariance are not those of its search. It is
# given the smallest of three: those, the moments of its best rows, and the search's own criterion.
IN_R = "set.seed(1); fit <- cov.mve(x); c(fit$crit, fit$center, fit$cov, fit$best)"


def _volume(x: np.ndarray, center: np.ndarray, scatter: np.ndarray, count: int) -> float:
    """Of the ellipsoid of this centre and shape that covers `count` rows, in unit balls."""
    squares = np.sum((x - center) @ np.linalg.inv(scatter) * (x - center), axis=1)
    return np.sqrt(np.sort(squares)[count - 1] ** x.shape[1] * np.linalg.det(scatter))


@row
def minimum_volume() -> list[Comparison]:
    comparisons = []
    for d in (2, 5):
        x = np.random.default_rng(0).normal(size=(N, d))
        x[: N // 5] += 6
        ours = timed(lambda x=x: jb.excess_mass.minimum_volume_ellipsoid(x, key=0))
        peer = timed_in_r("MASS", IN_R, repeats=5, x=x)

        count = (N + d + 1) // 2
        criterion, center, scatter, best = np.split(peer.value, [1, 1 + d, 1 + d + d * d])
        best = x[best.astype(int) - 1]
        theirs = min(
            np.exp(criterion[0] / 2) / d ** (d / 2),
            _volume(x, center, scatter.reshape(d, d), count),
            _volume(x, best.mean(axis=0), np.cov(best.T), count),
        )
        ratio = _volume(x, ours.value.center, ours.value.matrix, count) / theirs
        assert ratio <= 1, ratio
        work = f"Minimum-volume ellipsoid, n = {N:,}, d = {d}"
        remark = f"{ratio:.3f} of the peer's volume, both covering {count} rows"
        comparisons.append(Comparison(work, "MASS::cov.mve", ours, peer, 3, remark))
    return comparisons
