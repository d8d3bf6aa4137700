"""Named distributions with independent columns, to simulate data from."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._core.checks import check_number
from jaxboot._core.registry import Registry

Parameter = float | tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Distribution(ABC):
    """`loc + scale * Z`, as in scipy.stats. Each option is one number, or one for each column."""

    loc: Parameter = 0.0
    scale: Parameter = 1.0

    _positive: ClassVar[frozenset[str]] = frozenset({"scale", "shape", "df"})

    def __post_init__(self) -> None:
        for name, value in self._options().items():
            above = 0 if name in self._positive else None
            checked: Parameter
            if isinstance(value, list | tuple) or np.ndim(value) > 0:
                checked = tuple(check_number(name, number, above=above) for number in value)
                if not checked:
                    raise ValueError(f"{name} is empty. Give one number, or one for each column.")
            else:
                checked = check_number(name, value, above=above)
            object.__setattr__(self, name, checked)
        lengths = self._lengths()
        if len(set(lengths.values())) > 1:
            found = " and ".join(f"{name} has {length}" for name, length in lengths.items())
            raise ValueError(f"Each option needs one value for each column, but {found}.")

    @property
    def n_columns(self) -> int | None:
        """The number of columns that the options call for; None if any number will do."""
        return next(iter(self._lengths().values()), None)

    def sample(self, key: Array, shape: tuple[int, ...], dtype: Any = float) -> Array:
        """Independent draws, with columns on the last axis. Safe under jit and vmap."""
        for name, length in self._lengths().items():
            if tuple(shape[-1:]) != (length,):
                raise ValueError(
                    f"{name} has {length} values, and the draws have shape {tuple(shape)}. "
                    "Give one number, or one for each column."
                )
        options = {
            name: jnp.broadcast_to(jnp.asarray(value, dtype), shape)
            for name, value in self._options().items()
        }
        loc, scale = options.pop("loc"), options.pop("scale")
        return loc + scale * self._standard(key, loc, *options.values())

    @abstractmethod
    def _standard(self, key: Array, like: Array, *options: Array) -> Array:
        """Draws of Z with the shape and dtype of `like`, given the subclass's own options."""

    def _options(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _lengths(self) -> dict[str, int]:
        options = self._options().items()
        return {name: len(value) for name, value in options if isinstance(value, tuple)}


@dataclass(frozen=True, kw_only=True)
class Normal(Distribution):
    """Mean `loc` and standard deviation `scale`."""

    def _standard(self, key: Array, like: Array, *options: Array) -> Array:
        return jax.random.normal(key, like.shape, like.dtype)


@dataclass(frozen=True, kw_only=True)
class Cauchy(Distribution):
    """Median `loc` and quartiles `loc ± scale`."""

    def _standard(self, key: Array, like: Array, *options: Array) -> Array:
        return jax.random.cauchy(key, like.shape, like.dtype)


@dataclass(frozen=True, kw_only=True)
class Exponential(Distribution):
    """Starts at `loc`, with mean `loc + scale`."""

    def _standard(self, key: Array, like: Array, *options: Array) -> Array:
        return jax.random.exponential(key, like.shape, like.dtype)


@dataclass(frozen=True, kw_only=True)
class Lognormal(Distribution):
    """`log(X - loc)` is normal, with mean `log(scale)` and standard deviation `shape`."""

    shape: Parameter = 1.0

    def _standard(self, key: Array, like: Array, *options: Array) -> Array:
        return jnp.exp(options[0] * jax.random.normal(key, like.shape, like.dtype))


@dataclass(frozen=True, kw_only=True)
class Uniform(Distribution):
    """Between `loc` and `loc + scale`."""

    def _standard(self, key: Array, like: Array, *options: Array) -> Array:
        return jax.random.uniform(key, like.shape, like.dtype)


@dataclass(frozen=True, kw_only=True)
class Gamma(Distribution):
    """Starts at `loc`, with mean `loc + shape * scale`."""

    shape: Parameter

    def _standard(self, key: Array, like: Array, *options: Array) -> Array:
        return jax.random.gamma(key, options[0], like.shape, like.dtype)


@dataclass(frozen=True, kw_only=True)
class StudentT(Distribution):
    """Student's t with `df` degrees of freedom, centred on `loc`."""

    df: Parameter

    def _standard(self, key: Array, like: Array, *options: Array) -> Array:
        return jax.random.t(key, options[0], like.shape, like.dtype)


DISTRIBUTIONS: Registry[Distribution] = Registry(
    "distribution",
    {
        "normal": Normal,
        "cauchy": Cauchy,
        "exponential": Exponential,
        "lognormal": Lognormal,
        "uniform": Uniform,
        "gamma": Gamma,
        "t": StudentT,
    },
)
