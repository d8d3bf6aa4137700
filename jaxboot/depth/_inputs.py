"""What every depth does first and last: check the arguments, and shape the answer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxboot._core.tables import Table, as_floats, as_table, check_finite, is_frame
from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace
from jaxboot_kernels.base.integer_weights import power_of_two


@dataclass(frozen=True, eq=False)
class WeightedData:
    """Checked data and weights.

    Attributes:
        weights: Not normalized, so that counts stay exact; the largest of each row is in [1, 2).
            Float64 on the host.
        rounding: The relative error that the weights came with.
        batch_shape: `()` for one weight vector and `(B,)` for several.
        valid: For each weight vector, false where a check failed that could not raise in a trace.
    """

    table: Table
    weights: Float[AnyArray, "batch n"]
    rounding: float
    batch_shape: tuple[int, ...]
    valid: AnyArray

    @property
    def data(self) -> Float[AnyArray, "n d"]:
        """The observations as rows."""
        return self.table.matrix

    def finish(self, values: Float[AnyArray, "batch k"], shape: tuple[int, ...]) -> AnyArray:
        """Give each weight vector's values `shape` and the data's dtype; NaN if it is not valid."""
        values = namespace(values, self.valid).where(self.valid[:, None], values, np.nan)
        return values.astype(self.data.dtype).reshape(self.batch_shape + shape)[()]


def as_weighted(data: Any, weights: Any, *others: Any) -> WeightedData:
    """Check `data` and `weights`. They go to the device if they or any of `others` are traced."""
    table = as_table(data)
    if table.values.ndim > 2:
        raise ValueError(
            f"data must have shape (n,) or (n, d), not {table.values.shape}. "
            "For several data sets use jax.vmap."
        )
    n = len(table.values)
    given = (
        np.ones(n, table.values.dtype) if weights is None else _numbers(weights, "weights").values
    )
    if given.ndim not in (1, 2) or given.shape[-1] != n:
        raise ValueError(
            f"weights must have shape ({n},) or (B, {n}), one for each row of data, "
            f"not {given.shape}."
        )
    rows = given.reshape(-1, n)
    if not is_traced(rows):
        _check_weights(given)
    traced = is_traced(table.values, rows, others)
    if traced:
        table = Table(_as_traced(table.values), table.names)
    # The scaling comes before any narrowing, which could overflow.
    rows = rows if is_traced(rows) else rows.astype(np.float64)
    rows = rows / power_of_two(rows.max(axis=1))[:, None]
    if traced:
        rows = rows.astype(table.values.dtype)
    xp = namespace(table.values, rows)
    valid = (xp.isfinite(rows) & (rows >= 0)).all(axis=1) & (rows > 0).any(axis=1)
    valid = valid & xp.isfinite(table.values).all()
    rounding = float(max(np.finfo(given.dtype).eps, np.finfo(rows.dtype).eps))
    return WeightedData(table, rows, rounding, given.shape[:-1], valid)


def as_points(points: Any, data: Table) -> tuple[Float[AnyArray, "m d"], tuple[int, ...]]:
    """The points as rows in the data's dtype, and the shape of one value for each."""
    table = _numbers(points, "points")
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
    names = table.names if values.ndim == 2 else None
    values = values.reshape(-1, d)
    check_finite(Table(values, names), "points", "Drop or replace such rows.")
    if d > 1 and names and data.names and names != data.names:
        if sorted(names) != sorted(data.names):
            raise ValueError(
                f"points has the columns {list(names)}, but data has {list(data.names)}. "
                "Rename them, or pass an array to match them by position."
            )
        values = values[:, [names.index(name) for name in data.names]]
    if not is_traced(values) and values.itemsize < data.values.dtype.itemsize:
        # By way of its shortest decimal, so that float32's 9.7 is the data's 9.7.
        values = values.astype(str)
    with np.errstate(over="ignore"):
        return values.astype(data.values.dtype), shape


def _numbers(value: Any, argument: str) -> Table:
    """Like `as_table`, but a scalar or an empty array is allowed."""
    if is_frame(value):
        return as_table(value, argument, finite=False)
    return Table(as_floats(value, argument))


def _as_traced(values: AnyArray) -> AnyArray:
    """`values` in the precision of the caller's trace."""
    return values.astype(jax.dtypes.canonicalize_dtype(values.dtype))


def _check_weights(weights: np.ndarray) -> None:
    bad = ~(np.isfinite(weights) & (weights >= 0))
    if bad.any():
        at = [int(index) for index in np.unravel_index(bad.argmax(), bad.shape)]
        raise ValueError(
            f"weights must be finite and not negative, but weights{at} is {weights[tuple(at)]}. "
            "Give a row weight 0 to leave it out."
        )
    empty = ~weights.any(axis=-1)
    if empty.any():
        which = f"weights[{empty.argmax()}]" if weights.ndim == 2 else "weights"
        raise ValueError(f"{which} is all zeros. Give at least one row a positive weight.")
