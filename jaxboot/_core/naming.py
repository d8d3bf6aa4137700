"""Finding the components of a value by their labels, such as `"north: income"`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxboot._core.checks import check_count, suggest
from jaxboot._core.layout import Layout
from jaxboot._core.notes import warn
from jaxboot._core.spelling import composed

# Between the parts of a label. A point between two digits belongs to a number.
_JOINS = re.compile(r"(: |, |(?<!\d)\.|\.(?!\d)|(?=\[\d))")
_MOST_LISTED = 30


def names_in(label: str) -> dict[str, tuple[int, int, str]]:
    """Each run of a label's parts, with their number in all, the run's first place and the rest."""
    pieces = _JOINS.split(label)
    starts = range(0, len(pieces), 2)
    return {
        "".join(pieces[first : last + 1]): (
            len(pieces),
            first,
            "".join([*pieces[:first], "*", *pieces[last + 1 :]]),
        )
        for first in reversed(starts)
        for last in starts
        if first <= last
    }


def positions_of(name: Any, labels: Sequence[str]) -> list[int]:
    """The component with this position or label; or else all that have it as a part of theirs."""
    if isinstance(name, str):
        return [at for at, _ in matches_of(name, labels)]
    count = len(labels)
    position = check_count("A position", name, minimum=-count, maximum=count - 1) % count
    _warn_if_a_label(name, labels)
    return [position]


def _warn_if_a_label(position: Any, labels: Sequence[str]) -> None:
    if (text := str(position)) in labels and labels[position] != text:
        warn(
            f"{position} is taken as a position, which is the component {labels[position]!r}. For "
            f"the one with that label, pass {text!r}."
        )


def matches_of(name: str, labels: Sequence[str]) -> list[tuple[int, str]]:
    """The position of each component that a name stands for, and the rest of its label.

    A name that occurs at several places of like labels, as in `"yes: yes"`, means the first.
    """
    wanted, spelled = composed(name), list(map(composed, labels))
    if exact := [(at, "*") for at, label in enumerate(spelled) if label == wanted]:
        return exact
    each = (
        (at, names_in(label).get(wanted)) for at, label in enumerate(spelled) if wanted in label
    )
    found = [(at, *own) for at, own in each if own]
    firsts = {size: first for _, size, first, _ in sorted(found, key=lambda one: -one[2])}
    if found:
        return [(at, rest) for at, size, first, rest in found if first == firsts[size]]
    parts = sorted({part for label in labels for part in names_in(label)})
    guess = suggest(name, parts).partition("Choose from")[0]
    listed = ", ".join(labels[:_MOST_LISTED]) + ", …" * (len(labels) > _MOST_LISTED)
    raise ValueError(f"No component is called {name!r}. {guess}Choose from: {listed}.")


class _Labelled(np.ndarray):
    """An array whose elements can also be taken by their labels."""

    labels: Sequence[str] = ()

    def __getitem__(self, key: Any) -> Any:
        plain = self.view(np.ndarray)
        is_list = isinstance(key, list) and key and all(isinstance(one, str) for one in key)
        if not (is_list or isinstance(key, str)):
            if isinstance(key, int) and plain.ndim == 1 and 0 <= key < len(self.labels):
                _warn_if_a_label(key, self.labels)
            return plain[key]
        names = key if is_list else [key]
        found = plain.ravel()[[at for name in names for at in positions_of(name, self.labels)]]
        return found if is_list or len(found) > 1 else found[0]


def labelled(value: Any, layout: Layout, title: str) -> Any:
    """One value of this layout, in which components can be taken by name."""
    if layout.keys is not None:
        pairs = zip(value.items(), layout.parts, strict=True)
        return {key: labelled(own, part, str(key)) for (key, own), part in pairs}
    if layout.parts:
        return tuple(labelled(*pair, title) for pair in zip(value, layout.parts, strict=True))
    found = np.asarray(value).view(_Labelled)
    found.labels = layout.labels(title)
    return found
