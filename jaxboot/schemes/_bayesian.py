"""Rubin's Bayesian bootstrap and its clones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jaxboot._core.checks import check_number
from jaxboot.schemes._base import Assumptions, Sampler
from jaxboot.schemes._reweighting import DesignAware, Units
from jaxboot_kernels.base.arrays import bind, pad_rows
from jaxboot_kernels.random.binomials import draw_summed_gammas
from jaxboot_kernels.random.draws import draw_exponential, draw_gamma
from jaxboot_kernels.random.gamma import gamma_sampler


@dataclass(frozen=True)
class Bayesian(DesignAware):
    """Weight the observations by a draw from Dirichlet(1, ..., 1) (Rubin, 1981).

    The replicates are draws from the posterior under a Dirichlet process prior with no mass.

    Example:
        >>> x = np.arange(20.0) ** 2
        >>> result = jb.bootstrap(x, scheme=jb.schemes.Bayesian(), key=0)
        >>> print(f"{result.standard_error:.0f}")
        25
    """

    assumptions = Assumptions("weights", posterior=True, takes_counts=True)

    def prepare_units(self, units: Units) -> Sampler:
        if units.counts is not None:
            return _of_counts(units, 1.0)
        draw = bind(draw_exponential, np.int32(units.n), size=units.size, dtype=units.dtype)
        return units.with_weights(draw)


@dataclass(frozen=True)
class BayesianClone(DesignAware):
    """Weight the observations by a draw from Dirichlet(shape, ..., shape) (Lo, 1991).

    The replicates spread `1 / sqrt(shape)` times as wide as the estimate does, and results rescale
    them. The default of 4 is Weng's (1989): it gives a mean the skewness of Efron's bootstrap.

    Args:
        shape: The shape of the gamma draws behind the weights. 1 gives the law of `Bayesian`.

    Example:
        >>> x = np.arange(20.0) ** 2
        >>> result = jb.bootstrap(x, scheme=jb.schemes.BayesianClone(2), key=0)
        >>> print(f"{result.standard_error:.0f}")
        25
    """

    shape: float = 4.0

    def __post_init__(self) -> None:
        check_number("shape", self.shape, above=0)
        # Below this the logarithms of the draws could overflow float32.
        object.__setattr__(self, "shape", check_number("shape", self.shape, minimum=1e-30))

    @property
    def assumptions(self) -> Assumptions:
        return Assumptions("weights", posterior=True, takes_counts=self.shape >= 1)

    def prepare_units(self, units: Units) -> Sampler:
        if units.counts is not None:
            return _of_counts(units, self.shape)
        strata = None if units.strata is None else pad_rows(units.strata, units.size)
        options = {"n_strata": len(units.stratum_sizes), "size": units.size, "dtype": units.dtype}
        draw = bind(draw_gamma, gamma_sampler(self.shape), np.int32(units.n), strata, **options)
        return units.with_weights(draw, spread=self.shape**-0.5)


def _of_counts(units: Units, shape: float) -> Sampler:
    """Weights for rows with counts: c copies of Gamma(shape) sum to one Gamma(c × shape)."""
    shapes = pad_rows(shape * units.counts, units.size).astype(units.dtype)  # type: ignore[operator]
    return units.with_weights(bind(draw_summed_gammas, shapes), spread=shape**-0.5)
