"""A user's function as a statistic: compiled if JAX can trace it, and on the host if not."""

from __future__ import annotations

import functools
import inspect
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._core.devices import compiled
from jaxboot._core.layout import Layout, leaves
from jaxboot._core.samples import Sample
from jaxboot._core.tracing import Traced, trace
from jaxboot.schemes._base import Form, Sampler
from jaxboot.statistics._base import Evaluator, Fitted, Statistic
from jaxboot.statistics._inputs import Input, inputs_on_device, inputs_on_host
from jaxboot_kernels.arrays import bind, is_traced
from jaxboot_kernels.resamples import Resample


@dataclass(frozen=True)
class Function(Statistic):
    """A function of the resampled data, one argument for each array."""

    function: Callable[..., Any]

    smooth: ClassVar[bool] = False
    padded: ClassVar[bool] = False
    takes_weights: ClassVar[bool] = False

    @property
    def name(self) -> str:
        name = getattr(getattr(self.function, "func", self.function), "__name__", "<lambda>")
        return "statistic" if name == "<lambda>" else name

    @property
    def rate(self) -> float:
        extremes = (min, max, np.min, np.max, np.amin, np.amax, jnp.min, jnp.max)
        return 1.0 if any(self.function is extreme for extreme in extremes) else 0.5

    def caller(self) -> Callable[[Sequence[Input]], Any]:
        """How the function is called on the arrays and weights of each sample."""
        parameters = _parameters(self.function)
        fixed = getattr(self.function, "keywords", None) or {}
        # Without it `np.mean` would pool the columns, and SciPy's functions would expect axis -1.
        options = {"axis": 0} if "axis" in parameters and "axis" not in fixed else {}
        return lambda inputs: self.function(*_arrays(inputs), **options)

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        return _FunctionOfData(self, samples)


@dataclass(frozen=True)
class Weighted(Function):
    """A function of the data and their weights."""

    smooth: ClassVar[bool] = True
    takes_weights: ClassVar[bool] = True

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.function(*arguments, **options)

    def caller(self) -> Callable[[Sequence[Input]], Any]:
        required = sum(
            p.default is p.empty and p.kind in {p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD}
            for p in _parameters(self.function).values()
        )
        # `np.average(a, axis, weights)` and its like take the weights by name.
        by_name = required == 1 and "weights" in _parameters(self.function)
        options = {"axis": 0} if by_name and "axis" in _parameters(self.function) else {}

        def call(inputs: Sequence[Input]) -> Any:
            arrays, weights = _arrays(inputs), tuple(weights for _, weights in inputs)
            last = weights[0] if len(weights) == 1 else weights
            data = arrays if len(arrays) == 1 or required == len(arrays) + 1 else (arrays,)
            if by_name:
                return self.function(*data, weights=last, **options)
            return self.function(*data, last)

        return call


def weighted(function: Callable[..., Any]) -> Weighted:
    """Mark `function(data, weights)` as a statistic that every scheme can use.

    The weights sum to 1. Paired data arrive as a tuple, or one by one if the function has a
    parameter for each; independent samples arrive as a tuple, with a tuple of weights.
    """
    if not callable(function):
        raise TypeError(f"weighted needs a function of (data, weights), not {function!r}.")
    return function if isinstance(function, Weighted) else Weighted(function)


class _FunctionOfData(Fitted):
    def __init__(self, statistic: Function, samples: Sequence[Sample]) -> None:
        self.statistic, self.samples, self.call = statistic, tuple(samples), statistic.caller()
        self.dtype = samples[0].dtype
        self.data = [(s.arrays, np.full(s.n, 1 / s.n, s.dtype)) for s in samples]
        self.lengths = [sample.n for sample in samples]
        self.on_data: Traced | None = None
        try:
            self.on_data, self.layout = self._trace(self.lengths)
        except Exception:
            # Whatever went wrong, the call on real arrays below shows whether it is a bug.
            if is_traced(self.data):
                raise
        if self.on_data is None:
            self.call, value = self._first_call_on_host()
            self.layout, self.value = Layout.of(value), self._flatten(value, np)
        if self.layout.size == 0:
            raise ValueError(f"The statistic {statistic.name!r} returned no numbers.")

    def estimate(self) -> np.ndarray:
        return np.asarray(_call(self.on_data.call, self.data)) if self.on_data else self.value

    def evaluator(self, samplers: Sequence[Sampler]) -> Evaluator:
        name, form = self.statistic.name, samplers[0].form
        if self.statistic.takes_weights:
            pairs = zip(samplers, self.lengths, strict=True)
            lengths: list[Any] = [s.width if form.is_points else n for s, n in pairs]
        elif form.is_continuous:
            raise TypeError(
                f"This scheme draws {form.value}, which the plain function {name!r} cannot take. "
                "Write it as function(data, weights) and pass jaxboot.statistics.weighted(function)"
                ", use a built-in statistic such as 'mean', or use scheme='efron'."
            )
        else:
            lengths = [sampler.length for sampler in samplers]
        if self.on_data is None:
            return self._on_host(f"JAX cannot trace {name!r}", "Write it with jax.numpy", samplers)
        if None in lengths:
            reason = f"The resamples differ in size, so JAX cannot compile {name!r}"
            return self._on_host(reason, "Give it weights, with statistics.weighted,", samplers)
        traced = self.on_data
        if lengths != self.lengths:
            traced, layout = self._trace(lengths)
            self._check_size(layout.size)
        arrays = [sample.arrays for sample in self.samples]
        options = {"lengths": tuple(lengths), "as_weights": self.statistic.takes_weights}
        return Evaluator(bind(_evaluate, traced.call, arrays, **options), traced.footprint)

    def _trace(self, lengths: Sequence[int]) -> tuple[Traced, Layout]:
        layouts = []

        def flat(inputs: Sequence[Input]) -> Array:
            value = self.call(inputs)
            layouts.append(Layout.of(value))
            return self._flatten(value, jnp)

        def like(length: int, shape: tuple[int, ...]) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct((length, *shape[1:]), self.dtype)

        examples = [
            (tuple(like(length, array.shape) for array in sample.arrays), like(length, ()))
            for sample, length in zip(self.samples, lengths, strict=True)
        ]
        return trace(flat, examples), layouts[0]

    def _first_call_on_host(self) -> tuple[Callable[[Sequence[Input]], Any], Any]:
        """Try arrays, and then frames if the data came as frames."""
        plain = self.call

        def with_frames(inputs: Sequence[Input]) -> Any:
            return plain(
                [
                    (tuple(t.like(a) for t, a in zip(s.tables, arrays, strict=True)), weights)
                    for s, (arrays, weights) in zip(self.samples, inputs, strict=True)
                ]
            )

        # Copies, in case the function sorts or centres its argument in place.
        try:
            return plain, plain(jax.tree.map(np.copy, self.data))
        except (AttributeError, IndexError, KeyError, TypeError, ValueError):
            if not any(table.library for sample in self.samples for table in sample.tables):
                raise
        return with_frames, with_frames(jax.tree.map(np.copy, self.data))

    def _on_host(self, reason: str, remedy: str, samplers: Sequence[Sampler]) -> Evaluator:
        lengths = [s.length if s.form is Form.ROWS else None for s in samplers]
        take = functools.partial(inputs_on_host, as_weights=self.statistic.takes_weights)

        def one(inputs: Sequence[Input]) -> np.ndarray:
            if any(len(weights) == 0 or not weights.sum() > 0 for _, weights in inputs):
                return np.full(self.layout.size, np.nan, self.dtype)
            value = self._flatten(self.call(inputs), np)
            self._check_size(len(value))
            return value

        def evaluate(resamples: Sequence[Resample]) -> np.ndarray:
            arrays = [sample.arrays for sample in self.samples]
            # An undefined replicate is reported once, as a count, not once for each.
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                batches = map(take, arrays, resamples, lengths)
                return np.stack([one(inputs) for inputs in zip(*batches, strict=True)])

        message = f"{reason}: it runs on the host, one resample at a time. {remedy} for speed."
        return Evaluator(evaluate, on_host=message)

    def _flatten(self, value: Any, xp: Any) -> Any:
        parts = [part if is_traced(part) else np.asarray(part) for part in leaves(value)]
        for part in parts:
            if not jnp.issubdtype(part.dtype, jnp.floating) and part.dtype.kind not in "biu":
                raise TypeError(
                    f"The statistic {self.statistic.name!r} must return real numbers, in an array, "
                    f"tuple or dict, but it returned {value!r:.200}."
                )
        flat = [xp.ravel(part).astype(self.dtype) for part in parts]
        return xp.concatenate(flat) if flat else xp.zeros(0, self.dtype)

    def _check_size(self, size: int) -> None:
        if size != self.layout.size:
            raise ValueError(
                f"The statistic {self.statistic.name!r} returned {self.layout.size} numbers for "
                f"the data and {size} for a resample. It must always return the same shape."
            )


def _evaluate(
    function: Callable[..., Array],
    arrays: Sequence[tuple[Array, ...]],
    resamples: Sequence[Resample],
    *,
    lengths: tuple[int, ...],
    as_weights: bool,
) -> Array:
    take = functools.partial(inputs_on_device, as_weights=as_weights)
    inputs, axes = zip(*map(take, arrays, resamples, lengths), strict=True)
    return jax.vmap(function, in_axes=(axes,))(inputs)


def _arrays(inputs: Sequence[Input]) -> tuple[Any, ...]:
    return tuple(array for arrays, _ in inputs for array in arrays)


def _parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return {}


_call = compiled(lambda function, inputs: function(inputs))
