"""What a statistic is: some traits, and a way to fit it to data.

A `Statistic` holds the user's options. Its `fit` does the work on the data alone, and gives a
`Fitted`, whose `Evaluator` turns batches of resamples into flat vectors. A built-in statistic of
one sample writes only a `Prepared`: see `Builtin`. What only some can do is in `_abilities.py`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxboot._core.layout import Layout
from jaxboot._core.row_values import Column
from jaxboot._core.samples import Sample, parts_of
from jaxboot._core.tables import Table
from jaxboot._core.traits import Traits
from jaxboot.schemes._base import Sampler
from jaxboot.statistics._evaluators import Cost, Evaluator
from jaxboot_kernels.random.resamples import Weights


class Reader(ABC):
    """Turns a user's columns into numbers by the role that each has, as a formula does."""

    @property
    def needs_values(self) -> bool:
        """Whether reading depends on the values, so that other data must be read afresh."""
        return False

    @abstractmethod
    def read(
        self, samples: Sequence[Sequence[Any]], named: tuple[str, ...]
    ) -> tuple[list[Table], list[str]]:
        """A table for each part of each sample, and notes. `named` columns hold the design."""

    def needed_columns(self, known: Sequence[str], besides: Sequence[str]) -> list[str] | None:
        """The columns of a file that the statistic needs, or None if it does not name them."""
        return None

    @property
    def label_columns(self) -> list[str]:
        """The columns that hold only labels, which a file must give as they are written."""
        return []


@dataclass(frozen=True)
class Inputs:
    """How a statistic takes its data. The defaults suit one that takes any finite numbers.

    Attributes:
        reader: Makes the numbers, if they are not just the data's.
        function: For a user's function, which gets the data in the types that they came in:
            whether it takes resampled `"rows"`, or all the rows and their `"weights"`.
        claims: Given a frame's columns by name, and one that `strata` or `by` names, says whether
            that one also has a role in the statistic; with a note, if it could be either way.
        ranks: Whether it uses only the order in each column, so that ordered categories serve.
        paired: Whether a tuple of columns is taken to be paired, if the user does not say.
        padded: Whether weight vectors may be padded, so that like sizes share compiled code.
        totals: Whether it sums over the population, so that the scale of the weights matters.
        adds_intercept: False for a regression that has one only if its columns make one.
        readers: Only for a statistic that is made of others: each `reader` that they have.
        by: For such a one, the columns of each grouping of the rows.
    """

    reader: Reader | None = None
    function: Literal["rows", "weights"] | None = None
    claims: Callable[[dict[str, Any], str], tuple[bool, list[str]]] | None = None
    ranks: bool = False
    paired: bool = False
    padded: bool = True
    totals: bool = False
    adds_intercept: bool = True
    readers: tuple[Reader | None, ...] = ()
    by: tuple[tuple[Column, ...], ...] = ()

    @property
    def is_mixed(self) -> bool:
        """Whether a sample has tables that are read in several ways, or that label groups."""
        return len(self.readers) + len(self.by) > 1


class Fitted(ABC):
    """A statistic together with its data. Work on the data alone is done once, here."""

    layout: Layout
    notes: tuple[str, ...] = ()

    @abstractmethod
    def evaluator(self, samplers: Sequence[Sampler], count: float = 0) -> Evaluator:
        """The best way to evaluate `count` resamples from `samplers`; or raises, with the reason.

        A count of 0 asks for the plain way, and an infinite one for a way that can be compiled.
        """

    def estimate(self) -> np.ndarray | None:
        """The flat value on the data. `None` leaves it to the engine, as one more resample."""
        return None

    def cautions(self) -> list[str]:
        """Warnings about the way in which the statistic is evaluated."""
        return []


class Prepared(ABC):
    """What a built-in statistic keeps of one sample, padded to `sample.size` rows.

    Subclass it as a `pytree`.
    """

    @abstractmethod
    def from_weights(self, weights: Weights) -> Float[Array, "batch k"]:
        """The statistic under each weight vector; NaN where it is undefined."""

    def estimate(self) -> Float[np.ndarray, "k"] | None:
        """The value on the data, if NumPy can give it without compiling anything."""
        return None

    def cost(self) -> Cost:
        """The memory of one replicate, and how many go well together."""
        return Cost()


class Statistic(ABC):
    """A function of data that can be evaluated on resamples.

    A subclass overrides `traits` and `inputs` with constants, or with properties.
    """

    @property
    def traits(self) -> Traits:
        """What inference may rely on."""
        return Traits()

    @property
    def inputs(self) -> Inputs:
        """How the statistic takes its data."""
        return Inputs()

    @property
    def name(self) -> str:
        """The name to show: by default the class's, in lower case with underscores."""
        letters = (f"_{c.lower()}" if c.isupper() else c for c in type(self).__name__)
        return "".join(letters).lstrip("_")

    @abstractmethod
    def fit(self, samples: Sequence[Sample]) -> Fitted:
        """Attach the data, one sample or several independent ones. They may be traced."""


class Alias(Statistic):
    """A statistic that may be a built-in one by another name, as `numpy.mean` is."""

    @abstractmethod
    def equivalent(self, samples: Sequence[Sample]) -> Statistic | None:
        """The built-in statistic that has its values on these data and on their resamples."""


def equivalent_of(statistic: Statistic, samples: Sequence[Sample]) -> Statistic:
    """The built-in statistic that this one is known to equal, or else itself."""
    return (isinstance(statistic, Alias) and statistic.equivalent(parts_of(samples))) or statistic


class Failure(Exception):
    """A user's function raised `error` on the resample at `position` in a batch."""

    def __init__(self, error: Exception, position: int) -> None:
        self.error, self.position = error, position


class Changed(ValueError):
    """A user's function is not what it was when the replicates were made."""
