"""The empirical likelihood ratio of one sample, at many means or on many resamples."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from jaxboot._core.chunks import map_on_device
from jaxboot._core.devices import compiled, padded_size, precision
from jaxboot._core.keys import key_words
from jaxboot._geometry.frame import Frame
from jaxboot.schemes import Efron
from jaxboot.schemes._reweighting import Units
from jaxboot_kernels.base.arrays import pad_rows
from jaxboot_kernels.random.stream import Stream, root_key
from jaxboot_kernels.sets.likelihood import MAX_STEPS, log_ratio_statistic


class LikelihoodRatio:
    """−2 log R for the mean of `rows`, whose plane is that of `frame`.

    The kernel gets the free columns scaled but not whitened, as a rotation would blur the hull.
    """

    def __init__(self, rows: np.ndarray, frame: Frame) -> None:
        self._frame, self._n, self._dtype = frame, len(rows), rows.dtype
        size = padded_size(len(rows))
        self._columns = np.ascontiguousarray(pad_rows(frame.coordinates(rows), size).T, rows.dtype)
        self._counts = (np.arange(size) < len(rows)).astype(rows.dtype)[None]

    def at(self, points: np.ndarray) -> np.ndarray:
        """The statistic at finite `(m, d)` points of the plane."""
        return self._at_scaled(self._frame.coordinates(points))

    def twice_log(self, whitened: np.ndarray) -> np.ndarray:
        """2 log R at points in the frame's whitened coordinates."""
        return -self._at_scaled(self._frame.shift + whitened @ self._frame.root)

    def resampled(self, seed: int, count: int) -> np.ndarray:
        """The statistic at the sample's mean, on each of Efron's resamples."""
        draw = Efron().prepare_units(Units(self._n, self._counts.size, self._dtype)).draw
        key, mean = root_key(key_words(seed)), self._frame.shift.astype(self._dtype)[None]
        chunk = partial(_resampled, self._columns, mean, draw, key)
        return self._solved(chunk, np.arange(count, dtype=np.uint32))

    def _at_scaled(self, means: np.ndarray) -> np.ndarray:
        if not means.size:
            return np.zeros(len(means))
        with np.errstate(over="ignore"):
            means = means.astype(self._dtype)
        return self._solved(partial(_statistic, self._columns, self._counts), means)

    def _solved(self, program: Callable[[np.ndarray], Any], rows: np.ndarray) -> np.ndarray:
        each, most = 4 * self._columns.nbytes, 128 if len(rows) <= 128 else 2**14
        with precision(self._dtype):
            values = map_on_device(program, rows, each, most).astype(np.float64)
        if np.isnan(values).any():
            raise RuntimeError(
                f"The empirical likelihood did not converge in {MAX_STEPS:,} steps. "
                "Pass the data as float64, and look for extreme values in it."
            )
        return values


@compiled
def _resampled(columns: Any, mean: Any, draw: Callable[..., Any], key: Any, indices: Any) -> Any:
    counts = draw(Stream(key, indices)).as_weights(columns.dtype).values
    return log_ratio_statistic(columns, counts, mean)


_statistic = compiled(log_ratio_statistic)
