"""Rubin's Bayesian bootstrap and its clones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxboot._core.checks import check_number
from jaxboot.schemes._base import Sampler
from jaxboot.schemes._reweighting import Reweighting, Units
from jaxboot_kernels.base.arrays import bind, pad_rows
from jaxboot_kernels.random.draws import draw_exponential, draw_gamma
from jaxboot_kernels.random.gamma import gamma_sampler


@dataclass(frozen=True)
class Bayesian(Reweighting):
    """Weight the observations by a draw from Dirichlet(1, ..., 1) (Rubin, 1981).

    The replicates are draws from the posterior under a Dirichlet process prior with no mass.
    """

    posterior: ClassVar[bool] = True

    def prepare_units(self, units: Units) -> Sampler:
        draw = bind(draw_exponential, np.int32(units.n), size=units.size, dtype=units.dtype)
        return units.with_weights(draw)


@dataclass(frozen=True)
class BayesianClone(Reweighting):
    """Weight the observations by a draw from Dirichlet(shape, ..., shape) (Lo, 1991).

    The replicates spread `1 / sqrt(shape)` times as wide as the estimate does, and results rescale
    them. The default of 4 is Weng's (1989): it gives a mean the skewness of Efron's bootstrap.

    Args:
        shape: The shape of the gamma draws behind the weights. 1 gives the law of `Bayesian`.
    """

    shape: float = 4.0

    posterior: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_number("shape", self.shape, above=0)
        # Below this the logarithms of the draws could overflow float32.
        object.__setattr__(self, "shape", check_number("shape", self.shape, minimum=1e-30))

    def prepare_units(self, units: Units) -> Sampler:
        strata = None if units.strata is None else pad_rows(units.strata, units.size)
        options = {"n_strata": len(units.stratum_sizes), "size": units.size, "dtype": units.dtype}
        draw = bind(draw_gamma, gamma_sampler(self.shape), np.int32(units.n), strata, **options)
        return units.with_weights(draw, spread=self.shape**-0.5)
