"""The `[data]` table: a file to read, or a distribution to simulate from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import jax
import numpy as np
import polars as pl
from pydantic import model_validator

from jaxboot._core import devices
from jaxboot._core.checks import check_choice
from jaxboot._core.distributions import DISTRIBUTIONS
from jaxboot._core.keys import key_words
from jaxboot._runs.reading.cells import Cells, FileKeys, folded
from jaxboot._runs.reading.columns import label_column, numeric_columns
from jaxboot._runs.reading.formats import read_cells
from jaxboot._runs.reading.sources import file_name
from jaxboot._runs.sections import Count, Location, Names, Seed, blame, options_of

# Folded into the seed, so that the data and the resamples share no random bits.
_SIMULATION_STREAM = 0x64617461


_MOST_SAMPLES = 100


@dataclass(frozen=True, eq=False)
class Dataset:
    """Columns of floats, and under "strata", "clusters" or "split_by" a label for each row."""

    frame: pl.DataFrame
    labels: dict[str, pl.Series] = field(default_factory=dict)

    @property
    def sample_names(self) -> list[str]:
        """The values of `split_by`, in the order of the samples."""
        split = self.labels.get("split_by")
        return [] if split is None else split.unique(maintain_order=True).to_list()

    def arguments(self) -> dict[str, Any]:
        """The `data`, `paired`, `strata` and `clusters` of a call of `bootstrap`."""
        whole: dict[str, Any] = {
            "data": self.frame.to_series() if self.frame.width == 1 else self.frame,
            **self.labels,
        }
        split = whole.pop("split_by", None)
        if split is None:
            return whole
        names = self.sample_names
        if not 2 <= len(names) <= _MOST_SAMPLES:
            raise ValueError(
                f"data.split_by needs a column with 2 to {_MOST_SAMPLES} labels, and this has "
                f"{len(names):,}. For groups within one sample, use strata or clusters."
            )
        parts = {key: tuple(rows.filter(split == n) for n in names) for key, rows in whole.items()}
        return {**parts, "paired": False}


class DataSection(FileKeys):
    """`[data]`. Any other key is an option of the distribution."""

    path: Location | None = None
    columns: Names | None = None
    nan_policy: Literal["raise", "omit"] = "raise"
    strata: str | None = None
    clusters: str | None = None
    split_by: str | None = None
    distribution: str | None = None
    n_rows: Count | None = None
    n_columns: Count | None = None
    seed: Seed | None = None

    def option_names(self) -> list[str]:
        return [] if self.distribution is None else options_of(DISTRIBUTIONS, self.distribution)

    @model_validator(mode="after")
    def _check_source(self) -> DataSection:
        if self.path is None and self.distribution is None:
            raise ValueError("There is no data. Pass --data FILE, or set path or distribution.")
        if self.path is not None:
            for key in ("distribution", "n_rows", "n_columns", "seed"):
                if getattr(self, key) is not None:
                    raise ValueError(f"{key} is for simulated data. Remove it, or remove path.")
        elif self.n_rows is None:
            raise ValueError("A distribution needs n_rows, the number of rows to simulate.")
        elif self._label_columns:
            raise ValueError(
                f"{next(iter(self._label_columns))} names a column of a file. Remove it."
            )
        else:
            for key in FileKeys.model_fields:
                if getattr(self, key) is not None:
                    raise ValueError(f"{key} is for a file. Remove it, or set path.")
        return self

    @property
    def _label_columns(self) -> dict[str, str]:
        named = {"strata": self.strata, "clusters": self.clusters, "split_by": self.split_by}
        return {key: column for key, column in named.items() if column is not None}

    def describe(self, frame: pl.DataFrame) -> str:
        """A line on the data that was loaded, and where it came from."""
        source = file_name(self.path) if self.path else f"the {self.distribution} distribution"
        return f"Data: {len(frame):,} rows of {', '.join(frame.columns)} from {source}"

    def load_table(
        self, seed: int, also: str | Sequence[str] | None = None
    ) -> tuple[pl.DataFrame, np.ndarray]:
        """For tasks of one plain table: its finite rows, and which those are.

        The columns `also` are loaded, under those names, whether or not they are chosen.
        """
        if self._label_columns:
            raise ValueError(f"data.{next(iter(self._label_columns))} is for the bootstrap task.")
        extra = [also] if isinstance(also, str) else list(also or ())
        columns = self.columns and list(dict.fromkeys([*self.columns, *extra]))
        frame = self.model_copy(update={"columns": columns}).load(seed).frame
        for name in extra:
            alike = [column for column in frame.columns if folded(column) == folded(name)]
            if len(alike) == 1:
                frame = frame.rename({alike[0]: name})
            check_choice("column", name, frame.columns)
        kept = np.isfinite(frame.to_numpy()).all(axis=1)
        return frame.filter(kept), kept

    def load(self, seed: int) -> Dataset:
        """The chosen columns. `seed` serves a simulation that has none of its own."""
        if self.path is None:
            with blame("data"):
                return Dataset(self._simulate(seed if self.seed is None else self.seed))
        cells, named = self._cells(), self._label_columns
        labels = {key: label_column(cells, column) for key, column in named.items()}
        omit, besides = self.nan_policy == "omit", list(named.values())
        frame = numeric_columns(cells, self.columns, allow_missing=omit, besides=besides)
        return Dataset(frame, labels)

    def load_labels(self, column: str) -> pl.Series:
        """A column of the file as text, with an entry for each row that `load` gives."""
        return label_column(self._cells(), column)

    def _cells(self) -> Cells:
        assert self.path is not None
        return read_cells(self.path, self, [*(self.columns or ()), *self._label_columns.values()])

    def _simulate(self, seed: int) -> pl.DataFrame:
        assert self.distribution is not None
        assert self.n_rows is not None
        distribution = DISTRIBUTIONS.call(self.distribution, **self.options)
        width = self.n_columns or len(self.columns or ()) or distribution.n_columns or 1
        devices.check_fits("The simulated data", 32 * self.n_rows * width, "Lower n_rows.")
        names = self.columns or [f"x{column}" for column in range(width)]
        if len(names) != width:
            raise ValueError(f"n_columns is {width}, and columns names {len(names)}. Remove one.")
        with devices.precision(np.float64):
            key = jax.random.wrap_key_data(key_words(seed), impl="threefry2x32")
            key = jax.random.fold_in(key, _SIMULATION_STREAM)
            values = np.asarray(distribution.sample(key, (self.n_rows, width), np.float64))
        return pl.DataFrame(dict(zip(names, values.T, strict=True)))
