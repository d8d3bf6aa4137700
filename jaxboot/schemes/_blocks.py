"""Block bootstraps, for series whose rows depend on their neighbours."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from jaxboot._core.checks import check_count, check_number
from jaxboot._core.devices import padded_size
from jaxboot._core.samples import Sample
from jaxboot.schemes._base import Assumptions, Form, Sampler, Scheme, Setting
from jaxboot.schemes._politis_white import block_length, longest_block
from jaxboot.schemes._reweighting import DesignAware, Units
from jaxboot_kernels.base.arrays import bind, is_traced
from jaxboot_kernels.random.blocks import draw_fixed_blocks, draw_geometric_blocks
from jaxboot_kernels.random.resamples import Indices

# Where the sums of autocorrelations in `freedom` are cut off.
_MAX_LAGS = 5000


@dataclass(frozen=True)
class _Blocks(DesignAware):
    length: float | None = None

    assumptions = Assumptions("blocks")
    _variance_factor: ClassVar[float]
    """D / g(0)² in Politis and White's rule: 4/3 for fixed blocks, 2 for geometric ones."""

    @abstractmethod
    def _draw(self, units: Units, length: float) -> Callable[..., Indices]:
        """The function that draws a series."""

    @abstractmethod
    def _rounded(self, length: float) -> float:
        """The block length to use, given the real number from Politis and White's rule."""

    def settle(self, setting: Setting) -> Scheme:
        if self.length is not None or is_traced([sample.arrays for sample in setting.samples]):
            return self
        columns = (column for sample in setting.samples for column in np.asarray(sample.matrix).T)
        columns = (column[np.isfinite(column)] for column in columns)
        lengths = [block_length(one, self._variance_factor) for one in columns if len(one) > 1]
        if not lengths:
            raise ValueError(
                f"{type(self).__name__} chooses length from the columns of numbers, and the data "
                "have none. Pass length."
            )
        cap = longest_block(min(sample.n for sample in setting.samples))
        return replace(self, length=self._rounded(max(1, min(max(lengths), cap))))

    def freedom(self, sample: Sample) -> tuple[float, float]:
        # Blocks miss the dependence across their ends, judged here as in an AR(1) series. Removing
        # the mean loses one block more.
        n, rho = sample.n, max(map(lag_one_autocorrelation, np.asarray(sample.matrix).T), default=0)
        length = min(self.length or 1, n / 2)
        lags = np.arange(1, min(n, _MAX_LAGS))
        seen = (1 + 2 * self._same_block_chance(lags, length) @ rho**lags) / (
            1 + 2 * (rho**lags).sum()
        )
        return seen * (1 - length / n), max(n / (self._variance_factor * length), 1)

    @abstractmethod
    def _same_block_chance(self, lags: np.ndarray, length: float) -> np.ndarray:
        """The chance that two rows so far apart lie in one block."""

    def prepare(self, sample: Sample) -> Sampler:
        if sample.strata is not None or sample.clusters is not None:
            raise ValueError(
                f"{type(self).__name__} cannot take strata or clusters: its blocks follow the "
                "order of the rows and would cross them. Pass separate series as a tuple with "
                "paired=False, or resample whole clusters with scheme='efron'."
            )
        return super().prepare(sample)

    def prepare_units(self, units: Units) -> Sampler:
        if self.length is None:
            raise ValueError(
                f"{type(self).__name__} chooses length from the values of the data, and cannot see "
                "them here (under jit or vmap, or in weights). Pass length."
            )
        if self.length >= max(units.n, 2):
            raise ValueError(
                f"length={self.length:g} must be below the {units.n:,} rows of the series, or a "
                "resample is one block. Shorten it, or leave it out to have it chosen."
            )
        notes: tuple[str, ...] = ()
        if self.length >= longest_block(units.n):
            notes = (
                f"A resample holds only about {units.n / self.length:.0f} blocks of length "
                f"{self.length:g}, so the spread of the replicates is rough and tends to be low.",
            )
        return Sampler(self._draw(units, self.length), Form.ROWS, units.size, units.n, notes=notes)


@dataclass(frozen=True)
class _FixedBlocks(_Blocks):
    length: int | None = None

    _variance_factor: ClassVar[float] = 4 / 3
    _wraps: ClassVar[bool]

    def __post_init__(self) -> None:
        if self.length is not None:
            object.__setattr__(self, "length", check_count("length", self.length))

    def _rounded(self, length: float) -> float:
        return math.ceil(length)

    def _same_block_chance(self, lags: np.ndarray, length: float) -> np.ndarray:
        return np.maximum(1 - lags / length, 0)

    def _draw(self, units: Units, length: float) -> Callable[..., Indices]:
        n_starts = units.n if self._wraps else units.n - length + 1
        blocks = padded_size(math.ceil(units.n / length))
        inputs = map(np.int32, (units.n, length, n_starts))
        return bind(draw_fixed_blocks, *inputs, blocks=blocks, size=units.size)


@dataclass(frozen=True)
class MovingBlock(_FixedBlocks):
    """Join blocks of consecutive rows, drawn from all that fit in the series (Künsch, 1989).

    Rows near the ends are drawn less often than the rest; `CircularBlock` has no such bias.

    Args:
        length: The rows in a block. By default Politis and White's rule chooses it.

    Example:
        >>> x = np.convolve(np.random.RandomState(0).normal(0, 20, 204), np.ones(5), "valid")
        >>> result = jb.bootstrap(x, scheme=jb.schemes.MovingBlock(10), key=0)
        >>> print(f"{result.standard_error:.0f}")
        8
    """

    _wraps: ClassVar[bool] = False


@dataclass(frozen=True)
class CircularBlock(_FixedBlocks):
    """Join blocks of consecutive rows that may wrap from end to start (Politis and Romano, 1992).

    Args:
        length: The rows in a block. By default Politis and White's rule chooses it.

    Example:
        >>> x = np.convolve(np.random.RandomState(0).normal(0, 20, 204), np.ones(5), "valid")
        >>> result = jb.bootstrap(x, scheme=jb.schemes.CircularBlock(10), key=0)
        >>> print(f"{result.standard_error:.0f}")
        8
    """

    _wraps: ClassVar[bool] = True


@dataclass(frozen=True)
class Stationary(_Blocks):
    """Join wrapping blocks of geometrically distributed lengths (Politis and Romano, 1994).

    Args:
        length: The mean length of a block, at least 1. By default Politis and White's rule
            chooses it.

    Example:
        >>> x = np.convolve(np.random.RandomState(0).normal(0, 20, 204), np.ones(5), "valid")
        >>> result = jb.bootstrap(x, scheme=jb.schemes.Stationary(10), key=0)
        >>> print(f"{result.standard_error:.0f}")
        9
    """

    _variance_factor: ClassVar[float] = 2.0

    def __post_init__(self) -> None:
        if self.length is not None:
            object.__setattr__(self, "length", check_number("length", self.length, minimum=1))

    def _rounded(self, length: float) -> float:
        # So that the rounding errors of other units or another machine change no draw.
        return round(length, 1)

    def _same_block_chance(self, lags: np.ndarray, length: float) -> np.ndarray:
        return (1 - 1 / length) ** lags

    def _draw(self, units: Units, length: float) -> Callable[..., Indices]:
        limit = np.uint32(round(2**32 / length) - 1)
        return bind(draw_geometric_blocks, np.int32(units.n), limit, size=units.size)


def lag_one_autocorrelation(series: np.ndarray) -> float:
    """The lag-one autocorrelation r, plus (1 + 3 r) / n for its bias; 0 if that is negative."""
    column = series[np.isfinite(series)].astype(np.float64)
    if len(column) <= 2 or not (reach := np.ptp(column)) > 0:
        return 0.0
    column = (column - column.mean()) / reach
    found = column[1:] @ column[:-1] / (column @ column)
    return min(max(found + (1 + 3 * found) / len(column), 0), 1 - 3 / (len(series) + 3))
