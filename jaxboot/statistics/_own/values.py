"""What a user's function returns, as flat vectors, and when two of those are the same."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxboot._core.layout import Layout, leaves
from jaxboot._core.originals import is_missing
from jaxboot_kernels.base.arrays import AnyArray, is_traced, namespace


def flat_value(value: Any, name: str, dtype: np.dtype) -> AnyArray:
    """All the numbers in `value`. A missing one is NaN."""
    parts = [_real(part) for part in leaves(value)]
    if any(part is None for part in parts):
        raise not_real(value, name)
    xp = namespace(parts)
    return xp.concatenate([xp.ravel(part).astype(dtype) for part in parts] or [np.zeros(0, dtype)])


def not_real(value: Any, name: str) -> TypeError:
    """The error for a value that is no use as a statistic."""
    return TypeError(
        f"The statistic {name!r} must return real numbers, in an array, tuple or dict, but it "
        f"returned {value!r:.200}."
    )


def _real(part: Any) -> AnyArray | None:
    array = part if is_traced(part) else np.asarray(part)
    if array.dtype == object:
        cells = [np.nan if is_missing(cell) else cell for cell in array.flat]
        known = all(isinstance(cell, numbers.Number | np.bool_) for cell in cells)
        return np.array(cells, float) if known and not any(map(np.iscomplexobj, cells)) else None
    if array.dtype.kind not in "biuf" and not jnp.issubdtype(array.dtype, jnp.floating):
        return None
    return np.where(part.mask, np.nan, array) if isinstance(part, np.ma.MaskedArray) else array


def check_layout(name: str, of_data: Layout, of_resample: Layout) -> None:
    """Refuse a value whose components are not those of the estimate."""
    if of_resample == of_data:
        return
    wanted, found = of_data.labels(name), of_resample.labels(name)
    if len(found) != len(wanted):
        change = f"{len(wanted)} numbers for the data and {len(found)} for a resample"
    elif found != wanted:
        change = f"{wanted!r:.100} for the data and {found!r:.100} for a resample"
    else:
        return
    raise ValueError(
        f"The statistic {name!r} returned {change}. It must always return the same shape "
        "and labels. End a pandas result with .reindex(labels) to match by label, or with "
        ".to_numpy() to match by position."
    )


@dataclass(frozen=True)
class Tolerance:
    """Values agree if they differ by rounding, or by a tiny share of their spread over resamples.

    Attributes:
        share: The difference that is allowed, as a share of that spread.
        zero: Values no larger than this are all zero, like the mean of centred data.
    """

    share: float
    zero: float = 0.0

    @staticmethod
    def strict(dtype: np.dtype) -> Tolerance:
        """The tolerance for taking a faster route that the user did not ask for: eps^(2/3)."""
        return Tolerance(float(np.finfo(dtype).eps) ** (2 / 3))

    @staticmethod
    def lax(dtype: np.dtype, largest_datum: float) -> Tolerance:
        """The tolerance for telling two meanings apart despite amplified rounding: eps^(1/3)."""
        epsilon = float(np.finfo(dtype).eps)
        return Tolerance(epsilon ** (1 / 3), 100 * epsilon * largest_datum)

    def agree(self, ours: np.ndarray, theirs: np.ndarray, rows: slice = slice(None)) -> bool:
        """Whether two `(resamples, k)` tables of values agree in some rows."""
        if ours.shape != theirs.shape:
            return False
        with np.errstate(all="ignore"):
            finite = np.where(np.isfinite(ours), ours, np.nan)
            spread = np.nan_to_num(np.fmax.reduce(finite) - np.fmin.reduce(finite))
            allowed = 16 * np.finfo(ours.dtype).eps * abs(finite) + self.share * spread
            same = (abs(ours - theirs) <= allowed) | (ours == theirs)
            same |= np.maximum(abs(ours), abs(theirs)) <= np.where(spread > self.zero, 0, self.zero)
        return bool((same | (np.isnan(ours) & np.isnan(theirs)))[rows].all())
