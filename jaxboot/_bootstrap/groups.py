"""Splitting a frame by its labels: into samples to compare, or into groups to resample apart."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from jaxboot._bootstrap.function import execution, prepared, resampled
from jaxboot._bootstrap.result import COLUMNS, BootstrapResult
from jaxboot._core.checks import check_count, check_level
from jaxboot._core.devices import check_fits, map_in_threads
from jaxboot._core.keys import as_seed
from jaxboot._core.notes import JaxbootWarning, quietly, warn
from jaxboot._core.originals import has_own_index, is_pandas, renumbered, take_rows
from jaxboot._core.samples import Split, distinct_labels, in_order, members
from jaxboot._core.tables import as_frame, collected, is_frame, take_labels, without_columns
from jaxboot._core.text import Tabulated, format_numbers
from jaxboot._core.types import Devices, ExecutorLike, FrameLike, IntervalMethod, KeyLike, Labels
from jaxboot._engine import row_labels
from jaxboot._engine.cluster import Cluster
from jaxboot._engine.crossing import cluster_columns
from jaxboot._engine.intake import Selection, read_rows
from jaxboot._engine.progress import progress_bar
from jaxboot._engine.roles import claimed
from jaxboot._engine.run import Execution
from jaxboot._intervals.interval import check_method
from jaxboot.schemes._base import Scheme
from jaxboot.schemes._registry import SchemeLike, as_scheme
from jaxboot.statistics._base import Statistic
from jaxboot.statistics._registry import StatisticLike, as_statistic
from jaxboot_kernels.random.stream import MAX_REPLICATES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# So many groups keep the host's threads busy by themselves.
_MANY = 8


def split(frame: FrameLike, by: str, order: Sequence[Any] | None = None) -> tuple[Any, ...]:
    """Independent samples from the rows of one frame, to pass as `data`.

    Args:
        frame: A pandas or polars frame.
        by: The column whose labels name the samples. The samples do not have it.
        order: All those labels, as the samples are to come. A difference is the first less the
            second. By default they come as they first appear.

    Returns:
        A tuple of frames, whose labels reach the results.

    Example:
        >>> import polars as pl, jaxboot as jb
        >>> trial = pl.DataFrame({"arm": list("ababab"), "y": [1, 4, 2, 6, 3, 8]})
        >>> jb.permutation_test(split(trial, "arm", ["b", "a"])).labels
        ('b - a: y',)
    """
    rest, labels, codes = _by(frame, [by])
    found = [label for (label,) in labels]
    names, rows = in_order(found, order), members(codes)
    if len(names) < 2:
        raise ValueError(f"The column {by!r} has one label, so there is nothing to split.")
    fresh = is_pandas(rest) and not has_own_index(rest)
    parts = (take_rows(rest, rows[found.index(name)]) for name in names)
    return Split.of(map(renumbered, parts) if fresh else parts, names)


def bootstrap_groups(
    frame: FrameLike | tuple[FrameLike, ...],
    statistic: StatisticLike = "mean",
    *,
    by: str | Sequence[str],
    scheme: SchemeLike = "efron",
    n_resamples: int = 9999,
    key: KeyLike | None = None,
    strata: Labels | None = None,
    clusters: Labels | None = None,
    weights: Labels | None = None,
    counts: Labels | None = None,
    nan_policy: Literal["raise", "omit", "keep"] = "raise",
    batch_size: int | None = None,
    devices: Devices | None = None,
    executor: ExecutorLike | None = None,
    progress: bool | None = None,
) -> Groups:
    """`bootstrap`, for each group of a frame's rows.

    A group's draws depend on the key and its label alone. If a group is too small or its statistic
    fails, the reason is kept and the others go on. With `weights`, or under `"rao_wu"`, each group
    is a domain of the whole design.

    Args:
        frame: A pandas or polars frame; or the samples from `split`, to compare within each group.
        statistic: Of the other columns.
        by: The column, or columns, whose labels make the groups.
        scheme, n_resamples, key, strata, clusters, weights, counts, nan_policy, batch_size,
            devices, progress: As for `bootstrap`.
        executor: As for `bootstrap`, but its workers take whole groups.

    Returns:
        A mapping from each label, or tuple of labels, to its result.

    Example:
        >>> import polars as pl
        >>> sales = pl.DataFrame({"shop": list("ab") * 30, "total": range(60)})
        >>> bootstrap_groups(sales, "mean", by="shop", key=0).to_frame()["estimate"].to_list()
        [29.0, 30.0]
    """
    names = [by] if isinstance(by, str) else list(by)
    count, seed = check_count("n_resamples", n_resamples, maximum=MAX_REPLICATES), as_seed(key)
    design: dict[str, Any] = {
        "strata": strata,
        "clusters": clusters,
        "weights": weights,
        "counts": counts,
    }
    chosen, frames = (
        as_statistic(statistic),
        list(map(collected, frame if isinstance(frame, Split) else [frame])),
    )
    named = design | cluster_columns(clusters, frames[0])
    kept = [name for name in named.values() if isinstance(name, str)]
    roles = {
        name: claimed(frames[0], name, [*names, *kept], chosen.inputs)
        for name in names
        if name not in kept
    }
    kept += [name for name, (is_claimed, _) in roles.items() if is_claimed]
    each = [_by(part, names, kept) for part in frames]
    rests = [rest for rest, *_ in each]
    data = Split.of(rests, frame.names) if isinstance(frame, Split) and rests[1:] else rests[0]
    how = execution(None, batch_size, devices, False)
    scheme = as_scheme(scheme)
    parts = read_rows(data, chosen, scheme, nan_policy=nan_policy, **design)
    notes = tuple(note for _, own in roles.values() for note in own)
    parts = [replace(rows, notes=(*notes, *rows.notes)) for rows in parts]
    selection = Selection(parts, nan_policy, chosen, scheme)
    rows_of = [dict(zip(labels, members(codes), strict=True)) for _, labels, codes in each]
    labels = list(dict.fromkeys(label for own in rows_of for label in own))
    with suppress(TypeError):
        labels = sorted(labels)

    job, numbers = (
        _Job(selection, rows_of, labels, chosen, scheme, seed, count, how),
        range(len(labels)),
    )
    if not scheme.assumptions.is_listed:
        what = f"{count:,} replicates of each of {len(labels):,} groups"
        check_fits(what, len(labels) * count * parts[0].tables[0].values.itemsize, "Ask for fewer.")
    outcomes = job.outcomes(numbers)
    if cluster := Cluster.of(executor, chosen):
        prepare = partial(_remade, replace(job, how=Execution(batch_size)))
        outcomes = chain.from_iterable(cluster.in_parts(job.part, prepare, numbers, 1, 8 * count))
    found = {}
    with _warnings_together(), progress_bar(len(labels), progress, "Groups") as advance:
        for label, outcome in zip(labels, outcomes, strict=True):
            found[label[0] if isinstance(by, str) else label] = outcome
            advance(1)
    if all(isinstance(outcome, Exception) for outcome in found.values()):
        raise next(iter(found.values()))  # type: ignore[misc]
    groups = Groups(found, names, isinstance(by, str), parts[0].tables[0].library, seed)
    for note in groups.notes:
        warn(note)
    return groups


@dataclass(frozen=True, eq=False)
class _Job:
    """The bootstraps of numbered groups. `members` has the rows of each label in each sample."""

    selection: Selection
    members: Sequence[Mapping[Any, np.ndarray]]
    labels: Sequence[tuple[Any, ...]]
    statistic: Statistic
    scheme: Scheme
    seed: int
    count: int
    how: Execution

    def outcomes(self, numbers: range) -> Iterator[BootstrapResult | Exception]:
        workers = 1 if self.statistic.inputs.function or len(numbers) < _MANY else None
        return map_in_threads(self._outcome, numbers, workers)

    def part(self, numbers: range) -> list[BootstrapResult | Exception]:
        """For an executor, which may not be able to carry an exception of the user's own."""
        return [
            ValueError(_reason(one)) if isinstance(one, Exception) else one
            for one in self.outcomes(numbers)
        ]

    def _outcome(self, number: int) -> BootstrapResult | Exception:
        label = self.labels[number]
        rows = [own.get(label, np.zeros(0, int)) for own in self.members]
        seed = _seed_for(self.seed, label)
        try:
            samples, n_omitted = self.selection.samples(rows)
            problem, record = prepared(samples, n_omitted, self.statistic, self.scheme, seed)
            return resampled(problem, record, self.count, self.how)
        except Exception as error:  # A user's function may raise anything.
            return error


def _remade(job: _Job) -> Callable[[range], list[BootstrapResult | Exception]]:
    return job.part


class Groups(Mapping[Any, BootstrapResult], Tabulated):
    """The result of each group that has one, by its label.

    Attributes:
        failures: For each of the others, the reason.
        seed: Pass it as `key` to draw the same replicates again.
    """

    def __init__(
        self, found: dict[Any, Any], by: Sequence[str], single: bool, library: str | None, seed: int
    ) -> None:
        self._labels, self._by, self._single, self._library = list(found), by, single, library
        self._results = {key: one for key, one in found.items() if not isinstance(one, Exception)}
        self.failures = {
            key: _reason(one) for key, one in found.items() if key not in self._results
        }
        self.seed = seed

    def __getitem__(self, label: Any) -> BootstrapResult:
        if label in self.failures:
            raise KeyError(f"The group {label!r} has no result: {self.failures[label]}")
        return self._results[label]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def notes(self) -> tuple[str, ...]:
        """Which groups failed. Each result has its own notes."""
        return tuple(
            f"{len(self.failures):,} of {len(self._labels):,} groups have no result. The first is "
            f"{label!r}: {reason}"
            for label, reason in list(self.failures.items())[:1]
        )

    def to_frame(self, level: float = 0.95, method: IntervalMethod = "auto") -> Any:
        """As `BootstrapResult.to_frame`, with each group's labels in the first columns.

        If any group has no interval, a last column `note` says why, and its numbers are missing.
        """
        return as_frame(self._columns(level, method), self._library)

    def plot(
        self, ax: Axes | None = None, *, level: float = 0.95, method: IntervalMethod = "auto"
    ) -> Axes:
        """Draw a forest plot of the estimates and their intervals."""
        from jaxboot.regions._figure import plot_forest

        table = self._columns(level, method)
        ends = {level: np.array([table["low"], table["high"]])}
        return plot_forest(self._titles(table), np.array(table["estimate"]), ends, ax)

    def _columns(self, level: float, method: str) -> dict[str, list[Any]]:
        level, method = check_level(level), check_method(method)
        blank = dict.fromkeys(COLUMNS, np.nan) | {"component": "", "level": level, "method": ""}

        def one(label: Any) -> dict[str, list[Any]] | Exception | None:
            try:
                return (
                    self._results[label]._columns(level, method) if label in self._results else None
                )
            except Exception as error:
                return error

        with _warnings_together():
            found = list(map(one, self._labels))
        if not any(isinstance(own, dict) for own in found):
            raise next(own for own in found if isinstance(own, Exception))
        names = [f"{name}_label" if name in (*COLUMNS, "note") else name for name in self._by]
        table: dict[str, list[Any]] = {name: [] for name in [*names, *COLUMNS, "note"]}
        for label, own in zip(self._labels, found, strict=True):
            note = self.failures.get(label, _reason(own) if isinstance(own, Exception) else "")
            cells = own if isinstance(own, dict) else {name: [cell] for name, cell in blank.items()}
            same = dict(
                zip([*names, "note"], [*([label] if self._single else label), note], strict=True)
            )
            for name, column in table.items():
                column.extend(cells[name] if name in cells else [same[name]] * len(cells["low"]))
        return {name: column for name, column in table.items() if name != "note" or any(column)}

    def _titles(self, table: dict[str, list[Any]]) -> list[str]:
        several = len(set(table["component"]) - {""}) > 1
        shown = list(table.values())[: len(self._by) + several]
        return [", ".join(filter(None, map(str, cells))) for cells in zip(*shown, strict=True)]

    def _table(
        self, table: dict[str, list[Any]] | None = None
    ) -> tuple[str, list[str], list[list[str]]]:
        with quietly():
            table = table or self._columns(0.95, "auto")
        numbers = zip(
            *(table[name] for name in ("estimate", "standard_error", "low", "high")), strict=True
        )
        rows = [
            [title, *format_numbers(own, own[1])]
            for title, own in zip(self._titles(table), numbers, strict=True)
        ]
        methods = ", ".join(dict.fromkeys(filter(None, table["method"])))
        name = next(iter(self._results.values()))._record.statistic.name
        title = f"{name} by {', '.join(self._by)}: {100 * table['level'][0]:g}% {methods} intervals"
        return title, ["", "estimate", "std. error", "low", "high"], rows


def _by(
    frame: Any, names: Sequence[str], kept: Sequence[str] = ()
) -> tuple[Any, list[tuple[Any, ...]], np.ndarray]:
    """The frame without those columns, their distinct labels, and each row's place among these."""
    frame = collected(frame)
    if not (is_frame(frame) and hasattr(frame, "columns")):
        raise TypeError(
            f"by names a column, so the data must be a frame, not a {type(frame).__name__}."
        )
    if not names or not all(isinstance(name, str) for name in names) or not len(frame):
        raise ValueError(f"by must name a column of a frame that has rows, not {names!r:.80}.")
    columns, codes = [], np.zeros(len(frame), np.int64)
    for name in names:
        cells = row_labels.as_array(take_labels(frame, by=name)[1]["by"], "by", len(frame))
        own, labels = row_labels.as_codes(cells, f"The column {name!r}", range(len(frame)))
        columns.append((own, labels))
        codes = (
            distinct_labels(codes.astype(np.int64) * len(labels or ()) + own)[1]
            if columns[1:]
            else own
        )
    firsts = [rows[0] for rows in members(codes)]
    found = [tuple(labels[own[row]] for own, labels in columns) for row in firsts]  # type: ignore[index]
    return without_columns(frame, tuple(name for name in names if name not in kept)), found, codes


def _seed_for(seed: int, label: tuple[Any, ...]) -> int:
    """A label counts as its text, so that a file and a frame give the same draws."""
    words = [
        str(int(one)) if isinstance(one, float) and one.is_integer() else str(one) for one in label
    ]
    words = [word.lower() if word.lower() in {"true", "false"} else word for word in words]
    digest = hashlib.blake2b("\0".join([str(seed), *words]).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 11


def _reason(error: Exception) -> str:
    text = str(error).partition("\n")[0]
    return text if type(error) is ValueError else f"{type(error).__name__}: {text}"


@contextmanager
def _warnings_together() -> Iterator[None]:
    """One warning stands for those of all the groups, whose notes have them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxbootWarning)
        yield
    ours = [one for one in caught if one.category is JaxbootWarning]
    for one in caught:
        if one.category is not JaxbootWarning:
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
    if ours:
        more = f", and there are {len(ours) - 1:,} more warnings in their notes" * (len(ours) > 1)
        warn(f"{ours[0].message} That is for one of the groups{more}.")
