"""The Poisson bootstrap."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jaxboot.schemes._base import Assumptions, Form, Sampler
from jaxboot.schemes._counted import thinned
from jaxboot.schemes._reweighting import DesignAware, Units
from jaxboot_kernels.base.arrays import bind
from jaxboot_kernels.random.draws import draw_poisson


@dataclass(frozen=True)
class Poisson(DesignAware):
    """Repeat each observation an independent Poisson(1) number of times.

    A resample has n rows on average. With probability `exp(-n)` it has none: that replicate
    fails, and its `weights` are NaN.

    References:
        Hanley and MacGibbon (2006).

    Example:
        >>> x = np.arange(20.0) ** 2
        >>> result = jb.bootstrap(x, scheme=jb.schemes.Poisson(), key=0)
        >>> print(f"{result.standard_error:.0f}")
        26
    """

    assumptions = Assumptions("counts", takes_counts=True)

    def prepare_units(self, units: Units) -> Sampler:
        if len(units.stratum_sizes) > 1:
            raise ValueError(
                "scheme='poisson' cannot take strata: its counts are independent, so a stratum's "
                "share would vary. Use scheme='efron', which is Poisson's with the sizes fixed."
            )
        if units.counts is not None:
            # A binomial of as many trials as float64 can count, each very unlikely.
            odds = np.minimum(2**52 // units.counts, 2**40)
            return thinned(odds * units.counts, 1, odds, units)
        draw = bind(draw_poisson, np.int32(units.n), size=units.size, dtype=units.dtype)
        return Sampler(draw, Form.COUNTS, units.size)
