"""Tukey regions on the device, for many clouds at once. Irregular clouds are left to the host."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxboot._core import backend, chunks, devices
from jaxboot._core.ranks import n_outside
from jaxboot._engine.batch import turn_on
from jaxboot._geometry.directions import n_tukey_axes, spread_axes
from jaxboot._geometry.frame import Frame
from jaxboot._geometry.polytope import Polytope
from jaxboot.regions._tukey_ends import EXACT_VALUES, tail_length
from jaxboot_kernels.affine import FIT_ROWS, thin
from jaxboot_kernels.sets.tukey_regions import Tails, TukeyRegions, tukey_regions

# A normal cloud needs little more than the points outside, and a skewed one several times as many.
_OUTER_POINTS = 6
_LONGER_TAILS = 3

_regions = devices.compiled(tukey_regions, "measure")


def suits_device(n_clouds: int, m: int, d: int, settled: bool | None = None) -> bool:
    """Whether this many clouds of `(m, d)` points go there. The frame of a few points does not."""
    enough = m > EXACT_VALUES and 20 * d <= min(m, FIT_ROWS)
    work = n_clouds * m * n_tukey_axes(d) * 2
    return enough and (backend.on_device(work) if settled is None else settled)


def is_tukey(method: str, options: dict[str, Any]) -> bool:
    """Whether a region method and its options ask for a Tukey region."""
    return method == "depth" and options.get("depth", "tukey") == "tukey"


@dataclass(frozen=True, eq=False)
class TukeyBatch:
    """The regions of some clouds. What is `found` means nothing for a cloud that is not `done`."""

    found: TukeyRegions
    done: np.ndarray
    normals: np.ndarray
    eps: float

    @staticmethod
    def of(
        clouds: np.ndarray,
        levels: Sequence[float],
        target: np.ndarray | None = None,
        measure: bool = True,
    ) -> TukeyBatch | None:
        """The regions of `(clouds, m, d)` points; `None` if even one cloud overfills the device."""
        _, m, d = clouds.shape
        axes = spread_axes(d, n_tukey_axes(d))
        normals = np.concatenate([axes, -axes])
        outside = np.array([n_outside(level, m) for level in levels], np.int32)
        point = np.zeros(d) if target is None else target.astype(np.float64)
        inputs = thin(np.arange(m, dtype=np.int32), FIT_ROWS), normals, outside, point
        most = int(outside.max())
        # Both come in a few sizes, so that like levels share a program.
        length = min(devices.padded_size(tail_length(m, d, most) + 4), m)
        n_outer = min(devices.padded_size(_OUTER_POINTS * max(most, length, 64)), m)
        try:
            found: Any = _regions_of(clouds, inputs, n_outer, length, measure)
            regular = found.whitening.regular & (found.whitening.n_values > EXACT_VALUES)
            if (short := regular & ~found.settled).any():
                longer = min(_LONGER_TAILS * length, m)
                again = _regions_of(clouds[short], inputs, m, longer, measure)
                for whole, part in zip(*map(jax.tree.leaves, (found, again)), strict=True):
                    whole[short] = part
        except MemoryError:
            return None
        eps = float(np.finfo(clouds.dtype).eps)
        return TukeyBatch(found, regular & found.settled, normals, eps)

    def region(self, at: int) -> tuple[Frame, Polytope]:
        """The frame and the shape of one cloud's region, at the first level."""
        one = jax.tree.map(lambda leaf: leaf[at], self.found)
        fit, d = one.whitening, len(one.basis)
        root, rounding = np.linalg.inv(fit.whitener), self.eps * (abs(fit.anchor) + fit.scale)
        plane = np.arange(d), np.eye(d)
        frame = Frame(fit.anchor, fit.scale, *plane, np.zeros(d), fit.shift, root, rounding)
        return frame, Polytope(self.normals @ one.basis, one.offsets[0], frame.slack)

    def volumes(self) -> np.ndarray:
        """The volume of each `done` cloud's region at the first level, in the data's units."""
        fit, done = self.found.whitening, np.flatnonzero(self.done)
        logs = np.log(np.asarray(self.found.volumes)[done, 0])
        rest = np.isnan(logs)
        logs[rest] = list(
            devices.map_in_threads(lambda at: self.region(at)[1].log_volume(), done[rest])
        )
        logs += np.log(fit.scale[done]).sum(axis=1) - np.linalg.slogdet(fit.whitener[done])[1]
        with np.errstate(over="ignore", under="ignore"):
            return np.exp(logs)


def _regions_of(
    clouds: np.ndarray, inputs: tuple[np.ndarray, ...], n_outer: int, length: int, measure: bool
) -> TukeyRegions:
    (count, m, d), n_normals = clouds.shape, len(inputs[1])
    device = devices.default_device()
    item = 8 * chunks.emulation_factor(np.dtype(np.float64), device)
    room = max(chunks.chunk_bytes(device) // (item * max(n_outer, length * d)), 1)
    bundle = max(part for part in range(1, min(room, n_normals) + 1) if n_normals % part == 0)
    sides = n_normals**2 // 2 if measure and d == 2 else n_normals * len(inputs[2])
    each = item * max(m * d, bundle * max(n_outer, length * d), n_normals * length, sides)
    tails = Tails(n_outer, length, bundle)

    def chunk(part: np.ndarray) -> TukeyRegions:
        with devices.precision(np.float64), turn_on(devices.default_device()):
            return jax.block_until_ready(_regions(part, *inputs, tails, measure=measure))

    size = min(chunks.chunk_size(count, each, 1, device), 1 << (count - 1).bit_length())
    return chunks.map_padded(chunk, clouds, size)
