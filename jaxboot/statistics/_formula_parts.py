"""The parts of a formula that make no terms: its offsets, and the effects after a bar."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache


@dataclass(frozen=True)
class FormulaParts:
    """`y ~ x + offset(log(t)) | firm + region^year`, taken apart.

    Attributes:
        model: The formula without the rest.
        offsets: The expression in each.
        effects: The columns of each, whose combinations are its levels.
    """

    model: str
    offsets: tuple[str, ...]
    effects: tuple[tuple[str, ...], ...]


@lru_cache(maxsize=64)
def parts_of_formula(formula: str) -> FormulaParts:
    """Refuses what can be told to be wrong without the data."""
    model, *after = _split(formula, "|")
    if after[1:] or any("~" in _outline(part) for part in after):
        raise ValueError(
            f"The formula {formula!r} has instruments, or a second bar. Only effects may follow "
            "the terms, as in 'y ~ x | firm + year'."
        )
    named = [] if not after or after[0].strip() == "0" else _split(after[0], "+")
    effects = (tuple(_column(one, formula) for one in _split(own, "^:")) for own in named)
    offsets = []
    while found := re.search(r"([~+])\s*offset\((#*)\)\s*(?=[-+]|$)", _outline(model)):
        offsets.append(model[slice(*found.span(2))])
        model = f"{model[: found.start()]}{'~ 1' * (found[1] == '~')} {model[found.end() :]}"
    if re.search(r"(?<![\w.])offset\(", _outline(model)):
        raise ValueError(f"In {formula!r} an offset must be added alone, as in '+ offset(log(t))'.")
    return FormulaParts(model, tuple(offsets), tuple(dict.fromkeys(effects)))


def _outline(text: str) -> str:
    """With a # for each character that is inside quotes or brackets."""
    bare = re.sub(r"""`[^`]*`|"[^"]*"|'[^']*'""", lambda found: "#" * len(found[0]), text)
    depth, outline = 0, []
    for letter in bare:
        depth -= letter in ")]}"
        outline.append("#" if depth > 0 else letter)
        depth += letter in "([{"
    return "".join(outline)


def _split(text: str, marks: str) -> list[str]:
    cuts = [at for at, letter in enumerate(_outline(text)) if letter in marks]
    return [text[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _column(text: str, formula: str) -> str:
    name = re.sub(r"^C\((.*)\)$", r"\1", text.strip()).strip()
    if found := re.fullmatch(r"`([^`]+)`|([\w.]+)", name):
        return found[1] or found[2]
    raise ValueError(
        f"The effect {text.strip()!r} in {formula!r} is not the name of a column. Write effects as "
        "in '| firm + year', or as 'region^year' for a level for each pair."
    )
