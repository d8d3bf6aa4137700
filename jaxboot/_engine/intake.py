"""From a user's data, strata, clusters, weights and counts to samples, whose design is settled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxboot._core.checks import check_choice, check_flag
from jaxboot._core.notes import warn
from jaxboot._core.originals import (
    columns_equal_to,
    mutable_columns,
    take_rows,
    with_own_cells,
)
from jaxboot._core.samples import Sample, Split
from jaxboot._core.tables import (
    Table,
    as_table,
    as_typed_table,
    check_finite,
    collected,
    is_frame,
    take_labels,
    without_columns,
)
from jaxboot._engine import crossing, roles, row_labels
from jaxboot._engine.columns import Columns, group_tables, numbers_of
from jaxboot._engine.domains import Survey, is_survey
from jaxboot._policy.plan import takes_negative_weights
from jaxboot.schemes._base import Scheme
from jaxboot.statistics._base import Inputs, Reader, Statistic
from jaxboot.statistics._composites import leaves_of
from jaxboot_kernels.base.arrays import is_traced

_MAX_ROWS = 2**30
_OF_ROWS = ("strata", "clusters", "weights", "counts")


@dataclass(frozen=True, eq=False)
class Rows:
    """One independent sample as it was read: its paired tables, and the design's `labels`.

    `numbers` has the place of each row in the user's data, for messages.
    """

    tables: list[Table]
    labels: dict[str, np.ndarray]
    numbers: np.ndarray | range
    name: str | None = None
    notes: tuple[str, ...] = ()

    def take(self, rows: np.ndarray) -> Rows:
        """Some of the rows."""
        labels = {argument: own[rows] for argument, own in self.labels.items()}
        numbers = rows if isinstance(self.numbers, range) else self.numbers[rows]
        tables = [table.take(rows) for table in self.tables]
        return replace(self, tables=tables, labels=labels, numbers=numbers)


def as_samples(
    data: Any,
    statistic: Statistic | None = None,
    scheme: Scheme | None = None,
    *,
    nan_policy: str = "raise",
    totals: bool = False,
    **options: Any,
) -> tuple[tuple[Sample, ...], int]:
    """The independent samples in `data`, and the number of rows that were omitted.

    With `totals` the weights keep their scale, whatever the statistic is.
    """
    parts = read_rows(data, statistic, scheme, nan_policy=nan_policy, **options)
    return Selection(parts, nan_policy, statistic, scheme, totals).samples()


def read_rows(
    data: Any,
    statistic: Statistic | None,
    scheme: Scheme | None,
    *,
    paired: bool | None = None,
    nan_policy: str = "raise",
    **labels: Any,
) -> list[Rows]:
    """As `statistic` takes them: a user's function in their own types, and the rest as numbers."""
    check_choice("nan_policy", nan_policy, ["raise", "omit", "keep"])
    _check_list(data)
    names = data.names if isinstance(data, Split) else ()
    paired = False if names and paired is None else paired
    whole = tuple(map(collected, data)) if isinstance(data, tuple) else collected(data)
    labels = {argument: labels.get(argument) for argument in _OF_ROWS}
    labels |= crossing.cluster_columns(labels["clusters"], whole)
    inputs = statistic.inputs if statistic else Inputs()
    columns = Columns(whole, [name for name in labels.values() if isinstance(name, str)])
    groupings = [columns.take(own, "By") for own in inputs.by]
    of_scheme = {
        key: columns.take(own, key) for key, own in (scheme.columns if scheme else {}).items()
    }
    whole, labels, notes = roles.settled(columns.rest, labels, inputs)
    named = tuple(dict.fromkeys(name for name in labels.values() if isinstance(name, str)))
    data, given = _labels_apart(whole, paired, labels)
    if others := tuple(name for name in dict.fromkeys(columns.names) if name not in named):
        if paired and isinstance(data, tuple):
            raise ValueError(f"{others[0]!r} names a column, but data is not one frame.")
        frames = [without_columns(part, others) for part in _parts(data).values()]
        data, named = tuple(frames) if isinstance(data, tuple) else frames[0], named + others
    if paired is None and inputs.paired and _go_together(list(_parts(whole).values())):
        paired = True

    def read(reader: Reader | None) -> list[Table]:
        typed = inputs.function is not None and not reader
        parts = _parts(whole if typed or reader else data)
        if reader:
            own = list(parts.values())
            samples = [own] if paired else [[part] for part in own]
            tables, said = roles.read(reader, samples, named, given)
            notes.extend(said)
        elif typed:
            tables = [as_typed_table(part, argument, named) for argument, part in parts.items()]
        else:
            tables = [as_table(part, argument, finite=False) for argument, part in parts.items()]
        _check_finite(dict(zip(parts, tables, strict=True)), nan_policy, typed)
        return tables

    readings = list(map(read, inputs.readers or [inputs.reader]))
    # Float32 would round counts, and the small changes that a jackknife makes.
    is_exact = given["counts"] is not None or bool(scheme and scheme.assumptions.is_listed)
    tables = iter(_in_one_precision([table for own in readings for table in own], is_exact))
    each_way = [_group_tables([next(tables) for _ in own], paired) for own in readings]
    groups = [[table for own in ways for table in own] for ways in zip(*each_way, strict=True)]
    lengths, dtype = [len(own[0].values) for own in groups], groups[0][0].values.dtype
    for grouping in groupings:
        codes = group_tables(grouping, lengths, nan_policy == "omit")
        for own, table in zip(groups, codes, strict=True):
            own.append(replace(table, values=table.values.astype(dtype)))
    numbers = {key: numbers_of(own, key, lengths) for key, own in of_scheme.items()}
    each = {
        argument: row_labels.for_each_sample(given[argument], argument, len(groups))
        for argument in given
    }
    found = []
    for at, own_tables in enumerate(groups):
        n = len(own_tables[0].values)
        design = {
            key: row_labels.as_array(v[at], key, n) for key, v in each.items() if v[at] is not None
        }
        design |= {key: own[at] for key, own in numbers.items()}
        name = str(names[at]) if len(names) == len(groups) else None
        found.append(Rows(own_tables, design, range(n), name, tuple(notes)))
    return found


class Selection:
    """Makes samples of all the rows that were read, or of one group of them after another.

    In a survey, the groups, the parts of a split and the rows that are not omitted are domains.
    """

    def __init__(
        self,
        parts: Sequence[Rows],
        nan_policy: str,
        statistic: Statistic | None,
        scheme: Scheme | None,
        totals: bool = False,
    ) -> None:
        self._parts, self._omits, self._statistic = parts, nan_policy == "omit", statistic
        self._totals = totals or bool(statistic and statistic.inputs.totals)
        self._is_survey = [
            is_survey(rows.labels, scheme, self._totals) and not crossing.are_several(rows.labels)
            for rows in parts
        ]
        one_frame = (
            parts[0].name is not None and len({frozenset(rows.labels) for rows in parts}) == 1
        )
        self._is_joint = one_frame and self._is_survey[0]
        designs = [parts] if self._is_joint else [[rows] for rows in parts]
        self._surveys = [
            Survey([rows.labels for rows in own], [len(rows.numbers) for rows in own])
            for own in designs
        ]

    def samples(self, group: Sequence[np.ndarray] | None = None) -> tuple[tuple[Sample, ...], int]:
        """Those of the `group`'s rows in each part, with the number omitted for a missing value."""
        parts = self._parts if group is None else list(map(Rows.take, self._parts, group))
        complete = list(map(_complete, parts)) if self._omits else parts
        n_omitted = sum(
            len(a.numbers) - len(b.numbers) for a, b in zip(parts, complete, strict=True)
        )
        found = [
            _sample(rows, len(given.numbers), self._totals)
            for rows, given in zip(complete, parts, strict=True)
        ]
        samples, numbers = [self._usable(sample) for sample, _ in found], [own for _, own in found]
        if self._is_joint:
            return tuple(self._surveys[0].with_domains(samples, numbers)), n_omitted
        for at, sample in enumerate(samples):
            if self._is_survey[at]:
                [samples[at]] = self._surveys[at].with_domains([sample], [numbers[at]])
        labels, shared = [rows.labels for rows in complete], []
        if len(parts) > 1 and all(self._is_survey):
            shared = row_labels.shared_design(labels)
        elif parts[0].name is not None and all("clusters" in own for own in labels):
            shared = row_labels.shared_clusters([own["clusters"] for own in labels])
        elif parts[0].name is not None and crossing.are_several(labels[0]):
            each = ([own[key] for own in labels] for key in labels[0] if key.startswith("clusters"))
            shared = next(filter(None, map(row_labels.shared_clusters, each)), [])
        samples[0] = replace(samples[0], notes=(*samples[0].notes, *map(warn, shared)))
        return tuple(samples), n_omitted

    def _usable(self, sample: Sample) -> Sample:
        """Without negative replicate weights, if the statistic has no meaning under them."""
        factors = sample.replicate_factors
        if factors is None or not self._statistic or factors.min() >= 0:
            return sample
        each = (takes_negative_weights(one.statistic.traits) for one in leaves_of(self._statistic))
        if all(each) and not any(table.n_effects for table in sample.tables):
            return sample
        note = warn(
            f"{(factors < 0).sum():,} replicate weights are negative, and were taken as 0, since "
            f"{self._statistic.name!r} has no value under them."
        )
        return replace(sample, replicate_factors=factors.clip(0), notes=(*sample.notes, note))


def _labels_apart(data: Any, paired: Any, labels: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """As `take_labels`. Independent samples that are frames each have the named columns."""
    if paired or not (isinstance(data, tuple) and data and all(map(is_frame, data))):
        return take_labels(data, **labels)
    parts, found = zip(*(take_labels(part, **labels) for part in data), strict=True)
    named = (argument for argument, value in labels.items() if isinstance(value, str))
    taken = {argument: tuple(own[argument] for own in found) for argument in named}
    return parts, labels | {key: own if len(own) > 1 else own[0] for key, own in taken.items()}


def _check_list(data: Any) -> None:
    """SciPy reads a list of arrays as samples, and NumPy as rows. A few long ones are in doubt."""
    if not (isinstance(data, list) and data):
        return
    shapes: list[Any] = [getattr(part, "shape", ()) for part in data]
    if all(len(shape) == 1 and shape[0] > len(data) for shape in shapes):
        raise ValueError(
            "data is a list of arrays. Pass tuple(data) if each is a sample, or numpy.array(data) "
            "if each is one observation."
        )


def _parts(data: Any) -> dict[str, Any]:
    several = isinstance(data, tuple) and not all(np.isscalar(part) for part in data)
    return {f"data[{at}]": part for at, part in enumerate(data)} if several else {"data": data}


def _go_together(parts: Sequence[Any]) -> bool:
    """A single column is no sample for a statistic of pairs, so it must belong with the rest."""
    return len(parts) > 1 and any(np.shape(part)[1:] in {(), (1,)} for part in parts)


def _check_finite(tables: dict[str, Table], nan_policy: str, typed: bool) -> None:
    remedy = "Pass nan_policy='omit' to drop them"
    if typed:
        remedy += ", or 'keep' to leave them to your function"
    elif nan_policy == "keep":
        remedy += ": 'keep' is for a function of your own, such as numpy.nanmean"
    for argument, table in tables.items():
        if nan_policy == "raise" or (nan_policy == "keep" and not typed):
            check_finite(table, argument, f"{remedy}.")


def _in_one_precision(tables: Sequence[Table], is_exact: bool) -> list[Table]:
    # A caller's trace has already settled the precision of what it holds.
    traced = [table for table in tables if is_traced(table.values)]
    wide = any(table.values.dtype == np.float64 for table in traced or tables)
    dtype = np.float64 if wide or (is_exact and not traced) else np.float32
    # A copy, so that a result still extends and saves rightly after the user changes the array.
    return [replace(table, values=table.values.astype(dtype)) for table in tables]


def _group_tables(tables: list[Table], paired: bool | None) -> list[list[Table]]:
    lengths = [len(table.values) for table in tables]
    equal = len(set(lengths)) == 1
    if paired is None and equal and len(tables) > 1:
        raise ValueError(
            f"data is a tuple of {len(tables)} samples of {lengths[0]:,} rows each. Pass "
            "paired=True if their rows belong together, or paired=False if they are independent."
        )
    if paired is None or not check_flag("paired", paired):
        return [[table] for table in tables]
    if not equal:
        raise ValueError(
            f"Paired samples need equal lengths, not {lengths}. "
            "Pass paired=False if they are independent."
        )
    return [tables]


def _complete(rows: Rows) -> Rows:
    gaps = np.hstack([table.incomplete() for table in rows.tables]).any(axis=1)
    return rows.take(np.flatnonzero(~gaps))


def _sample(rows: Rows, n_given: int, totals: bool) -> tuple[Sample, np.ndarray | range]:
    """The checked sample, and the `numbers` of its rows: those with a count of 0 are left out."""
    n = total = len(rows.numbers)
    weights = counts = None
    if n and "counts" in rows.labels:
        counts = row_labels.as_counts(rows.labels["counts"], rows.numbers)
        rows, counts = rows.take(np.flatnonzero(counts)), counts[counts > 0]
        total = int(counts.sum())
    if total < 2:
        which = "data" if rows.name is None else f"The sample {rows.name!r}"
        cause = (
            f"Only {n} of {n_given:,} rows are finite"
            if n < n_given
            else f"{which} has {'one row' if n else 'no row'}"
        )
        shape = rows.tables[0].values.shape
        hint = f" Its shape is {shape}; rows go along axis 0." * (
            n == n_given and isinstance(rows.numbers, range)
        )
        raise ValueError(f"{cause}, and resampling needs at least 2.{hint}")
    if n > _MAX_ROWS:
        raise ValueError(f"data has {n:,} rows; the limit is {_MAX_ROWS:,}.")
    labels = rows.labels
    if "weights" in labels:
        weights = row_labels.as_weights(labels["weights"], rows.numbers)
    strata, names = row_labels.as_codes(labels.get("strata"), "strata", rows.numbers)
    clusters = row_labels.as_codes(labels.get("clusters"), "clusters", rows.numbers)[0]
    crossed, of_crossing = None, tuple[str, ...]()
    if crossing.are_several(labels):
        clusters, crossed, of_crossing = crossing.crossed_codes(labels, rows.numbers)
    clusters, notes = row_labels.nested(strata, clusters)
    ids = crossing.labels_drawn(labels, clusters, crossed)
    tables = tuple(_with_own_original(table, ids) for table in rows.tables)
    design = strata, clusters, names and tuple(names), (*rows.notes, *of_crossing, *notes)
    sample = Sample(tables, len(rows.numbers), *design, weights, counts, rows.name, crossed=crossed)  # type: ignore[arg-type]
    if totals:
        unit = (
            row_labels.as_numbers(labels["weights"], "weights").mean() if "weights" in labels else 1
        )
        sample = replace(sample, weight_units=(float(unit),))
    if "fpc" in labels:
        sample = replace(sample, fpc=row_labels.as_fpc(labels["fpc"], rows.numbers))
    if (replicates := labels.get("replicate weights")) is not None:
        factors, said = row_labels.as_factors(replicates, labels.get("weights"), rows.numbers)
        sample = replace(sample, replicate_factors=factors, notes=(*sample.notes, *map(warn, said)))
    return sample, rows.numbers


def _with_own_original(table: Table, clusters: Sequence[np.ndarray]) -> Table:
    """Copy the original and find its cluster labels; or drop it, if the values say it all."""
    original = table.original
    if original is None or is_traced(original.data):
        return table
    data = original.data
    ids = tuple(at for own in clusters for at in columns_equal_to(data, own))
    if type(data) is np.ndarray and data.dtype == table.values.dtype:
        if not (ids or original.from_jax):
            return replace(table, original=None)
        data = table.values
    else:
        data = take_rows(data, np.arange(len(data)))
        data = with_own_cells(data, mutable_columns(data))
    return replace(table, original=replace(original, data=data, ids=ids))
