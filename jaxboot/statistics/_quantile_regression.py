"""Linear models for the quantiles of a response."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import jax
import numpy as np
from jax import Array
from jax.lax import stop_gradient
from jaxtyping import Float

from jaxboot._core.keys import key_words
from jaxboot._core.layout import Layout
from jaxboot._core.samples import Sample
from jaxboot._core.traits import Traits
from jaxboot.statistics._abilities import Curves, Model, NativeTwin
from jaxboot.statistics._base import Fitted, Inputs
from jaxboot.statistics._builtin import EachSample
from jaxboot.statistics._evaluators import Cost
from jaxboot.statistics._ols import Regression, unidentified_direction
from jaxboot.statistics._quantiles import Quantile
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import (
    AnyArray,
    is_traced,
    matmul,
    namespace,
    pad_rows,
    pytree,
    row_sums,
)
from jaxboot_kernels.estimators.quantile_regression import (
    most_steps,
    quantile_changes,
    tolerance_of,
)
from jaxboot_kernels.random.resamples import Weights
from jaxboot_kernels.random.stream import threefry

# With fewer rows than this beyond a quantile for each coefficient, it behaves like an extreme.
_FEW_BEYOND = 5


@dataclass(frozen=True)
class QuantileRegression(Regression, Curves):
    """The coefficients of a linear model for a quantile of the response, or for each of several.

    Where several fits are equally good, as for the median of an even number of rows, it takes the
    one that is lowest near the middle of the predictors.

    Args:
        q: A level between 0 and 1, or several. Their labels are such as `"25%: income"`.
        formula, intercept: As for `OLS`.

    References:
        Koenker and Bassett (1978); Portnoy and Koenker (1997).

    Example:
        >>> data = [[x, x * (1 + x % 4)] for x in range(60)]
        >>> fit = jb.bootstrap(data, jb.statistics.QuantileRegression([0.15, 0.85]), key=0)
        >>> print(fit.select("x0").estimate.round(2))
        [1. 4.]
    """

    q: float | Sequence[float] = 0.5
    formula: str | None = None
    intercept: bool | str = field(default="auto", kw_only=True)

    traits = Traits(
        "conditional quantile",
        smooth=False,
        failure="are undefined (the resampled design is singular)",
    )

    def __post_init__(self) -> None:
        if isinstance(self.q, str):
            raise TypeError(f"The level comes first, as in QuantileRegression(0.5, {self.q!r}).")
        object.__setattr__(self, "q", Quantile(self.q).q)
        if {0, 1} & set(self.levels) or len(set(self.levels)) < len(self.levels):
            raise ValueError(f"q must have distinct levels between 0 and 1, not {self.q}.")
        super().__post_init__()

    @property
    def levels(self) -> tuple[float, ...]:
        """`q`, as a tuple."""
        return tuple(self.q) if isinstance(self.q, Sequence) else (self.q,)

    @property
    def grid(self) -> dict[str, float]:
        return {f"{100 * level:g}%": level for level in self.levels}

    @property
    def inputs(self) -> Inputs:
        return replace(super().inputs, paired=True)

    def layout(self, sample: Sample) -> Layout:
        one, levels = super().layout(sample), self.levels
        if not isinstance(self.q, Sequence):
            return one
        return Layout.stack([one] * len(levels), [f"{100 * level:g}%" for level in levels])

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        self.check_one_sample(samples)
        # New observations are traced, and could not show a constant column.
        return _Fits(replace(self, intercept=self.adds_intercept(samples[0])), samples)

    def prepare(self, sample: Sample) -> _Fit:
        xp, epsilon = namespace(sample.matrix), float(np.finfo(sample.dtype).eps)
        basis, back = self.whitened_design(sample)
        design, back = basis.T * sample.n**0.5, back * sample.n**0.5
        # The columns as they came, in which a row that is on the fit has a residual of exactly 0.
        data = sample.matrix.astype(basis.dtype)
        if self.adds_intercept(sample):
            data = xp.concatenate([xp.ones_like(data[:, :1]), data], axis=1)
        terms, y = data[:, :-1], data[:, -1]
        middle = xp.median(terms, axis=0)
        inside = middle + _scrambled(len(middle), y.dtype) * _usual_size(terms - middle[None])
        tilt = epsilon**0.5 * matmul(inside, back)
        weights = (sample.row_weights / sample.row_weights.mean()).astype(y.dtype)[None]
        jitter = epsilon**0.6 * _scrambled(sample.n, y.dtype)

        def residuals_from(fit: AnyArray) -> AnyArray:
            rounding = 8 * float(np.finfo(y.dtype).eps) * (abs(y) + matmul(abs(terms), abs(fit)))
            own = y - matmul(terms, fit)
            own = xp.where(abs(own) <= rounding, 0, own)
            usual = _usual_size(own[:, None])
            return xp.stack([own, own + xp.where(usual > 0, usual, 1) * jitter])

        def fit_at(level: float) -> AnyArray:
            # The second round is free of what the origin and any wild value cost in digits.
            fit = xp.zeros_like(middle)
            for _ in range(2):
                change = _on_data(design, tilt, weights, level, residuals_from(fit), sample.dtype)
                fit = fit + _restored(change, back)[0]
            if xp is np and not np.isfinite(fit).all():
                raise ValueError(
                    f"The quantile regression at {level:g} does not converge: under these weights "
                    "its terms are nearly collinear. Leave out a term, or merge rare levels."
                )
            return fit

        fits = xp.stack(list(map(fit_at, self.levels)))
        residuals = xp.stack(list(map(residuals_from, fits)), axis=0).transpose(2, 0, 1)
        rows = (
            pad_rows(design.T, sample.size).T,
            pad_rows(residuals, sample.size).transpose(1, 2, 0),
        )
        parts = (*rows, tilt, back, fits, np.array(self.levels))
        return _Fit(*(part.astype(sample.dtype) for part in parts), np.int32(sample.n))  # type: ignore[call-arg]

    def points_footprint(self, n_points: int, n_columns: int) -> int:
        return n_points * (n_columns + 12) * len(self.levels)


@pytree
class _Fit(NativeTwin):
    design: Float[AnyArray, "p size"]
    residuals: Float[AnyArray, "levels 2 size"]
    tilt: Float[AnyArray, "p"]
    back: Float[AnyArray, "p p"]
    coefficients: Float[AnyArray, "levels p"]
    levels: Float[AnyArray, "levels"]
    n: Any

    costly: ClassVar[bool] = True

    def from_weights(self, weights: Weights) -> Array:
        values = weights.values
        values = values * (self.n.astype(values.dtype) / row_sums(values))[:, None]
        inputs = stop_gradient((self.design, self.tilt, values))
        each = jax.vmap(partial(quantile_changes, *inputs), out_axes=1)
        return self._values(each(self.levels, stop_gradient(self.residuals)))

    def estimate(self) -> np.ndarray:
        return self.coefficients.ravel()

    def native(self) -> Callable[[Any], np.ndarray]:
        design, dtype = self.design[:, : self.n], self.back.dtype
        pairs = zip(self.levels, self.residuals[..., : self.n], strict=True)
        each = [_kernel(design, self.tilt, level, own, dtype) for level, own in pairs]
        return lambda batch: self._values(np.stack([one(batch) for one in each], axis=1))

    def cost(self) -> Cost:
        return Cost(4 * self.residuals.size, min_chunk=16)

    def _values(self, changes: Float[AnyArray, "batch levels p"]) -> AnyArray:
        return (self.coefficients[None] + _restored(changes, self.back)).reshape(len(changes), -1)


class _Fits(EachSample, Model):
    statistic: QuantileRegression

    def unidentified_terms(self, weights: np.ndarray) -> list[str]:
        fit: Any = self.prepared[0]
        direction = unidentified_direction(fit.design[:, : fit.n].T, weights)
        if direction is None:
            return []
        return self.statistic.terms_along(self.samples[0], fit.back @ direction)

    def cautions(self) -> list[str]:
        sample, levels = self.samples[0], self.statistic.levels
        weights, p = sample.row_weights, self.layout.size // len(levels)
        n = weights.sum() ** 2 / (weights**2 / sample.row_counts).sum()
        far = [q for q in levels if min(q, 1 - q) < 0.2 and n * min(q, 1 - q) < _FEW_BEYOND * p]
        if not far:
            return []
        return [
            f"Few rows lie beyond the quantile at {', '.join(f'{q:g}' for q in far)}: under "
            f"{_FEW_BEYOND} for each of the {p} coefficients. Its intervals may cover too seldom. "
            "Use a level nearer 0.5, or fewer terms."
        ]


def _usual_size(columns: AnyArray) -> AnyArray:
    """The median size of the values in each that are not 0; or 0 if there are none."""
    xp, n = namespace(columns), len(columns)
    sizes = xp.sort(abs(columns), axis=0)
    places = xp.minimum((n + (sizes == 0).sum(axis=0, keepdims=True)) // 2, n - 1)
    return xp.take_along_axis(sizes, places, axis=0)[0]


def _scrambled(count: int, dtype: np.dtype) -> np.ndarray:
    """Fixed numbers from −0.5 to 0.5, which have no linear relation."""
    places = np.arange(count, dtype=np.uint32)
    return (threefry(key_words(0), places, places)[0] / 2**32 - 0.5).astype(dtype)


def _kernel(design: Any, tilt: Any, level: float, residuals: Any, dtype: np.dtype) -> Any:
    rows, limits = np.vstack([design, residuals]), (tolerance_of(dtype), most_steps(len(design)))
    return native.kernels.quantile_regression(native.reals(rows), tilt.tolist(), level, *limits)


def _on_data(
    design: Any, tilt: Any, weights: Any, level: float, residuals: Any, dtype: np.dtype
) -> AnyArray:
    if is_traced(design, residuals):
        return quantile_changes(*stop_gradient((design, tilt, weights, level, residuals)))
    if native.kernels:
        return _kernel(design, tilt, level, residuals, dtype)(native.given(weights))
    with np.errstate(all="ignore"):
        return quantile_changes(design, tilt, weights, level, residuals)


def _restored(changes: AnyArray, back: AnyArray) -> AnyArray:
    """Those of the coefficients. One that is only rounding is 0, so that ties stay ties."""
    xp, found = namespace(changes, back), matmul(changes, back.T)
    reach = abs(changes).max(axis=-1, keepdims=True) * xp.ones_like(changes)
    rounding = 16 * float(np.finfo(back.dtype).eps) * matmul(reach, abs(back).T)
    return xp.where(abs(found) <= rounding, 0, found)
