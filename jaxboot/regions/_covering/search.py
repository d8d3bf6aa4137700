"""The smallest candidate that covers k points, for every k at once (Nolan, 1991, section 3)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from jaxboot._core import devices
from jaxboot._geometry.ellipsoid import Ellipsoid
from jaxboot._geometry.shape import log_ball_volume
from jaxboot.regions._covering.candidates import Candidates, joined, spheres_at
from jaxboot.regions._covering.descent import descend
from jaxboot_kernels import ellipsoids
from jaxboot_kernels.arrays import pad_rows

_MOST_AT_ONCE = 2**14
_NEIGHBOURS = np.array([1, 0.6, 0.85, 1.15])


def _on_device(*arguments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return ellipsoids.least_by_rank(ellipsoids.squared_radii(*arguments))  # type: ignore[arg-type]


_squared_radii = devices.compiled(ellipsoids.squared_radii)
_least_radii = devices.compiled(_on_device)


@dataclass(frozen=True, eq=False)
class Search:
    """The best candidate so far for each count. Entry `k - 1` is that of k points.

    Attributes:
        points: `(n, rank)`, whitened, in float64.
        dtype: The precision in which candidates are compared.
        squares: The least squared radius for each count.
        winners: The place in `candidates` of the one that has it.
    """

    points: np.ndarray
    dtype: np.dtype
    candidates: Candidates
    squares: np.ndarray
    winners: np.ndarray

    @staticmethod
    def of(points: np.ndarray, dtype: np.dtype, candidates: Candidates) -> Search:
        """Score these candidates."""
        unscored = np.full(len(points), np.inf), np.zeros(len(points), np.intp)
        return Search(points, dtype, candidates.take(slice(1)), *unscored).including(candidates)

    def including(self, more: Candidates) -> Search:
        """This search with more candidates, so that no count's volume can grow."""
        squares, winners = _score(self.points, self.dtype, more)
        better = squares < self.squares
        winners = np.where(better, winners + len(self.candidates.centers), self.winners)
        kept, winners = np.unique(winners, return_inverse=True)
        return replace(
            self,
            candidates=joined(self.candidates, more).take(kept),
            squares=np.where(better, squares, self.squares),
            winners=winners,
        )

    def starts(self, count: int, *, reshape: bool) -> Candidates:
        """Where to descend from: the winners at and around a count, and the whitened ball."""
        counts = np.clip(np.rint(count * _NEIGHBOURS).astype(np.intp), 1, len(self.points))
        rank = self.points.shape[1]
        metric = np.eye(rank) if reshape else self.candidates.metrics[0]
        found = self.candidates.take(np.unique(self.winners[counts - 1]))
        return joined(found, spheres_at(np.zeros((1, rank)), metric))

    def refined(self, count: int, *, reshape: bool) -> Search:
        """This search, with the paths of descents that aim to cover `count` points."""
        starts = self.starts(count, reshape=reshape)
        counts = np.full(len(starts.centers), count)
        return self.including(descend(self.points, starts, counts, reshape=reshape, smooth=False))

    def log_volumes(self) -> np.ndarray:
        """The logarithm of the least whitened volume for each count."""
        rank = self.points.shape[1]
        with np.errstate(divide="ignore"):
            return log_ball_volume(rank) + rank / 2 * np.log(self.squares)

    def best(self, count: int) -> Candidates:
        """The winner for one count, as a batch of one."""
        return self.candidates.take(self.winners[count - 1 : count])


def inflated(candidate: Candidates, points: np.ndarray, count: int, slack: float) -> Ellipsoid:
    """The first candidate, at the size that just covers `count` of the points."""
    root = np.linalg.inv(candidate.metrics[0])
    shape = Ellipsoid(candidate.centers[0], root)
    radius = np.partition(shape.distances(points), count - 1)[count - 1]
    # Slack that suits the short axis of a needle would lengthen it many times over.
    return replace(shape, radius=float(radius) * (1 + 1e-12), slack=slack / np.linalg.cond(root))


def _score(points: np.ndarray, dtype: np.dtype, batch: Candidates) -> tuple[np.ndarray, np.ndarray]:
    (n, rank), size = points.shape, devices.padded_size(len(points))
    columns = np.ascontiguousarray(pad_rows(points, size).T, dtype)
    on_cpu = devices.default_device().platform == "cpu"
    row_bytes = size * dtype.itemsize * (1 if on_cpu else rank + 2)
    chunk = int(np.clip(devices.chunk_bytes() // row_bytes, 1, _MOST_AT_ONCE))

    def score(start: int) -> tuple[np.ndarray, np.ndarray]:
        # The last chunk is filled with repeats, which never come first.
        chosen = np.minimum(np.arange(start, start + chunk), len(batch.centers) - 1)
        inputs = columns, np.int32(n), *(part.astype(dtype) for part in batch.take(chosen))
        if on_cpu:  # NumPy sorts many times faster than XLA does there.
            least, rows = ellipsoids.least_by_rank(np.asarray(_squared_radii(*inputs)))
        else:
            least, rows = _least_radii(*inputs)
        return np.asarray(least)[:n], np.asarray(rows)[:n] + start

    squares, winners = np.full(n, np.inf), np.zeros(n, np.intp)
    with devices.precision(dtype):
        for least, rows in devices.map_in_threads(score, range(0, len(batch.centers), chunk)):
            winners = np.where(least < squares, rows, winners)
            squares = np.fmin(least, squares)
    return squares, winners
