"""The wild bootstrap."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._core.checks import check_choice
from jaxboot._core.samples import Sample
from jaxboot.schemes._base import Assumptions, Form, Perturbation, Sampler, Scheme, Setting
from jaxboot_kernels.base.arrays import AnyArray, bind, is_traced, matmul, namespace
from jaxboot_kernels.estimators.moments import standardize
from jaxboot_kernels.random.draws import draw_choices, group_sums
from jaxboot_kernels.random.resamples import Points
from jaxboot_kernels.random.stream import Stream

_ROOT_FIVE = math.sqrt(5)
# The values of a multiplier, and its distribution function at all but the last.
_MULTIPLIERS = {
    "rademacher": ((-1.0, 1.0), (0.5,)),
    "mammen": (
        ((1 - _ROOT_FIVE) / 2, (1 + _ROOT_FIVE) / 2),
        ((1 + _ROOT_FIVE) / (2 * _ROOT_FIVE),),
    ),
    "webb": (
        tuple(math.copysign(math.sqrt(abs(k) / 2), k) for k in (-3, -2, -1, 1, 2, 3)),
        tuple(k / 6 for k in range(1, 6)),
    ),
}


@dataclass(frozen=True)
class Wild(Scheme):
    """Keep the fitted values, and multiply each residual by a draw of mean 0 and variance 1.

    It allows unequal variances (Wu, 1986; Mammen, 1993). A cluster shares one multiplier. It
    is valid for means, ratios and least squares. A function of yours is first tried beside Efron's
    scheme, and any other statistic is warned of or refused.

    Args:
        distribution: `"rademacher"` (±1); `"mammen"`, which also keeps the skewness; or `"webb"`,
            whose six values serve about ten clusters or fewer (Webb, 2023).
        model: `"linear"` fits the last column by least squares on the others, with an intercept,
            and changes only that column. `"mean"` takes residuals from the mean of each column,
            within strata. By default `"linear"` for `ols` and for your own function of paired
            `(X, y)`, and `"mean"` otherwise.

    References:
        Wu (1986); Mammen (1993); Webb (2023).

    Example:
        >>> x = np.arange(20.0) ** 2
        >>> result = jb.bootstrap(x, scheme=jb.schemes.Wild("webb"), key=0)
        >>> print(f"{result.standard_error:.0f}")
        25
    """

    distribution: str = "rademacher"
    model: str | None = None

    def __post_init__(self) -> None:
        check_choice("distribution", self.distribution, _MULTIPLIERS)
        if self.model is not None:
            check_choice("model", self.model, ["mean", "linear"])

    @property
    def assumptions(self) -> Assumptions:
        return Assumptions("residuals", fitted=self.model)

    def settle(self, setting: Setting) -> Scheme:
        if self.model is not None:
            return self
        tables, kind = setting.samples[0].tables, setting.traits.kind
        has_response = len(tables) > 1 and tables[-1].matrix.shape[1] == 1
        linear = kind == "coefficient" or (
            has_response and kind in {"unknown", "minimizer", "depth"}
        )
        return replace(self, model="linear" if linear else "mean")

    def prepare(self, sample: Sample) -> Sampler:
        linear = self.model == "linear"
        residuals = _linear_residuals(sample) if linear else _mean_residuals(sample)
        ends = np.cumsum([table.matrix.shape[1] for table in sample.tables])
        parts = [
            residuals[:, end - table.matrix.shape[1] : end].reshape(table.values.shape)
            for table, end in zip(sample.tables, ends, strict=True)
        ]
        # Tables with no residual are passed on untouched.
        changed = [None] * (len(parts) - 1) + parts[-1:] if linear else parts
        units = np.arange(sample.n) if sample.clusters is None else sample.clusters
        values, shares = _MULTIPLIERS[self.distribution]
        steps = tuple(round(share * 2**32) for share in shares)
        draw = bind(_draw, sample.arrays, changed, units.astype(np.uint32), law=(values, steps))
        origin = "a linear fit of the last column" if linear else "the mean"
        note = f"The wild scheme multiplies the residuals from {origin}."
        wild, count = None, int(units.max()) + 1
        if linear and not is_traced(residuals):
            choose = bind(draw_choices, np.array(steps, np.uint32), n=count)
            choices, even = Sampler(choose, Form.COUNTS, count), self.distribution != "mammen"
            wild = Perturbation(residuals[:, -1], np.array(values, sample.dtype), even, choices)
        return Sampler(draw, Form.POINTS, sample.n, sample.n, notes=(note,), wild=wild)


def _mean_residuals(sample: Sample) -> AnyArray:
    values, _, scale = standardize(sample.matrix)
    if sample.strata is None:
        return scale * (values - values.mean(axis=0))
    counts = np.bincount(sample.strata).astype(sample.dtype)
    sums = group_sums(values.T, jnp.asarray(sample.strata), len(counts))
    return scale * (values - (sums / counts).T[sample.strata])


def _linear_residuals(sample: Sample) -> AnyArray:
    if sample.matrix.shape[1] < 2:
        raise ValueError("model='linear' needs predictors and a response, but there is one column.")
    values, _, scale = standardize(sample.matrix)
    xp, values = namespace(values), values - values.mean(axis=0)
    predictors, response = values[:, :-1], values[:, -1]
    residuals = response - matmul(predictors, xp.linalg.lstsq(predictors, response)[0])
    return xp.concatenate([0 * predictors, scale[-1] * residuals[:, None]], axis=1)


def _draw(
    arrays: tuple[Array, ...],
    residuals: list[Any],
    units: Array,
    stream: Stream,
    *,
    law: tuple[tuple[float, ...], tuple[int, ...]],
) -> Points:
    (first, *others), bits = law[0], stream.bits_at(units)
    change = jnp.full(bits.shape, first - 1, arrays[0].dtype)
    for value, step in zip(others, law[1], strict=True):
        change = jnp.where(bits < np.uint32(step), change, value - 1)

    def perturbed(array: Array, residual: Array | None) -> Array:
        if residual is None:
            return jnp.broadcast_to(array, (len(change), *array.shape))
        return array + residual * jnp.expand_dims(change, range(2, array.ndim + 1))

    return Points(tuple(map(perturbed, arrays, residuals)))
