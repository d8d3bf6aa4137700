"""Labels that read alike and are stored differently."""

from __future__ import annotations

import unicodedata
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
    """Of distinct labels, each that is an earlier one in another Unicode form; and that one.

    The earlier form is kept, since a group's seed depends on its label.
    """
    firsts: dict[str, str] = {}
    accented = (label for label in labels if isinstance(label, str) and not label.isascii())
    pairs = ((label, firsts.setdefault(composed(label), label)) for label in accented)
    return {label: first for label, first in pairs if label != first}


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
