"""Efron's bootstrap, by drawing rows and by drawing their counts."""

from __future__ import annotations

from dataclasses import dataclass

from jaxboot._core.samples import Sample
from jaxboot.schemes import _counted
from jaxboot.schemes._base import Assumptions, Sampler
from jaxboot.schemes._reweighting import DesignAware, Units


@dataclass(frozen=True)
class Efron(DesignAware):
    """Draw n of the n observations with replacement (Efron, 1979).

    With strata, each row is replaced by a row of its own stratum. Rows that have `counts` are
    drawn as by `Multinomial`.

    Example:
        >>> x = np.arange(20.0) ** 2
        >>> result = jb.bootstrap(x, scheme=jb.schemes.Efron(), key=0)
        >>> print(f"{result.standard_error:.0f}")
        25
    """

    assumptions = Assumptions("n of n", takes_counts=True)

    def merges(self, sample: Sample) -> bool:
        return sample.clusters is None and sample.counts is not None

    def prepare(self, sample: Sample) -> Sampler:
        return (
            _counted.multinomial_of_sample(sample)
            if self.merges(sample)
            else super().prepare(sample)
        )

    def prepare_units(self, units: Units) -> Sampler:
        return units.with_replacement(units.strata, units.n)


@dataclass(frozen=True)
class Multinomial(Efron):
    """Efron's law for huge samples, at a cost that follows the number of distinct rows.

    It merges equal rows, and splits n among them by binomial draws down a binary tree. A quantile
    of one column needs only the draws on its path, about log n. Its draws are not Efron's, and a
    distinct row costs about 30 times as much as a row does there.

    References:
        Efron (1979).

    Example:
        >>> x = np.arange(20.0) ** 2
        >>> result = jb.bootstrap(x, scheme=jb.schemes.Multinomial(), key=0)
        >>> print(f"{result.standard_error:.0f}")
        25
    """

    def merges(self, sample: Sample) -> bool:
        return sample.clusters is None

    def prepare_units(self, units: Units) -> Sampler:
        return _counted.multinomial_of_units(units)
