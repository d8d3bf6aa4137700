"""What a fixed list of replicates gives: a covariance, and so a normal law about the estimate.

Sets that need a joint law, such as regions and simultaneous intervals, are made from draws of it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

N_DRAWS = 9999
# More replicates than this are added up at random into so many, which keeps their covariance.
_MOST_TERMS = 512


@dataclass(frozen=True, eq=False)
class NormalLaw:
    """Its covariance is the sum of `scales` times the products of the replicates' deviations.

    A replicate that has failed adds nothing.
    """

    flat: np.ndarray
    estimate: np.ndarray
    scales: np.ndarray

    def deviations(self, columns: Any = slice(None)) -> np.ndarray:
        """`(R, k)`, each times the root of its scale."""
        values = np.asarray(self.flat[:, columns], np.float64)
        with np.errstate(invalid="ignore"):
            found = np.sqrt(self.scales)[:, None] * (values - self.estimate[columns])
        return np.where(np.isnan(values), 0, found)

    def standard_error(self, columns: Any = slice(None)) -> np.ndarray:
        """Of each component; NaN if every replicate has failed."""
        found = np.hypot.reduce(self.deviations(columns), axis=0, initial=0)
        return np.where(np.isnan(self.flat[:, columns]).all(axis=0), np.nan, found)

    def jackknife_bias(self) -> np.ndarray:
        """Quenouille's estimate, if the replicates are the jackknife's."""
        return np.sqrt(self.scales) @ self.deviations()

    def draws(self, columns: Any = slice(None)) -> np.ndarray:
        """`(N_DRAWS, k)`: the same for every call, whichever the columns."""
        terms = self.deviations(columns)
        if len(terms) > _MOST_TERMS:
            generator, sums = np.random.RandomState(1), np.zeros((_MOST_TERMS, terms.shape[1]))
            signs = generator.choice([-1, 1], (len(terms), 1))
            np.add.at(sums, generator.permutation(len(terms)) % _MOST_TERMS, signs * terms)
            terms = sums
        with np.errstate(all="ignore"):
            size = np.hypot.reduce(terms, axis=0, initial=0)
            terms = terms * (self.standard_error(columns) / np.where(size > 0, size, 1))
            return self.estimate[columns] + _normals(len(terms)) @ terms


@lru_cache(maxsize=1)
def _normals(count: int) -> np.ndarray:
    """Symmetric about 0, and with exactly the covariance of independent standard normals."""
    half = np.random.RandomState(0).standard_normal((N_DRAWS // 2, count))
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return np.vstack([half, np.zeros(count), -half])
