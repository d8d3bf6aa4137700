"""Schemes that only reweight the data. Strata and clusters are handled here for all of them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._core.checks import check_count
from jaxboot._core.devices import check_fits, compiled, padded_size
from jaxboot._core.keys import key_words
from jaxboot._core.samples import Sample
from jaxboot.schemes._base import Assumptions, Form, Sampler, Scheme
from jaxboot_kernels.base.arrays import bind, is_traced, pad_rows
from jaxboot_kernels.random import draws
from jaxboot_kernels.random.resamples import Indices, Weights
from jaxboot_kernels.random.stream import MAX_REPLICATES, NARROW_LIMIT, Stream, root_key

MOST_ROWS = 2**31 - 1
"""In a sample or a resample, since the kernels number rows in 32 bits."""


@dataclass(frozen=True, eq=False)
class Units:
    """What is drawn: the `n` rows of a sample or its `n` clusters, padded to `size`."""

    n: int
    size: int
    dtype: np.dtype
    strata: np.ndarray | None = None
    counts: np.ndarray | None = None
    fpc: np.ndarray | None = None

    @staticmethod
    def of(sample: Sample) -> Units:
        """The clusters of `sample` if it has any, or else its rows."""
        if sample.clusters is None:
            return Units(
                sample.n, sample.size, sample.dtype, sample.strata, sample.counts, sample.fpc
            )
        strata = None if sample.strata is None else sample.strata[sample.leaders]
        n = int(sample.clusters.max()) + 1
        fpc = None if sample.fpc is None else sample.fpc[sample.leaders]
        return Units(n, padded_size(n), sample.dtype, strata, None, fpc)

    @property
    def layers(self) -> np.ndarray:
        """The stratum of each unit; without strata they all make one."""
        return np.zeros(self.n, np.int32) if self.strata is None else self.strata

    @property
    def fractions(self) -> np.ndarray:
        """The share of each stratum's population that was sampled; 0 if it is infinite."""
        if self.fpc is None:
            return np.zeros(len(self.stratum_sizes))
        own = self.fpc[np.unique(self.layers, return_index=True)[1]]
        with np.errstate(divide="ignore"):
            return own if own.max() <= 1 else self.stratum_sizes / own

    @property
    def stratum_sizes(self) -> np.ndarray:
        """The units in each stratum; without strata they all make one."""
        if self.strata is None:
            return np.array([self.n if self.counts is None else self.counts.sum()])
        return np.bincount(self.strata, self.counts).astype(np.int64)

    def with_replacement(
        self, slot_strata: np.ndarray | None, length: int, *, room: int = 0
    ) -> Sampler:
        """Draw `length` units; with strata, each from the stratum that `slot_strata` names.

        With `room` for a longer draw, the draws are the same and share its compiled program.
        """
        room = max(room, length)
        slots = self.size + self.size % 2 if room == self.n else padded_size(room)
        pools: Any = np.int32(self.n)
        if self.strata is not None:
            assert slot_strata is not None
            counts = np.bincount(self.strata)
            pools = draws.Pools(
                pad_rows(np.argsort(self.strata, kind="stable").astype(np.int32), self.size),
                pad_rows((counts.cumsum() - counts)[slot_strata].astype(np.int32), slots),
                pad_rows(counts[slot_strata].astype(np.int32), slots),
            )
        options = {"slots": slots, "size": self.size, "wide": self.n > NARROW_LIMIT}
        draw = bind(draws.draw_rows, pools, np.int32(length), **options)
        return Sampler(draw, Form.ROWS, slots, length)

    def with_weights(self, draw: Callable[[Stream], Any], spread: float = 1.0) -> Sampler:
        """Use the continuous weights that `draw` gives; each stratum keeps its share of them."""
        draw = draw if self.strata is None else self.balanced(draw)
        return Sampler(draw, Form.WEIGHTS, self.size, spread=spread)

    def balanced(self, draw: Callable[[Stream], Any]) -> Callable[[Stream], Any]:
        """`draw`, with each stratum's weights scaled to sum to its number of units."""
        totals = self.stratum_sizes.astype(self.dtype)
        return bind(draws.balance_strata, draw, pad_rows(self.layers, self.size), totals)


class Reweighting(Scheme):
    """A scheme whose resample is a weight for each row.

    Whatever `prepare_units` draws, padding gets no weight, each stratum keeps its share, and a
    cluster's rows get one weight. Those of crossed clusters are multiplied (Owen and Eckles, 2012).
    """

    @property
    def assumptions(self) -> Assumptions:
        return Assumptions("weights")

    @abstractmethod
    def prepare_units(self, units: Units) -> Sampler:
        """Get ready to draw rows or weights for `units`."""

    def prepare(self, sample: Sample) -> Sampler:
        if sample.crossed is not None:
            each = list(map(self.prepare, sample.by_each_factor))
            draw = bind(draws.cross, [one.draw for one in each])
            return replace(each[0], draw=draw, length=None, by_cluster=None)
        units = Units.of(sample)
        sampler = self._respecting_design(self.prepare_units(units), units)
        if sample.clusters is None:
            return sampler
        clusters, sizes = pad_rows(sample.clusters, sample.size), np.bincount(sample.clusters)
        even = sampler.length and sizes.min() == sizes.max()
        rows = np.int32(sample.n)
        return replace(
            sampler,
            draw=bind(draws.spread_over_clusters, sampler.draw, clusters, rows, dtype=sample.dtype),
            form=Form.WEIGHTS if sampler.form.is_continuous else Form.COUNTS,
            width=max(sample.size, sampler.width),
            length=int(sizes[0]) * sampler.length if sampler.length and even else None,
            by_cluster=(sampler, sample.clusters),
        )

    def _respecting_design(self, sampler: Sampler, units: Units) -> Sampler:
        """`sampler`, changed so that padding gets no weight and each stratum keeps its share."""
        if sampler.form is Form.ROWS and units.strata is None:
            return sampler
        options = {"size": units.size, "dtype": units.dtype}
        draw = bind(draws.of_real_units, sampler.draw, np.int32(units.n), **options)
        if units.strata is None:
            return replace(sampler, draw=draw, width=units.size)
        balanced = units.with_weights(draw).draw
        return replace(sampler, draw=balanced, form=Form.WEIGHTS, width=units.size, length=None)

    def weights(self, key: Any, n: int, *, index: Any = 0) -> Array:
        """The weights of `n` observations in replicate `index` of `key`. They sum to 1.

        A pure function, for use under `jit` and `vmap` over `key` or `index`. It returns JAX's
        default float type.
        """
        n = check_count("n", n)
        check_fits(f"The weights of {n:,} observations", 8 * n, "Lower n.")
        check_count("n", n, maximum=MOST_ROWS)
        if not is_traced(index):
            index = np.uint32(check_count("index", index, minimum=0, maximum=MAX_REPLICATES - 1))
        dtype = jax.dtypes.canonicalize_dtype(float)
        draw = self.prepare_units(Units(n, n, dtype)).draw
        return _weights(draw, root_key(key_words(key)), index, dtype=dtype)


class DesignAware(Reweighting):
    """A scheme whose own draws respect padding and strata, as the native kernels need."""

    def _respecting_design(self, sampler: Sampler, units: Units) -> Sampler:
        return sampler


def _normalized(
    draw: Callable[..., Weights | Indices], key: Array, index: Array, dtype: Any
) -> Array:
    values = draw(Stream(key, index.astype(jnp.uint32)[None])).as_weights(dtype).values[0]
    return values / values.sum()


_weights = compiled(_normalized, "dtype")
