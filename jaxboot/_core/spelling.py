"""Labels that read alike and are stored differently."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from jaxboot._core.notes import warn


def composed(label: Any) -> Any:
    """Text in Unicode's form NFC, which stores "ü" as one character. macOS often stores two."""
    return unicodedata.normalize("NFC", label) if isinstance(label, str) else label


def folded(name: str) -> str:
    """A name without its case, stray spaces and way of storing accents."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def respellings(labels: Sequence[Any]) -> dict[str, str]:
    """Of distinct labels, those that occur in several Unicode forms; and the composed form.

    A label that occurs in one form keeps it, since a group's seed depends on its label.
    """
    forms = defaultdict(list)
    for label in labels:
        if isinstance(label, str) and not label.isascii():
            forms[composed(label)].append(label)
    return {one: usual for usual, own in forms.items() if own[1:] for one in own if one != usual}


def warn_of_lookalikes(labels: Iterable[Any]) -> None:
    """Of distinct labels that differ only in case or spacing. "AA" and "Aa" may well be two."""
    firsts: dict[str, str] = {}
    for label in labels:
        if isinstance(label, str) and (first := firsts.setdefault(folded(label), label)) != label:
            warn(
                f"The labels {first!r} and {label!r} differ only in case or spacing, and are kept "
                "apart. If they are one, spell them alike."
            )
            return
