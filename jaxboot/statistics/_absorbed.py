"""Least squares with fixed effects that have no columns, as in `y ~ x | firm + year`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxboot._core.samples import Sample
from jaxboot._core.tables import Table
from jaxboot.statistics._abilities import ClosedJackknife, NativeTwin, Refits
from jaxboot.statistics._columns import point_rows, point_weights
from jaxboot.statistics._evaluators import Cost, Evaluator
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import AnyArray, bind, is_traced, pad_rows, pytree
from jaxboot_kernels.estimators.effects import MOST_STEPS, Effects, absorbed_fits, tolerance_of
from jaxboot_kernels.random.resamples import Points, Weights

# A term is collinear if the effects and the terms before it leave less than this share of it.
_LEAST_LEFT = 1e-7


def without_effects(sample: Sample) -> tuple[Sample, Effects]:
    """The terms and the response of a sample, less its effects; and those, padded."""
    table = sample.tables[0]
    if is_traced(table.values):
        raise TypeError("Absorbed effects decide shapes, so their data cannot be traced.")
    names, first = table.names or (), table.matrix.shape[1] - 1 - table.n_effects
    effects, listed = Effects.of(table.matrix.T[first:-1]), " and ".join(names[first:-1])
    left, ones = np.empty((first + 1, sample.n)), np.ones((1, sample.n))
    for row, at in zip(left, [*range(first), -1], strict=True):
        column = table.matrix[None, :, at].astype(np.float64)
        unit = abs(column).max() or 1.0
        # The second pass is accurate beside what the first has left, however little that is.
        row[:] = effects.removed(effects.removed((column - column.mean()) / unit, ones), ones)[0]
        if np.isnan(row).any():
            raise ValueError(
                f"The effects of {listed} do not converge for {names[at]!r}: too few rows link "
                "their levels. Merge rare levels, or leave out an effect."
            )
        if at >= 0 and abs(row).max() <= 1e3 * np.finfo(sample.dtype).eps:
            raise ValueError(
                f"The effects of {listed} absorb the term {names[at]!r}, so it has no coefficient. "
                "Leave out that term, or the effect within whose levels it does not vary."
            )
        row *= unit
    shapes = left[:-1] / abs(left[:-1]).max(axis=1, keepdims=True)
    shares = abs(np.diag(np.linalg.qr(shapes.T, mode="r"))) / np.linalg.norm(shapes, axis=1)
    if (lost := shares < _LEAST_LEFT).any():
        raise ValueError(
            f"The term {names[lost.argmax()]!r} is a linear combination of the terms before it and "
            f"the effects of {listed}. Leave it out."
        )
    own = Table(left.T.astype(sample.dtype, copy=False), (*names[:first], names[-1]))
    codes = np.ascontiguousarray(pad_rows(effects.codes.T, sample.size).T)
    return replace(sample, tables=(own,)), replace(effects, codes=codes)


@pytree
class Absorbed(Refits, NativeTwin, ClosedJackknife):
    """`within` is the fit to the data less their effects, which each resample must fit again."""

    within: Any
    effects: Effects
    response: Float[AnyArray, "n"]

    costly: ClassVar[bool] = True

    def from_weights(self, weights: Weights) -> Array:
        rows = jnp.asarray(self.within.rows)[None]
        changes = absorbed_fits(self.effects, rows, weights.values, self.within.n)
        return self.within.frame.restore(changes)

    def for_points(self, width: int) -> Evaluator:
        return Evaluator(bind(Absorbed._from_responses, self), self.cost())

    def _from_responses(self, points: Points) -> Array:
        frame, n = self.within.frame, len(self.response)
        added = (point_rows(points)[..., -1] - self.response[None]) / frame.scale[-1]
        rows = jnp.broadcast_to(self.within.rows[:, :n], (len(added), len(frame.scale), n))
        inputs = rows.at[:, -1].add(added), point_weights(points).values, self.within.n
        return frame.restore(absorbed_fits(self.effects.first_rows(n), *inputs))

    def estimate(self) -> np.ndarray:
        return self.within.estimate()

    def jackknife(self) -> np.ndarray:
        """With the effects held fixed, which leaves the influence values as they are."""
        return self.within.jackknife()

    def native(self) -> Callable[[Any], np.ndarray]:
        within, effects, dtype = self.within, self.effects, self.response.dtype
        changes = native.kernels.absorbed_fits(
            native.reals(within.rows[:, : within.n]),
            native.codes(effects.codes[:, : within.n]).ravel(),
            effects.n_first,
            effects.n_others,
            float(np.finfo(dtype).eps),
            tolerance_of(dtype),
            MOST_STEPS,
        )
        back, start = within.frame.back, within.frame.coefficients
        return lambda batch: start + np.einsum("bj,ij->bi", changes(batch), back)

    def cost(self) -> Cost:
        return Cost(4 * self.within.rows.size)
