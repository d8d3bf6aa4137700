"""A user's function as a statistic, and the arguments that it is called with."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from jaxboot._core.samples import Sample
from jaxboot._core.signatures import parameter_names, refuses, required_names
from jaxboot.statistics._base import Fitted, Statistic
from jaxboot.statistics._function_of_data import Call, FunctionOfData
from jaxboot.statistics._inputs import Input

# Without these `np.mean` would pool the columns, and `np.cov` would take rows for variables.
_BY_ROWS = {"axis": 0, "rowvar": False}


@dataclass(frozen=True)
class Function(Statistic):
    """A function of the resampled data, one argument for each array."""

    function: Callable[..., Any]

    smooth: ClassVar[bool] = False
    padded: ClassVar[bool] = False

    @property
    def name(self) -> str:
        name = getattr(getattr(self.function, "func", self.function), "__name__", "<lambda>")
        return "statistic" if name == "<lambda>" else name

    @property
    def rate(self) -> float:
        extremes = (min, max, np.min, np.max, np.amin, np.amax, jnp.min, jnp.max)
        return 1.0 if any(self.function is extreme for extreme in extremes) else 0.5

    def _caller(self) -> Call:
        """How the function is called on the arrays and weights of each sample."""
        parameters = parameter_names(self.function)
        fixed = getattr(self.function, "keywords", None) or {}
        options = {k: v for k, v in _BY_ROWS.items() if k in parameters and k not in fixed}
        return lambda inputs: self._apply(*_arrays(inputs), **options)

    def _apply(self, *arguments: Any, **options: Any) -> Any:
        try:
            return self.function(*arguments, **options)
        except TypeError as error:
            # Asked only now, since a decorated function's signature may be that of another.
            if not refuses(self.function, *arguments, **options):
                raise
            raise TypeError(
                f"The statistic {self.name!r} has the parameters "
                f"({', '.join(parameter_names(self.function))}), {self._convention(len(arguments))}"
            ) from error

    def _convention(self, n_arguments: int) -> str:
        if n_arguments > 1:
            return (
                f"but it is called with the {n_arguments} arrays in data, one argument for each. "
                "A name such as 'mean' gives a statistic of each sample."
            )
        return (
            "but it is called with one argument: the data, already resampled, so it needs no "
            "indices. Mark a function of (data, weights) with jaxboot.statistics.weighted; for an "
            "argument for each column, pass the columns as a tuple with paired=True."
        )

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        takes_weights = isinstance(self, Weighted)
        return FunctionOfData(self._caller(), samples, self.name, takes_weights=takes_weights)


@dataclass(frozen=True)
class Weighted(Function):
    """A function of the data and their weights."""

    smooth: ClassVar[bool] = True

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.function(*arguments, **options)

    def __reduce__(self) -> tuple[Any, ...]:
        # As a decorator this takes over the name under which pickle looks for the function.
        module = sys.modules.get(getattr(self.function, "__module__", ""))
        if getattr(module, getattr(self.function, "__qualname__", ""), None) is self:
            self.function.__qualname__ += ".function"
        return Weighted, (self.function,)

    def _convention(self, n_arguments: int) -> str:
        return "but a weighted function is called with the data and then their weights."

    def _caller(self) -> Call:
        parameters, required = parameter_names(self.function), len(required_names(self.function))
        # `np.average(a, axis, weights)` and its like take the weights by name.
        by_name = required == 1 and "weights" in parameters
        options = {"axis": 0} if by_name and "axis" in parameters else {}

        def call(inputs: Sequence[Input]) -> Any:
            arrays, weights = _arrays(inputs), tuple(weights for _, weights in inputs)
            last = weights[0] if len(weights) == 1 else weights
            data = arrays if len(arrays) == 1 or required == len(arrays) + 1 else (arrays,)
            if by_name:
                return self._apply(*data, weights=last, **options)
            return self._apply(*data, last)

        return call


def weighted(function: Callable[..., Any]) -> Weighted:
    """Mark `function(data, weights)` as a statistic that every scheme can use.

    The weights sum to 1. Paired data arrive as a tuple, or one by one if the function has a
    parameter for each; independent samples arrive as a tuple, with a tuple of weights.
    """
    if not callable(function):
        raise TypeError(f"weighted needs a function of (data, weights), not {function!r}.")
    return function if isinstance(function, Weighted) else Weighted(function)


def _arrays(inputs: Sequence[Input]) -> tuple[Any, ...]:
    return tuple(array for arrays, _ in inputs for array in arrays)
