"""One search of a data set: its smallest ellipsoids for every count, exact fits included."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxboot._core.devices import check_fits
from jaxboot._geometry.ellipsoid import Ellipsoid
from jaxboot._geometry.frame import Frame
from jaxboot._geometry.shape import Point, Shape
from jaxboot.depth._scatter import scatter
from jaxboot.regions._covering import candidates
from jaxboot.regions._covering.candidates import all_ellipses
from jaxboot.regions._covering.search import Search, descend, inflated
from jaxboot_kernels.affine import thin

METHODS = ("subsets", "spheres", "whitened_spheres", "exact")

_MOST_EXACT_DISTANCES = 5 * 10**7
_MOST_EXACT_ON_A_LINE = 5_000
_MOST_EXACT_IN_PLANE = 50
_FRAME_ROWS_PER_COLUMN = 16
_SWEPT_SHARES = np.array([0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97])
# Two descents to one optimum end with radii that differ by about this ratio.
_SAME_RADIUS = 1.02
# With this many clean subsets expected, one search in a thousand has none.
_CLEAN = 7


@dataclass(frozen=True)
class Settings:
    """The arguments of a search."""

    method: str
    n_candidates: int
    refine: bool
    seed: int

    @property
    def reshape(self) -> bool:
        """Whether the shape is free."""
        return self.method in ("subsets", "exact")


@dataclass(frozen=True, eq=False)
class Covers:
    """The candidate ellipsoids of one data set, from which the smallest for any count is read.

    `search` is `None` if all rows are equal. `exact` says that nothing smaller exists.

    `bulk` is a start that outliers do not reach. `unaided` is the search without the descents from
    it: the other starts come from there, so that it can only make a result smaller.
    """

    rows: np.ndarray
    frame: Frame
    settings: Settings
    search: Search | None
    exact: bool
    bulk: candidates.Candidates | None = None
    unaided: Search | None = None

    @staticmethod
    def of(rows: np.ndarray, settings: Settings) -> Covers:
        """Run the search on finite `(n, d)` rows."""
        frame = _resistant_frame(rows)
        if frame.rank == 0:
            return Covers(rows, frame, settings, None, True)
        points = frame.whiten(rows)
        found, exact = _candidates(points, frame, settings)
        return Covers(rows, frame, settings, Search(points, rows.dtype, found), exact)

    def refined(self, *counts: int) -> tuple[Covers, Search | None]:
        """The covers with descents at these counts added, and the candidates that can win there."""
        search, reshape = self.search, self.settings.reshape
        if search is None or self.exact or not self.settings.refine:
            return self, search
        solid = [k for k in counts if k > self._n_always_flat]
        if not solid:
            return self, search
        unaided, bulk = self.unaided or search, self.bulk or self._bulk_start(search)
        if not reshape:
            bulk = candidates.spheres_at(bulk.centers, search.candidates.metrics[0])
        paths = [unaided.descents(k, reshape=reshape) for k in solid]
        aids = [self._smaller(bulk, path, k) for path, k in zip(paths, solid, strict=True)]
        finalists = replace(search, candidates=candidates.joined(*paths, *aids))
        search, unaided = search.including(finalists.candidates), unaided.including(*paths)
        return replace(self, search=search, bulk=bulk, unaided=unaided), finalists

    def _bulk_start(self, search: Search) -> candidates.Candidates:
        """`bulk_candidate`; empty if a clean subset is nearly sure, even with half the rows bad."""
        if self.settings.reshape and self.settings.n_candidates >> (self.frame.rank + 1) >= _CLEAN:
            return search.candidates.take(slice(0))
        return bulk_candidate(self.rows, self.frame)

    def _smaller(
        self, start: candidates.Candidates, rivals: candidates.Candidates, count: int
    ) -> candidates.Candidates:
        """The descent from `start`, or none of it unless it is plainly better than `rivals`."""
        search = self.search
        assert search is not None
        if not len(start.centers):
            return start
        path = descend(search.points, start, count, reshape=self.settings.reshape)
        own, other = (
            inflated(replace(search, candidates=some).best(count), search.points, count, 0).radius
            for some in (path, rivals)
        )
        return path if own * _SAME_RADIUS < other else path.take(slice(0))

    def swept(self) -> Covers:
        """The covers with descents added at counts all over the range."""
        return self.refined(*np.unique(np.ceil(_SWEPT_SHARES * len(self.rows)).astype(int)))[0]

    @cached_property
    def log_volumes(self) -> np.ndarray:
        """The log of the least volume found for each count, in the data's units."""
        if self.search is None:
            return np.full(len(self.rows), -np.inf)
        logs, winners = self.search.table
        logs = logs + self.frame.log_jacobian
        logs[: self._n_always_flat] = -np.inf
        distinct, places = np.unique(winners, return_inverse=True)
        thin_ones = self._is_thin(self.search.candidates.take(distinct))[places]
        for index in np.flatnonzero(thin_ones & (logs > -np.inf))[::-1]:
            winner = self.search.candidates.take(winners[index : index + 1])
            if self._exact_fit(winner, index + 1) is not None:
                logs[: index + 1] = -np.inf
                break
        return logs

    def cover(self, count: int, finalists: Search | None = None) -> tuple[Frame, Shape]:
        """The smallest set found for a count. An exact fit is built within its own plane."""
        search = finalists or self.search
        if search is None:
            return self.frame, Point()
        best = search.best(count)
        flat: np.ndarray | None
        if count <= self._n_always_flat:
            others = self.rows[(self.rows != self._tied[0]).any(axis=1)]
            flat = np.concatenate([self._tied, others[: max(count - len(self._tied), 0)]])
        else:
            flat = self._exact_fit(best, count) if self._is_thin(best)[0] else None
        if (
            flat is not None
            and (inner := Covers.of(flat, self.settings)).frame.rank < self.frame.rank
        ):
            inner, finalists = inner.refined(count)
            return inner.cover(count, finalists)
        return self.frame, inflated(best, search.points, count, self.frame.slack)

    @cached_property
    def _tied(self) -> np.ndarray:
        return _commonest(self.rows)

    @property
    def _n_always_flat(self) -> int:
        """The copies of the commonest row, and as many others as a hyperplane can always take."""
        return len(self._tied) + (self.frame.rank - 1 if self.settings.reshape else 0)

    def _is_thin(self, batch: candidates.Candidates) -> np.ndarray:
        """Flat subsets were thickened a little, so an exact fit shows as a very thin winner."""
        limit = min(100 * max(candidates.THINNEST, self.frame.slack), 0.05)
        return self.settings.reshape & (np.linalg.cond(batch.metrics) * limit > 1)

    def _exact_fit(self, candidate: candidates.Candidates, count: int) -> np.ndarray | None:
        """If those that a candidate covers lie in a smaller plane, all the rows in that plane."""
        assert self.search is not None
        points = self.search.points
        covered = inflated(candidate, points, count, 0).contains(points)
        plane = Frame.of(self.rows[covered])
        if plane.rank >= self.frame.rank:
            return None
        return self.rows[covered | plane.in_plane(self.rows)]


def _resistant_frame(rows: np.ndarray) -> Frame:
    """The rows' frame, in which even many far outliers leave the other rows their digits."""
    # The search is affine equivariant, so any rows that span the space give a frame good enough.
    frame = Frame.of(thin(rows, _FRAME_ROWS_PER_COLUMN * rows.shape[1]))
    if frame.rank < rows.shape[1]:
        frame = Frame.of(rows)
    return frame.resistant(rows)


def _commonest(rows: np.ndarray) -> np.ndarray:
    """All the copies of the commonest row."""
    if np.diff(np.sort(rows[:, 0])).all():
        return rows[:1]
    values, counts = np.unique(rows, axis=0, return_counts=True)
    return np.tile(values[counts.argmax()], (counts.max(), 1))


def _candidates(
    points: np.ndarray, frame: Frame, settings: Settings
) -> tuple[candidates.Candidates, bool]:
    """A method's candidates, and whether the smallest set for every count is sure to be there."""
    (n, rank), count, seed = points.shape, settings.n_candidates, settings.seed
    if rank == 1 and n <= _MOST_EXACT_ON_A_LINE:
        return candidates.shortest_intervals(points), True
    if settings.method == "exact":
        distinct = np.unique(points, axis=0)
        if rank != 2 or len(distinct) > _MOST_EXACT_IN_PLANE:
            raise ValueError(
                f"method='exact' takes up to {_MOST_EXACT_IN_PLANE} distinct rows in a plane "
                f"or {_MOST_EXACT_ON_A_LINE:,} on a line, and data has {len(distinct):,} in {rank} "
                "dimensions. "
                "Use method='subsets'."
            )
        return all_ellipses(distinct, frame.slack), True
    check_fits("The candidates", 64 * count * (rank + 1) ** 2, "Lower n_candidates.")
    if settings.reshape:
        groups = points[candidates.subsets(n, rank + 1, count, seed)]
        return candidates.of_moments(groups, frame.slack), False

    if settings.method == "spheres":
        metric = np.transpose(np.linalg.qr(frame.axes.T, mode="r"))
    else:
        metric = np.linalg.inv(Ellipsoid.of_moments(points, np.ones(n)).root)
    metric = candidates.unit_determinant(metric)
    # The smallest sphere around any points is the smallest through at most rank + 1 of them.
    sizes = range(2, rank + 2)
    total = sum(math.comb(n, size) for size in sizes)
    exact = total <= count or total * max(n, 4 * rank**2) <= _MOST_EXACT_DISTANCES
    parts = [candidates.spheres_at(points if exact else thin(points, count), metric)]
    for size in sizes:
        wanted = total if exact else -(-count // rank)
        groups = points[candidates.subsets(n, size, wanted, seed)]
        parts.append(candidates.spheres_through(groups, metric))
    return candidates.joined(*parts), exact


def bulk_candidate(rows: np.ndarray, frame: Frame) -> candidates.Candidates:
    """The centre and shape of `scatter`, whitened by `frame`; none if they are not finite.

    It is a start that outliers do not reach. In many dimensions nearly every random subset holds
    one, and so do the innermost rows.
    """
    with np.errstate(all="ignore"):
        # The scatter is given the columns unmixed, since a fill value shows best in its own.
        found = scatter(frame.coordinates(rows))
        inverse = np.linalg.inv(frame.root)
        center = (found.center - frame.shift) @ inverse
        covariance = inverse.T @ found.covariance @ inverse
    if not (np.isfinite(covariance).all() and np.trace(covariance) > 0):
        return candidates.Candidates(
            np.zeros((0, frame.rank)), np.zeros((0, frame.rank, frame.rank))
        )
    variances, axes = np.linalg.eigh(covariance)
    metric = axes / np.sqrt(np.maximum(variances / variances[-1], candidates.THINNEST**2))
    return candidates.Candidates(center[None], candidates.unit_determinant(metric[None]))
