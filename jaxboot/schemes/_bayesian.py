"""Rubin's Bayesian bootstrap."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxboot.schemes._base import Sampler
from jaxboot.schemes._reweighting import Reweighting, Units
from jaxboot_kernels.arrays import bind
from jaxboot_kernels.draws import draw_exponential


@dataclass(frozen=True)
class Bayesian(Reweighting):
    """Weight the observations by a draw from Dirichlet(1, ..., 1) (Rubin, 1981).

    The replicates are draws from the posterior under a Dirichlet process prior with no mass.
    """

    posterior: ClassVar[bool] = True

    def prepare_units(self, units: Units) -> Sampler:
        draw = bind(draw_exponential, np.int32(units.n), size=units.size, dtype=units.dtype)
        return units.with_weights(draw)
