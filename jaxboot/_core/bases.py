"""The base distribution of a Dirichlet process: from a user's argument to a sampler of atoms."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._core.devices import check_fits
from jaxboot._core.distributions import DISTRIBUTIONS, Distribution
from jaxboot._core.samples import Sample
from jaxboot._core.tracing import trace
from jaxboot_kernels.base.arrays import AnyArray, bind, matmul, namespace
from jaxboot_kernels.random import distributions
from jaxboot_kernels.random.posteriors import split_atoms
from jaxboot_kernels.random.stream import Stream

Base: TypeAlias = Distribution | Callable[[Array, int], Any]
BaseLike: TypeAlias = Base | str | Mapping[str, Any]
Shape: TypeAlias = tuple[int, ...]

DEFAULT_BASE_NOTE = (
    "No base was given, so the prior is centred on a normal with the data's mean and covariance."
)
LABELS_BASE_NOTE = (
    "No base was given, and the data hold class labels, so the prior is centred on the rows."
)


def as_base(base: Any) -> Base:
    """The function or distribution object that `base` stands for."""
    if isinstance(base, str):
        return DISTRIBUTIONS.call(base)
    if isinstance(base, Mapping):
        options = dict(base)
        if "name" not in options:
            raise ValueError(f"base needs a name, as in {{'name': 'normal'}}; it is {options}.")
        return DISTRIBUTIONS.call(options.pop("name"), **options)
    if isinstance(base, Distribution) or (callable(base) and not isinstance(base, type)):
        return base
    raise TypeError(
        "base must be a function (key, n) -> n draws, a name such as 'normal', or a mapping such "
        f"as {{'name': 'normal', 'scale': 2}}, not {base!r}."
    )


def free_atoms(base: Base, count: int, dtype: np.dtype) -> tuple[Callable[[Stream], Any], Shape]:
    """A sampler of `count` atoms, as a tuple of one array, and the shape that `base` gives each."""
    if isinstance(base, Distribution):
        shape: Shape = () if base.n_columns is None else (base.n_columns,)
        draw = base.sampler(count, math.prod(shape), dtype)
    else:
        draw, shapes = _from_function(base, count, dtype)
        shape = shapes[0] if len(shapes) == 1 else (sum(map(math.prod, shapes)),)
    return bind(split_atoms, draw, shapes=(shape,)), shape


def atoms_like(base: Base | None, sample: Sample, count: int) -> Callable[[Stream], Any]:
    """A sampler of `count` atoms, as a tuple with an array for each table of `sample`."""
    shapes = tuple(array.shape[1:] for array in sample.arrays)
    columns = sum(map(math.prod, shapes))
    if base is None and sample.has_labels:
        draw = bind(_rows_at_random, sample.matrix, count=count)
    elif base is None:
        draw = bind(distributions.correlated_normal, *_fit_normal(sample.matrix), count=count)
    elif isinstance(base, Distribution):
        if base.n_columns not in {None, columns}:
            raise ValueError(
                f"base has {base.n_columns} columns, and the data have {columns}. "
                "Give each of its options one number, or one for each column."
            )
        draw = base.sampler(count, columns, sample.dtype)
    else:
        draw, found = _from_function(base, count, sample.dtype)
        if found not in {shapes, ((columns,),), ((),) if columns == 1 else shapes}:
            raise ValueError(
                f"base(key, n) returned {_describe(found)}, and the data need "
                f"{_describe(shapes)}. Return n draws, each shaped like a row of the data."
            )
    return bind(split_atoms, draw, shapes=shapes)


def _describe(shapes: tuple[Shape, ...]) -> str:
    return " and ".join(str(("n", *shape)).replace("'", "") for shape in shapes)


def _from_function(
    function: Callable[..., Any], count: int, dtype: np.dtype
) -> tuple[Callable[[Stream], Array], tuple[Shape, ...]]:
    """A sampler of `count` atoms from a user's `base(key, n)`, and each array's row shape."""

    def arrays(words: Array) -> list[Array]:
        drawn = function(jax.random.wrap_key_data(words, impl="threefry2x32"), count)
        parts = drawn if isinstance(drawn, tuple) else (drawn,)
        # NumPy's generators would run once, here, and every replicate would share their draws.
        if not any(isinstance(part, jax.core.Tracer) for part in parts):
            raise TypeError(
                f"base(key, n) returned a {type(drawn).__name__} that does not depend on key. "
                "Draw with jax.random, as in lambda key, n: jax.random.normal(key, (n,))."
            )
        return [jnp.asarray(part, dtype) for part in parts]

    try:
        traced = trace(arrays, np.zeros(2, np.uint32))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise TypeError(
            f"JAX cannot trace base, {function!r}. Write it with jax.random and jax.numpy."
        ) from error
    for part in traced.result:
        if part.shape[:1] != (count,):
            raise ValueError(
                f"base(key, n) returned shape {part.shape} for n = {count}. "
                "Return n draws along axis 0."
            )
    return bind(_call, traced.call), tuple(part.shape[1:] for part in traced.result)


def _call(function: Callable[[Array], list[Array]], stream: Stream) -> Array:
    parts = jax.vmap(function)(jax.random.key_data(stream.keys()))
    return jnp.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=2)


def _rows_at_random(rows: Array, stream: Stream, *, count: int) -> Array:
    def places(key: Array) -> Array:
        return jax.random.randint(key, (count,), 0, len(rows), np.int32)

    return jnp.asarray(rows)[jax.vmap(places)(stream.keys())]


def _fit_normal(matrix: AnyArray) -> tuple[AnyArray, AnyArray]:
    """The mean, and a root of the plug-in covariance that follows a change of units."""
    xp, (n, columns), dtype = namespace(matrix), matrix.shape, matrix.dtype
    check_fits("The covariance of the default base", 32 * columns**2, "Pass a base.")
    # Concrete data can afford float64, whose sums do not drift.
    offsets = (matrix.astype(np.float64) if xp is np else matrix) - matrix[0]
    mean = offsets.mean(axis=0)
    reach = abs(offsets - mean).max(axis=0)
    scaled = (offsets - mean) / xp.where(reach > 0, reach, 1)
    values, vectors = xp.linalg.eigh(matmul(scaled.T, scaled) / n)
    # The root of a rounding error would lift the atoms off the plane of degenerate data.
    values = xp.where(values > 4 * columns * np.finfo(values.dtype).eps * values[-1], values, 0)
    # The symmetric root does not depend on the signs that eigh picks.
    factor = matmul(vectors * xp.sqrt(values), vectors.T) * reach
    return (matrix[0] + mean).astype(dtype), factor.astype(dtype)
