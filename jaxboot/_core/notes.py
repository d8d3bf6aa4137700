"""Warnings about approximations, fallbacks and failures."""

from __future__ import annotations

import sys
import warnings
from types import FrameType

_WITHIN = {"jaxboot", "contextlib"}


class JaxbootWarning(UserWarning):
    """A result is usable, but not quite what was asked for. The result records the same text.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore", category=jb.JaxbootWarning):
        ...     interval = jb.bootstrap([3, 3, 3], key=0).interval()
        >>> print(interval.low, interval.high)
        3.0 3.0
    """


def warn(message: str) -> str:
    """Warn at the caller's line outside this package, and return the text for a result's notes."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _WITHIN:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, JaxbootWarning, stacklevel=level)
    return message


def quietly() -> warnings.catch_warnings:
    """Hold back jaxboot's warnings: those of a trial, or those that are among a result's notes."""
    return warnings.catch_warnings(action="ignore", category=JaxbootWarning)


def omission_notes(n_omitted: int) -> list[str]:
    """What to say of the rows that `nan_policy="omit"` dropped, if any."""
    if n_omitted == 1:
        return ["1 row with NaN or an infinity was omitted."]
    return [f"{n_omitted:,} rows with NaN or an infinity were omitted."] if n_omitted else []
