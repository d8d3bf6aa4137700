"""A result from replicates that were made by other code."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxboot._bootstrap.descriptions import made_elsewhere
from jaxboot._bootstrap.record import Record
from jaxboot._bootstrap.replicates import Replicates
from jaxboot._bootstrap.result import BootstrapResult
from jaxboot._core.layout import Layout, leaves
from jaxboot._core.provenance import provenance
from jaxboot._core.tables import as_floats, as_table, is_frame, values_by_name
from jaxboot._core.types import Value
from jaxboot._engine.run import Execution


def from_replicates(estimate: Value, replicates: Any) -> BootstrapResult:
    """A result for bootstrap replicates that were made elsewhere.

    It has the standard error; the `"percentile"`, `"basic"`, `"normal"`, `"bc"` and `"hdi"`
    intervals with their p-values; and the regions of `jaxboot.regions.from_points`. The other
    methods need the data, and say so. The replicates must spread as the estimate does, which those
    of a jackknife or of a survey's replicate weights do not.

    Args:
        estimate: The statistic of the data: a number, an array, a series, or a dict of those.
        replicates: An array or a frame with a row for each; a list of values like the estimate; or
            for a dict, a dict of such. Names are matched, and NaN marks one that failed.

    Returns:
        A `BootstrapResult`.

    Example:
        >>> low, high = from_replicates(5.0, np.linspace(3, 7, 2001)).interval(0.9)
        >>> print(f"{low:.1f} to {high:.1f}")
        3.2 to 6.8
    """
    layout = Layout.of(estimate)
    parts = [as_floats(part, "estimate").ravel() for part in leaves(estimate)]
    if not layout.size:
        raise ValueError("estimate holds no numbers.")
    if is_frame(replicates) and not (layout.names or layout.parts):
        names = as_table(replicates, "replicates", finite=False).names
        layout = replace(layout, names=names) if len(names or ()) == layout.size else layout
    flat = np.array(_flat(replicates, layout), np.float64)
    if len(flat) < 2:
        raise ValueError(f"replicates has {len(flat)}, and a spread takes at least 2.")
    statistic, scheme = made_elsewhere()
    centre = np.concatenate(parts, dtype=np.float64)
    record = Record((), statistic, scheme, 0, layout, centre, 1.0, 0, (), provenance((), "python"))
    return BootstrapResult(Replicates(record, flat, Execution()))._warn_of_failures()


def _flat(replicates: Any, layout: Layout) -> np.ndarray:
    """`(count, k)`, in the order of the estimate's components."""
    labels = tuple(layout.labels("statistic"))
    if isinstance(replicates, list) and replicates and (layout.parts or is_frame(replicates[0])):
        return np.vstack([_flat(_as_batch(one, labels), layout) for one in replicates])
    if isinstance(replicates, Mapping):
        replicates = {
            key if isinstance(key, int) else str(key): own for key, own in replicates.items()
        }
        if set(replicates) != set(layout.keys or ()):
            raise ValueError(
                f"replicates has the keys {list(replicates)}, unlike the estimate's {layout.keys}."
            )
        replicates = tuple(replicates[key] for key in layout.keys or ())
    if layout.parts and isinstance(replicates, tuple) and len(replicates) == len(layout.parts):
        each = list(map(_flat, replicates, layout.parts))
        if len(counts := set(map(len, each))) > 1:
            raise ValueError(f"The parts of replicates differ in length: {sorted(counts)}.")
        return np.hstack(each)
    if is_frame(replicates):
        replicates = values_by_name(replicates, labels, "replicates")
    values = as_floats(replicates, "replicates")
    if values.ndim == 0 or np.prod(values.shape[1:]) != layout.size:
        raise ValueError(
            f"replicates has the shape {values.shape}, and estimate has {layout.size} numbers. "
            "Give each replicate a row, with as many."
        )
    return values.reshape(len(values), layout.size)


def _as_batch(value: Any, labels: tuple[str, ...]) -> Any:
    """One replicate, as a batch of one."""
    if isinstance(value, Mapping):
        return {key: np.asarray(own, np.float64)[None] for key, own in value.items()}
    if is_frame(value):
        return values_by_name(value, labels, "A replicate").reshape(1, -1)
    return np.concatenate([np.ravel(leaf) for leaf in leaves(value)])[None]
