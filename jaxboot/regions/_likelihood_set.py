"""The set of means whose empirical likelihood reaches a threshold."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from jaxboot._geometry.directions import spread_directions
from jaxboot._geometry.level_set import LevelSet
from jaxboot._geometry.polytope import convex_ring

_OUTLINE_AXES = 360
_BLOCK = 2**16
_STEPS = 100


@dataclass(frozen=True, eq=False)
class LikelihoodSet(LevelSet):
    """The level set of 2 log R for whitened `rows`, with exact projections."""

    rows: np.ndarray = field(kw_only=True)
    is_convex = True

    @property
    def notes(self) -> tuple[str, ...]:
        if len(self.center) <= 2:
            return ()
        return (f"The volume and the center are estimates from {len(self._directions):,} rays.",)

    def intervals(self, direction: np.ndarray) -> np.ndarray:
        return (self.support(np.array([-direction, direction])) @ direction)[None]

    def outline(self, plane: np.ndarray) -> list[np.ndarray]:
        if len(self.center) == 2:
            return super().outline(plane)
        return [self._ring(plane)]

    def support(self, directions: np.ndarray) -> np.ndarray:
        blocks = min(len(directions) * len(self.rows) // _BLOCK + 1, len(directions))
        return np.concatenate(
            [
                _tilted_weights(block @ self.rows.T, -self.threshold) @ self.rows
                for block in np.array_split(directions, blocks)
            ]
        )

    @cached_property
    def _spokes(self) -> np.ndarray:
        return self.support(self._directions) if len(self.center) == 1 else super()._spokes

    @cached_property
    def _rings(self) -> list[np.ndarray]:
        return [self._ring(np.eye(2))]

    def _ring(self, plane: np.ndarray) -> np.ndarray:
        return convex_ring(self.support(spread_directions(2, _OUTLINE_AXES) @ plane.T) @ plane)


def _tilted_weights(values: np.ndarray, threshold: float) -> np.ndarray:
    """For each row of `values`, the weights with the largest mean whose −2 log R is `threshold`.

    They are proportional to `1 / (largest − value + offset)`. Newton's method finds the offset,
    on logarithmic scales, where −2 log R is nearly a straight line.
    """
    n = values.shape[1]
    gaps = values.max(axis=1, keepdims=True) - values
    gaps /= gaps.std(axis=1, keepdims=True)
    # The least offset puts all the weight, up to rounding, on the largest values.
    least = np.log(np.finfo(float).eps / n)
    logs = np.full((len(gaps), 1), max(np.log(n / threshold) / 2, 0.0))
    for _ in range(_STEPS):
        shares = 1 / (1 + gaps * np.exp(-logs))
        mean = shares.mean(axis=1, keepdims=True)
        shares /= mean
        statistic = 2 * (shares - 1 - np.log(shares)).sum(axis=1, keepdims=True)
        slope = 2 * mean * np.square(shares - 1).sum(axis=1, keepdims=True) / statistic
        steps = np.clip((np.log(statistic) - np.log(threshold)) / slope, least - logs, 2)
        if np.abs(steps).max() < 1e-10:
            break
        logs += steps
    return shares / n
