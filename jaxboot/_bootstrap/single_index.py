"""Whether a transformation leaves each value a monotone function of one linear combination.

An interval for that combination, the index, then maps end for end to an interval for the value. So
the methods that do not come from the replicates, `"binomial"` and `"restricted"`, still hold.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

# In standard errors of the index. No interval reaches further, so the function may turn there.
_REACH = np.geomspace(0.5, 32, 13)
_FURTHEST, _HALVINGS = 2.0**12, 50


@dataclass(frozen=True, eq=False)
class SingleIndex:
    """A value that rises with the index `contrast @ statistic`.

    Attributes:
        contrast: `(k,)`. If it uses one component alone, that has the factor 1 or -1.
        link: From values of the index to the transformed ones.
        estimate, scale: The index on the data, and its standard error.
        is_affine: Whether the link is a straight line.
    """

    contrast: np.ndarray
    link: Callable[[np.ndarray], np.ndarray]
    estimate: float
    scale: float
    is_affine: bool

    @staticmethod
    def of(
        function: Callable[[np.ndarray], np.ndarray],
        gradient: np.ndarray,
        estimate: np.ndarray,
        points: np.ndarray,
        values: np.ndarray,
        rounding: float,
    ) -> SingleIndex | None:
        """None if the `values` at some replicates, the `points`, show that it is no such value.

        Args:
            function: From `(m, k)` points to their `(m,)` values.
            gradient: Its derivatives at the `estimate`.
            rounding: The relative error of the values, and of that gradient.
        """
        used = np.flatnonzero(gradient)
        if not (len(used) and np.isfinite(gradient).all()):
            return None
        contrast = gradient / abs(gradient).max()
        index, centre = points[:, used] @ contrast[used], float(estimate @ contrast)
        known = np.isfinite(index) & ~np.isnan(values)
        order = np.argsort(index[known])
        index, values = index[known][order], values[known][order]
        if len(index) < 2:
            return None
        finite = np.isfinite(values)
        slack = rounding * np.ptp(values[finite]) if finite.any() else 0
        if (np.maximum.accumulate(values) > values + slack).any():
            return None
        step = contrast / (contrast @ contrast)

        def link(at: np.ndarray) -> np.ndarray:
            is_number = np.isfinite(at)
            moved = estimate + np.where(is_number, at - centre, 0).reshape(-1, 1) * step
            found = np.where(is_number, function(moved).reshape(np.shape(at)), at)
            for side in {*np.sign(np.extract(np.isinf(at), at))} if len(used) == 1 else ():
                found = np.where(at == side * np.inf, limit(side), found)
            return found

        def limit(side: float) -> float:
            """The value at an infinite index, if it goes on from the others, as e^x does to 0."""
            point = np.where(contrast == 0, estimate, np.copysign(np.inf, side * contrast))
            with suppress(ArithmeticError, ValueError):
                found = function(point[None])[0]
                if (side * found >= side * values).all():
                    return found
            return side * np.inf

        is_affine = bool(finite.all()) and len(np.unique(index)) > 2
        if is_affine:
            line = np.interp(index, index[[0, -1]], values[[0, -1]])
            is_affine = bool((abs(values - line) <= slack).all())
        return SingleIndex(contrast, link, centre, float(index.std()), is_affine)

    @property
    def component(self) -> int | None:
        """The component that it is a function of, if there is only one."""
        used = np.flatnonzero(self.contrast)
        return int(used[0]) if len(used) == 1 else None

    def rises_throughout(self) -> bool:
        """Whether it also rises far beyond the replicates, wherever it is defined."""
        values = self.link(self.estimate + self.scale * np.concatenate([-_REACH[::-1], _REACH]))
        values = values[~np.isnan(values)]
        return bool((values[1:] >= values[:-1]).all())

    def value_at(self, index: np.ndarray) -> np.ndarray:
        """The link, and an infinite value where it is undefined, as a logarithm is below 0."""
        values = self.link(index)
        is_undefined = np.isnan(values) & ~np.isnan(index)
        return np.where(is_undefined, np.copysign(np.inf, index - self.estimate), values)

    def index_of(self, value: float) -> float:
        """The inverse of the link; far out if the link never reaches `value`."""
        side = 1 if value >= self.value_at(np.array(self.estimate)) else -1
        # From the estimate outwards, so that a turn far away does not matter.
        low, high = 0.0, _REACH[0]
        while high < _FURTHEST and side * (self._at(side * high) - value) < 0:
            low, high = high, 2 * high
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if side * (self._at(side * middle) - value) < 0 else (low, middle)
            )
        return self.estimate + side * self.scale * high

    def _at(self, errors: float) -> float:
        return float(self.value_at(np.array(self.estimate + errors * self.scale)))
