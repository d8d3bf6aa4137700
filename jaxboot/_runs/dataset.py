"""Loaded data, and the samples, strata and clusters that its labels make of it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from jaxboot._core.originals import columns_of, missing_cells
from jaxboot._core.samples import Split, in_order
from jaxboot._runs.sections import blame

_MOST_SAMPLES = 100


@dataclass(frozen=True, eq=False)
class Dataset:
    """Columns of data, and a label for each row under the key that names their column.

    `named` has the columns that the statistic or the scheme names, which are no part of the data.
    `row_names` is a file's first column, if that is text or has no name.
    """

    frame: pl.DataFrame
    labels: dict[str, pl.Series] = field(default_factory=dict)
    order: list[str] | None = None
    named: dict[str, pl.Series] = field(default_factory=dict)
    row_names: pl.Series | None = None

    @property
    def sample_names(self) -> list[str]:
        """The values of `split_by`, in the order of the samples."""
        split = self.labels.get("split_by")
        found = [] if split is None else split.unique(maintain_order=True).to_list()
        with blame("data.order"):
            return in_order(found, self.order)

    @property
    def complete(self) -> np.ndarray:
        """Whether each row has only finite values."""
        return ~np.any([missing_cells(one) for one in columns_of(self.frame).values()], axis=0)

    @property
    def groups(self) -> dict[str, pl.Series]:
        """The columns that `by` names."""
        return {key[3:]: column for key, column in self.labels.items() if key.startswith("by ")}

    def arguments(self, grouped: bool = False) -> dict[str, Any]:
        """The data of a call of `bootstrap`, and what is said of their rows."""
        frame = pl.DataFrame({one.name: one for one in self.frame} | self.named)
        data: Any = frame.to_series() if frame.width == 1 else frame
        whole: dict[str, Any] = {
            key: column for key, column in self.labels.items() if not key.startswith("by ")
        }
        if crossed := [key for key in whole if key.startswith("clusters ")]:
            each = {key.removeprefix("clusters "): whole.pop(key) for key in crossed}
            whole["clusters"] = pl.DataFrame(each)
        whole["data"] = frame.with_columns(**self.groups) if grouped else data
        split = whole.pop("split_by", None)
        if split is None:
            return whole
        names = self.sample_names
        if not 2 <= len(names) <= _MOST_SAMPLES:
            raise ValueError(
                f"data.split_by needs a column with 2 to {_MOST_SAMPLES} labels, and this has "
                f"{len(names):,}. For groups within one sample, use strata or clusters."
            )
        complete = split.filter(self.complete)
        for name in names:
            if (complete == name).sum() < 2:
                raise ValueError(
                    f"data.split_by: the sample {name!r} has fewer than 2 complete rows. To leave "
                    "it out, list it in data.missing and set data.nan_policy to omit."
                )
        parts = {key: tuple(rows.filter(split == n) for n in names) for key, rows in whole.items()}
        return {**parts, "data": Split.of(parts["data"], names), "paired": False}
