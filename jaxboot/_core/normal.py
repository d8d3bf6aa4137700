"""The standard normal distribution function and its inverse, for arrays.

Importing SciPy's takes many times as long as a small bootstrap, so a few values come from Python's.
"""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

_FEW = 256


def ndtr(scores: np.ndarray) -> np.ndarray:
    """The probability below each score."""
    if scores.size > _FEW:
        from scipy import special

        return special.ndtr(scores)
    return np.reshape([math.erfc(-z * math.sqrt(0.5)) / 2 for z in scores.flat], scores.shape)


def ndtri(tails: np.ndarray) -> np.ndarray:
    """The score with each probability below it."""
    if tails.size > _FEW or not ((tails > 0) & (tails < 1)).all():
        from scipy import special

        return special.ndtri(tails)
    return np.reshape(list(map(NormalDist().inv_cdf, tails.ravel().tolist())), tails.shape)
