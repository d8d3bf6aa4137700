"""What each column of the data is for: a truth, a score, a response or a part of the design."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxboot._core.originals import (
    columns_of,
    take_rows,
    with_category_ranks,
)
from jaxboot._core.tables import (
    Table,
    is_frame,
    take_labels,
)
from jaxboot._engine import row_labels
from jaxboot.statistics._base import Inputs, Reader
from jaxboot_kernels.base.arrays import is_traced


def claimed(
    frame: Any, name: str, besides: Sequence[str], inputs: Inputs
) -> tuple[bool, list[str]]:
    """Whether a column that labels a frame's rows has a role in the statistic too, and notes.

    The columns `besides` label the rows as well.
    """
    if not (inputs.claims and is_frame(frame) and hasattr(frame, "columns")):
        return False, []
    each = (one for at, one in columns_of(frame).items() if at >= 0)
    columns = {one.name: one for one in each if one.name == name or one.name not in besides}
    return inputs.claims(columns, name) if name in columns and len(frame) else (False, [])


def settled(
    data: Any, labels: dict[str, Any], inputs: Inputs
) -> tuple[Any, dict[str, Any], list[str]]:
    """Settle what each column is for, before any is dropped.

    Strata that the statistic needs as a column become an array, so that their column stays.
    """
    frames = data if isinstance(data, tuple) else (data,)
    named, notes = [name for name in labels.values() if isinstance(name, str)], list[str]()
    if frames and isinstance(name := labels["strata"], str):
        is_claimed, notes = claimed(frames[0], name, named, inputs)
        if is_claimed:
            each = tuple(take_labels(frame, strata=name)[1]["strata"] for frame in frames)
            labels = labels | {"strata": each if each[1:] else each[0]}
    if inputs.ranks and any(map(is_frame, frames)):
        frames = tuple(with_category_ranks(one) if is_frame(one) else one for one in frames)
        data = frames if isinstance(data, tuple) else frames[0]
    return data, labels, notes


def read(
    reader: Reader, samples: list[list[Any]], named: tuple[str, ...], design: dict[str, Any]
) -> tuple[list[Table], list[str]]:
    """The tables and notes of a reader, which sees no row of weight or count 0.

    Each such row gets another's numbers.
    """
    used: list[Any] = [None] * len(samples)
    for argument in ("weights", "counts"):
        for at, own in enumerate(
            row_labels.for_each_sample(design[argument], argument, len(samples))
        ):
            sizes = {np.shape(part)[:1] for part in samples[at]}
            if own is not None and sizes != {()} and len(sizes) == 1 and not is_traced(samples[at]):
                positive = row_labels.is_not_zero(own, argument, *sizes.pop())
                used[at] = positive if used[at] is None else used[at] & positive
    used = [None if own is None or own.all() or not own.any() else own for own in used]

    def rows_of(part: Any, kept: np.ndarray | None) -> Any:
        if kept is None:
            return part
        return take_rows(part if is_frame(part) else np.asanyarray(part), np.flatnonzero(kept))

    def refilled(table: Table, kept: np.ndarray | None) -> Table:
        if kept is None:
            return table
        return table.take(
            np.where(kept, kept.cumsum() - 1, table.incomplete().any(axis=1).argmin())
        )

    pairs = list(zip(samples, used, strict=True))
    tables, notes = reader.read(
        [[rows_of(part, kept) for part in parts] for parts, kept in pairs], named
    )
    return list(map(refilled, tables, [kept for parts, kept in pairs for _ in parts])), notes
