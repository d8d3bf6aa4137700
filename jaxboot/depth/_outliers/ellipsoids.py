"""The moments of many subsets of whitened rows at once, and a search for the tightest halves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from jaxboot.depth._calls import seed_words, uniforms
from jaxboot_kernels.depth.weighted_rows import quantile_ends

# Among whitened rows, a variance under this is rounding. It is added to keep each inverse finite.
_FLAT = 1e-13
# The random starts: as many as FAST-MCD takes, unless they would need more products than this.
_MOST_STARTS, _FEWEST_STARTS, _PRODUCTS = 500, 30, 2e8
_FIRST_STEPS, _LATER_STEPS, _SURVIVORS = 2, 8, 20
_NUMBERS_AT_ONCE = 2**19


@dataclass(frozen=True, eq=False)
class Ellipsoids:
    """The means and covariances of some rows under each of `k` weight vectors.

    Attributes:
        whitener: Deviations from the `mean` times this have unit covariance.
        is_flat: Whether the rows lie in a hyperplane.
    """

    mean: Float[np.ndarray, "k 1 d"]
    whitener: Float[np.ndarray, "k d d"]
    log_determinant: Float[np.ndarray, "k"]
    is_flat: Bool[np.ndarray, "k"]

    @staticmethod
    def of(rows: Float[np.ndarray, "n d"], weights: Float[np.ndarray, "k n"]) -> Ellipsoids:
        """Each covariance divides by the total weight."""
        shares = (weights / weights.sum(axis=1, keepdims=True))[:, None]
        mean = shares @ rows
        centred = (rows - mean) * np.sqrt(shares.mT)
        covariance = centred.mT @ centred
        floor = _FLAT * np.maximum(np.trace(covariance, axis1=1, axis2=2), 1)[:, None]
        root = np.linalg.cholesky(covariance + floor[..., None] * np.eye(rows.shape[1]))
        whitener = np.linalg.inv(root).mT
        is_flat = (whitener**2).sum(axis=(1, 2)) * floor[:, 0] > 0.1
        diagonal = np.diagonal(root, axis1=1, axis2=2)
        return Ellipsoids(mean, whitener, 2 * np.log(diagonal).sum(axis=1), is_flat)

    def whiten(self, points: Float[np.ndarray, "m d"]) -> Float[np.ndarray, "k m d"]:
        """The points in the coordinates in which each ellipsoid is the unit ball."""
        return (points - self.mean) @ self.whitener

    def squares(self, points: Float[np.ndarray, "m d"]) -> Float[np.ndarray, "k m"]:
        """Squared Mahalanobis distances."""
        whitened = self.whiten(points)
        return np.einsum("kmd,kmd->km", whitened, whitened)


def squared_cutoff(level: float, count: float, d: int) -> float:
    """The quantile of a new normal row's `squares` from `count` others: Hotelling's T²."""
    from scipy.special import fdtri

    return (count + 1) * d / (count - d) * float(fdtri(d, count - d, level))


def has_round_halves(count: float, d: int) -> bool:
    """Whether chance leaves the tightest half of so many rows round enough to grow the bulk from.

    The limit is from simulations: see benchmarks/outlier_rates.py.
    """
    return count >= 10 * d + 30


def is_clump(rows: Float[np.ndarray, "n d"]) -> bool:
    """Whether most rows are far nearer to their middle than normal rows would be.

    They are then a tight cluster with a few of its neighbours, which is tighter than the true bulk.
    """
    whitened, d = Ellipsoids.of(rows, np.ones((1, len(rows)))).whiten(rows)[0], rows.shape[1]
    squares = ((whitened - np.median(whitened, axis=0)) ** 2).sum(axis=1)
    return bool(np.median(squares) < 0.3 * (d - 2 / 3))  # The median of χ² is about d - 2/3.


def tightest_halves(
    rows: Float[np.ndarray, "n d"],
    weights: Float[np.ndarray, "n"],
    share: float,
    guesses: Float[np.ndarray, "g n"],
) -> Bool[np.ndarray, "k n"]:
    """Local minima of the covariance determinant among sets with this `share` of the weight.

    The tightest comes first, and none is flat. Concentration steps (Rousseeuw and Van Driessen,
    1999) start from seeded sets of d + 1 rows, and from the `guesses` at each row's outlyingness.
    """
    (n, d), eps = rows.shape, float(np.finfo(float).eps)

    def least(scores: np.ndarray) -> np.ndarray:
        masses = np.broadcast_to(weights, (len(scores), 1, n))
        return scores <= quantile_ends(scores[:, None], masses, share, eps)[:, 0, :1] * (1 + 1e-9)

    def concentrated(sets: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
        parts = []
        for some in np.array_split(sets, min(-(-sets.size * d // _NUMBERS_AT_ONCE), len(sets))):
            fits = Ellipsoids.of(rows, some * weights)
            for _ in range(steps):
                if np.array_equal(tighter := least(fits.squares(rows)), some):
                    break
                some, fits = tighter, Ellipsoids.of(rows, tighter * weights)
            parts.append((some, np.where(fits.is_flat, np.inf, fits.log_determinant)))
        found, sizes = map(np.concatenate, zip(*parts, strict=True))
        firsts = np.unique(sizes.round(9), return_index=True)[1]
        return found[firsts], sizes[firsts]

    count = int(np.clip(_PRODUCTS / (n * d * d), _FEWEST_STARTS, min(_MOST_STARTS, 50 * d)))
    # The least of these keys are a sample without replacement, with chances that follow weights.
    keys = -np.log(uniforms(seed_words(0), count, n, float)) / weights
    drawn = keys <= np.partition(keys, d, axis=1)[:, d, None]
    survivors = concentrated(drawn, 1 + _FIRST_STEPS)[0][:_SURVIVORS]
    found, sizes = concentrated(np.vstack([least(guesses), survivors]), _LATER_STEPS)
    return found[np.isfinite(sizes)]
