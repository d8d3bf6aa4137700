"""A batch of resamples, in whichever form its scheme draws most cheaply."""

from __future__ import annotations

from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxboot_kernels.base.arrays import is_traced, namespace, pieces, pytree, static


@pytree
class Weights:
    """A weight for every row of the data, not normalized; padding rows have zero.

    With `counts` the weights are whole numbers, and a statistic must give its ordinary value on
    the rows so repeated.
    """

    values: Float[Array, "batch size"]
    counts: bool = static(default=False)

    def as_weights(self, dtype: Any) -> Weights:
        """These weights, in `dtype`."""
        return Weights(self.values.astype(dtype), self.counts)


@pytree
class Indices:
    """Rows drawn from the data. Unused slots come last and hold `size`, one past the last row.

    Slot `p` is `parts[p % len(parts)][:, p // len(parts)]`. The random stream yields even and odd
    slots apart, and weaving them together costs more than a mean does.
    """

    parts: tuple[Int[Array, "batch width"], ...]
    length: Int[Array, ""]
    size: int = static()

    def in_order(self) -> Int[Array, "batch slots"]:
        """The rows, slot by slot."""
        if len(self.parts) == 1:
            return self.parts[0]
        if not is_traced(self.parts):
            return _stacked(self.parts)
        return jax.lax.platform_dependent(self.parts, tpu=interleaved, default=_stacked)

    def pieces(self) -> list[Int[Array, "batch m"]]:
        """All the slots, in no order, as several arrays of one shape."""
        # XLA sums a lone row by another route, on which pieces are slower.
        most = 4 if len(self.parts[0]) > 1 else 1
        return [piece for part in self.parts for piece in pieces(part, most)]

    def as_weights(self, dtype: Any) -> Weights:
        """How often each row was drawn."""
        batch = len(self.parts[0])
        if isinstance(self.parts[0], np.ndarray):
            places = np.hstack(self.parts) + (self.size + 1) * np.arange(batch)[:, None]
            found = np.bincount(places.ravel(), minlength=batch * (self.size + 1))
            return Weights(found.reshape(batch, -1)[:, :-1].astype(dtype), counts=True)
        # Integers, because a float scatter is neither deterministic nor fast on a GPU.
        tally = jnp.zeros(batch * (self.size + 1), jnp.int32)
        offsets = (self.size + 1) * jnp.arange(batch, dtype=jnp.int32)[:, None]
        for part in self.parts:
            tally = tally.at[(offsets + part).ravel()].add(
                1, mode="promise_in_bounds", wrap_negative_indices=False
            )
        return Weights(tally.reshape(batch, -1)[:, :-1].astype(dtype), counts=True)


@pytree
class Points:
    """New observations, one array for each table of the sample. No `weights` means equal ones.

    Weighted points are a law, and stand for the `total` observations of the sample, if it is given.
    """

    arrays: tuple[Float[Array, "batch m ..."], ...]
    weights: Float[Array, "batch m"] | None = None
    total: Float[Array, ""] | None = None


Resample: TypeAlias = Weights | Indices | Points


def _stacked(parts: tuple[Array, ...]) -> Array:
    return namespace(parts).stack(parts, axis=-1).reshape(len(parts[0]), -1)


def interleaved(parts: tuple[Array, ...]) -> Array:
    """The columns of `parts` in turn, with no short last axis, which a TPU pads to 128."""
    gap = len(parts) - 1
    spread = [
        jax.lax.pad(part, part.dtype.type(0), [(0, 0, 0), (at, gap - at, gap)])
        for at, part in enumerate(parts)
    ]
    return sum(spread[1:], spread[0])


def batch_length(resamples: Any) -> int:
    """How many resamples a batch holds, or each of several batches."""
    return len(jax.tree.leaves(resamples)[0])


def batch_slice(resamples: Any, span: slice) -> Any:
    """Some of the resamples of a batch, or of each of several."""
    return jax.tree.map(lambda leaf: leaf[span] if leaf.ndim else leaf, resamples)
