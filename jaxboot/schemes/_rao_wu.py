"""The rescaled bootstrap for surveys."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxboot._core.registry import SAVED_IF_SET
from jaxboot._core.row_values import Column
from jaxboot._core.samples import Sample
from jaxboot.schemes._base import Assumptions, Form, Sampler
from jaxboot.schemes._populations import as_fpc, check_strata, fpc_columns
from jaxboot.schemes._reweighting import DesignAware, Units
from jaxboot_kernels.base.arrays import bind, pad_rows
from jaxboot_kernels.random.draws import shrink_to_one


@dataclass(frozen=True)
class RaoWu(DesignAware):
    """Draw all but one of each stratum's clusters, and scale their weights up (Rao and Wu, 1988).

    Efron's scheme understates the variance from a stratum of n clusters by the factor (n - 1) / n,
    which is a half in the usual survey. This one gives a mean the variance of Taylor's method.
    Without clusters it draws rows.

    Args:
        fpc: For clusters or rows that were sampled without replacement: how many the population
            has in each row's stratum, or the share of them that was sampled. It is a column's name,
            a number for each row, or one number for all. The variance from a stratum is multiplied
            by one less that share.

    Example:
        >>> x = np.arange(20.0) ** 2
        >>> result = jb.bootstrap(x, scheme=jb.schemes.RaoWu(), key=0)
        >>> print(f"{result.standard_error:.0f}")
        26
    """

    fpc: Any = field(default=None, metadata=SAVED_IF_SET)

    assumptions = Assumptions("survey")

    def __post_init__(self) -> None:
        object.__setattr__(self, "fpc", as_fpc(self.fpc))

    @property
    def columns(self) -> dict[str, tuple[Column, ...]]:
        return fpc_columns(self.fpc)

    def prepare(self, sample: Sample) -> Sampler:
        check_strata(sample, self.fpc, "rao_wu")
        return super().prepare(sample)

    def prepare_units(self, units: Units) -> Sampler:
        drawn = np.maximum(units.stratum_sizes - 1, 1)
        slots = None if units.strata is None else np.repeat(np.arange(len(drawn)), drawn)
        sampler = units.with_replacement(slots, int(drawn.sum()))
        if units.fpc is not None:
            shares = pad_rows(np.sqrt(1 - units.fractions[units.layers]), units.size)
            draw = units.balanced(sampler.draw)
            draw = bind(shrink_to_one, draw, shares.astype(units.dtype), np.int32(units.n))
            return Sampler(draw, Form.WEIGHTS, units.size)
        # A factor that all strata share changes nothing, and plain functions can take rows.
        return sampler if drawn.min() == drawn.max() else units.with_weights(sampler.draw)
