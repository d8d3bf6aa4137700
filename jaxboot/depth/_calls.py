"""What the depths share: the path from a user's call to a method, chunks and seeded draws."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxboot._core.chunks import in_chunks
from jaxboot._core.keys import key_words
from jaxboot._core.notes import warn
from jaxboot.depth._inputs import WeightedData, as_numbers, as_weighted, place_points, scaled
from jaxboot.depth._streaming import for_each_vector
from jaxboot.depth._ties import says_nothing, tied_shares
from jaxboot_kernels.affine import AffineHull
from jaxboot_kernels.base.arrays import AnyArray, bind, is_traced, namespace, pytree, static
from jaxboot_kernels.random.stream import root_key, threefry, to_uniform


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
        """Given the `hull` of the data, if they are known to lie in a plane."""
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
        """The `others` are the call's other arrays, which may be traced.

        `resolve` is for a depth that can take the `resolved_hull`.
        """
        sample = as_weighted(data, weights, points, *others)
        rows, shape = place_points(as_numbers(points, "points"), sample.table)
        hull = sample.resolved_hull if resolve else sample.hull
        return Call(sample, Located.of(rows, sample.data, hull), shape)

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of points and of rows, and the dimension that the rows span."""
        return len(self.located.points), len(self.located.data), len(self.located.free)

    def answer(self, method: Method, work: float | None, name: str | None = None) -> AnyArray:
        """The depths, shaped for the user. `work` is as for `for_each_vector`.

        Given the depth's `name`, it warns if the points are the rows and nearly all of them tie.
        """
        function = bind(Located.depths, self.located, method)
        values = for_each_vector(function, self.sample, self.sizes[0], work)
        points, data, rank = self.located.points, self.located.data, self.sizes[2]
        checkable = rank > 1 and values.size and not is_traced(values)
        if name and checkable and np.array_equal(points, data):
            tied = tied_shares(name, data, scaled(self.sample.given[:1]), values[:1])[0]
            if note := says_nothing(name, data, rank, tied):
                warn(note)
        return self.sample.shaped(values, self.shape)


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
    xp, draws = namespace(words), uniforms(words, count, 2 * width, dtype)
    return xp.sqrt(-xp.log(draws[:, 0::2])) * xp.cos(xp.pi * draws[:, 1::2])
