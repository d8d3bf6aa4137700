"""Schemes that draw nothing: the jackknife, and the replicate weights that a survey supplies."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxboot._core.checks import check_number
from jaxboot._core.registry import SAVED_IF_SET
from jaxboot._core.row_values import Column, as_columns
from jaxboot._core.samples import Sample
from jaxboot.schemes._base import Assumptions, Form, Sampler, Scheme
from jaxboot.schemes._populations import as_fpc, check_strata, fpc_columns
from jaxboot.schemes._reweighting import Units
from jaxboot_kernels.base.arrays import bind
from jaxboot_kernels.random.listed import delete_one, supplied

# Past this many replicates their rank, which would take long to find, hardly changes an interval.
_MOST_RANKED = 1000


class Listed(Scheme):
    """Its replicates are a fixed list. Independent samples take turns to have theirs."""

    @abstractmethod
    def scales(self, sample: Sample) -> np.ndarray:
        """What the squared deviation of each of a sample's replicates adds to the variance."""

    @abstractmethod
    def prepare_from(self, sample: Sample, first: int) -> Sampler:
        """As `prepare`, for a sample whose own replicates are numbered from `first`."""

    def prepare(self, sample: Sample) -> Sampler:
        return self.prepare_from(sample, 0)

    def prepare_all(self, samples: Sequence[Sample]) -> list[Sampler]:
        firsts = np.cumsum([0, *(len(self.scales(sample)) for sample in samples)]).tolist()
        found = list(map(self.prepare_from, samples, firsts))
        return [replace(one, length=None) for one in found] if samples[1:] else found

    def variance_scales(self, samples: Sequence[Sample]) -> np.ndarray:
        return np.concatenate(list(map(self.scales, samples)))


@dataclass(frozen=True)
class Jackknife(Listed):
    """Leave out each cluster, or each row, in turn. The rest of its stratum takes up its weight.

    There is a replicate for each, whatever `n_resamples` is. One from a stratum of n adds
    (n − 1)/n × (θᵣ − θ)² to the variance. It misjudges the error of a quantile.

    Args:
        fpc: As for `RaoWu`.

    Example:
        >>> result = jb.bootstrap(np.arange(20.0) ** 2, scheme=jb.schemes.Jackknife())
        >>> print(result.n_resamples, f"{result.standard_error:.2f}")
        20 26.04
    """

    fpc: Any = field(default=None, metadata=SAVED_IF_SET)

    assumptions = Assumptions("jackknife")

    def __post_init__(self) -> None:
        object.__setattr__(self, "fpc", as_fpc(self.fpc))

    @property
    def columns(self) -> dict[str, tuple[Column, ...]]:
        return fpc_columns(self.fpc)

    def scales(self, sample: Sample) -> np.ndarray:
        units = Units.of(sample)
        return ((1 - units.fractions) * (1 - 1 / units.stratum_sizes))[units.layers]

    def prepare_from(self, sample: Sample, first: int) -> Sampler:
        check_strata(sample, self.fpc, "the jackknife")
        units = Units.of(sample)
        sizes, counts = units.stratum_sizes[units.layers], len(units.stratum_sizes) == 1
        # A factor that all rows share changes nothing, and plain functions can take rows.
        boosts = np.ones(units.n) if counts else sizes / np.maximum(sizes - 1, 1)
        # A unit that was certain to be sampled, and is alone in its stratum, stays.
        numbers = np.where(sizes > 1, np.arange(units.n), -1).astype(np.int32)
        design = units.layers.astype(np.int32), boosts.astype(sample.dtype), np.int32(first)

        def sampler(owners: np.ndarray, size: int) -> Sampler:
            draw = bind(delete_one, owners, *design, size=size, counts=counts)
            return Sampler(draw, Form.COUNTS if counts else Form.WEIGHTS, size, enumerated=True)

        if sample.clusters is None:
            return replace(sampler(numbers, sample.size), length=sample.n - 1 if counts else None)
        by_cluster = sampler(numbers, units.size), sample.clusters
        return replace(sampler(numbers[sample.clusters], sample.size), by_cluster=by_cluster)


@dataclass(frozen=True)
class ReplicateWeights(Listed):
    """The replicate weights that a survey publishes. The variance is `scale` × Σ (θᵣ − θ)².

    They are whole weights, and `weights=` gives the estimate θ. There is a replicate for each
    column, whatever `n_resamples` is. Strata and clusters are not needed.

    Args:
        weights: An `(n, R)` array; or the names of the data's columns, which are then no part of
            the data; or a pattern for them, such as `"PWGTP*"`.
        scale: From the survey's documentation: 4/80 for the ACS, 4/160 for the CPS, and 1/20 for
            PISA. Or a number for each replicate.

    Example:
        >>> x, halves = [1.0, 2.0, 4.0, 9.0], [[2, 2], [0, 0], [2, 0], [0, 2]]
        >>> result = jb.bootstrap(x, "total", scheme=jb.schemes.ReplicateWeights(halves, 1 / 2))
        >>> print(result.estimate, f"{result.standard_error:.2f}")
        16.0 5.10
    """

    weights: Any
    scale: Any

    assumptions = Assumptions("supplied")

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", as_columns(self.weights))
        each = tuple(check_number("scale", one, minimum=0) for one in np.ravel(self.scale).tolist())
        object.__setattr__(self, "scale", each if np.ndim(self.scale) else each[0])
        if not any(each):
            raise ValueError(f"scale must be greater than 0, not {self.scale}.")

    @property
    def columns(self) -> dict[str, tuple[Column, ...]]:
        return {"replicate weights": self.weights}

    def scales(self, sample: Sample) -> np.ndarray:
        count = _factors(sample).shape[1]
        if np.ndim(self.scale) and len(self.scale) != count:
            raise ValueError(f"scale has {len(self.scale)} numbers, for {count} replicate weights.")
        return np.ones(count) * self.scale

    def freedom(self, sample: Sample) -> tuple[float, float]:
        factors = _factors(sample)
        rank = min(factors.shape)
        if factors.shape[1] <= _MOST_RANKED:
            rank = np.linalg.matrix_rank(factors.T @ factors, hermitian=True, rtol=1e-10)
        return 1.0, max(rank - 1.0, 1.0)

    def prepare_from(self, sample: Sample, first: int) -> Sampler:
        factors = np.ascontiguousarray(_factors(sample).T, sample.dtype)
        draw = bind(supplied, factors, np.int32(first), size=sample.size)
        # The native kernels take no negative weight.
        is_native = bool(factors.min() >= 0)
        return Sampler(draw, Form.WEIGHTS, sample.size, enumerated=is_native, is_scaled=True)


def _factors(sample: Sample) -> np.ndarray:
    if sample.replicate_factors is None:
        raise ValueError("Replicate weights belong to the rows of one survey. Use bootstrap.")
    return sample.replicate_factors
