"""The autoregressive sieve, for series whose statistic depends on lags."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxboot._core.checks import check_count
from jaxboot._core.samples import Sample, in_shapes
from jaxboot.schemes._base import Assumptions, Form, Sampler, Scheme, Setting
from jaxboot.schemes._blocks import lag_one_autocorrelation
from jaxboot.schemes._reweighting import Units
from jaxboot_kernels.base import loops
from jaxboot_kernels.base.arrays import AnyArray, bind, is_traced, matmul, namespace, take
from jaxboot_kernels.estimators.moments import standardize
from jaxboot_kernels.random.resamples import Indices, Points
from jaxboot_kernels.random.stream import Stream

# A new series starts from a random stretch of the data, and so needs few steps to forget it.
_BURN_IN = 100
_MOST_COEFFICIENTS = 200


@dataclass(frozen=True)
class Sieve(Scheme):
    """Fit an autoregression, and run it on resampled residuals (Bühlmann, 1997).

    A new series has no joins, so it suits autocorrelations, spectra and other statistics of lags.
    It keeps the linear dependence of a stationary series, but no trend, and no clustering of
    volatility. Several columns get one vector autoregression. The fit is Yule and Walker's.

    Args:
        order: The number of lags. By default the AIC chooses it, from 0 to 10 log₁₀ n.

    Example:
        >>> x = np.convolve(np.random.RandomState(0).normal(0, 20, 204), np.ones(5), "valid")
        >>> result = jb.bootstrap(x, scheme=jb.schemes.Sieve(), key=0)
        >>> print(f"{result.standard_error:.0f}")
        10
    """

    order: int | None = None

    assumptions = Assumptions("series")

    def __post_init__(self) -> None:
        if self.order is not None:
            object.__setattr__(self, "order", check_count("order", self.order, minimum=0))

    def settle(self, setting: Setting) -> Scheme:
        if self.order is not None or is_traced([sample.arrays for sample in setting.samples]):
            return self
        longest = min(map(_longest_order, setting.samples))
        return replace(self, order=max(_order_by_aic(one, longest) for one in setting.samples))

    def freedom(self, sample: Sample) -> tuple[float, float]:
        # As in an AR(1) series, whose fitted coefficient is too small by (1 + 3 ρ) / n. The log of
        # the long-run variance has the variance 4 (1 + ρ) / (1 − ρ) / n, or 4 / n for each lag.
        n, rho = sample.n, max(map(lag_one_autocorrelation, np.asarray(sample.matrix).T))
        fitted = max(rho - (1 + 3 * rho) / n, 0) if self.order else 0
        seen, true = ((1 + one) / (1 - one) for one in (fitted, rho))
        noise = 2 + 4 * max(self.order, seen) if self.order else 2
        return (seen / true if self.order else 1) * (1 - 1 / n), max(2 * (n - 1) / noise, 1)

    def prepare(self, sample: Sample) -> Sampler:
        if sample.strata is not None or sample.clusters is not None:
            raise ValueError(
                "The sieve cannot take strata or clusters: it follows the order of the rows. Pass "
                "separate series as a tuple with paired=False."
            )
        if (order := self.order) is None:
            raise ValueError(
                "The sieve chooses order from the values of the data, and cannot see them under "
                "jit or vmap. Pass order."
            )
        n, d = sample.matrix.shape
        if order * (d + 1) > n - 2:
            raise ValueError(
                f"order={order} leaves too few of the {n:,} rows to fit it. Use a lower one, or "
                "leave it out to have it chosen."
            )
        series, centre, scale = _centred(sample)
        coefficients = _yule_walker(series, order)[0]
        xp, pasts = namespace(series), _pasts(series, order)
        errors = series[order:] - matmul(pasts, coefficients)
        errors = errors - errors.mean(axis=0, keepdims=True)
        units = Units(n - order, n - order, sample.dtype)
        picks = units.with_replacement(None, n + _BURN_IN + 1)
        parts = (pasts, coefficients, errors, xp.stack([centre, scale]))
        inputs = (part.astype(sample.dtype) for part in parts)
        draw = bind(_draw, picks.draw, *inputs, shapes=tuple(a.shape for a in sample.arrays))
        return Sampler(draw, Form.POINTS, n, n, footprint=2 * d * (n + _BURN_IN))


def _centred(sample: Sample) -> tuple[AnyArray, AnyArray, AnyArray]:
    """The columns with a mean of 0 and a size of about 1; and what undoes that."""
    data = sample.matrix if is_traced(sample.matrix) else sample.matrix.astype(np.float64)
    values, centre, scale = standardize(data)
    return values - values.mean(axis=0, keepdims=True), centre + scale * values.mean(axis=0), scale


def _pasts(series: AnyArray, order: int) -> Float[AnyArray, "n-order order*d"]:
    """For each row from `order` on, the rows before it, the latest first."""
    lags = [series[order - lag : len(series) - lag] for lag in range(1, order + 1)]
    return namespace(series).concatenate([series[order:, :0], *lags], axis=1)


def _yule_walker(series: AnyArray, order: int) -> tuple[AnyArray, AnyArray]:
    """The coefficients `(order × d, d)`, and the covariance of the innovations."""
    xp, (n, d) = namespace(series), series.shape
    lagged = [matmul(series[lag:].T, series[: n - lag]) / n for lag in range(order + 1)]
    if not order:
        return series[:0], lagged[0]
    steps = range(order + 1)
    whole = xp.block([[lagged[b - a] if b >= a else lagged[a - b].T for b in steps] for a in steps])
    limit = float(np.finfo(series.dtype).eps) ** 0.75
    found = matmul(xp.linalg.pinv(whole[d:, d:], rtol=limit, hermitian=True), whole[d:, :d])
    return found, lagged[0] - matmul(whole[:d, d:], found)


def _longest_order(sample: Sample) -> int:
    n, d = sample.matrix.shape
    return min(int(10 * np.log10(n)), (n - 2) // (3 * d + 1), _MOST_COEFFICIENTS // d)


def _order_by_aic(sample: Sample, longest: int) -> int:
    # A constant or a redundant column has no innovations, and counts for nothing.
    basis, sizes, _ = np.linalg.svd(_centred(sample)[0], full_matrices=False)
    series = basis[:, sizes > np.finfo(sample.dtype).eps ** 0.5 * sizes[0]]

    def aic(order: int) -> float:
        spread = np.linalg.slogdet(_yule_walker(series, order)[1])[1]
        return sample.n * spread + 2 * order * series.shape[1] ** 2

    return min(range(longest + 1), key=aic) if series.size else 0


def _draw(
    pick: Callable[[Stream], Indices],
    pasts: Array,
    coefficients: Array,
    errors: Array,
    frame: Array,
    stream: Stream,
    *,
    shapes: tuple[tuple[int, ...], ...],
) -> Points:
    n, rows = shapes[0][0], pick(stream).in_order()

    def step(past: Array, error: Array) -> tuple[Array, Array]:
        now = matmul(past, coefficients) + error
        return jnp.concatenate([now, past], axis=1)[:, : len(coefficients)], now

    series = take(errors, rows[:, 1 : 1 + _BURN_IN + n].T)
    if len(coefficients):
        series = loops.scan(step, take(pasts, rows[:, 0]), series)[1]
    series = frame[None, :1] + frame[None, 1:] * series[_BURN_IN:].swapaxes(0, 1)
    return Points(tuple(in_shapes(series, shapes)))
