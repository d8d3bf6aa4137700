"""A user's function as a statistic."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np

from jaxboot._core.checks import check_choice, check_count, check_flag
from jaxboot._core.samples import Sample
from jaxboot._core.traits import Traits
from jaxboot.statistics._base import Alias, Fitted, Inputs, Statistic
from jaxboot.statistics._own.calls import Call
from jaxboot.statistics._own.fitted import fit_function
from jaxboot.statistics._own.shortcuts import builtin_twin

OPTIONS = {"compile": "auto", "workers": 1, "on_error": "raise", "rng": False}
"""The keyword options of `Function`, with their defaults."""


@dataclass(frozen=True)
class Function(Alias):
    """A function of the resampled data, with choices about how it runs.

    A bare function stands for `Function(function)`. The estimate is its value for the data, and
    each replicate its value for a resample, in the types that the data were passed in.

    Args:
        function: It gets one argument for each array or frame. It may be marked as `weighted`.
        compile: `"auto"` compiles it only if that gives Python's values, and either it is written
            for JAX or the job is long. `True` always does, and `False` never.
        workers: The processes that share the calls; -1 is one for each core. They are joblib's, so
            `joblib.parallel_config` can send them to a cluster. The replicates are the same.
        on_error: `"raise"`, or `"skip"` to count a resample on which it raises as failed.
        rng: Whether it also gets a NumPy generator, as `rng` or else as its last argument. That is
            seeded by the key and the replicate, so a simulation inside it can be reproduced.

    Example:
        >>> import jaxboot as jb
        >>> spread = Function(lambda x: x.max() / x.min(), on_error="skip")
        >>> float(jb.bootstrap([2, 3, 5, 7, 11], spread, key=0).estimate)
        5.5
    """

    function: Callable[..., Any]
    _: KW_ONLY
    compile: bool | Literal["auto"] = "auto"
    workers: int = 1
    on_error: Literal["raise", "skip"] = "raise"
    rng: bool = False

    inputs = Inputs(function="rows")

    def __new__(cls, function: Any = None, *_: Any, **__: Any) -> Function:
        return object.__new__(Weighted if isinstance(function, Weighted) else cls)

    def __post_init__(self) -> None:
        if isinstance(inner := self.function, Function):
            object.__setattr__(self, "function", inner.function)
            for option, default in OPTIONS.items():
                if getattr(self, option) == default:
                    object.__setattr__(self, option, getattr(inner, option))
        if not callable(self.function):
            raise TypeError(f"Function needs a function of the data, not {self.function!r:.80}.")
        if isinstance(self.compile, np.bool_):
            object.__setattr__(self, "compile", bool(self.compile))
        if not isinstance(self.compile, bool) and self.compile != "auto":
            raise ValueError(f"compile must be True, False or 'auto', not {self.compile!r}.")
        object.__setattr__(self, "workers", check_count("workers", self.workers, minimum=-1))
        if self.workers == 0:
            raise ValueError("workers must be at least 1, or -1 for every core, not 0.")
        if self.compile is True and self.workers != 1:
            raise ValueError("A compiled function already uses every core. Leave out workers.")
        check_choice("on_error", self.on_error, ["raise", "skip"])
        object.__setattr__(self, "rng", check_flag("rng", self.rng))
        if self.rng:
            if self.compile is True:
                raise ValueError("A NumPy generator cannot be compiled. Leave out compile=True.")
            object.__setattr__(self, "compile", False)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.function(*arguments, **options)

    def __reduce__(self) -> tuple[Any, ...]:
        # As a decorator this takes over the name under which pickle looks for the function.
        module = sys.modules.get(getattr(self.function, "__module__", ""))
        if getattr(module, getattr(self.function, "__qualname__", ""), None) is self:
            self.function.__qualname__ += ".function"
        return type(self), (self.function,), {option: getattr(self, option) for option in OPTIONS}

    @property
    def name(self) -> str:
        name = getattr(getattr(self.function, "func", self.function), "__name__", "<lambda>")
        return "statistic" if name == "<lambda>" else name

    @property
    def traits(self) -> Traits:
        extremes = (min, max, np.min, np.max, np.amin, np.amax, jnp.min, jnp.max)
        return Traits(
            smooth=self.inputs.function == "weights",
            rate=1.0 if any(self.function is extreme for extreme in extremes) else 0.5,
            failure="are NaN or raised an exception" if self.on_error == "skip" else "are NaN",
        )

    def equivalent(self, samples: Sequence[Sample]) -> Statistic | None:
        return builtin_twin(self.function, samples) if self.inputs.function == "rows" else None

    def _with_function(self, function: Callable[..., Any]) -> Function:
        """A copy with the same options and another function."""
        return replace(self, function=function)

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        n_tables = sum(len(sample.tables) for sample in samples)
        call = Call.of(self.function, self.name, n_tables, isinstance(self, Weighted), self.rng)
        return fit_function(
            self, replace(call, groups=(samples[0].group, *(one.name for one in samples))), samples
        )


@dataclass(frozen=True)
class Weighted(Function):
    """A function of the data and their weights."""

    inputs = Inputs(function="weights")


def weighted(function: Callable[..., Any]) -> Weighted:
    """Mark `function(data, weights)` as a statistic that every scheme can use.

    The weights sum to 1. Paired data arrive as a tuple, or one by one if the function has a
    parameter for each; independent samples arrive as a tuple, with a tuple of weights.

    Returns:
        A statistic, to pass as `statistic=`.

    Example:
        >>> share = jb.statistics.weighted(lambda x, weights: weights @ (x > 2))
        >>> print(jb.bootstrap([1, 2, 3, 4], share, scheme="bayesian", key=0).estimate)
        0.5
    """
    if not callable(function):
        raise TypeError(f"weighted needs a function of (data, weights), not {function!r}.")
    return function if isinstance(function, Weighted) else Weighted(function)
