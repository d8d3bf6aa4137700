"""A user's function with its data: compiled if JAX can trace it, and on the host if not."""

from __future__ import annotations

import contextlib
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._core.devices import compiled, precision
from jaxboot._core.layout import Layout, leaves
from jaxboot._core.samples import Sample
from jaxboot._core.tracing import Traced, trace
from jaxboot.schemes._base import Form, Sampler
from jaxboot.statistics._base import Evaluator, Fitted
from jaxboot.statistics._inputs import Input, inputs_on_device, inputs_on_host
from jaxboot_kernels.arrays import bind, is_traced
from jaxboot_kernels.resamples import Resample

Call = Callable[[Sequence[Input]], Any]


class FunctionOfData(Fitted):
    """`call` applies the function to the arrays and the weights of each sample."""

    def __init__(
        self, call: Call, samples: Sequence[Sample], name: str, *, takes_weights: bool
    ) -> None:
        self.samples, self.name, self.takes_weights = tuple(samples), name, takes_weights
        self.call = self.on_arrays = call
        self.library = next((t.library for s in samples for t in s.tables if t.library), None)
        self.dtype = samples[0].dtype
        self.data = [(s.arrays, np.full(s.n, 1 / s.n, s.dtype)) for s in samples]
        self.lengths = [sample.n for sample in samples]
        self.on_data: Traced | None = None
        try:
            with self._trying_arrays():
                self.on_data, self.layout = self._trace(self.lengths)
        except Exception:
            # Whatever went wrong, the call on real arrays below shows whether it is a bug.
            if is_traced(self.data):
                raise
        if self.on_data is None:
            try:
                self.call, value = self._first_call_on_host()
            except Exception as error:
                error.add_note(self._describe_arguments())
                raise
            self.layout, self.value = Layout.of(value), self._flatten(value, np)
        if self.layout.size == 0:
            raise ValueError(f"The statistic {name!r} returned no numbers.")

    def estimate(self) -> np.ndarray:
        return np.asarray(_call(self.on_data.call, self.data)) if self.on_data else self.value

    def cautions(self, estimate: np.ndarray) -> list[str]:
        """`x.mean()` and `x.std()` run on arrays and on frames alike, and mean other things."""
        if self.library is None or self.call is not self.on_arrays:
            return []
        try:
            with precision(self.dtype), warnings.catch_warnings(action="ignore"):
                other = self._flatten(self._on_frames(self._copied()), np)
        except Exception:
            return []
        epsilon = np.finfo(self.dtype).eps
        # A value that should be zero, such as the mean of centred data, is the data's rounding.
        rounding = 100 * epsilon * max(abs(sample.matrix).max() for sample in self.samples)
        if other.shape == estimate.shape and np.allclose(
            other, estimate, rtol=epsilon**0.5, atol=rounding, equal_nan=True
        ):
            return []
        ours, theirs = (np.array2string(v, precision=5, threshold=4) for v in (estimate, other))
        return [
            f"{self.name!r} was given the data as arrays, and returns {ours}; on the "
            f"{self.library} object it would return {theirs}. Spell out defaults that differ, such "
            "as axis=0 and ddof=1; or, if you mean arrays, begin with jax.numpy.asarray."
        ]

    def evaluator(self, samplers: Sequence[Sampler]) -> Evaluator:
        name, form = self.name, samplers[0].form
        if self.takes_weights:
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
            remedy = "Write it with jax.numpy"
            if self.call is not self.on_arrays:
                remedy += ", for arrays with columns by position,"
            return self._on_host(f"JAX cannot trace {name!r}", remedy, samplers)
        if None in lengths:
            reason = f"The resamples differ in size, so JAX cannot compile {name!r}"
            return self._on_host(reason, "Give it weights, with statistics.weighted,", samplers)
        traced = self.on_data
        if lengths != self.lengths:
            traced, layout = self._trace(lengths)
            self._check_layout(layout)
        arrays = [sample.arrays for sample in self.samples]
        options = {"lengths": tuple(lengths), "as_weights": self.takes_weights}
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

    def _first_call_on_host(self) -> tuple[Call, Any]:
        """Try arrays, and then frames if the data came as frames."""
        try:
            with self._trying_arrays():
                return self.on_arrays, self.on_arrays(self._copied())
        except Exception:
            if self.library is None:
                raise
            return self._on_frames, self._on_frames(self._copied())

    def _describe_arguments(self) -> str:
        tables = [table for sample in self.samples for table in sample.tables]
        given = (
            f"the columns {t.names!r:.200}" if t.names else f"the shape {t.values.shape}"
            for t in tables
        )
        return (
            f"jaxboot gave {self.name!r} {self.dtype} data with {' and '.join(given)}. Row numbers "
            "need .astype(int), and a column that strata or clusters names is left out."
        )

    def _trying_arrays(self) -> contextlib.AbstractContextManager[Any]:
        """A function of frames may complain of arrays that the user never passed."""
        if self.library is None:
            return contextlib.nullcontext()
        return warnings.catch_warnings(action="ignore", category=DeprecationWarning)

    def _on_frames(self, inputs: Sequence[Input]) -> Any:
        return self.on_arrays(
            [
                (tuple(t.like(a) for t, a in zip(s.tables, arrays, strict=True)), weights)
                for s, (arrays, weights) in zip(self.samples, inputs, strict=True)
            ]
        )

    def _copied(self) -> Sequence[Input]:
        """The data, in case the function sorts or centres its argument in place."""
        return jax.tree.map(np.copy, self.data)

    def _on_host(self, reason: str, remedy: str, samplers: Sequence[Sampler]) -> Evaluator:
        lengths = [s.length if s.form is Form.ROWS else None for s in samplers]
        take = functools.partial(inputs_on_host, as_weights=self.takes_weights)

        def one(inputs: Sequence[Input]) -> np.ndarray:
            if any(len(weights) == 0 or not weights.sum() > 0 for _, weights in inputs):
                return np.full(self.layout.size, np.nan, self.dtype)
            value = self.call(inputs)
            flat = self._flatten(value, np)
            self._check_layout(Layout.of(value))
            return flat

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
                    f"The statistic {self.name!r} must return real numbers, in an array, "
                    f"tuple or dict, but it returned {value!r:.200}."
                )
        flat = [xp.ravel(part).astype(self.dtype) for part in parts]
        return xp.concatenate(flat) if flat else xp.zeros(0, self.dtype)

    def _check_layout(self, layout: Layout) -> None:
        if layout == self.layout:
            return
        wanted, found = (one.labels(self.name) for one in (self.layout, layout))
        if len(found) != len(wanted):
            change = f"{len(wanted)} numbers for the data and {len(found)} for a resample"
        elif found != wanted:
            change = f"{wanted!r:.100} for the data and {found!r:.100} for a resample"
        else:
            return
        raise ValueError(
            f"The statistic {self.name!r} returned {change}. It must always return the same shape "
            "and labels. End a pandas result with .reindex(labels) to match by label, or with "
            ".to_numpy() to match by position."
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


_call = compiled(lambda function, inputs: function(inputs))
