"""A quick route to exact depth on the host, for points that see no two observations in line.

NumPy sorts plain integers several times faster than it finds an order. So an angle is rounded to an
integer, with the observation's side and row in its low bits. Each function also says which of its
answers are doubtful, because two angles were too close; those need the careful route.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxboot_kernels.angles import Plane, rescaled
from jaxboot_kernels.masses import power_of_two

# Up to here 30 bits tell the angles apart about nearly every point.
_NARROW_ROWS = 3000

_Found = tuple[Int[np.ndarray, "k batch"], Bool[np.ndarray, "k"]]


class PackedSweeps:
    """Sweeps of one set of observations, in two or three dimensions, under `units`."""

    def __init__(self, frame: Plane, units: Int[np.ndarray, "n batch"]) -> None:
        self.frame, self.units = frame, units
        self.total = units.sum(axis=0)
        self.equal = bool((units == units[0]).all())
        # Columns of like spread keep the angles apart. The floors are in proportion to the spreads.
        self.stretch = np.ones(len(frame.floor))
        if frame.floor.min() > 2.0**-200:
            self.stretch = power_of_two(frame.floor.max() / frame.floor)
        self.values = frame.coordinates * self.stretch[:, None]
        self.floor = float(frame.floor @ self.stretch)

    def about_points(self, points: Float[np.ndarray, "k 2"]) -> _Found:
        """The least mass of a closed half-plane through each point."""
        origins = rescaled(points, self.frame) * self.stretch
        dx, dy = (self.values[axis] - origins[:, axis, None] for axis in range(2))
        lengths = abs(dx)
        lengths += abs(dy)
        own = np.flatnonzero(lengths == 0)
        lengths.ravel()[own] = np.inf
        blur = self._blur(abs(origins).sum(axis=1), lengths.min(axis=1))
        masses, doubtful = self._sweep(dx, dy, lengths, own, blur)
        np.add.at(masses, own // len(self.units), self.units[own % len(self.units)])
        return masses, doubtful

    def about_axes(self, point: Float[np.ndarray, "3"], step: int) -> _Found:
        """The least mass of a half-space that all but touches each observation in turn."""
        origin = rescaled(point, self.frame) * self.stretch
        rays = self.values - origin[:, None]
        sizes = np.sqrt((rays * rays).sum(axis=0))
        at_point = ~rays.any(axis=0)
        sizes[at_point] = np.inf
        n, own = len(sizes), np.flatnonzero(at_point)
        with np.errstate(all="ignore"):
            blur = self._blur(abs(origin).sum(), sizes.min())
            rays /= sizes
        first, second = _perpendiculars(rays)
        found = []
        for start in range(0, n, step):
            dx, dy = first[start : start + step] @ rays, second[start : start + step] @ rays
            lengths = abs(dx)
            lengths += abs(dy)
            lengths[:, own] = np.inf
            lengths.ravel()[start :: n + 1] = np.inf
            with np.errstate(all="ignore"):
                blurs = 16 * blur / lengths.min(axis=1)
            found.append(self._sweep(dx, dy, lengths, np.flatnonzero(lengths == np.inf), blurs))
        masses, doubtful = (np.concatenate(parts) for parts in zip(*found, strict=True))
        masses += self.units[own].sum(axis=0)
        masses[own], doubtful[own] = self.total, False
        return masses, doubtful

    def _blur(self, size: np.ndarray, nearest: np.ndarray) -> np.ndarray:
        """A bound on any offset's relative error, for a point of `size` and its `nearest` row."""
        with np.errstate(over="ignore"):
            return 2 * (self.frame.rounding * size + self.floor) / nearest + 2 * self.frame.rounding

    def _sweep(
        self, dx: np.ndarray, dy: np.ndarray, lengths: np.ndarray, out: np.ndarray, blur: np.ndarray
    ) -> _Found:
        """Least masses without the flat positions `out`. Overwrites `dx`."""
        k, n = dx.shape
        width = 32 if self.equal and n <= _NARROW_ROWS else 64
        integer = np.dtype(f"int{width}")
        low_bits = 2 if self.equal else 2 + (n - 1).bit_length()
        half_turn = 2 ** min(width - 2 - low_bits, 50)
        signs = 1 - 2 * np.signbit(dy).view(np.int8)
        with np.errstate(all="ignore"):
            # Over half a turn this falls from 1 to -1, and it is the same for opposite rays.
            dx /= np.copysign(lengths, dy, out=lengths)
            dx *= half_turn
            keys = dx.astype(integer)
        gap = np.fmin(8 * blur * half_turn + 2, half_turn / 2).astype(integer)
        # Those left out go last, far enough from the rest and from each other to raise no doubt.
        turn, place = np.divmod(out, n)
        counts = np.bincount(turn, minlength=k)
        keys.ravel()[out] = 2 * half_turn - 1
        signs.ravel()[out] = 0
        keys <<= low_bits
        keys += signs + 1
        if not self.equal:
            keys += np.arange(0, 4 * n, 4)
        keys.sort(axis=1)

        signs = (keys.astype(np.int8) & 3) - 1
        rows = None if self.equal else (keys & (2**low_bits - 1)) >> 2
        keys >>= low_bits
        close = (keys[:, 1:] - keys[:, :-1] <= gap[:, None]) & (signs[:, 1:] != 0)
        ends = keys[np.arange(k), n - 1 - counts].astype(np.int64) - keys[:, 0]
        doubtful = close.any(axis=1) | (2 * half_turn - ends <= gap) | ~(blur < 1 / 32)

        if rows is None:
            running = signs.cumsum(axis=1, dtype=np.int16 if n < 2**15 else np.int32)[:, :, None]
            total = (n - counts)[:, None]
        else:
            running = self.units.take(rows, axis=0, mode="clip")
            running *= signs[:, :, None]
            running.cumsum(axis=1, out=running)
            total = np.tile(self.total, (k, 1))
            np.subtract.at(total, turn, self.units[place])
        lower = (total >> 1) - (running[:, -1] >> 1)
        masses = np.minimum(lower + running.min(axis=1), total - lower - running.max(axis=1))
        return masses * self.units[0] if self.equal else masses, doubtful


def _perpendiculars(rays: Float[np.ndarray, "3 n"]) -> tuple[np.ndarray, np.ndarray]:
    """Two rows that complete each unit ray to an orthonormal basis, by a reflection."""
    mirror = rays.T.copy()
    mirror[:, 2] += np.copysign(1, rays[2])
    scaled = mirror / abs(mirror[:, 2:])
    return np.eye(3)[0] - scaled * mirror[:, :1], np.eye(3)[1] - scaled * mirror[:, 1:2]
