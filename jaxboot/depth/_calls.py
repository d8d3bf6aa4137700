"""The path from a user's call to a depth's method, a chunk of weight vectors at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxboot._core import backend, devices
from jaxboot._core.chunks import chunk_size, each_chunk, in_chunks, joined, map_padded
from jaxboot._core.keys import key_words
from jaxboot._core.notes import warn
from jaxboot.depth._inputs import (
    WeightedData,
    as_points,
    as_weighted,
    place_points,
    scaled,
    usable,
)
from jaxboot.depth._ties import tie_warning
from jaxboot_kernels.affine import AffineHull
from jaxboot_kernels.base.arrays import AnyArray, bind, is_traced, namespace, pytree, static
from jaxboot_kernels.random.stream import root_key, threefry, to_uniform

OfWeights = Callable[[Float[AnyArray, "batch n"], float], Float[AnyArray, "batch k"]]
"""From scaled weights and their relative error to values; a pytree, made with `bind`."""

ON_HOST = ("peeling", "zonoid")
"""The built-in depths that no compiled program can hold."""

_HOST_NUMBERS = 2**19
# The vectors of a chunk share the sorting.
_FEWEST_ON_HOST = 64


@pytree
class Query:
    """Checked arguments: all float64 on the host, and all traced otherwise.

    Attributes:
        free: The columns that are coordinates of the data's plane.
        rounding, weight_rounding: The relative errors that coordinates and weights came with.
        counts: Whether the weights are whole numbers that stand for so many distinct rows.
    """

    points: Float[AnyArray, "m d"]
    data: Float[AnyArray, "n d"]
    weights: Float[AnyArray, "batch n"]
    free: Int[AnyArray, "rank"]
    rounding: float = static()
    weight_rounding: float = static()
    counts: bool = static(default=False)

    @property
    def traced(self) -> bool:
        """Whether this is part of a compiled program."""
        return is_traced(self)

    def as_given(self, values: AnyArray) -> AnyArray:
        """Coordinates in the dtype that they came in, which says how much of them is rounding."""
        return values.astype(np.float32) if self.rounding > 1e-10 else values


Method = Callable[[Query], Float[AnyArray, "batch m"]]
"""A way to compute a depth. It is made with `bind`, so that a compiled program can take it."""

_in_program = jax.jit(lambda method, query: method(query))


@pytree
class Located:
    """Points and data, with those that are in the data's plane but for noise put in it exactly.

    Attributes:
        inside: Whether each point is in that plane.
    """

    points: Float[AnyArray, "m d"]
    data: Float[AnyArray, "n d"]
    free: Int[AnyArray, "rank"]
    inside: AnyArray

    @staticmethod
    def of(points: AnyArray, data: AnyArray, hull: AffineHull | None) -> Located:
        """Locate points among data. `hull` is the data's plane, or `None` if they fill space."""
        if hull is None:
            return Located(points, data, np.arange(data.shape[1], dtype=np.int32), np.True_)
        with np.errstate(all="ignore"):
            flat, inside = hull.flatten(points), hull.in_plane(points)
            return Located(flat, hull.flatten(data), hull.free.astype(np.int32), inside)

    def depths(
        self, method: Method, weights: AnyArray, rounding: float, counts: bool = False
    ) -> Float[AnyArray, "batch m"]:
        """The depth of each point under each weight vector, whose relative error is `rounding`."""
        traced = is_traced(self.points, self.data, self.free, weights, method)
        dtype = jax.dtypes.canonicalize_dtype(self.data.dtype) if traced else np.float64
        points, data, weights = (one.astype(dtype) for one in (self.points, self.data, weights))
        query = Query(points, data, weights, self.free, eps_of(self.data), rounding, counts)
        with np.errstate(over="ignore"):
            values = _in_program(method, query) if traced else method(query)
        xp = namespace(values, self)
        if is_traced(self.points):
            values = xp.where(xp.isnan(self.points).any(axis=1), np.nan, values)
        return xp.where(self.inside, values, 0) if self.inside.ndim else values


@dataclass(frozen=True, eq=False)
class Call:
    """A user's arguments to a depth, checked. `shape` is that of the points' values."""

    sample: WeightedData
    located: Located
    shape: tuple[int, ...]

    @staticmethod
    def of(points: Any, data: Any, weights: Any, *others: Any, resolve: bool = False) -> Call:
        """Check the arguments. The `others` are the call's other arrays, which may be traced.

        `resolve` is for a depth that can take the `resolved_hull`.
        """
        sample = as_weighted(data, weights, points, *others)
        rows, shape = place_points(as_points(points, sample.table), sample.table)
        hull = sample.resolved_hull if resolve else sample.hull
        return Call(sample, Located.of(rows, sample.data, hull), shape)

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of points and of rows, and the dimension that the rows span."""
        return len(self.located.points), len(self.located.data), len(self.located.free)

    def answer(
        self,
        method: Method,
        work: float | None,
        name: str | None = None,
        program: backend.Program = backend.DEPTHS,
    ) -> AnyArray:
        """The depths, shaped for the user. `work` and `program` are as for `for_each_vector`.

        Given the depth's `name`, it warns if the points are the rows and nearly all of them tie.
        """
        function = bind(Located.depths, self.located, method)
        values = for_each_vector(function, self.sample, self.sizes[0], work, program)
        points, data, rank = self.located.points, self.located.data, self.sizes[2]
        checkable = rank > 1 and values.size and not is_traced(values)
        if name and checkable and np.array_equal(points, data):
            weights = scaled(self.sample.given[:1])[0]
            if note := tie_warning(name, data, rank, weights, values[0]):
                warn(note)
        return self.sample.shaped(values, self.shape)


def refuse_traced(depth: object, *arguments: Any) -> None:
    """Refuse tracers if the `depth` is a built-in one that needs real values."""
    if depth in ON_HOST and is_traced(arguments):
        raise TypeError(
            f"{str(depth).capitalize()} depth runs on the host, and cannot take values traced by "
            "jit or vmap. Call it outside them, with weights of shape (B, n) for a batch, or use "
            "another depth."
        )


def eps_of(values: AnyArray) -> float:
    """The relative rounding of an array's values."""
    return float(np.finfo(values.dtype).eps)


def over_points(
    function: Callable[[AnyArray], AnyArray], points: AnyArray, cost: int, traced: bool
) -> Float[AnyArray, "batch m"]:
    """`in_chunks` for a function that puts its points on the last axis."""
    return in_chunks(lambda some: function(some).T, points, cost, traced).T


def each_row(function: Callable[..., Any], *batches: Any) -> Any:
    """`jax.vmap` over the leading axis of pytrees, or on the host a loop."""
    if is_traced(batches):
        return jax.vmap(function)(*batches)
    leaves, shape = jax.tree.flatten(batches)
    found = [function(*jax.tree.unflatten(shape, row)) for row in zip(*leaves, strict=True)]
    return jax.tree.map(lambda *parts: np.stack(parts), *found)


def seed_words(key: Any) -> AnyArray:
    """The words of `key`. A depth has nowhere to record a fresh seed, so None means 0."""
    return key_words(0 if key is None else key)


def uniforms(words: AnyArray, count: int, width: int, dtype: Any) -> Float[AnyArray, "count width"]:
    """Seeded draws in (0, 1). An entry depends on the key and its place, not on the shape."""
    xp = namespace(words)
    rows, columns = (xp.arange(size, dtype=np.uint32) for size in (count, width))
    bits = threefry(root_key(words), rows[:, None], columns[None])[0]
    return to_uniform(bits, dtype) if is_traced(bits) else (bits + 0.5) * 2.0**-32


def normal_draws(
    words: AnyArray, count: int, width: int, dtype: Any
) -> Float[AnyArray, "count width"]:
    """Seeded normal draws of mean 0, as directions need them: their variance is a half."""
    n_bytes = 5 * count * width * np.dtype(dtype).itemsize  # As measured, with the uniform draws.
    devices.check_fits(
        f"{count:,} directions in {width:,} dimensions", n_bytes, "Lower n_directions."
    )
    xp, draws = namespace(words), uniforms(words, count, 2 * width, dtype)
    return xp.sqrt(-xp.log(draws[:, 0::2])) * xp.cos(xp.pi * draws[:, 1::2])


def for_each_vector(
    function: OfWeights,
    sample: WeightedData,
    width: int,
    work: float | None,
    program: backend.Program,
) -> Float[AnyArray, "batch width"]:
    """`function` of all the weights of `sample`, in the data's dtype.

    `work` is the cost of one weight vector, or None for a function that needs the host. With
    the kind of `program`, it decides whether an accelerator takes the job.
    """
    given, dtype, (batch, n) = sample.given, sample.data.dtype, sample.given.shape
    if batch == 0 or width == 0:
        sample.check()
        return np.zeros((batch, width), dtype)
    if sample.traced:
        # The scaling comes before any narrowing, which could overflow.
        weights = given if is_traced(given) else sample.weights.astype(dtype)
        values, valid = _program(function, weights, rounding=sample.rounding, dtype=dtype)
        return jnp.where((valid & jnp.isfinite(sample.data).all())[:, None], values, np.nan)
    if work is not None and (
        sample.on_accelerator or backend.on_device(work * batch, program=program)
    ):
        return _on_device(function, sample, width)
    sample.check()

    def on_host(span: range, _: int) -> np.ndarray:
        weights = scaled(given[span.start : span.stop])
        return function(weights, sample.rounding).astype(dtype, copy=False)

    size = max(_HOST_NUMBERS // max(n, width), _FEWEST_ON_HOST)
    # With few chunks the threads share the points of each instead.
    workers = devices.host_threads() if batch >= 4 * devices.host_threads() * size else 1
    return joined(each_chunk(on_host, batch, max(size // workers, _FEWEST_ON_HOST), workers), batch)


def _on_device(function: OfWeights, sample: WeightedData, width: int) -> np.ndarray:
    given, dtype, (batch, n) = sample.given, sample.data.dtype, sample.given.shape
    real = given.dtype if given.dtype.kind == "f" else dtype

    def chunk(weights: np.ndarray) -> AnyArray:
        weights = weights.astype(real, copy=False)
        values, valid = _program(function, weights, rounding=sample.rounding, dtype=dtype)
        if not np.asarray(valid).all():
            sample.check()
        return values

    size = min(chunk_size(batch, 4 * dtype.itemsize * (n + width), batch), batch)
    with devices.precision(np.result_type(real, dtype)):
        return map_padded(chunk, given, size)


def evaluate(
    function: OfWeights, weights: AnyArray, rounding: float, dtype: np.dtype
) -> tuple[Float[AnyArray, "batch k"], Bool[AnyArray, "batch"]]:
    """The program for a chunk: the values, and which weight vectors are valid."""
    rounding = max(rounding, float(np.finfo(dtype).eps))
    return function(scaled(weights).astype(dtype), rounding).astype(dtype), usable(weights)


_program = devices.compiled(evaluate, "rounding", "dtype")
