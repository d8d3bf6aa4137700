"""The arguments of every depth, checked."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxboot._core import backend
from jaxboot._core.tables import Table, as_floats, as_table, check_finite, is_frame
from jaxboot_kernels.affine import AffineHull, lower_hull, thin
from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace
from jaxboot_kernels.base.integer_weights import power_of_two

_SAMPLE = 1024


@dataclass(frozen=True, eq=False)
class WeightedData:
    """Checked data, and weights of the right shape.

    Attributes:
        given: The weights as they came, `(batch, n)`. There may be too many to copy.
        batch_shape: `()` for one weight vector and `(B,)` for several.
        traced: Whether any argument of the call is traced.
        on_accelerator: Whether the work goes to the device, however little it is.
    """

    table: Table
    given: AnyArray
    batch_shape: tuple[int, ...]
    traced: bool
    on_accelerator: bool

    @property
    def data(self) -> Float[AnyArray, "n d"]:
        """The observations as rows."""
        return self.table.matrix

    @property
    def weights(self) -> Float[AnyArray, "batch n"]:
        """All the weights, checked and `scaled`, for a call that takes few."""
        self.check()
        return scaled(self.given)

    @property
    def rounding(self) -> float:
        """The relative error that the weights came with."""
        narrow = self.given.dtype.itemsize <= 4 and self.given.dtype.kind not in "biu"
        return float(np.finfo(np.float32 if narrow else np.float64).eps)

    @cached_property
    def hull(self) -> AffineHull | None:
        """The plane of the rows, if they are known to lie in one."""
        return None if is_traced(self.data) else lower_hull(self._present)

    @property
    def resolved_hull(self) -> AffineHull | None:
        """`hull`, also for rows of which most are one far value: see `resolved`."""
        return None if self.hull is None else resolved(self.hull, self._present)

    @property
    def _present(self) -> AnyArray:
        one = len(self.given) == 1 and not is_traced(self.given)
        return self.data[self.weights[0] > 0] if one and not self.given.min() > 0 else self.data

    def check(self) -> None:
        """Refuse bad weights, if they can be read."""
        weights = self.given
        if is_traced(weights) or not weights.size:
            return
        if weights.min() >= 0:
            largest = weights.max(axis=1)
            if np.isfinite(largest).all() and largest.all():
                return
        _name_bad_weight(weights.reshape(*self.batch_shape, -1))

    def shaped(self, values: Float[AnyArray, "batch k"], shape: tuple[int, ...]) -> AnyArray:
        """Give each weight vector's values `shape`."""
        return values.reshape(self.batch_shape + shape)[()]


def scaled(weights: AnyArray) -> Float[AnyArray, "batch n"]:
    """Weights rescaled so that the largest of each row is in [1, 2).

    The factor is a power of two, which keeps counts exact. They are float64 on the host.
    """
    rows = weights if is_traced(weights) else weights.astype(np.float64)
    if not is_traced(rows) and (tiny := rows.max(axis=1) < 2.0**-1000).any():
        rows[tiny] *= 2.0**100
    return rows / power_of_two(rows.max(axis=1))[:, None]


def usable(weights: Float[AnyArray, "batch n"]) -> Bool[AnyArray, "batch"]:
    """Which weight vectors `check` would pass."""
    finite = namespace(weights).isfinite(weights)
    return (finite & (weights >= 0)).all(axis=1) & (weights > 0).any(axis=1)


def as_weighted(data: Any, weights: Any, *others: Any, argument: str = "data") -> WeightedData:
    """Check `data`, and the shape of `weights`. The `others` are the call's other arrays."""
    table = as_table(data, argument)
    if table.values.ndim > 2:
        raise ValueError(
            f"{argument} must have shape (n,) or (n, d), not {table.values.shape}. "
            "For several data sets use jax.vmap."
        )
    n = len(table.values)
    if weights is None:
        given = np.ones(n, table.values.dtype)
    elif type(weights) is np.ndarray and weights.dtype.kind in "biu":
        given = weights
    else:
        given = as_numbers(weights, "weights").values
    if given.ndim not in (1, 2) or given.shape[-1] != n:
        raise ValueError(
            f"weights must have shape ({n},) or (B, {n}), one for each row of {argument}, "
            f"not {given.shape}."
        )
    traced = is_traced(table.values, given, others)
    if traced:
        narrowed = table.values.astype(jax.dtypes.canonicalize_dtype(table.values.dtype))
        table = Table(narrowed, table.names)
    there = not traced and backend.on_device(0, data, weights, *others)
    return WeightedData(table, given.reshape(-1, n), given.shape[:-1], traced, there)


def as_one_sample(data: Any, weights: Any, what: str, argument: str = "data") -> WeightedData:
    """`as_weighted`, for `what` runs on the host and takes a single weight vector."""
    sample = as_weighted(data, weights, argument=argument)
    if sample.traced:
        raise TypeError(
            f"{what.capitalize()} is built on the host. Call this outside jit and vmap."
        )
    if sample.batch_shape:
        raise ValueError(
            f"weights must have shape ({len(sample.data)},) for {what}, not "
            f"{sample.given.shape}. Pass one weight vector at a time."
        )
    return sample


def place_points(
    table: Table, data: Table, arguments: tuple[str, str] = ("points", "data")
) -> tuple[Float[AnyArray, "m d"], tuple[int, ...]]:
    """The points as rows in the data's dtype, and the shape of one value for each."""
    values, d = table.values, data.matrix.shape[1]
    if values.ndim == 2 and values.shape[1] == d:
        shape = values.shape[:1]
    elif d == 1 and values.ndim <= 1:
        shape = values.shape
    elif values.shape == (d,):
        shape = ()
    else:
        raise ValueError(
            f"points must have shape (m, {d}), or ({d},) for one point, to match data of shape "
            f"{data.values.shape}; its shape is {values.shape}."
        )
    names = table.names if values.ndim == 2 or len(table.names or ()) == d > 1 else None
    values = values.reshape(-1, d)
    check_finite(Table(values, names), "points", "Drop or replace such rows.")
    if d > 1 and names and data.names and names != data.names:
        if sorted(names) != sorted(data.names):
            raise ValueError(
                f"{arguments[0]} has the columns {list(names)}, but {arguments[1]} has "
                f"{list(data.names)}. Rename them, or pass an array to match them by position."
            )
        values = values[:, [names.index(name) for name in data.names]]
    if not is_traced(values) and values.itemsize < data.values.dtype.itemsize:
        # By way of its shortest decimal, so that float32's 9.7 is the data's 9.7.
        values = values.astype(str)
    with np.errstate(over="ignore"):
        return values.astype(data.values.dtype, copy=False), shape


def as_points(points: Any, data: Table, argument: str = "points") -> Table:
    """`as_numbers`. A row of a pandas frame is matched by name, if it has the data's columns."""
    table, names = as_numbers(points, argument), data.names or ()
    is_row = table.library == "pandas" and table.values.ndim == 1 and len(names) > 1
    if is_row and sorted(index := list(map(str, points.index))) == sorted(set(names)):
        return Table(table.values[[index.index(name) for name in names]])
    return table


def as_numbers(value: Any, argument: str) -> Table:
    """Like `as_table`, but a scalar or an empty array is allowed."""
    if is_frame(value):
        return as_table(value, argument, finite=False)
    return Table(as_floats(value, argument))


def _name_bad_weight(weights: np.ndarray) -> None:
    bad = ~(np.isfinite(weights) & (weights >= 0))
    if bad.any():
        at = [int(index) for index in np.unravel_index(bad.argmax(), bad.shape)]
        raise ValueError(
            f"weights must be finite and not negative, but weights{at} is "
            f"{weights[tuple(at)] * 1.0}. Give a row weight 0 to leave it out."
        )
    empty = ~weights.any(axis=-1)
    if empty.any():
        which = f"weights[{empty.argmax()}]" if weights.ndim == 2 else "weights"
        raise ValueError(f"{which} is all zeros. Give at least one row a positive weight.")


def resolved(hull: AffineHull | None, rows: AnyArray) -> AffineHull | None:
    """The `hull` of the rows, or that of the distinct ones if they span more.

    Seen from a far value that most rows have, all the others lie on one line. Tukey depth needs
    no common scale, and so can tell them apart.
    """
    if hull is None or len(few := np.unique(thin(rows, _SAMPLE), axis=0)) == len(rows):
        return hull
    own = lower_hull(few)
    if len(rows) > _SAMPLE and (own is None or own.rank > hull.rank):
        own = lower_hull(np.unique(rows, axis=0))
    return own if own is None or own.rank > hull.rank else hull
