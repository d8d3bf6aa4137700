"""The smallest candidate that covers k points, for one k or all (Nolan, 1990, section 3)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxboot._core import backend, devices
from jaxboot._core.chunks import device_chunks, of_padded_rows
from jaxboot._geometry.ellipsoid import Ellipsoid
from jaxboot._geometry.shape import log_ball_volume
from jaxboot.regions._covering.candidates import (
    Candidates,
    joined,
    of_moments,
    spheres_at,
    unit_determinant,
)
from jaxboot_kernels.base.arrays import pad_rows
from jaxboot_kernels.sets import ellipsoids

_MOST_ON_CPU = 2**14
_MOST_HOST_PRODUCTS = 2**22
_HOST_CHUNK = 2**15
_MEASURED_AT_ONCE = 8
_FEWEST_SCREENED = 24
_FOUND_STARTS = 3
_CORE_SHARES = (0.9, 0.75)
_LEAST_SLACK = 1e-10

_squared_radii = devices.compiled(ellipsoids.squared_radii)
_count_within = devices.compiled(ellipsoids.count_within)
_least_by_rank = devices.compiled(ellipsoids.least_by_rank)

_FIRST_STEP, _LAST_STEP = 0.15, 0.003
_MOMENTUM = 0.5


@dataclass(frozen=True, eq=False)
class Search:
    """Candidates, and the `(n, rank)` whitened points on which they are compared in `dtype`."""

    points: np.ndarray
    dtype: np.dtype
    candidates: Candidates

    def best(self, count: int, most: int = 1) -> Candidates:
        """The smallest candidate that covers `count` points, then up to `most - 1` good others.

        Counting the points within the least radius so far needs no sort, and rules out all the
        candidates that hold too few. Only the fullest of the others are measured.
        """
        waiting = np.arange(len(self.candidates.centers))[::-1]  # The end of a descent goes first.
        measured, squares, due = waiting[:0], np.zeros(0), _MEASURED_AT_ONCE
        while len(waiting):
            batch, waiting = np.split(waiting, [_MEASURED_AT_ONCE])
            centers, metrics = self.candidates.take(batch)
            images = metrics.mT @ (self._columns - centers[:, :, None])
            found = np.partition(np.einsum("bdn,bdn->bn", images, images), count - 1)[:, count - 1]
            measured, squares = np.append(measured, batch), np.append(squares, found)
            # Screening grows rarer, lest equal candidates that it cannot part make it quadratic.
            if len(waiting) > _FEWEST_SCREENED and len(measured) >= due:
                due *= 2
                held = self._held(waiting, squares.min())
                waiting = waiting[np.argsort(-held, kind="stable")[: (held >= count).sum()]]
        return self.candidates.take(measured[np.argsort(squares, kind="stable")[:most]])

    def starts(self, count: int, *, reshape: bool) -> Candidates:
        """Where to descend from: the best candidate, some others, and the points' core."""
        core = self._core if reshape else spheres_at(self._core.centers, self.candidates.metrics[0])
        return joined(self.best(count, _FOUND_STARTS), core)

    def descents(self, count: int, *, reshape: bool) -> Candidates:
        """The best candidate for a count, and the ellipsoids on the way down from the starts."""
        starts = self.starts(count, reshape=reshape)
        return joined(starts.take(slice(1)), descend(self.points, starts, count, reshape=reshape))

    def including(self, *more: Candidates) -> Search:
        """This search with more candidates, so that no count's volume can grow."""
        return replace(self, candidates=joined(self.candidates, *more))

    @cached_property
    def table(self) -> tuple[np.ndarray, np.ndarray]:
        """At `k - 1`, the log of the least volume that covers k points, and whose it is."""
        (n, rank), on_cpu = self.points.shape, not backend.as_accelerator()

        def score(*inputs: np.ndarray) -> list[np.ndarray]:
            radii = _squared_radii(*inputs)
            # On a CPU NumPy sorts many times faster than XLA.
            found = ellipsoids.least_by_rank(np.asarray(radii)) if on_cpu else _least_by_rank(radii)
            return [np.asarray(part)[:n] for part in found]

        squares, winners = np.full(n, np.inf), np.zeros(n, np.intp)
        for span, (least, rows) in self._map(score, np.arange(len(self.candidates.centers))):
            winners = np.where(least < squares, rows + span.start, winners)
            squares = np.fmin(least, squares)
        with np.errstate(divide="ignore"):
            return log_ball_volume(rank) + rank / 2 * np.log(squares), winners

    @cached_property
    def _core(self) -> Candidates:
        """The moments of the inner points: in many dimensions, far better than a small subset's."""
        (n, rank), rows = self.points.shape, self.points
        for share in _CORE_SHARES:
            center, metric = (part[0] for part in of_moments(rows[None], _LEAST_SLACK))
            images = metric.T @ (self._columns - center[:, None])
            squares, kept = np.einsum("dn,dn->n", images, images), max(int(share * n), rank + 1)
            rows = self.points[np.argpartition(squares, min(kept, n) - 1)[:kept]]
        return of_moments(rows[None], _LEAST_SLACK)

    @cached_property
    def _columns(self) -> np.ndarray:
        return np.ascontiguousarray(self.points.T)

    def _held(self, chosen: np.ndarray, square: float) -> np.ndarray:
        """No fewer than the points that each chosen candidate holds within this squared radius."""
        bound = self.dtype.type(min(square, float(np.finfo(self.dtype).max)))
        (n, rank), on_cpu = self.points.shape, not backend.as_accelerator()
        if on_cpu and n * (rank + 1) ** 2 <= _MOST_HOST_PRODUCTS:
            inputs = self._columns, *self.candidates.take(chosen)
            return _count_by_products(*inputs, square)
        parts = self._map(lambda *inputs: np.asarray(_count_within(*inputs, bound)), chosen)
        return np.concatenate([held[: len(span)] for span, held in parts])

    def _map(self, kernel: Callable[..., Any], chosen: np.ndarray) -> Iterator[tuple[range, Any]]:
        """Each chunk of the chosen candidates, and what `kernel` makes of it."""
        (n, rank), size = self.points.shape, devices.padded_size(len(self.points))
        columns = np.ascontiguousarray(pad_rows(self.points, size).T, self.dtype)
        copies = rank + 2 if backend.as_accelerator() else 1

        def run(some: np.ndarray) -> Any:
            batch = self.candidates.take(some)
            with devices.precision(self.dtype):
                return kernel(columns, np.int32(n), *(x.astype(self.dtype) for x in batch))

        # The padding repeats a candidate, so it never comes first.
        each = copies * size * self.dtype.itemsize
        return device_chunks(of_padded_rows(run, chosen), len(chosen), each, _MOST_ON_CPU)


def inflated(candidate: Candidates, points: np.ndarray, count: int, slack: float) -> Ellipsoid:
    """The first candidate, at the size that just covers `count` of the points."""
    root = np.linalg.inv(candidate.metrics[0])
    shape = Ellipsoid(candidate.centers[0], root)
    radius = np.partition(shape.distances(points), count - 1)[count - 1]
    # Slack that suits the short axis of a needle would lengthen it many times over.
    return replace(shape, radius=float(radius) * (1 + 1e-12), slack=slack / np.linalg.cond(root))


def _count_by_products(
    columns: np.ndarray, centers: np.ndarray, metrics: np.ndarray, square: float
) -> np.ndarray:
    """An upper bound on `count_within` by a product on the host, so small jobs compile nothing.

    A squared radius is a quadratic form in the point's homogeneous coordinates. Expanding it loses
    digits, so each form is lowered by more than that error.
    """
    d, n = columns.shape
    lifted = np.concatenate([columns, np.ones((1, n))])
    products = (lifted[:, None] * lifted).reshape(-1, n)
    maps = np.concatenate([metrics, -centers[:, None] @ metrics], axis=1)
    forms = (maps @ maps.mT).reshape(len(maps), -1)
    forms[:, :: d + 2] *= 1 - 4 * (d + 1) ** 3 * np.finfo(float).eps
    chunk, counts = max(_HOST_CHUNK // n, _MEASURED_AT_ONCE), []
    for start in range(0, len(forms), chunk):
        inside = np.packbits(forms[start : start + chunk] @ products < square, axis=1)
        counts.append(np.bitwise_count(inside).sum(axis=1, dtype=np.int32))
    return np.concatenate(counts)


def descend(
    points: np.ndarray, starts: Candidates, count: int, *, reshape: bool, smooth: bool = False
) -> Candidates:
    """The ellipsoids on the way down. All starts take the first steps, and the best goes on.

    The volume that covers k points is jagged in the centre and shape. Averaged over neighbouring k
    it is smooth, and its gradient is given by the points near the boundary: their directions from
    the centre should have mean zero and the same spread every way. The shell of such points and the
    steps shrink together.

    Without `reshape` only centres move. With `smooth` the shell stays wide, so that the last
    ellipsoid estimates the population's and does not chase single points.
    """
    n, d = points.shape
    widest = max(min(count, n - count) / 2, 2 * d)
    progress = np.linspace(0, 1, min(10 + 5 * d, 60))
    steps = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress
    shells = widest * (1 if smooth else d / widest) ** progress
    inner = np.maximum(count - 1 - np.rint(shells).astype(np.intp), 0)

    # Each ellipsoid is an affine map that makes it a ball, in homogeneous coordinates.
    columns, identity = np.ones((d + 1, n)), np.eye(d + 1)
    columns[:d] = points.T
    maps = np.tile(identity, (len(starts.centers), 1, 1))
    maps[:, :d, :d] = starts.metrics.mT
    maps[:, :d, d:] = -starts.metrics.mT @ starts.centers[:, :, None]
    movable = np.zeros_like(identity)
    movable[:d, 0 if reshape else d :] = 1
    diagonal = identity * movable

    velocity, path = np.zeros_like(maps), [maps[-1:]]
    for turn, (step, below) in enumerate(zip(steps.tolist(), inner.tolist(), strict=True)):
        images = maps @ columns
        squares = np.einsum("bdn,bdn->bn", images[:, :d], images[:, :d])
        ordered = np.sort(squares)
        edge = ordered[:, count - 1, None]
        if not edge.all():  # A single point covers the count, and nothing is smaller.
            break
        # In a shell much thinner than a step, the path would amplify rounding errors.
        width = np.maximum(edge - ordered[:, below, None], 4 * step * edge)
        weights = np.maximum(width - np.abs(squares - edge), 0)
        moments = images * weights[:, None] @ images.mT

        # From here on the boundary is the unit sphere.
        scales = np.where(identity[d], 1, edge**-0.5)
        maps = maps * scales[:, :, None]
        moments *= scales[:, :, None] * scales[:, None] / moments[:, d:, d:]
        dilation = np.einsum("bij,ij->b", moments, diagonal)[:, None, None] / d
        velocity = _MOMENTUM * velocity + moments * movable - dilation * diagonal
        if turn == len(steps) // 4:
            best = [np.linalg.slogdet(maps)[1].argmax()]
            maps, velocity = maps[best], velocity[best]
        # A gradient of rounding errors alone must not be scaled up to a full step.
        size = np.sqrt(np.einsum("bij,bij->b", velocity, velocity)) + 1e-6
        maps = maps - (step / size)[:, None, None] * velocity @ maps
        path.append(maps)
    maps = np.concatenate(path)
    centers = np.linalg.solve(maps[:, :d, :d], -maps[:, :d, d:])[..., 0]
    return Candidates(centers, unit_determinant(maps[:, :d, :d].mT))
