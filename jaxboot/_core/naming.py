"""Finding the components of a value by their labels, such as `"north: income"`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxboot._core.checks import check_count, suggest
from jaxboot._core.layout import Layout
from jaxboot._core.spelling import composed

# Between the parts of a label. A point between two digits belongs to a number.
_JOINS = re.compile(r"(: |, |(?<!\d)\.|\.(?!\d)|(?=\[\d))")
_MOST_LISTED = 30


def names_in(label: str) -> set[str]:
    """The label, and each run of its parts."""
    pieces = _JOINS.split(label)
    starts = range(0, len(pieces), 2)
    return {
        "".join(pieces[first : last + 1]) for first in starts for last in starts if first <= last
    }


def positions_of(name: Any, labels: Sequence[str]) -> list[int]:
    """The component with this position or label; or else all that have it as a part of theirs."""
    if not isinstance(name, str):
        count = len(labels)
        return [check_count("A position", name, minimum=-count, maximum=count - 1) % count]
    wanted, spelled = composed(name), list(map(composed, labels))
    found = [at for at, label in enumerate(spelled) if label == wanted] or [
        at for at, label in enumerate(spelled) if wanted in label and wanted in names_in(label)
    ]
    if found:
        return found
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
