"""Statistics of statistics: several on the same resamples, and one for each group of the rows.

The intake reads the data once for each way in which they are taken, and adds a table of codes for
each grouping. A sample has all those tables in turn, and each statistic gets its own.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxboot._core.layout import Layout
from jaxboot._core.lazy import lazy
from jaxboot._core.row_values import Column, as_columns
from jaxboot._core.samples import Sample
from jaxboot._core.traits import Traits
from jaxboot.statistics._base import Fitted, Inputs, Statistic
from jaxboot.statistics._builtin import EachSample
from jaxboot.statistics._reweighted import under_design
from jaxboot.statistics._side_by_side import SideBySide
from jaxboot.statistics._simple import as_simple

# These take one sample, or tell nothing of how they take several.
_NOT_OF_EACH_SAMPLE = {"coefficient", "likelihood", "conditional quantile", "minimizer", "unknown"}


@dataclass(frozen=True, eq=False)
class Leaf:
    """A statistic that is made of no others, for each group of the rows `by` some columns."""

    statistic: Statistic
    by: tuple[Column, ...] = ()


@dataclass(frozen=True, eq=False)
class Member:
    """Some consecutive components, which are a plain `statistic` of its own `samples`."""

    statistic: Statistic
    samples: tuple[Sample, ...]
    layout: Layout


class Composite(Statistic):
    """A statistic that is made of others. It is fitted to samples with their design."""

    @property
    @abstractmethod
    def leaves(self) -> list[Leaf]:
        """Those others, in the order of their values."""

    @abstractmethod
    def arranged(self, layouts: Iterator[Layout]) -> Layout:
        """The layout of the value, from the next ones of its leaves."""

    @abstractmethod
    def apart(self, layout: Layout) -> list[Layout]:
        """The inverse of `arranged`."""

    @abstractmethod
    def with_each(self, change: Any) -> Composite:
        """The same, with `change(statistic)` for the statistic of each leaf."""

    @property
    def traits(self) -> Traits:
        return Traits.of_several([leaf.statistic.traits for leaf in self.leaves])

    @lazy
    def inputs(self) -> Inputs:  # type: ignore[override]
        each = [leaf.statistic.inputs for leaf in self.leaves]
        functions = {one.function for one in each}
        return Inputs(
            function="rows" if "rows" in functions else "weights" if any(functions) else None,
            claims=next((one.claims for one in each if one.claims), None),
            ranks=all(one.ranks for one in each),
            paired=any(one.paired for one in each),
            padded=all(one.padded for one in each),
            totals=any(one.totals for one in each),
            adds_intercept=any(one.adds_intercept for one in each),
            readers=tuple(dict.fromkeys(one.reader for one in each)),
            by=tuple(dict.fromkeys(leaf.by for leaf in self.leaves if leaf.by)),
        )

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        fits, lost = [], set[str]()
        for leaf in self.leaves:
            own, labels = self._samples_of(leaf, samples)
            lost |= {*self._groups_of(leaf, samples[0])[1]} - {*labels} if leaf.by else set()
            statistic = _OfEachGroup(leaf.statistic, labels) if labels else leaf.statistic
            fits.append(under_design(statistic, own, any(one.size > one.n for one in samples)))
        places = (tuple(range(len(samples))),) * len(fits)
        found = SideBySide(fits, samples, places, self.arranged(fit.layout for fit in fits))
        found.own_notes = tuple(
            f"The group {label!r} has no row that is complete and has weight, and is left out."
            for label in sorted(lost)
        )
        return found

    def members(self, samples: Sequence[Sample], layout: Layout) -> list[Member]:
        """The plain statistics from which inference learns about a value of this `layout`."""
        found = []
        for leaf, part in zip(self.leaves, self.apart(layout), strict=True):
            own, labels = self._samples_of(leaf, samples)
            n_parts = sum(len(sample.domain_names) for sample in own)
            if not labels or _is_of_each_sample(leaf.statistic, n_parts, labels):
                found.append(Member(leaf.statistic, own, part))
                continue
            for at in range(count := len(labels)):
                group = tuple(_one_group(sample, at, count) for sample in own)
                found.append(Member(leaf.statistic, group, Layout((part.size // count,))))
        return found

    def _samples_of(
        self, leaf: Leaf, samples: Sequence[Sample]
    ) -> tuple[tuple[Sample, ...], tuple[str, ...]]:
        """With the leaf's own tables, and its groups as domains; and the labels of those."""
        inputs, statistic = self.inputs, leaf.statistic
        count = (len(samples[0].tables) - len(inputs.by)) // len(inputs.readers)
        first = count * inputs.readers.index(statistic.inputs.reader)
        facts: Any = {"keeps_order": inputs.is_mixed, "has_labels": statistic.traits.is_of_labels}
        own = [replace(s, tables=s.tables[first : first + count], **facts) for s in samples]
        if not statistic.inputs.function:
            for sample in own:
                sample.check_numbers(f"The statistic {statistic.name!r}")
        if not leaf.by:
            return tuple(own), ()
        codes, labels = zip(*(self._groups_of(leaf, sample) for sample in samples), strict=True)
        return _in_groups(own, codes, labels[0])

    def _groups_of(self, leaf: Leaf, sample: Sample) -> tuple[np.ndarray, tuple[str, ...]]:
        """The code of each row, and the labels."""
        table = sample.tables[self.inputs.by.index(leaf.by) - len(self.inputs.by)]
        assert table.levels
        return table.values, table.levels[0]


def as_statistic(statistic: object) -> Statistic:
    """The statistic that a user's argument stands for."""
    if isinstance(statistic, Mapping):
        return Several(tuple(statistic), tuple(statistic.values()))
    return as_simple(statistic)


def leaves_of(statistic: Statistic) -> list[Leaf]:
    """`Composite.leaves`, of any statistic."""
    return statistic.leaves if isinstance(statistic, Composite) else [Leaf(statistic)]


def members_of(statistic: Statistic, samples: Sequence[Sample], layout: Layout) -> list[Member]:
    """`Composite.members`; none for a plain statistic."""
    return statistic.members(samples, layout) if isinstance(statistic, Composite) else []


def with_each(statistic: Statistic, change: Any) -> Statistic:
    """`Composite.with_each`, of any statistic."""
    return statistic.with_each(change) if isinstance(statistic, Composite) else change(statistic)


def _arranged(statistic: Statistic, layouts: Iterator[Layout]) -> Layout:
    return statistic.arranged(layouts) if isinstance(statistic, Composite) else next(layouts)


def _apart(statistic: Statistic, layout: Layout) -> list[Layout]:
    return statistic.apart(layout) if isinstance(statistic, Composite) else [layout]


@dataclass(frozen=True)
class Several(Composite):
    """What a dict of statistics stands for. Its value is a dict with the same keys."""

    names: tuple[Any, ...]
    statistics: tuple[Any, ...]

    def __post_init__(self) -> None:
        names = tuple(name if type(name) is int else str(name) for name in self.names)
        if not names or len(set(map(str, names))) < len(names):
            raise ValueError(f"A dict of statistics needs distinct names, not {list(self.names)}.")
        object.__setattr__(self, "names", names)
        object.__setattr__(self, "statistics", tuple(map(as_statistic, self.statistics)))

    @property
    def name(self) -> str:
        return ", ".join(map(str, self.names))

    @property
    def leaves(self) -> list[Leaf]:
        return [leaf for statistic in self.statistics for leaf in leaves_of(statistic)]

    def arranged(self, layouts: Iterator[Layout]) -> Layout:
        return Layout((0,), None, tuple(_arranged(s, layouts) for s in self.statistics), self.names)

    def apart(self, layout: Layout) -> list[Layout]:
        return [one for own in map(_apart, self.statistics, layout.parts) for one in own]

    def with_each(self, change: Any) -> Several:
        return Several(self.names, tuple(with_each(one, change) for one in self.statistics))


@dataclass(frozen=True)
class By(Composite):
    """A statistic of each group of the rows, from one draw of the whole design.

    So the groups can be contrasted, and in a survey each is a domain. Their sizes vary between
    resamples, unless the column is also the `strata`. Groups come in the order of their labels.

    Args:
        column: The name or position of the column that has the labels, which is then no part of
            the data; a list of names, to cross them; or the labels themselves, as an array.
        statistic: Any statistic, or a dict of them.

    Example:
        >>> import polars as pl
        >>> sales = pl.DataFrame({"shop": list("ab") * 30, "total": range(60)})
        >>> result = jb.bootstrap(sales, jb.statistics.By("shop", "mean"), key=0)
        >>> print(result.labels, result.contrast("b - a").estimate)
        ('a', 'b') 1.0
    """

    column: Any
    statistic: Any = "mean"

    def __post_init__(self) -> None:
        columns = as_columns(self.column)
        object.__setattr__(self, "column", columns if columns[1:] else columns[0])
        object.__setattr__(self, "statistic", as_statistic(self.statistic))

    @property
    def name(self) -> str:
        names = (one if isinstance(one, str) else "group" for one in as_columns(self.column))
        return f"{self.statistic.name} by {', '.join(names)}"

    @property
    def leaves(self) -> list[Leaf]:
        own = as_columns(self.column)
        return [Leaf(leaf.statistic, own + leaf.by) for leaf in leaves_of(self.statistic)]

    def arranged(self, layouts: Iterator[Layout]) -> Layout:
        return _arranged(self.statistic, layouts)

    def apart(self, layout: Layout) -> list[Layout]:
        return _apart(self.statistic, layout)

    def with_each(self, change: Any) -> By:
        return By(self.column, with_each(self.statistic, change))


@dataclass(frozen=True)
class _OfEachGroup(Statistic):
    """Of samples that come as every group of the first, then every group of the next."""

    statistic: Statistic
    labels: tuple[str, ...]

    @property
    def inputs(self) -> Inputs:
        return self.statistic.inputs

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        count = len(self.labels)
        if _is_of_each_sample(self.statistic, len(samples), self.labels):
            try:
                fitted = self.statistic.fit(samples)
            except ValueError:
                pass  # One group at a time shows which it was.
            else:
                assert isinstance(fitted, EachSample)
                fitted.layout = self._layout(fitted.layouts)
                return fitted
        places = tuple(tuple(range(at, len(samples), count)) for at in range(count))
        fits = []
        for label, own in zip(self.labels, places, strict=True):
            try:
                fits.append(self.statistic.fit([replace(samples[at], group=label) for at in own]))
            except Exception as error:  # A user's function may raise anything.
                if type(error) is ValueError:
                    raise ValueError(f"In the group {label!r}: {error}") from error
                error.add_note(f"That was in the group {label!r}.")
                raise
        return SideBySide(fits, samples, places, self._layout([fit.layout for fit in fits]))

    def _layout(self, layouts: Sequence[Layout]) -> Layout:
        first = layouts[0]
        for label, layout in zip(self.labels, layouts, strict=True):
            if layout.size != first.size:
                raise ValueError(
                    f"{self.statistic.name!r} has {first.size} values in the group "
                    f"{self.labels[0]!r} and {layout.size} in {label!r}. Use bootstrap_groups."
                )
        if first.size == 1:
            return Layout((len(layouts),), self.labels)
        if first.parts:
            return Layout((0,), None, tuple(layouts), self.labels)
        return Layout.stack(layouts, self.labels)


def _is_of_each_sample(statistic: Statistic, n_parts: int, labels: Sequence[str]) -> bool:
    """Whether it can take the groups as its samples, and then gives the value of each in turn."""
    traits = statistic.traits
    return n_parts == len(labels) and traits.is_direct and traits.kind not in _NOT_OF_EACH_SAMPLE


def _in_groups(
    samples: Sequence[Sample], codes: Sequence[np.ndarray], labels: Sequence[str]
) -> tuple[tuple[Sample, ...], tuple[str, ...]]:
    """Each subset of each sample, cut into a domain for each label that a row with weight has."""
    codes = [own.astype(np.int32) for own in codes]
    tallies = [
        (name, np.bincount(own[rows], sample.row_weights[rows], len(labels)))
        for sample, own in zip(samples, codes, strict=True)
        for name, rows in zip(_names(sample), sample.domain_rows, strict=True)
    ]
    is_found = np.any([tally > 0 for _, tally in tallies], axis=0)
    for at, (name, tally) in enumerate(tallies):
        if (lacking := is_found & (tally == 0)).any():
            raise ValueError(
                f"The sample {at if name is None else name!r} has no row in the group "
                f"{labels[lacking.argmax()]!r}. Merge that group with another, or drop its rows."
            )
    places, count = np.where(is_found, is_found.cumsum() - 1, -1), int(is_found.sum())

    def cut(sample: Sample, own: np.ndarray) -> Sample:
        subset = 0 if sample.domain is None else sample.domain
        domain = np.where((subset < 0) | (places[own] < 0), -1, subset * count + places[own])
        return replace(
            sample,
            domain=domain.astype(np.int32),
            domain_names=tuple(name for name in _names(sample) for _ in range(count)),
            weight_units=tuple(unit for unit in sample.weight_units for _ in range(count)),
        )

    return tuple(map(cut, samples, codes)), tuple(np.array(labels, object)[is_found])


def _names(sample: Sample) -> Sequence[str | None]:
    count = 1 if sample.domain is None else int(sample.domain.max()) + 1
    return sample.domain_names or [sample.name] * count


def _one_group(sample: Sample, at: int, count: int) -> Sample:
    """Of the domains that `_in_groups` made, those of one group."""
    assert sample.domain is not None
    subset, group = np.divmod(sample.domain, count)
    return replace(
        sample,
        domain=np.where(group == at, subset, -1).astype(
            np.int8 if subset.max() < 128 else np.int32
        ),
        domain_names=sample.domain_names[at::count],
        weight_units=sample.weight_units[at::count],
    )
