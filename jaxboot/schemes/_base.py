"""What a scheme is: from a sample, a function that turns a random stream into resamples."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Literal

import numpy as np

from jaxboot._core.row_values import Column
from jaxboot._core.samples import Sample
from jaxboot._core.traits import Traits
from jaxboot_kernels.random.resamples import Resample
from jaxboot_kernels.random.stream import Stream


class Form(Enum):
    """What a sampler draws, which decides the statistics that can use it."""

    ROWS = "rows of the data"
    COUNTS = "whole-number weights"
    WEIGHTS = "continuous weights"
    POINTS = "new observations"
    WEIGHTED_POINTS = "new observations with continuous weights"

    @property
    def is_points(self) -> bool:
        """Whether a resample holds observations that the data do not."""
        return self in {Form.POINTS, Form.WEIGHTED_POINTS}

    @property
    def is_continuous(self) -> bool:
        """Whether a resample cannot be written out as a plain data set."""
        return self in {Form.WEIGHTS, Form.WEIGHTED_POINTS}


@dataclass(frozen=True)
class Sampler:
    """A scheme, ready for one sample.

    Attributes:
        draw: Made with `bind`, so that it can be passed to a compiled program.
        form: What `draw` returns.
        width: The slots, weights or points in one resample, padding included.
        length: The observations in every resample, if that is a fixed number.
        spread: How many times wider the replicates spread than the estimate does.
        notes: Approximations that the result should record.
        footprint: Numbers held at once while drawing one resample, if more than it has.
        enumerated: Whether `draw` lists all resamples in turn, and so also runs in NumPy.
        wild: For the wild scheme under a linear model, its residuals and multipliers.
        by_cluster: For clustered rows, the sampler of the clusters and each row's cluster.
        ordered_counts: For multinomial draws of one sorted column, each distinct value's count.
        is_scaled: Whether a total takes its weights as they are, and not only their proportions.
        keeps_rows: Whether new observations stand in the places of the data's, with their weights.
    """

    draw: Callable[[Stream], Resample]
    form: Form
    width: int
    length: int | None = None
    spread: float = 1.0
    notes: tuple[str, ...] = ()
    footprint: int = 0
    enumerated: bool = False
    wild: Perturbation | None = None
    by_cluster: tuple[Sampler, np.ndarray] | None = None
    ordered_counts: np.ndarray | None = None
    is_scaled: bool = False
    keeps_rows: bool = False

    def as_form(self, form: Form) -> Sampler:
        """A copy that declares another form, without the fields that allow shortcuts."""
        return replace(self, form=form, wild=None, by_cluster=None, ordered_counts=None)


@dataclass(frozen=True, eq=False)
class Perturbation:
    """The wild bootstrap's new response, y + (v − 1) × residual, for the unit's multiplier v.

    `choices` draws, for each unit, the position of its multiplier among `values`. With crossed
    clusters the units are those of each factor in turn, and a row has the sum of its multipliers.
    """

    residuals: np.ndarray
    values: np.ndarray
    equally_likely: bool
    choices: Sampler


@dataclass(frozen=True)
class Setting:
    """What a scheme may look at to settle the options that were left open.

    Attributes:
        samples: The data, perhaps traced.
        statistic: The statistic's name.
        traits: The statistic's traits.
        pilot: Gives `(estimate, replicates)` for a settled scheme and a number of replicates. It
            uses a seed of its own, so that what is settled depends on the data alone.
        adds_intercept: False for a regression that has one only if its columns make one.
    """

    samples: tuple[Sample, ...]
    statistic: str
    traits: Traits
    pilot: Callable[[Scheme, int], tuple[np.ndarray, np.ndarray]]
    adds_intercept: bool = True


@dataclass(frozen=True)
class Assumptions:
    """What inference knows of a scheme. The policy reads these facts, and never a type or a name.

    Attributes:
        draws: `"n of n"` units with replacement; independent `"counts"` of them; any other
            `"weights"` for them; a `"survey"`'s units, rescaled to lose no variance;
            `"fewer"` units than there are; `"blocks"` of a series; or new observations, from the
            `"residuals"`, from a `"model"`, from a model of a `"series"` or from a `"prior"`.
            Nothing is drawn for the `"jackknife"`, for `"supplied"` weights, or for replicates that
            were made `"elsewhere"`.
        posterior: Whether replicates are posterior draws, so that sets are credible sets.
        takes_counts: Whether it draws for rows with counts as for the rows so repeated.
        rate: For fewer units, the rate of convergence by which the replicates are rescaled.
        fitted: For residuals, the fit that is taken as given: `"mean"` or `"linear"`.
    """

    draws: Literal[
        "n of n", "counts", "weights", "survey", "fewer", "blocks", "residuals", "model", "series",
        "prior", "jackknife", "supplied", "elsewhere",
    ]  # fmt: skip
    posterior: bool = False
    takes_counts: bool = False
    rate: float | None = None
    fitted: str | None = None

    @property
    def reweights(self) -> bool:
        """Whether a resample is a weight for each row of the data."""
        return self.draws not in {"residuals", "model", "series", "prior", "elsewhere"}

    @property
    def is_listed(self) -> bool:
        """Whether the replicates are a fixed list, which gives a variance and no distribution."""
        return self.draws in {"jackknife", "supplied"}

    @property
    def is_for_surveys(self) -> bool:
        """Whether it shows all the variance of a design, however small its strata are."""
        return self.draws == "survey" or self.is_listed

    @property
    def independent(self) -> bool:
        """Whether the scheme takes the units to be independent, as influence values do."""
        return self.draws not in {"blocks", "series"}

    @property
    def has_jackknife(self) -> bool:
        """Whether the jackknife is valid under this scheme, as BCa's acceleration needs."""
        return self.reweights and self.independent and not self.is_listed


class Scheme(ABC):
    """A way to resample. Subclass as a frozen dataclass whose fields are its options."""

    @property
    @abstractmethod
    def assumptions(self) -> Assumptions:
        """What inference may rely on. A subclass gives a constant, or a property."""

    @property
    def columns(self) -> dict[str, tuple[Column, ...]]:
        """What it needs to know of each row, for the intake to put in the samples."""
        return {}

    def merges(self, sample: Sample) -> bool:
        """Whether the draws depend only on the distinct rows of `sample` and their counts."""
        return False

    def freedom(self, sample: Sample) -> tuple[float, float] | None:
        """The bias and the degrees of freedom of the variance of a mean, if it knows them.

        The bias is the bootstrap variance's mean over the true variance. None for a scheme that
        takes the sample's rows or clusters to be independent.
        """
        return None

    def settle(self, setting: Setting) -> Scheme:
        """This scheme with every data-driven default filled in. The result records that one."""
        return self

    @abstractmethod
    def prepare(self, sample: Sample) -> Sampler:
        """Get ready to draw from `sample`, or refuse it with the reason."""

    def prepare_all(self, samples: Sequence[Sample]) -> list[Sampler]:
        """`prepare`, for independent samples."""
        return list(map(self.prepare, samples))

    def variance_scales(self, samples: Sequence[Sample]) -> np.ndarray | None:
        """For listed replicates, the factor of each one's squared deviation in the variance."""
        return None

    def _unregistered_name(self) -> str:
        return type(self).__name__
