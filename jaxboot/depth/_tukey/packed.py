"""A quick route to exact depth on the host, for points that see no two observations in line.

NumPy sorts plain integers several times faster than it finds an order. So an angle is rounded to an
integer, with the observation's side and row in its low bits. Each function also says which of its
answers are doubtful, because two angles were too close; those need the careful route.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxboot._core import devices
from jaxboot._core.chunks import map_rows
from jaxboot_kernels.base.arrays import AnyArray, matmul, namespace
from jaxboot_kernels.base.integer_weights import power_of_two
from jaxboot_kernels.depth.angles import Plane, rescaled

# Up to here 30 bits tell the angles apart about nearly every point.
_NARROW_ROWS = 3000
# From this many keys, one compiled pass makes them sooner than NumPy's many.
_COMPILE_FROM = 3 * 2**20

# The keys' dtype, how many bits lie below the angle, and the integer that stands for 1.
_Packing = tuple[str, int, int]
_Keys = tuple[AnyArray, AnyArray]
_Found = tuple[Int[np.ndarray, "k batch"], Bool[np.ndarray, "k"]]


class PackedSweeps:
    """A number of `sweeps` of one set of observations, in two or three dimensions."""

    def __init__(self, frame: Plane, whole: Int[np.ndarray, "n batch"], sweeps: int) -> None:
        self.frame, self.whole = frame, whole
        self.total = whole.sum(axis=0)
        self.equal = bool((whole == whole[0]).all())
        n = len(whole)
        width = 32 if self.equal and n <= _NARROW_ROWS else 64
        low_bits = 2 if self.equal else 2 + (n - 1).bit_length()
        self.packing = (f"int{width}", low_bits, 2 ** min(width - 2 - low_bits, 50))
        on_cpu = devices.default_device().platform == "cpu"
        self.compiled = sweeps * n >= _COMPILE_FROM and on_cpu and not devices.in_trace()
        # Columns of like spread keep the angles apart. The floors are in proportion to the spreads.
        self.stretch = np.ones(len(frame.floor))
        if frame.floor.min() > 2.0**-200:
            self.stretch = power_of_two(frame.floor.max() / frame.floor)
        self.values = frame.coordinates * self.stretch[:, None]
        self.floor = float(frame.floor @ self.stretch)

    def map(self, function: Callable[[np.ndarray], Any], points: np.ndarray, step: int) -> Any:
        """`map_rows`, with chunks all of one shape if each shape would be compiled."""
        m, step = len(points), max(step, 1)
        if self.compiled and m > step:
            points = np.pad(points, [(0, -m % step), (0, 0)], mode="edge")
        return jax.tree.map(lambda part: part[:m], map_rows(function, points, step, traced=False))

    def about_points(self, points: Float[np.ndarray, "k 2"]) -> _Found:
        """The least mass of a closed half-plane through each point."""
        origins = rescaled(points, self.frame) * self.stretch
        keys, nearest = self._run(_keys_about_points, origins, self.values)
        return self._sweep(keys, self._blur(abs(origins).sum(axis=1), nearest), at_point=True)

    def about_axes(self, points: Float[np.ndarray, "k 3"], step: int) -> _Found:
        """For each point and observation, the least mass of a half-space that all but touches it.

        Both results have an axis for the observations after the first; `step` go at a time.
        """
        origins = rescaled(points, self.frame) * self.stretch
        rays = self.values - origins[:, :, None]
        sizes = np.sqrt((rays * rays).sum(axis=1))
        own = np.nonzero(~rays.any(axis=1))
        sizes[own] = np.inf
        k, n = sizes.shape
        found = []
        with np.errstate(all="ignore"):
            blur = 16 * self._blur(abs(origins).sum(axis=1), sizes.min(axis=1))
            rays /= sizes[:, None]
            first, second = _perpendiculars(rays)
            for start in range(0, n, step):
                axes = np.arange(start, min(start + step, n))
                bases = first[:, :, axes], second[:, :, axes]
                keys, nearest = self._run(_keys_about_axes, *bases, rays, axes)
                blurs = (blur[:, None] / nearest).ravel()
                masses, doubtful = self._sweep(keys.reshape(-1, n), blurs, at_point=False)
                found.append((masses.reshape(k, -1, len(self.total)), doubtful.reshape(k, -1)))
        masses, doubtful = (np.concatenate(parts, axis=1) for parts in zip(*found, strict=True))
        np.add.at(masses, own[0], self.whole[own[1], None])
        masses[own], doubtful[own] = self.total, False
        return masses, doubtful

    def _blur(self, size: np.ndarray, nearest: np.ndarray) -> np.ndarray:
        """A bound on any offset's relative error, for a point of `size` and its `nearest` row."""
        with np.errstate(over="ignore"):
            return 2 * (self.frame.rounding * size + self.floor) / nearest + 2 * self.frame.rounding

    def _run(self, kernel: Callable[..., _Keys], *arrays: np.ndarray) -> _Keys:
        if not self.compiled:
            with np.errstate(all="ignore"):
                return kernel(*arrays, packing=self.packing)
        with devices.precision(np.float64):
            keys, nearest = _COMPILED[kernel](*arrays, packing=self.packing)
        return np.array(keys), np.asarray(nearest)

    def _sweep(self, keys: np.ndarray, blur: np.ndarray, *, at_point: bool) -> _Found:
        """Least masses from unsorted `keys`. Rows of no side count only if they are `at_point`."""
        (k, n), (_, low_bits, half_turn) = keys.shape, self.packing
        keys.sort(axis=1)
        signs = (keys.astype(np.int8) & 3) - 1
        rows = None if self.equal else (keys & (2**low_bits - 1)) >> 2
        keys >>= low_bits
        seen = signs != 0
        turn, place = np.divmod(np.flatnonzero(~seen), n)
        counts = np.bincount(turn, minlength=k)

        gap = (8 * np.fmin(blur, 1 / 16) * half_turn + 2).astype(keys.dtype)
        close = (keys[:, 1:] - keys[:, :-1] <= gap[:, None]) & seen[:, 1:]
        span = keys[np.arange(k), n - 1 - counts].astype(np.int64) - keys[:, 0]
        doubtful = close.any(axis=1) | (2 * half_turn - span <= gap) | ~(blur < 1 / 32)

        total: AnyArray
        if rows is None:
            running = signs.cumsum(axis=1, dtype=np.int16 if n < 2**15 else np.int32)[:, :, None]
            total, unseen = np.int64(n), counts[:, None]
        else:
            running = self.whole.take(rows, axis=0, mode="clip")
            total, unseen = self.total, np.zeros((k, len(self.total)), running.dtype)
            np.add.at(unseen, turn, running[turn, place])
            running *= signs[:, :, None]
            running.cumsum(axis=1, out=running)
        total = total - unseen
        lower = (total >> 1) - (running[:, -1] >> 1)
        masses = np.minimum(lower + running.min(axis=1), total - lower - running.max(axis=1))
        masses += unseen * at_point
        return masses * self.whole[0] if self.equal else masses, doubtful


def _keys_about_points(origins: AnyArray, values: AnyArray, packing: _Packing) -> _Keys:
    dx, dy = (values[axis] - origins[:, axis, None] for axis in range(2))
    return _pack(dx, dy, (dx == 0) & (dy == 0), packing)


def _keys_about_axes(
    first: AnyArray, second: AnyArray, rays: AnyArray, axes: AnyArray, packing: _Packing
) -> _Keys:
    # XLA fuses three terms into the pass that follows; NumPy is quicker with a product.
    dx, dy = (
        matmul(basis.swapaxes(1, 2), rays)
        if isinstance(rays, np.ndarray)
        else sum(basis[:, at, :, None] * rays[:, at, None, :] for at in range(3))
        for basis in (first, second)
    )
    unseen = (axes[:, None] == np.arange(rays.shape[2])) | ~rays.any(axis=1)[:, None]
    return _pack(dx, dy, unseen, packing)


def _pack(dx: AnyArray, dy: AnyArray, unseen: AnyArray, packing: _Packing) -> _Keys:
    """Keys of angle, row and side, with the `unseen` last; and the least length of the others."""
    xp, (integer, low_bits, half_turn) = namespace(dx), packing
    lengths = xp.where(unseen, np.inf, abs(dx) + abs(dy))
    signs = 1 - 2 * (dy < 0).astype(np.int8)
    # Over half a turn this falls from 1 to -1, and it is the same for opposite rays.
    angles = (dx / lengths * half_turn).astype(integer) * signs
    keys = xp.where(
        unseen, ((2 * half_turn - 1) << low_bits) + 1, (angles << low_bits) + (signs + 1)
    )
    if low_bits > 2:
        keys = keys + 4 * xp.arange(dx.shape[-1], dtype=integer)
    return keys, lengths.min(axis=-1)


_COMPILED: dict[Callable[..., _Keys], Callable[..., _Keys]] = {
    _keys_about_points: devices.compiled(_keys_about_points, "packing"),
    _keys_about_axes: devices.compiled(_keys_about_axes, "packing"),
}


def _perpendiculars(rays: Float[np.ndarray, "k 3 n"]) -> Float[np.ndarray, "2 k 3 n"]:
    """Two vectors that complete each unit ray to an orthonormal basis, by a reflection."""
    mirror = rays.copy()
    mirror[:, 2] += np.copysign(1, rays[:, 2])
    scaled = mirror / abs(mirror[:, 2:])
    basis = [np.eye(3)[axis, :, None] - scaled * mirror[:, axis, None] for axis in range(2)]
    return np.stack(basis)
