"""Checks of scalar arguments. Each error names the argument, the value and the remedy."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any


def suggest(word: object, known: Iterable[str]) -> str:
    """The sentence that follows "unknown ...": the nearest known name, then all of them."""
    names = list(known)
    by_folded = {name.casefold(): name for name in names}
    folded = str(word).casefold()
    near = difflib.get_close_matches(folded, by_folded, n=1)
    near = near or [name for name in by_folded if len(folded) > 2 and folded in name]
    guess = f"Did you mean {by_folded[near[0]]!r}? " if near else ""
    return f"{guess}Choose from: {', '.join(names)}." if names else "There are none to choose."


def check_choice(argument: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`."""
    names = list(choices)
    if not isinstance(value, str) or value not in names:
        raise ValueError(f"Unknown {argument} {value!r}. {suggest(value, names)}")
    return value


def check_number(
    argument: str, value: Any, *, minimum: float | None = None, above: float | None = None
) -> float:
    """Return `value` as a finite float, at least `minimum` and greater than `above`."""
    number = _scalar(value)
    if isinstance(number, bool) or not isinstance(number, numbers.Real):
        raise TypeError(f"{argument} must be a number, not {value!r}.")
    real = float(number)
    if not math.isfinite(real):
        raise ValueError(f"{argument} must be finite, not {real}.")
    if minimum is not None and real < minimum:
        raise ValueError(f"{argument} must be at least {minimum:g}, not {number}.")
    if above is not None and real <= above:
        raise ValueError(f"{argument} must be greater than {above:g}, not {number}.")
    return real


def check_count(argument: str, value: Any, *, minimum: int = 1, maximum: int | None = None) -> int:
    """Return `value` as an int. A whole float such as `1e6` is accepted."""
    number = _scalar(value)
    if isinstance(number, float) and number.is_integer():
        number = int(number)
    if isinstance(number, bool) or not isinstance(number, int):
        raise TypeError(f"{argument} must be a whole number, not {value!r}.")
    if number < minimum:
        raise ValueError(f"{argument} must be at least {minimum:,}, not {number:,}.")
    if maximum is not None and number > maximum:
        raise ValueError(f"{argument} must be at most {maximum:,}, not {number:,}.")
    return number


def check_level(value: Any, argument: str = "level") -> float:
    """Return a probability strictly between 0 and 1."""
    level = check_number(argument, value)
    if not 0 < level < 1:
        remedy = f"For {level:g}%, pass {level / 100:g}." if 1 < level < 100 else "Try 0.95."
        raise ValueError(f"{argument} must lie between 0 and 1, not {level:g}. {remedy}")
    return level


def check_flag(argument: str, value: Any) -> bool:
    """Return `value` if it is a boolean; the text "false" would otherwise count as true."""
    flag = _scalar(value)
    if not isinstance(flag, bool):
        raise TypeError(f"{argument} must be True or False, not {value!r}.")
    return flag


def _scalar(value: Any) -> Any:
    return value.item() if getattr(value, "shape", None) == () else value
