"""A stream's key and its forks, as the native samplers take them."""

from __future__ import annotations

from typing import Any

import numpy as np

from jaxboot_kernels import native
from jaxboot_kernels.random.gamma import MAX_SCORE, GammaSampler
from jaxboot_kernels.random.stream import named_key


def as_word(key: np.ndarray) -> int:
    """The two words of a stream's key as one."""
    return int(key[0]) | int(key[1]) << 32


def mask_of(path: str) -> int:
    """What a key is combined with to fork its stream to `path`."""
    return as_word(named_key(np.zeros(2, np.uint32), path)) if path else 0


def log_gammas(path: str, gamma: GammaSampler, n: int) -> Any:
    """The twin of `gamma.log_ratio`, for `n` draws from the stream at `path`."""
    boost = native.kernels.exponential(mask_of(f"{path}/boost"), n) if gamma.boosted else None
    series = gamma.coefficients.tolist()
    return native.kernels.log_gammas(mask_of(path), n, series, MAX_SCORE, boost, float(gamma.shape))
