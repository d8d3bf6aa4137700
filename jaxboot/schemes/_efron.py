"""Efron's bootstrap."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from jaxboot.schemes._base import Sampler
from jaxboot.schemes._reweighting import Reweighting, Units


@dataclass(frozen=True)
class Efron(Reweighting):
    """Draw n of the n observations with replacement (Efron, 1979).

    With strata, each row is replaced by a row of its own stratum.
    """

    default_interval: ClassVar[str] = "bca"

    def prepare_units(self, units: Units) -> Sampler:
        return units.with_replacement(units.strata, units.n)
