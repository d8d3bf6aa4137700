"""The structure of a statistic's value. Inside the library every value is a flat vector."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxboot._core.checks import check_choice, check_count
from jaxboot._core.tables import as_floats
from jaxboot_kernels.base.arrays import AnyArray


@dataclass(frozen=True)
class Layout:
    """An array of `shape`, or else a tuple of `parts`, or a dict of them under `keys`.

    `names` optionally labels each element of an array.
    """

    shape: tuple[int, ...] = ()
    names: tuple[str, ...] | None = None
    parts: tuple[Layout, ...] = ()
    keys: tuple[str | int, ...] | None = None

    @staticmethod
    def of(value: Any) -> Layout:
        """The layout of what a function returned. A tuple of like arrays counts as one array."""
        if isinstance(value, Mapping):
            keys = tuple(key if isinstance(key, int) else str(key) for key in value)
            return Layout(parts=tuple(map(Layout.of, value.values())), keys=keys, shape=(0,))
        if isinstance(value, tuple | list):
            return Layout.stack([Layout.of(part) for part in value], getattr(value, "_fields", ()))
        return Layout(np.shape(value), _names(value))

    @staticmethod
    def stack(parts: Sequence[Layout], titles: Sequence[str] = ()) -> Layout:
        """The layout of several values in a row, each labelled by its title."""
        if not parts or any(part.parts or part.shape != parts[0].shape for part in parts):
            return Layout(parts=tuple(parts), shape=(0,))
        names = [
            name
            for title, part in zip(titles, parts, strict=False)
            for name in part.labels(title, joiner=": ")
        ]
        return Layout((len(parts), *parts[0].shape), tuple(names) or None)

    @property
    def size(self) -> int:
        """The number of components."""
        return sum(part.size for part in self.parts) if self.parts else math.prod(self.shape)

    def labels(self, title: str, joiner: str | None = None) -> list[str]:
        """A label for each component. `title` stands in for missing names, or is joined to them."""
        if self.keys is not None:
            titles = [f"{title}{joiner}{key}" if joiner else str(key) for key in self.keys]
        elif self.parts:
            titles = [f"{title}[{position}]" for position in range(len(self.parts))]
        elif self.names:
            return [f"{title}{joiner}{name}" if joiner else name for name in self.names]
        else:
            return [f"{title}{list(at)}" if at else title for at in np.ndindex(self.shape)]
        pairs = zip(titles, self.parts, strict=True)
        return [label for title, part in pairs for label in part.labels(title, joiner=".")]

    def unflatten(self, flat: AnyArray) -> Any:
        """Give the last axis of `flat` this structure. Leading axes stay in front."""
        if not self.parts:
            value = flat.reshape((*flat.shape[:-1], *self.shape))
            return value[()] if isinstance(value, np.ndarray) else value
        ends = np.cumsum([part.size for part in self.parts])
        values = tuple(
            part.unflatten(flat[..., end - part.size : end])
            for part, end in zip(self.parts, ends, strict=True)
        )
        return values if self.keys is None else dict(zip(self.keys, values, strict=True))


def position_of(column: int | str, labels: Sequence[str], argument: str) -> int:
    """The place of the component that a user gave by its position or its label."""
    if isinstance(column, str):
        return labels.index(check_choice("column", column, labels))
    return check_count(argument, column, minimum=0, maximum=len(labels) - 1)


def for_each_component(
    value: Any, labels: Sequence[str], argument: str, one_for_all: bool = False
) -> np.ndarray:
    """A user's number for each component. A dict or a pandas series is matched by its labels."""
    values, layout = as_floats(flatten(value), argument).astype(np.float64), Layout.of(value)
    given = layout.labels(labels[0].partition("[")[0])
    if one_for_all and layout == Layout():
        values = values.repeat(len(labels))
    elif len(set(given)) == len(given) and sorted(given) == sorted(labels):
        values = values[[given.index(label) for label in labels]]
    elif layout.keys is not None:
        values = values[:0]
    if len(values) != len(labels) or not np.isfinite(values).all():
        raise ValueError(
            f"{argument} must have a finite number for each of the {len(labels)} components "
            f"({', '.join(labels):.200}), not {value!r}."
        )
    return np.asarray(values)


def leaves(value: Any) -> list[Any]:
    """The arrays in what a function returned, in the order of its `Layout`."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, tuple | list):
        return [leaf for part in value for leaf in leaves(part)]
    return [value]


def flatten(value: Any) -> np.ndarray:
    """The inverse of `Layout.unflatten`, for one value."""
    return np.concatenate([np.ravel(leaf) for leaf in leaves(value)])


def nested_tuples(values: Any) -> Any:
    """Nested lists as nested tuples, which a frozen dataclass can hash."""
    return tuple(map(nested_tuples, values)) if isinstance(values, list) else values


def _names(value: Any) -> tuple[str, ...] | None:
    """The labels of a pandas series or frame, or of a polars row, one for each element."""
    one_row = hasattr(value, "columns") and len(value) == 1
    found = getattr(value, "axes", [value.columns] if one_row else [])
    axes = [list(map(str, axis)) for axis in found]
    return tuple(map(", ".join, itertools.product(*axes))) if axes else None
