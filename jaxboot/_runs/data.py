"""The `[data]` table: a file to read, or a distribution to simulate from."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, Literal

import jax
import numpy as np
import polars as pl
from pydantic import model_validator

from jaxboot._core import devices
from jaxboot._core.checks import check_choice
from jaxboot._core.distributions import DISTRIBUTIONS
from jaxboot._core.keys import key_words
from jaxboot._core.notes import quietly, warn
from jaxboot._core.row_values import Column
from jaxboot._engine.columns import matching
from jaxboot._engine.roles import claimed
from jaxboot._runs.dataset import Dataset
from jaxboot._runs.reading.cells import FileKeys
from jaxboot._runs.reading.columns import Columns, blanked
from jaxboot._runs.reading.formats import read_cells
from jaxboot._runs.reading.oddities import warn_of_identifiers, warn_of_totals
from jaxboot._runs.reading.sources import file_name
from jaxboot._runs.sections import Count, Location, Names, Seed, Text, blame, options_of
from jaxboot.schemes._base import Scheme
from jaxboot.statistics._base import Inputs, Statistic

# Folded into the seed, so that the data and the resamples share no random bits.
_SIMULATION_STREAM = 0x64617461
_NUMBERS = ("weights", "counts")
_KEEP = 'data.nan_policy = "keep" is for a statistic of your own. Set it to "omit".'


class DataSection(FileKeys):
    """`[data]`: a file, or a distribution, whose options are then further keys.

    Attributes:
        path: The file or its URL.
        columns: Those to use. By default every named column in which at least half the filled cells
            are numbers. Case and stray spaces are forgiven. For a distribution, their names.
        nan_policy: `"omit"` drops rows with a missing or infinite value. `"keep"` leaves them to a
            function of yours.
        dtype: `"float32"` halves the memory, and is much faster on most GPUs. By default
            `"float64"`.
        strata, clusters: The column that labels each row's stratum, or its cluster. A list of
            columns gives crossed clusters.
        split_by: The column whose labels split the rows into independent samples. Each needs two
            complete rows. For paired data give each pair a row instead.
        order: Those labels in the order that you want, which fixes the sign of a difference. By
            default they come as they first appear.
        by: The columns whose labels make groups. The run writes each group's intervals to
            `table.csv`, and has no region, p-value or `transform`.
        weights, counts: The column of sampling weights, or of frequencies.
        distribution: `normal`, `cauchy`, `exponential`, `lognormal`, `uniform`, `gamma` or `t`,
            with independent columns; or `multivariate_normal` or `multivariate_t`. The options
            `loc`, `scale`, `shape` (of `gamma` and `lognormal`) and `df` are as in `scipy.stats`,
            and take a number or one for each column. The multivariate ones take a `correlation`.
        n_rows, n_columns: The size of the simulated sample.
        seed: That of the simulated sample; by default the run's.
    """

    path: Location | None = None
    columns: Names | None = None
    nan_policy: Literal["raise", "omit", "keep"] = "raise"
    dtype: Literal["float32", "float64"] | None = None
    strata: Text | None = None
    clusters: Text | Names | None = None
    split_by: Text | None = None
    order: Names | None = None
    by: Names | None = None
    weights: Text | None = None
    counts: Text | None = None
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
        if self.order is not None and self.split_by is None:
            raise ValueError("order lists the labels of split_by. Set that, or remove order.")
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
        keys = "strata", "clusters", "split_by", "weights", "counts"
        named: dict[str, Any] = {key: getattr(self, key) for key in keys} | {
            "by": self.by and self.by[0]
        }
        if isinstance(self.clusters, list):
            each = {f"clusters {name}": name for name in self.clusters}
            named |= {"clusters": None} | each if len(each) > 1 else {"clusters": self.clusters[0]}
        return {key: column for key, column in named.items() if column is not None}

    def describe(self, frame: pl.DataFrame) -> str:
        """A line on the data that was loaded, and where it came from."""
        source = file_name(self.path) if self.path else f"the {self.distribution} distribution"
        crossed = " and ".join(self.clusters) if isinstance(self.clusters, list) else None
        named: dict[str, Any] = {"strata": self.strata, "clusters": crossed or self.clusters}
        groups = "".join(f", in {kind} by {column}" for kind, column in named.items() if column)
        named = {"weights": self.weights, "counts": self.counts}
        groups += "".join(
            f", with {kind} from {column}" for kind, column in named.items() if column
        )
        return f"Data: {len(frame):,} rows of {', '.join(frame.columns)} from {source}{groups}"

    def heading(self, dataset: Dataset) -> list[str]:
        """That line, and one on the order of any samples."""
        samples = ", ".join(map(repr, dataset.sample_names))
        split = [f"Split by {self.split_by}, in this order: {samples}"] if samples else []
        return [self.describe(dataset.frame), *split]

    def load_table(self, seed: int, also: Sequence[str | None], label: str | None) -> Dataset:
        """For tasks of one plain table: with the columns `also`, and one that names the rows."""
        if self._label_columns:
            raise ValueError(
                f"data.{next(iter(self._label_columns))} is for a bootstrap or a permutation test."
            )
        if self.nan_policy == "keep":
            raise ValueError(_KEEP)
        extra = [name for name in also if name is not None]
        if self.path is None:
            chosen = self.columns and list(dict.fromkeys([*self.columns, *extra]))
            simulated = self.model_copy(update={"columns": chosen}).load(seed)
            for name in extra:
                check_choice("column", name, simulated.frame.columns)
            return simulated
        texts = [] if label is None else [label]
        columns, omit = self._columns(extra, texts), self.nan_policy == "omit"
        labels = {} if label is None else {"label": columns.labels(label, omit).fill_null("")}
        frame = self._numbers(columns, texts, extra)
        return Dataset(frame, labels, row_names=columns.row_names() if label is None else None)

    def load(
        self, seed: int, statistic: Statistic | None = None, scheme: Scheme | None = None
    ) -> Dataset:
        """The chosen columns. `seed` serves a simulation that has none of its own.

        A user's function, a metric and a formula get text, booleans and large integers as such.
        """
        inputs = statistic.inputs if statistic else Inputs()
        if self.nan_policy == "keep" and not inputs.function:
            raise ValueError(_KEEP)
        if self.path is None:
            with blame("data"):
                return Dataset(self._simulate(seed if self.seed is None else self.seed))
        texts = _names_among(inputs.by)
        numbers = _names_among(scheme.columns.values()) if scheme else []
        readers = inputs.readers or [inputs.reader]
        effects = [name for one in readers if one for name in one.label_columns]
        if inputs.is_mixed:  # Another statistic may take their numbers.
            effects = []
        columns, omit = (
            self._columns(numbers, [*(self.by or ()), *texts, *effects]),
            self.nan_policy == "omit",
        )
        named = {key: name for key, name in self._label_columns.items() if key != "by"}
        taken = [*named.values(), *(self.by or ()), *texts]
        spelled = [columns.cells.names[columns.find(name)] for name in taken]
        numbers = [one for name in numbers for one in matching(name, columns.cells.names, spelled)]
        taken += numbers
        others = {name: columns.numbers(name, omit) for name in numbers}
        others |= {name: _as_written(columns.typed(name, omit).alias("")) for name in texts}
        labels = {
            key: columns.numbers(name, omit) if key in _NUMBERS else columns.labels(name, omit)
            for key, name in named.items()
        }
        labels |= {f"by {name}": columns.labels(name, omit) for name in self.by or ()}
        needs: Any = [one and one.needed_columns(columns.cells.names, taken) for one in readers]
        own = list(dict.fromkeys(name for each in needs for name in each)) if all(needs) else None
        section = self if self.columns or not own else self.model_copy(update={"columns": own})
        typed = bool(inputs.function) or any(readers)
        frame = section._numbers(columns, taken, typed=typed)
        if self.strata and inputs.claims and not section.columns:
            frame = self._with_claimed_strata(columns, frame, inputs)
        if any(readers):
            frame = _each_column(frame, _as_written)
            found = {name: columns.labels(name, omit) for name in effects if name in frame.columns}
            frame = frame.with_columns(**found)
        for key, column in labels.items():
            if column.has_nulls():  # NaN drops the row.
                frame = _each_column(frame, partial(blanked, rows=column.is_null()))
                if key.startswith(("strata", "clusters", "counts")):
                    continue
                # Any sample or group can hold a row that is dropped, so a neighbour's stands in.
                labels[key] = column.fill_null(strategy="forward").fill_null(strategy="backward")
        return Dataset(frame, labels, self.order, others)

    def _with_claimed_strata(
        self, columns: Columns, frame: pl.DataFrame, inputs: Inputs
    ) -> pl.DataFrame:
        """The default columns, with that of the strata if the statistic needs it too."""
        assert self.strata
        whole = frame.with_columns(
            columns.typed(self.strata, self.nan_policy != "raise").alias(self.strata)
        )
        whole = pl.DataFrame(sorted(whole, key=lambda one: columns.find(one.name)))
        with quietly():
            is_claimed, notes = claimed(whole, self.strata, (), inputs)
        for note in notes:
            warn(f"{note.rpartition('. ')[0]}. To be sure, list data.columns.")
        return whole if is_claimed else frame

    def _columns(self, numbers: Sequence[str], texts: Sequence[str]) -> Columns:
        assert self.path is not None
        named = self._label_columns
        wanted = [*(self.columns or ()), *named.values(), *numbers, *texts]
        labels = [*(name for key, name in named.items() if key not in _NUMBERS), *texts]
        return Columns(read_cells(self.path, self, wanted, labels))

    def _numbers(
        self, columns: Columns, texts: Sequence[str], also: Sequence[str] = (), typed: bool = False
    ) -> pl.DataFrame:
        names: dict[int, str] = {}  # By position, since one column has many spellings.
        for name in self.columns or columns.default(texts):
            if (first := names.setdefault(columns.find(name), name)) != name:
                raise ValueError(
                    f"data.columns: {first!r} and {name!r} are one column. List it once."
                )
        names |= {columns.find(name): name for name in also}
        read, lenient = columns.typed if typed else columns.numbers, self.nan_policy != "raise"
        frame = pl.DataFrame({name: read(name, lenient) for name in names.values()})
        warn_of_totals(columns.cells, frame)
        if not self.columns:
            warn_of_identifiers(columns.cells, [one for one in frame if one.name not in also])
        return self._in_dtype(frame)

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
        return self._in_dtype(pl.DataFrame(dict(zip(names, values.T, strict=True))))

    def _in_dtype(self, frame: pl.DataFrame) -> pl.DataFrame:
        """With its columns of floats in the precision that is asked for."""
        if self.dtype is None:
            return frame
        wanted = pl.Float32 if self.dtype == "float32" else pl.Float64
        for name in (name for name, dtype in frame.schema.items() if dtype.is_float()):
            column = frame.get_column(name).alias("")
            cast = column.cast(wanted)
            lost = (cast.is_infinite() & column.is_finite()) | ((cast == 0) & (column != 0))
            if lost.any():
                raise ValueError(
                    f"data.dtype: {name!r} holds {column.filter(lost)[0]:g}, which is out "
                    'of the range of float32. Change its units, or use "float64".'
                )
            frame = frame.with_columns(cast.alias(name))
        return frame


def _names_among(options: Iterable[Sequence[Column]]) -> list[str]:
    found = [one for own in options for one in own]
    if any(isinstance(one, int) for one in found):
        raise ValueError("statistic.column must be the name of a column. Put it in quotes.")
    return list(dict.fromkeys(one for one in found if isinstance(one, str)))


def _each_column(frame: pl.DataFrame, change: Callable[[pl.Series], pl.Series]) -> pl.DataFrame:
    """Each is changed without its name, which polars may take for a pattern, as in ^b$."""
    return pl.DataFrame({column.name: change(column.alias("")) for column in frame})


def _as_written(column: pl.Series) -> pl.Series:
    """Whole numbers as integers, so that a level is named 2 and not 2.0."""
    known = column.fill_nan(None) if column.dtype == pl.Float64 else None
    is_whole = known is not None and ((known % 1 == 0) & (known.abs() < 2**53)).all()
    return known.cast(pl.Int64) if known is not None and is_whole else column
