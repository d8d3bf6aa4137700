"""Resamples smaller than the data: m out of n, and subsampling."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from jaxboot._core.checks import check_number
from jaxboot._core.devices import check_fits
from jaxboot.schemes._base import Assumptions, Form, Sampler, Scheme, Setting
from jaxboot.schemes._bickel_sakov import candidate_sizes, steadiest
from jaxboot.schemes._reweighting import MOST_ROWS, DesignAware, Units
from jaxboot_kernels.base.arrays import bind, is_traced, pad_rows
from jaxboot_kernels.random.subsets import Quotas, draw_subset

# The replicates of each candidate m in Bickel and Sakov's rule.
_PILOT_REPLICATES = 1000
# Up to here a compilation costs more than drawing unused slots does.
_SHARED_SLOTS = 2**14


@dataclass(frozen=True)
class _Smaller(DesignAware):
    """A scheme that draws m of the n units, and whose replicates are rescaled by the `rate`."""

    m: int | float | None = None
    rate: float | None = None

    _largest_default: ClassVar[float] = 1.0
    """The largest fraction of the data that is tried for `m`."""

    def __post_init__(self) -> None:
        if self.m is not None:
            m = check_number("m", self.m, above=0)
            if m > 1 and not m.is_integer():
                raise ValueError(f"m must be a whole number or a fraction below 1, not {m:g}.")
            if m == 1 and np.asarray(self.m).dtype.kind == "f":
                raise ValueError("m=1.0 could mean one row or all. Pass the number of rows.")
            object.__setattr__(self, "m", m if m < 1 else int(m))
        if self.rate is not None:
            object.__setattr__(self, "rate", check_number("rate", self.rate, above=0))

    @property
    def assumptions(self) -> Assumptions:
        return Assumptions("fewer", rate=self.rate)

    @abstractmethod
    def _sampler(self, units: Units, shares: np.ndarray, room: int) -> Sampler:
        """Draw `shares[h]` units from stratum `h`."""

    @abstractmethod
    def _size_ratio(self, n: int, m: int) -> float:
        """How many times the variance of a mean exceeds that under Efron's scheme."""

    def _count(self, n: int) -> int:
        if self.m is None:
            raise ValueError(
                f"{type(self).__name__} chooses m from the values of the data, and cannot see them "
                "here (under jit or vmap, or in weights). Pass m, a count or a fraction."
            )
        return max(1, round(self.m * n)) if self.m < 1 else int(self.m)

    def _spread(self, n: int) -> float:
        return self._size_ratio(n, self._count(n)) ** (self.rate or 0.5)

    def prepare_units(self, units: Units, room: int = 0) -> Sampler:
        m, spread, sizes = self._count(units.n), self._spread(units.n), units.stratum_sizes
        if m > MOST_ROWS:
            raise ValueError(
                f"m={self.m:,} is too large: a resample's row numbers would take "
                f"{4 * m / 1e9:,.1f} GB, and the limit is {MOST_ROWS:,} rows. Choose m below "
                f"the {units.n:,} that the data have."
            )
        if units.strata is not None:  # Each draw's stratum, with its start and size.
            check_fits(f"m={m:,} draws within strata", 24 * m, "Lower m.")
        shares = _apportion(sizes, m)
        if shares.min() == 0:
            raise ValueError(
                f"m={self.m} leaves nothing for a stratum of {sizes[shares == 0].min():,} among "
                f"{units.n:,}. Draw at least {math.ceil(units.n / sizes.min()):,}, or merge strata."
            )
        notes: tuple[str, ...] = ()
        if moved := np.abs(shares * units.n - sizes * m).sum() / (2 * m * units.n):
            notes = (
                f"m = {m:,} does not divide among the strata in proportion: rounding moves "
                f"{100 * moved:.2g}% of the weight between them, which shifts the replicates.",
            )
        return replace(self._sampler(units, shares, room), spread=spread, notes=notes)

    def settle(self, setting: Setting) -> Scheme:
        scheme = self if self.rate is not None else replace(self, rate=setting.traits.rate)
        if self.m is not None or is_traced([sample.arrays for sample in setting.samples]):
            return scheme
        return scheme._with_chosen_m(setting)

    def _with_chosen_m(self, setting: Setting) -> Scheme:
        """This scheme with m from Bickel and Sakov's rule."""
        units = [Units.of(sample) for sample in setting.samples]
        n = min(each.n for each in units)
        # Enough for a unit from every stratum, and for rounding to treat all samples alike.
        least = max(-(-n // int(each.stratum_sizes.min())) for each in units)
        least = max(least, 4 if len(units) == 1 else 8)
        sizes = candidate_sizes(n, least, math.floor(n * self._largest_default))
        candidates = [replace(self, m=m if len(units) == 1 else m / n) for m in sizes if m < n]
        best = None
        if len(candidates) > 1:
            pilots = [setting.pilot(_Pilot(each), _PILOT_REPLICATES) for each in candidates]
            spreads = [each._spread(n) for each in candidates]
            best = steadiest(pilots[0][0], [replicates for _, replicates in pilots], spreads)
        if best is None:
            raise ValueError(
                f"{type(self).__name__} cannot choose m for {setting.statistic!r}: with n = {n:,} "
                "there are too few sizes that fill every stratum and give a value. Pass m."
            )
        return candidates[best]


@dataclass(frozen=True)
class _Pilot(DesignAware):
    """A candidate that shares its compiled program with the other candidates."""

    scheme: _Smaller

    def prepare_units(self, units: Units) -> Sampler:
        return self.scheme.prepare_units(units, room=min(units.n, _SHARED_SLOTS))


@dataclass(frozen=True)
class MOutOfN(_Smaller):
    """Draw m of the n observations with replacement (Bickel, Götze and van Zwet, 1997).

    With m well below n it is valid where Efron's scheme is not, as for a maximum. The replicates
    spread `(n / m) ** rate` times as wide as the estimate does, and results rescale them.

    Args:
        m: A count, or a fraction of each sample. By default Bickel and Sakov's rule chooses it.
        rate: The statistic's error shrinks like `n ** -rate`. By default the statistic's own: 1
            for `min` and `max`, and 1/2 for the rest.

    Example:
        >>> x = np.arange(20.0) ** 2
        >>> result = jb.bootstrap(x, scheme=jb.schemes.MOutOfN(10), key=0)
        >>> print(f"{result.standard_error:.0f}")
        25
    """

    def _size_ratio(self, n: int, m: int) -> float:
        return n / m

    def _sampler(self, units: Units, shares: np.ndarray, room: int) -> Sampler:
        slot_strata = None if units.strata is None else np.repeat(np.arange(len(shares)), shares)
        return units.with_replacement(slot_strata, int(shares.sum()), room=room)


@dataclass(frozen=True)
class Subsample(_Smaller):
    """Draw m of the n observations without replacement (Politis and Romano, 1994).

    The replicates spread `(n / m - 1) ** rate` times as wide as the estimate does, and results
    rescale them.

    Args:
        m: A count below n, or a fraction of each sample. By default Bickel and Sakov's rule
            chooses it.
        rate: As for `MOutOfN`.

    Example:
        >>> x = np.arange(20.0) ** 2
        >>> result = jb.bootstrap(x, scheme=jb.schemes.Subsample(10), key=0)
        >>> print(f"{result.standard_error:.0f}")
        26
    """

    _largest_default: ClassVar[float] = 0.5

    def _size_ratio(self, n: int, m: int) -> float:
        if m >= n:
            raise ValueError(
                f"m={self.m} asks for {m:,} of {n:,}, and a subsample must leave some out. "
                "Lower m, or use scheme='m_out_of_n' to draw with replacement."
            )
        return n / m - 1

    def _sampler(self, units: Units, shares: np.ndarray, room: int) -> Sampler:
        strata = None if units.strata is None else pad_rows(units.strata, units.size)
        sizes: Any = units.stratum_sizes.astype(np.int32)
        quotas = Quotas(sizes, shares.astype(sizes.dtype), strata)
        draw = bind(draw_subset, quotas, size=units.size, dtype=units.dtype)
        return Sampler(draw, Form.COUNTS, units.size, int(shares.sum()))


def _apportion(sizes: np.ndarray, total: int) -> np.ndarray:
    """Split `total` in proportion to `sizes`, rounding up the largest remainders."""
    shares, remainders = np.divmod(sizes.astype(np.int64) * total, sizes.sum())
    shares[np.argsort(-remainders, kind="stable")[: total - shares.sum()]] += 1
    return shares
