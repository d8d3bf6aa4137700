"""The parametric bootstrap."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxboot._core.bases import as_base, atoms_like
from jaxboot._core.checks import check_flag
from jaxboot._core.distributions import Distribution
from jaxboot._core.notes import warn
from jaxboot._core.registry import SAVED_IF_SET
from jaxboot._core.samples import Sample
from jaxboot._core.signatures import parameter_names
from jaxboot._core.tables import Table, as_table
from jaxboot._core.tracing import trace
from jaxboot.schemes._base import Assumptions, Form, Sampler, Scheme
from jaxboot_kernels.base.arrays import bind, is_traced
from jaxboot_kernels.random.resamples import Points
from jaxboot_kernels.random.stream import Stream

# A model of rare events may give the same data for several seeds.
_SEEDS_TRIED = 50


@dataclass(frozen=True)
class Parametric(Scheme):
    """Draw each resample from a model.

    Args:
        sampler: A JAX function that returns a data set shaped like the data, a tuple if they are
            paired. Write `sampler(key, data)` to fit the model to the data, or `sampler(key, n)`,
            with the second parameter named `n` or `size`, for a model that is already fitted.
            Independent samples call it once each. A named distribution serves too, as in
            `{"name": "normal", "loc": 3, "scale": 2}`.
        numpy: Whether it is a Python function, `sampler(rng, data)` or `sampler(rng, n)`. It then
            gets a NumPy generator, seeded by the replicate, and the data as arrays or frames.

    References:
        Efron and Tibshirani (1993).

    Example:
        >>> x = np.arange(20.0) ** 2
        >>> model = jb.schemes.Parametric({"name": "exponential", "scale": x.mean()})
        >>> print(f"{jb.bootstrap(x, scheme=model, key=0).standard_error:.0f}")
        27
    """

    sampler: Any
    numpy: bool = field(default=False, metadata=SAVED_IF_SET)

    assumptions = Assumptions("model")

    def __post_init__(self) -> None:
        object.__setattr__(self, "numpy", check_flag("numpy", self.numpy))
        if isinstance(self.sampler, str | Mapping | Distribution):
            object.__setattr__(self, "sampler", as_base(self.sampler))
        elif not callable(self.sampler):
            raise TypeError(
                "sampler must be a JAX function of (key, data), or a named distribution such as "
                f"{{'name': 'exponential', 'scale': 2}}, not {self.sampler!r:.80}."
            )

    def prepare(self, sample: Sample) -> Sampler:
        if sample.strata is not None or sample.clusters is not None:
            raise ValueError(
                "The parametric scheme takes no strata or clusters. Model them in the sampler."
            )
        if isinstance(self.sampler, Distribution):
            draw = bind(_draw_named, atoms_like(self.sampler, sample, sample.n))
            return Sampler(draw, Form.POINTS, sample.n, sample.n)
        takes_size = parameter_names(self.sampler)[1:2] in (["n"], ["size"])
        if self.numpy:
            on_host = _OnHost(self.sampler, sample, takes_size)
            on_host.check()
            draw = bind(_draw_on_host, simulate=on_host)
            return Sampler(draw, Form.POINTS, sample.n, sample.n)

        def simulate(key: Array, arrays: tuple[Array, ...]) -> tuple[Array, ...]:
            data = arrays if len(arrays) > 1 else arrays[0]
            drawn = self.sampler(key, sample.n if takes_size else data)
            parts = tuple(drawn) if isinstance(drawn, tuple | list) else (drawn,)
            _check_shapes(parts, arrays)
            return tuple(part.astype(sample.dtype) for part in parts)

        example = jax.eval_shape(lambda: jax.random.key(0, impl="threefry2x32"))
        try:
            traced = trace(simulate, example, sample.arrays)
        except (jax.errors.JAXTypeError, AttributeError) as error:
            raise TypeError(
                "JAX cannot trace the sampler. It gets a JAX key and arrays, not a NumPy generator "
                "or a frame: write it with jax.random and jax.numpy, or pass numpy=True. If its "
                "second parameter is the number of rows, name it n."
            ) from error
        if not traced.uses_first_input:
            raise ValueError(
                "The sampler does not use its key, so every resample would be the same. "
                "Draw with jax.random, not with NumPy; or pass numpy=True."
            )
        draw = bind(_draw, traced.call, sample.arrays)
        return Sampler(draw, Form.POINTS, sample.n, sample.n, footprint=traced.footprint)


def _check_shapes(parts: Sequence[Any], arrays: Sequence[Any]) -> None:
    found, wanted = ([getattr(a, "shape", None) for a in side] for side in (parts, arrays))
    if found != wanted:
        raise ValueError(
            f"The sampler returned shape {', '.join(map(str, found))}, but the data have "
            f"shape {', '.join(map(str, wanted))}. Return a data set shaped like them."
        )


@dataclass(frozen=True, eq=False)
class _OnHost:
    """Calls a NumPy sampler with the generator of each seed."""

    sampler: Callable[..., Any]
    sample: Sample
    takes_size: bool

    def check(self) -> None:
        """Meet any error here, where it has a traceback of its own."""
        if is_traced(self.sample.arrays):
            raise TypeError("A NumPy sampler cannot read traced data. Write it with jax.random.")
        first, again = self._one([0, 0]), self._one([0, 0])
        if not np.array_equal(first, again, equal_nan=True):
            warn(
                "The sampler gives different data for the same generator, so the seed cannot "
                "reproduce the replicates. Draw from its first argument alone."
            )
        elif all(np.array_equal(first, self._one([0, at])) for at in range(1, _SEEDS_TRIED)):
            raise ValueError(
                "The sampler does not use its generator, so every resample would be the same. "
                "Draw from its first argument."
            )

    def __call__(self, seeds: Any) -> np.ndarray:
        # As 32-bit words, since JAX's own thread would narrow 64-bit numbers.
        return np.stack(list(map(self._one, np.asarray(seeds).tolist()))).view(np.uint32)

    def _one(self, seed: list[int]) -> np.ndarray:
        sample = self.sample
        given = [] if self.takes_size else [t.like(t.values.copy()) for t in sample.tables]
        data = sample.n if self.takes_size else tuple(given) if given[1:] else given[0]
        drawn = self.sampler(np.random.default_rng(seed), data)
        each = drawn if isinstance(drawn, tuple | list) and sample.tables[1:] else [drawn]
        tables = [as_table(part, "What the sampler returns", finite=False) for part in each]
        _check_shapes([table.values for table in tables], sample.arrays)
        blocks = list(map(_in_order, tables, sample.tables))
        return np.ascontiguousarray(np.hstack(blocks), sample.dtype)


def _in_order(table: Table, like: Table) -> np.ndarray:
    """The columns of a frame are matched by name."""
    if table.names and like.names and sorted(table.names) == sorted(like.names):
        return table.matrix[:, [table.names.index(name) for name in like.names]]
    return table.matrix


def _draw_on_host(stream: Stream, *, simulate: _OnHost) -> Points:
    sample, seeds = simulate.sample, jax.random.key_data(stream.keys())
    n, d = sample.matrix.shape
    words = jax.ShapeDtypeStruct((len(seeds), n, d * sample.dtype.itemsize // 4), np.uint32)
    rows = jax.pure_callback(simulate, words, seeds, vmap_method="sequential").view(sample.dtype)
    return Points(tuple(sample.in_tables(rows)))


def _draw(simulate: Callable[..., Any], arrays: tuple[Array, ...], stream: Stream) -> Points:
    return Points(jax.vmap(simulate, in_axes=(0, None))(stream.keys(), arrays))


def _draw_named(draw: Callable[[Stream], tuple[Array, ...]], stream: Stream) -> Points:
    return Points(draw(stream))
