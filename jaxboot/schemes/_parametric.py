"""The parametric bootstrap."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
from jax import Array

from jaxboot._core.bases import as_base, atoms_like
from jaxboot._core.distributions import Distribution
from jaxboot._core.samples import Sample
from jaxboot._core.signatures import parameter_names
from jaxboot._core.tracing import trace
from jaxboot.schemes._base import Assumptions, Form, Sampler, Scheme
from jaxboot_kernels.base.arrays import bind
from jaxboot_kernels.random.resamples import Points
from jaxboot_kernels.random.stream import Stream


@dataclass(frozen=True)
class Parametric(Scheme):
    """Draw each resample from a model.

    Args:
        sampler: A JAX function that returns a data set shaped like the data, a tuple if they are
            paired. Write `sampler(key, data)` to fit the model to the data, or `sampler(key, n)`,
            with the second parameter named `n` or `size`, for a model that is already fitted.
            Independent samples call it once each. A named distribution serves too, as in
            `{"name": "normal", "loc": 3, "scale": 2}`.

    References:
        Efron and Tibshirani (1993).

    Example:
        >>> x = np.arange(20.0) ** 2
        >>> model = jb.schemes.Parametric({"name": "exponential", "scale": x.mean()})
        >>> print(f"{jb.bootstrap(x, scheme=model, key=0).standard_error:.0f}")
        27
    """

    sampler: Any

    assumptions = Assumptions("model")

    def __post_init__(self) -> None:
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
        second = parameter_names(self.sampler)[1:2]

        def simulate(key: Array, arrays: tuple[Array, ...]) -> tuple[Array, ...]:
            data = arrays if len(arrays) > 1 else arrays[0]
            drawn = self.sampler(key, sample.n if second in (["n"], ["size"]) else data)
            parts = tuple(drawn) if isinstance(drawn, tuple | list) else (drawn,)
            found, wanted = ([getattr(a, "shape", None) for a in side] for side in (parts, arrays))
            if found != wanted:
                raise ValueError(
                    f"The sampler returned shape {', '.join(map(str, found))}, but the data have "
                    f"shape {', '.join(map(str, wanted))}. Return a data set shaped like them."
                )
            return tuple(part.astype(sample.dtype) for part in parts)

        example = jax.eval_shape(lambda: jax.random.key(0, impl="threefry2x32"))
        try:
            traced = trace(simulate, example, sample.arrays)
        except (jax.errors.JAXTypeError, AttributeError) as error:
            raise TypeError(
                "JAX cannot trace the sampler. It gets a JAX key and arrays, not a NumPy generator "
                "or a frame: write it with jax.random and jax.numpy. If its second parameter is "
                "the number of rows, name it n."
            ) from error
        if not traced.uses_first_input:
            raise ValueError(
                "The sampler does not use its key, so every resample would be the same. "
                "Draw with jax.random, not with NumPy."
            )
        draw = bind(_draw, traced.call, sample.arrays)
        return Sampler(draw, Form.POINTS, sample.n, sample.n, footprint=traced.footprint)


def _draw(simulate: Callable[..., Any], arrays: tuple[Array, ...], stream: Stream) -> Points:
    return Points(jax.vmap(simulate, in_axes=(0, None))(stream.keys(), arrays))


def _draw_named(draw: Callable[[Stream], tuple[Array, ...]], stream: Stream) -> Points:
    return Points(draw(stream))
