"""The rows as both kinds of outlyingness take them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from jaxboot.depth._calls import eps_of, seed_words, uniforms
from jaxboot.depth._scatter import bulk_in_chunks
from jaxboot_kernels.affine import unit_vectors
from jaxboot_kernels.depth.frames import round_frame
from jaxboot_kernels.depth.weighted_rows import quantile_ends, systematic_sample

EPS = float(np.finfo(float).eps)
# The searches take a sample of this many rows, or of this many for each column.
_SAMPLE, _SAMPLE_PER_COLUMN = 2000, 30


@dataclass(frozen=True, eq=False)
class Cloud:
    """Rows in coordinates in which their bulk is about round.

    Attributes:
        whitened: `(n, rank)`.
        smoothed: The same, with each rounded value spread over the interval that it stands for. A
            search takes these, or it would mistake the steps of a grid for gaps and planes.
        to_columns: `(rank, d)`: turns a functional of those into one of the data's columns.
        axes: The columns, as functionals of the whitened rows.
        off_plane: For a row of weight 0 that is off the plane of the rest, a normal to that plane.
        trusted: The rows that `scatter` keeps.
        in_core_plane: Those in the plane of its tightest half, which is usually the whole space.
        tied: The columns in which over half of the weight, but not all, has one value.
    """

    data: Float[np.ndarray, "n d"]
    weights: Float[np.ndarray, "n"]
    whitened: Float[np.ndarray, "n rank"]
    smoothed: Float[np.ndarray, "n rank"]
    to_columns: Float[np.ndarray, "rank d"]
    axes: Float[np.ndarray, "d rank"]
    off_plane: Float[np.ndarray, "n d"]
    trusted: Bool[np.ndarray, "n"]
    in_core_plane: Bool[np.ndarray, "n"]
    tied: Bool[np.ndarray, "d"]

    @staticmethod
    @np.errstate(over="ignore")  # Whatever overflows is cut off, as a far value.
    def of(given: np.ndarray, weights: np.ndarray) -> Cloud:
        """The cloud of `(n, d)` rows, whose dtype says how much of them is rounding."""
        data, rounding, present = given.astype(float), eps_of(given), weights > 0
        rows, own = data[present], weights[None, present]
        bulk = bulk_in_chunks(rows, own, rounding)
        frame, span = round_frame(rows, own * bulk.trust, rounding)
        normals = span.combinations[0] * ~span.free[0, :, None]
        gaps = (span.deviations(data) - span.mean)[0] @ normals.T
        off_plane = gaps @ normals / span.scale[0] * (~span.holds(data)[0] & ~present)[:, None]
        at_median = rows == weighted_quantile(rows.T, own[0], 0.5)
        tied = (own[0] @ at_median > own.sum() / 2) & (at_median.sum(axis=0) > 1)

        free, columns, smoothed = span.free[0], np.ones(data.shape[1], bool), data.copy()
        if (steps := _grid_steps(rows) * free).any():
            smoothed[present] += steps * (
                uniforms(seed_words(1), len(rows), len(steps), float) - 0.5
            )
            columns, rows = free, smoothed[present][:, free]
            bulk = bulk_in_chunks(rows, own, rounding)
            frame, span = round_frame(rows, own * bulk.trust, rounding)
        rank = int(span.free.sum())
        to_columns = np.zeros((rank, data.shape[1]))
        to_columns[:, columns] = frame.whitener[0].T[:rank] / frame.unit[0]
        trusted, in_core_plane = np.zeros((2, len(data)), bool)
        trusted[present], in_core_plane[present] = bulk.trust[0] == 1, bulk.in_plane[0]
        return Cloud(
            data,
            weights,
            frame.whiten(data[:, columns])[0, :, :rank],
            frame.whiten(smoothed[:, columns])[0, :, :rank],
            to_columns,
            unit_vectors(frame.root[0].T[:, :rank]),
            off_plane,
            trusted,
            in_core_plane,
            tied & ~at_median.all(axis=0),
        )

    @property
    def rank(self) -> int:
        """The dimension that the rows span."""
        return self.whitened.shape[1]

    def sample(self) -> tuple[np.ndarray, np.ndarray]:
        """The places of the rows that a search takes, and the weights that they have in it."""
        size = max(_SAMPLE, _SAMPLE_PER_COLUMN * self.rank)
        if len(present := np.flatnonzero(self.weights)) <= size:
            return present, self.weights[present]
        places, copies = np.unique(systematic_sample(self.weights[None], size), return_counts=True)
        return places, copies.astype(float)


def _grid_steps(rows: np.ndarray) -> np.ndarray:
    """For each column in which a value repeats, the least gap between values; otherwise 0."""
    gaps = np.diff(np.sort(rows, axis=0), axis=0)
    least = gaps.min(axis=0, where=gaps > 0, initial=np.inf)
    return np.where((gaps == 0).any(axis=0) & np.isfinite(least), least, 0)


def weighted_quantile(values: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """Of each row of `(k, n)` values. Where the weight splits at `level`, the midpoint."""
    return quantile_ends(values[None], np.atleast_2d(weights)[None], level, EPS)[0].mean(axis=1)


@dataclass(frozen=True, eq=False)
class Scores:
    """Each row's outlyingness, and the whitened `normals` along which it has that."""

    values: Float[np.ndarray, "n"]
    normals: Float[np.ndarray, "n rank"]
    cutoff: float
