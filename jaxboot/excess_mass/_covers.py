"""One search of a data set: its smallest ellipsoids for every count, exact fits included."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxboot._core.devices import check_fits
from jaxboot._geometry.ellipsoid import Ellipsoid
from jaxboot._geometry.frame import Frame, thin
from jaxboot._geometry.shape import Point, Shape
from jaxboot.regions._covering import candidates
from jaxboot.regions._covering.descent import descend
from jaxboot.regions._covering.search import Search, inflated

METHODS = ("subsets", "spheres", "whitened_spheres")

_MOST_EXACT_DISTANCES = 5 * 10**7
_MOST_EXACT_ON_A_LINE = 5_000
_SWEPT_SHARES = np.array([0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97])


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
        return self.method == "subsets"


@dataclass(frozen=True, eq=False)
class Covers:
    """`search` is `None` if all rows are equal. `exact` says that nothing smaller exists."""

    rows: np.ndarray
    frame: Frame
    settings: Settings
    search: Search | None
    exact: bool

    @staticmethod
    def of(rows: np.ndarray, settings: Settings) -> Covers:
        """Run the search on finite `(n, d)` rows."""
        frame = Frame.of(rows)
        if frame.rank == 0:
            return Covers(rows, frame, settings, None, True)
        points = frame.whiten(rows)
        found, exact = _candidates(points, frame, settings)
        return Covers(rows, frame, settings, Search.of(points, rows.dtype, found), exact)

    def refined(self, count: int) -> Covers:
        """After descents at one count, if those are wanted and can help."""
        if self.search is None or self.exact or not self.settings.refine:
            return self
        if count <= len(self.flat_rows):
            return self
        return replace(self, search=self.search.refined(count, reshape=self.settings.reshape))

    def swept(self) -> Covers:
        """After descents at counts all over the range, if those are wanted and can help."""
        if self.search is None or self.exact or not self.settings.refine:
            return self
        search, reshape = self.search, self.settings.reshape
        for count in np.unique(np.ceil(_SWEPT_SHARES * len(self.rows)).astype(np.intp)):
            if count > len(self.flat_rows):
                starts = candidates.joined(
                    search.best(count), search.starts(count, reshape=reshape).take(slice(-1, None))
                )
                path = descend(
                    search.points, starts, np.full(2, count), reshape=reshape, smooth=False
                )
                search = search.including(path)
        return replace(self, search=search)

    @cached_property
    def log_volumes(self) -> np.ndarray:
        """For each count, in the data's units."""
        if self.search is None:
            return np.full(len(self.rows), -np.inf)
        logs = self.search.log_volumes() + self.frame.log_jacobian
        logs[: len(self.flat_rows)] = -np.inf
        return logs

    @cached_property
    def flat_rows(self) -> np.ndarray:
        """The most rows found that a set of no volume covers."""
        if self.search is None:
            return self.rows
        tied, search, rank = _commonest(self.rows), self.search, self.frame.rank
        if not self.settings.reshape or rank == 1:
            return tied
        if len(tied) > 1:
            rest = self.rows[(self.rows != tied[0]).any(axis=1)]
            flat = np.concatenate([tied, rest[: rank - 1]])
        else:
            flat = self.rows[:rank]
        # Flat subsets were thickened a little, so an exact fit shows as a very thin winner.
        thinness = 1 / np.linalg.cond(search.candidates.metrics)
        limit = 100 * max(candidates.THINNEST, self.frame.slack)
        for count in np.flatnonzero(thinness[search.winners] < min(limit, 0.05))[::-1] + 1:
            if count <= len(flat):
                break
            shape = inflated(search.best(count), search.points, count, 0)
            covered = self.rows[shape.contains(search.points)]
            if Frame.of(covered).rank < rank:
                return covered
        return flat

    def cover(self, count: int) -> tuple[Frame, Shape]:
        """The smallest set found for a count. An exact fit is built within its own plane."""
        if self.search is None:
            return self.frame, Point()
        if count <= len(self.flat_rows):
            tied = _commonest(self.rows)
            inner = Covers.of(tied if len(tied) >= count else self.flat_rows, self.settings)
            if inner.frame.rank < self.frame.rank:
                return inner.refined(count).cover(count)
        search = self.search
        return self.frame, inflated(search.best(count), search.points, count, self.frame.slack)


def _commonest(rows: np.ndarray) -> np.ndarray:
    """All the copies of the commonest row."""
    if np.diff(np.sort(rows[:, 0])).all():
        return rows[:1]
    values, counts = np.unique(rows, axis=0, return_counts=True)
    return np.tile(values[counts.argmax()], (counts.max(), 1))


def _candidates(
    points: np.ndarray, frame: Frame, settings: Settings
) -> tuple[candidates.Candidates, bool]:
    """What a method tries, and whether the smallest set for every count is sure to be there."""
    (n, rank), count, seed = points.shape, settings.n_candidates, settings.seed
    if rank == 1 and n <= _MOST_EXACT_ON_A_LINE:
        return candidates.shortest_intervals(points), True
    check_fits("The candidates", 64 * count * (rank + 1) ** 2, "Lower n_candidates.")
    if settings.reshape:
        groups = points[candidates.subsets(n, rank + 1, count, seed)]
        return candidates.of_moments(groups, frame.slack), False

    if settings.method == "spheres":
        metric = np.linalg.qr(frame.axes.T, mode="r").T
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
