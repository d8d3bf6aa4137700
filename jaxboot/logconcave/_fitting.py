"""Many log-concave fits at once, with as many knots as each needs."""

from __future__ import annotations

from functools import partial

import jax
import numpy as np
from jaxtyping import Float

from jaxboot._core import backend, devices
from jaxboot._core.chunks import map_on_device, map_rows
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import AnyArray
from jaxboot_kernels.estimators import logconcave
from jaxboot_kernels.estimators.logconcave import Fit, in_order, usual_capacity

_LIVE_ARRAYS = 8
# A chunk runs until its slowest fit ends, so a CPU gains nothing from more.
_MOST_ON_CPU = 64


def fit_traced(x: Float[AnyArray, "batch n"], weights: Float[AnyArray, "batch n"]) -> Fit:
    """Part of the caller's program. Every fit has n slots, which cost little unless used."""
    n = x.shape[1]
    return _fit_all(*in_order(x, weights), capacities=tuple(sorted({usual_capacity(n), n})))


def scores_on_host(x: Float[np.ndarray, "batch n"]) -> np.ndarray:
    """The mean log-density of each row's fit; NaN where it did not converge."""
    ones = np.ones_like(x[:1])
    if backend.natively(100 * x.size):
        return map_rows(partial(native_scores, weights=ones), x, 2**15 // x.shape[1], False)
    found = fit_on_host(x, ones)
    return np.where(found.converged, found.mean_log_density, np.nan)


def native_scores(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean log-density of each row's fit under one vector of weights, by the native kernel."""
    found = native.kernels.logconcave_scores(native.reals(x), native.reals(weights.reshape(1, -1)))
    return found[:, 0].astype(x.dtype)


def fit_on_host(x: Float[np.ndarray, "#batch n"], weights: Float[np.ndarray, "#batch n"]) -> Fit:
    """In chunks, and again with more slots for the fits that fill theirs."""
    x, weights = np.broadcast_arrays(x, weights)
    size = devices.padded_size(x.shape[1])
    capacity = usual_capacity(size)
    found = _fit_padded(x, weights, size, capacity)
    while found.full.any():
        extra, capacity = min(7 * capacity, size - capacity), min(8 * capacity, size)
        again = np.flatnonzero(found.full)
        found = Fit(*(np.pad(v, [(0, 0), (0, extra)], "edge") if v.ndim > 1 else v for v in found))
        refits = _fit_padded(x[again], weights[again], size, capacity)
        for whole, part in zip(found, refits, strict=True):
            whole[again] = part
    return found


def _fit_padded(x: np.ndarray, weights: np.ndarray, size: int, capacity: int) -> Fit:
    """The fits with `capacity` slots for knots, of rows that are padded to `size` values."""
    longer = [(0, 0), (0, size - x.shape[1])]

    def fit(rows: np.ndarray) -> Fit:
        values, masses = in_order(x[rows], weights[rows])
        return _fit_all(np.pad(values, longer, "edge"), np.pad(masses, longer), (capacity,))

    with devices.precision(x.dtype):
        return map_on_device(fit, np.arange(len(x)), _LIVE_ARRAYS * size * x.itemsize, _MOST_ON_CPU)


def _fit_each(x: AnyArray, weights: AnyArray, capacities: tuple[int, ...]) -> Fit:
    return jax.vmap(partial(logconcave.fit, capacities=capacities))(x, weights)


_fit_all = devices.compiled(_fit_each, "capacities")
