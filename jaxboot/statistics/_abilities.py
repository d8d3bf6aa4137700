"""What only some statistics can do. Each ability is a class to inherit from.

They are for a statistic, for a `Prepared`, which knows one sample, or for a `Fitted`, which knows
them all. The engine has a general and slower way to most of these, and takes it wherever a
statistic lacks the ability or its method gives None.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxboot._core.samples import Sample
from jaxboot.schemes._base import Sampler
from jaxboot.statistics._base import Fitted, Prepared, Statistic
from jaxboot.statistics._evaluators import Evaluator
from jaxboot.statistics._linear_fit import LinearFit
from jaxboot_kernels.random.resamples import Indices


@dataclass(frozen=True, eq=False)
class Influence:
    """The native kernels for a statistic's influence values: its derivatives in the weights.

    Attributes:
        terms: Native estimators, whose influence values are added up.
        factors: `(terms, values)`; what each term's values are first multiplied by.
        kept: Which of those values are components of the statistic, numbered from `first`.
        rows: For a domain in a sample of independent rows, those that the terms are of.
    """

    terms: Sequence[Any]
    factors: np.ndarray
    kept: np.ndarray
    first: int = 0
    rows: np.ndarray | None = None

    @staticmethod
    def of(estimator: Any, factors: np.ndarray) -> Influence:
        """The influence values of one native estimator, each times its factor."""
        return Influence([estimator], np.reshape(factors, (1, -1)), np.arange(np.size(factors)))

    def plus(self, other: Influence) -> Influence:
        """The influence values of the sum of two statistics of the same rows."""
        factors = np.vstack([self.factors, other.factors])
        return Influence([*self.terms, *other.terms], factors, self.kept, self.first)


# The abilities of a statistic.


class TakesAtoms(ABC):
    """A statistic whose native kernel also takes a prior's atoms, as the twin of `from_points`."""

    @abstractmethod
    def atom_code(self, sample: Sample) -> Callable[[np.ndarray], np.ndarray]:
        """What turns new observations `(..., d)` into rows of the native kernel of `sample`."""


class Curves(ABC):
    """A statistic with the same components at each point of a grid, which plot as curves."""

    @property
    @abstractmethod
    def grid(self) -> dict[str, float]:
        """Each point, by the part that it has in the labels."""


# The abilities of a `Prepared`.


class TakesRows(Prepared):
    """A statistic that is quicker to evaluate on the drawn rows than on their counts."""

    @abstractmethod
    def from_indices(self, indices: Indices, dtype: np.dtype) -> Float[Array, "batch k"]:
        """The statistic of each set of rows."""


class Refits(Prepared):
    """A model whose fits to new observations start from its fit to the data."""

    @abstractmethod
    def for_points(self, width: int) -> Evaluator:
        """The evaluator of one batch of `Points`, with `width` rows in each resample."""


class NativeTwin(Prepared):
    """A statistic with a native kernel that gives the same values as its JAX form."""

    costly: ClassVar[bool] = False
    """Whether the kernel pays even where JAX has to draw the resamples for it."""

    @abstractmethod
    def native(self) -> Callable[[Any], np.ndarray] | None:
        """The twin of `from_weights`, for a native batch of resamples of the unpadded rows."""


class NativeInfluence(Prepared):
    """A statistic with a native kernel for its influence values."""

    @abstractmethod
    def influence(self) -> Influence | None:
        """The native kernel for the influence values; None if these options have none."""


class ClosedJackknife(Prepared):
    """A statistic whose leave-one-out values have a closed form."""

    @abstractmethod
    def jackknife(self) -> Float[np.ndarray, "n k"] | None:
        """The change in the value as each row is left out."""


class Shortcut(Prepared):
    """A statistic that needs only a part of some schemes' draws, such as the clusters' counts."""

    @abstractmethod
    def shortcut(self, sampler: Sampler) -> tuple[Prepared, Sampler] | None:
        """The statistic and the sampler that give the same replicates more cheaply."""


class Approximate(Prepared):
    """A statistic that may be computed approximately."""

    @abstractmethod
    def notes(self) -> tuple[str, ...]:
        """The approximations that the result should record."""


class Shuffles(ABC):
    """A `Prepared` or `Fitted` that evaluates new pairings of its columns directly."""

    @abstractmethod
    def shuffled(self) -> Evaluator | None:
        """The evaluator that takes an order of the rows for each column but the first."""


# The abilities of a `Fitted`.


class ClosedForms(Fitted):
    """A statistic that may have a closed-form jackknife and native influence values."""

    @abstractmethod
    def jackknife(self, position: int) -> np.ndarray | None:
        """The change in the value as each row of one sample is left out, `(n, k)`."""

    @abstractmethod
    def influence(self) -> list[Influence] | None:
        """The native influence values of each sample."""


class Bounded(Fitted):
    """A statistic whose components have a known range."""

    @abstractmethod
    def bounds(self) -> np.ndarray:
        """The least and the greatest value that an interval should reach, `(2, k)`."""


class Model(Fitted):
    """A regression, whose terms a resample may not identify."""

    @abstractmethod
    def unidentified_terms(self, weights: np.ndarray) -> list[str]:
        """The terms that have no fit under these weights of the rows."""


class LinearModel(Model):
    """A statistic that is the coefficients of a least-squares fit."""

    @abstractmethod
    def linear_fit(self) -> LinearFit:
        """The least-squares fit to the data, with equal weights."""


class OwnCode(Fitted):
    """A user's function, of which only its behaviour on the data is known.

    Attributes:
        reproducible: Whether the same resample always gives the same value.
        labels_copies: Whether each copy of a cluster needs a label of its own in the data.
    """

    reproducible: bool
    labels_copies: bool

    @abstractmethod
    def permutation_evaluator(
        self, pools: Sequence[Sample], samplers: Sequence[Sampler], count: float
    ) -> Evaluator:
        """As `evaluator`, for rows that are drawn from `pools` and not from the fitted data."""

    @abstractmethod
    def depends_on_order(self, strata: np.ndarray) -> bool:
        """Whether trials show the value to change when whole rows are reordered within strata.

        That counts only if the order of the first sample alone matters too.
        """

    @abstractmethod
    def advice(self, count: int) -> tuple[float, str] | None:
        """For a long job, the seconds that `count` replicates take, and how to cut them."""

    @abstractmethod
    def size_dependence(self) -> str | None:
        """`"grows"` or `"shrinks"`, if the value is seen to do so with the number of rows."""

    @abstractmethod
    def traces_as_floats(self) -> bool:
        """Whether JAX's trace of the function, on the data as floats, gives Python's values."""

    @abstractmethod
    def as_it_was(self, estimate: np.ndarray | None) -> Statistic | None:
        """A snapshot of the function from the run, if variables that it reads have since changed.

        None if it still gives its values. Raises `Changed` if the snapshot does not either.
        """


def atom_code(statistic: Statistic, sample: Sample) -> Callable[[np.ndarray], np.ndarray] | None:
    """`TakesAtoms.atom_code`, of any statistic."""
    return statistic.atom_code(sample) if isinstance(statistic, TakesAtoms) else None


def grid_of(statistic: Statistic) -> dict[str, float]:
    """`Curves.grid`, of any statistic."""
    return statistic.grid if isinstance(statistic, Curves) else {}


def bounds_of(fitted: Fitted) -> np.ndarray:
    """The range of each component, `(2, k)`; infinite where it is not known."""
    return fitted.bounds() if isinstance(fitted, Bounded) else unbounded(fitted.layout.size)


def unbounded(size: int) -> np.ndarray:
    """The range (−∞, ∞) for each of `size` components, `(2, size)`."""
    return np.array([[-np.inf], [np.inf]]).repeat(size, axis=1)


def closed_jackknife(fitted: Fitted | None, position: int) -> np.ndarray | None:
    """`ClosedForms.jackknife`, of any statistic."""
    return fitted.jackknife(position) if isinstance(fitted, ClosedForms) else None


def native_influence(fitted: Fitted | None) -> list[Influence] | None:
    """`ClosedForms.influence`, of any statistic."""
    return fitted.influence() if isinstance(fitted, ClosedForms) else None
