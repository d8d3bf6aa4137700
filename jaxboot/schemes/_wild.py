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
from jaxboot_kernels.estimators.effects import Effects
from jaxboot_kernels.estimators.moments import standardize
from jaxboot_kernels.random.draws import draw_choices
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
    is valid for means, ratios and least squares, also with weights or absorbed effects. A function
    of yours is first tried beside Efron's scheme, and any other statistic is warned of or refused.

    Args:
        distribution: `"rademacher"` (±1); `"mammen"`, which also keeps the skewness; or `"webb"`,
            whose six values serve about ten clusters or fewer (Webb, 2023).
        model: `"linear"` fits the last column by least squares on the others, with an intercept,
            and changes only that column; `"origin"` has no intercept. `"mean"` takes residuals from
            the mean of each column, within strata. By default `ols` gets its own fit, your own
            function of paired `(X, y)` gets `"linear"`, and all else `"mean"`.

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
            check_choice("model", self.model, ["mean", "linear", "origin"])

    @property
    def assumptions(self) -> Assumptions:
        return Assumptions("residuals", fitted="linear" if self.model == "origin" else self.model)

    def settle(self, setting: Setting) -> Scheme:
        if self.model is not None:
            return self
        tables, kind = setting.samples[0].tables, setting.traits.kind
        has_response = len(tables) > 1 and tables[-1].matrix.shape[1] == 1
        linear = kind == "coefficient" or (
            has_response and kind in {"unknown", "minimizer", "depth"}
        )
        if linear and not (setting.adds_intercept or all(map(_spans_constant, setting.samples))):
            return replace(self, model="origin")
        return replace(self, model="linear" if linear else "mean")

    def prepare(self, sample: Sample) -> Sampler:
        linear = self.model in {"linear", "origin"}
        residuals = (
            _linear_residuals(sample, self.model == "origin") if linear else _mean_residuals(sample)
        )
        origin = "a linear fit of the last column" if linear else "the mean"
        note = f"The wild scheme multiplies the residuals from {origin}."
        sampler, wild = perturbed(sample, residuals, self.distribution, linear), None
        if linear and not is_traced(residuals):
            values, steps = _law(self.distribution)
            count = int(np.max(_units(sample))) + 1
            choose = bind(draw_choices, np.array(steps, np.uint32), n=count)
            choices, even = Sampler(choose, Form.COUNTS, count), self.distribution != "mammen"
            wild = Perturbation(residuals[:, -1], np.array(values, sample.dtype), even, choices)
        return replace(sampler, notes=(note,), wild=wild)


def perturbed(
    sample: Sample, residuals: AnyArray, distribution: str, only_last: bool = False
) -> Sampler:
    """Multiplies `(n, d)` residuals. With `only_last`, the other tables are passed on untouched."""
    parts = sample.in_tables(residuals)
    changed = [None] * (len(parts) - 1) + parts[-1:] if only_last else parts
    draw = bind(_draw, sample.arrays, changed, _units(sample), law=_law(distribution))
    return Sampler(draw, Form.POINTS, sample.n, sample.n, keeps_rows=True)


def _law(distribution: str) -> tuple[tuple[float, ...], tuple[int, ...]]:
    values, shares = _MULTIPLIERS[distribution]
    return values, tuple(round(share * 2**32) for share in shares)


def _units(sample: Sample) -> list[np.ndarray]:
    """The place of each row's multiplier in the stream, for each factor of clusters."""
    found: list[np.ndarray] = []
    for one in sample.by_each_factor:
        codes = np.arange(sample.n) if one.clusters is None else one.clusters
        found.append(codes.astype(np.uint32) + np.uint32(found[-1].max() + 1 if found else 0))
    return found


def centred(values: AnyArray, sample: Sample) -> AnyArray:
    """Columns less their means within the sample's strata, under its weights."""
    if sample.strata is None and sample.weights is None:
        return values - values.mean(axis=0)
    strata = np.zeros(sample.n, np.int32) if sample.strata is None else sample.strata
    weights = sample.row_weights.astype(values.dtype)[None]
    return Effects.of([strata]).removed(values.T, weights).T


def _mean_residuals(sample: Sample) -> AnyArray:
    values, _, scale = standardize(sample.matrix)
    return scale * centred(values, sample)


def _spans_constant(sample: Sample) -> bool:
    """Whether the predictors, or any effects, make an intercept."""
    if is_traced(sample.arrays) or sample.tables[0].n_effects:
        return not is_traced(sample.arrays)
    design = _of_size_one(sample.matrix[:, :-1].astype(np.float64))
    if (design == design[0]).all(axis=0).any():
        return True
    return bool(np.allclose(design @ np.linalg.lstsq(design, np.ones(sample.n))[0], 1, 1e-10, 0))


def _linear_residuals(sample: Sample, through_origin: bool) -> AnyArray:
    if sample.matrix.shape[1] < 2:
        raise ValueError("model='linear' needs predictors and a response, but there is one column.")
    values, _, scale = standardize(sample.matrix)
    xp, weights = namespace(values), sample.row_weights.astype(sample.dtype)
    nothing = 0 * values[:, :-1]
    if count := sample.tables[0].n_effects:
        effects = Effects.of(sample.matrix.T[-1 - count : -1])
        values = np.delete(values, np.s_[-1 - count : -1], axis=1).T
        values = effects.removed(effects.removed(values, weights[None]), weights[None]).T
        scale, values = scale * abs(values[:, -1]).max(), _of_size_one(values)
    elif through_origin:
        scale, values = abs(sample.matrix).max(axis=0), _of_size_one(sample.matrix)
    else:
        values = centred(values, replace(sample, strata=None))
    rooted = values if sample.weights is None else values * np.sqrt(weights)[:, None]
    slopes = xp.linalg.lstsq(rooted[:, :-1], rooted[:, -1])[0]
    residuals = values[:, -1] - matmul(values[:, :-1], slopes)
    return xp.concatenate([nothing, scale[-1] * residuals[:, None]], axis=1)


def _of_size_one(columns: AnyArray) -> AnyArray:
    sizes = abs(columns).max(axis=0)
    return columns / namespace(columns).where(sizes > 0, sizes, 1)[None]


def _draw(
    arrays: tuple[Array, ...],
    residuals: list[Any],
    units: list[Array],
    stream: Stream,
    *,
    law: tuple[tuple[float, ...], tuple[int, ...]],
) -> Points:
    def less_one(places: Array) -> Array:
        (first, *others), bits = law[0], stream.bits_at(places)
        found = jnp.full(bits.shape, first - 1, arrays[0].dtype)
        for value, step in zip(others, law[1], strict=True):
            found = jnp.where(bits < np.uint32(step), found, value - 1)
        return found

    change = sum((less_one(own) + 1 for own in units[1:]), less_one(units[0]))

    def moved(array: Array, residual: Array | None) -> Array:
        if residual is None:
            return jnp.broadcast_to(array, (len(change), *array.shape))
        return array + residual * jnp.expand_dims(change, range(2, array.ndim + 1))

    return Points(tuple(map(moved, arrays, residuals)))
