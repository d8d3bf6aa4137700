"""The rescaled bootstrap for surveys."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jaxboot._core.samples import Sample
from jaxboot.schemes._base import Assumptions, Sampler
from jaxboot.schemes._reweighting import DesignAware, Units


@dataclass(frozen=True)
class RaoWu(DesignAware):
    """Draw all but one of each stratum's clusters, and scale their weights up (Rao and Wu, 1988).

    Efron's scheme understates the variance from a stratum of n clusters by the factor (n - 1) / n,
    which is a half in the usual survey. This one gives a mean the variance of Taylor's method.
    Without clusters it draws rows. Clusters are taken to have been sampled with replacement.

    Example:
        >>> x = np.arange(20.0) ** 2
        >>> result = jb.bootstrap(x, scheme=jb.schemes.RaoWu(), key=0)
        >>> print(f"{result.standard_error:.0f}")
        26
    """

    assumptions = Assumptions("survey")

    def prepare(self, sample: Sample) -> Sampler:
        lone = np.flatnonzero(Units.of(sample).stratum_sizes == 1)
        if len(lone):
            names = sample.stratum_labels or range(lone.max() + 1)
            others = f", as do {len(lone) - 1:,} more" if len(lone) > 1 else ""
            raise ValueError(
                f"The stratum {names[lone[0]]!r} has one {sample.unit}{others}, and rao_wu needs "
                "at least two in each to see how they vary. Merge it with a like stratum."
            )
        return super().prepare(sample)

    def prepare_units(self, units: Units) -> Sampler:
        drawn = units.stratum_sizes - 1
        slots = None if units.strata is None else np.repeat(np.arange(len(drawn)), drawn)
        sampler = units.with_replacement(slots, int(drawn.sum()))
        # A factor that all strata share changes nothing, and plain functions can take rows.
        return sampler if drawn.min() == drawn.max() else units.with_weights(sampler.draw)
