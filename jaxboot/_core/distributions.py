"""Named distributions. Their columns are independent unless the name says otherwise."""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import numpy as np
from jax import Array

from jaxboot._core.checks import check_number
from jaxboot._core.devices import compiled
from jaxboot._core.keys import key_words
from jaxboot._core.registry import Registry
from jaxboot_kernels.base.arrays import bind
from jaxboot_kernels.random import distributions
from jaxboot_kernels.random.gamma import gamma_sampler
from jaxboot_kernels.random.stream import Stream, root_key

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
        dtype = jax.dtypes.canonicalize_dtype(dtype)
        draw = self.sampler(math.prod(shape[:-1]), math.prod(shape[-1:]), dtype)
        return _sample(draw, root_key(key_words(key)), shape=tuple(shape))

    def sampler(self, count: int, columns: int, dtype: Any) -> Callable[[Stream], Array]:
        """Draws `(batch, count, columns)` from a stream; a pytree whose leaves are the options."""
        loc, scale = np.asarray(self.loc, dtype), np.asarray(self.scale, dtype)
        return bind(
            distributions.shifted, self._law(dtype), loc, scale, count=count, columns=columns
        )

    @abstractmethod
    def _law(self, dtype: Any) -> Callable[..., Array]:
        """The kernel that draws Z, bound to the subclass's own options."""

    def _options(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _lengths(self) -> dict[str, int]:
        options = self._options().items()
        return {name: len(value) for name, value in options if isinstance(value, tuple)}


@dataclass(frozen=True, kw_only=True)
class Normal(Distribution):
    """Mean `loc` and standard deviation `scale`."""

    def _law(self, dtype: Any) -> Callable[..., Array]:
        return bind(distributions.normal)


@dataclass(frozen=True, kw_only=True)
class Cauchy(Distribution):
    """Median `loc` and quartiles `loc ± scale`."""

    def _law(self, dtype: Any) -> Callable[..., Array]:
        return bind(distributions.cauchy)


@dataclass(frozen=True, kw_only=True)
class Exponential(Distribution):
    """Starts at `loc`, with mean `loc + scale`."""

    def _law(self, dtype: Any) -> Callable[..., Array]:
        return bind(distributions.exponential)


@dataclass(frozen=True, kw_only=True)
class Lognormal(Distribution):
    """`log(X - loc)` is normal, with mean `log(scale)` and standard deviation `shape`."""

    shape: Parameter = 1.0

    def _law(self, dtype: Any) -> Callable[..., Array]:
        return bind(distributions.lognormal, np.asarray(self.shape, dtype))


@dataclass(frozen=True, kw_only=True)
class Uniform(Distribution):
    """Between `loc` and `loc + scale`."""

    def _law(self, dtype: Any) -> Callable[..., Array]:
        return bind(distributions.uniform)


@dataclass(frozen=True, kw_only=True)
class Gamma(Distribution):
    """Starts at `loc`, with mean `loc + shape * scale`."""

    shape: Parameter

    def _law(self, dtype: Any) -> Callable[..., Array]:
        return bind(distributions.gamma, [gamma_sampler(shape) for shape in np.ravel(self.shape)])


@dataclass(frozen=True, kw_only=True)
class StudentT(Distribution):
    """Student's t with `df` degrees of freedom, centred on `loc`."""

    df: Parameter

    def _law(self, dtype: Any) -> Callable[..., Array]:
        return bind(distributions.student, [gamma_sampler(df / 2) for df in np.ravel(self.df)])


@dataclass(frozen=True, kw_only=True)
class MultivariateNormal(Distribution):
    """Normal columns, each two of which have this `correlation`."""

    correlation: float = 0.0

    def __post_init__(self) -> None:
        check_number("correlation", self.correlation)
        super().__post_init__()

    def sampler(self, count: int, columns: int, dtype: Any) -> Callable[[Stream], Array]:
        least = -1 / max(columns - 1, 1)
        if not least <= self.correlation <= 1:
            raise ValueError(
                f"correlation must lie between {least:.3g} and 1 for {columns} columns, "
                f"not {self.correlation:g}."
            )
        return super().sampler(count, columns, dtype)

    def _law(self, dtype: Any) -> Callable[..., Array]:
        return bind(distributions.elliptical, np.asarray(self.correlation, dtype), None)


@dataclass(frozen=True, kw_only=True)
class MultivariateT(MultivariateNormal):
    """That normal, with each row divided by one chi variable. `df = 1` is multivariate Cauchy."""

    df: float

    def __post_init__(self) -> None:
        check_number("df", self.df)
        super().__post_init__()

    def _law(self, dtype: Any) -> Callable[..., Array]:
        correlation = np.asarray(self.correlation, dtype)
        return bind(distributions.elliptical, correlation, gamma_sampler(self.df / 2))


def _first_draw(draw: Callable[[Stream], Array], key: Array, shape: tuple[int, ...]) -> Array:
    return draw(Stream(key, jax.numpy.zeros(1, np.uint32)).fork("distribution")).reshape(shape)


_sample = compiled(_first_draw, "shape")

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
        "multivariate_normal": MultivariateNormal,
        "multivariate_t": MultivariateT,
    },
)
