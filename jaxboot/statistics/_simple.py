"""From a name or a function to a statistic, for the statistics that are made of others."""

from __future__ import annotations

from jaxboot._core.registry import Registry
from jaxboot.statistics._base import Statistic
from jaxboot.statistics._functions import Function
from jaxboot.statistics._of_one_sample import OF_ONE_SAMPLE

STATISTICS: Registry[Statistic] = Registry("statistic", OF_ONE_SAMPLE)
"""The built-in statistics. `_registry` adds the difference, which looks others up here."""


def as_simple(statistic: object) -> Statistic:
    """The statistic that a user's name, function or object stands for."""
    if isinstance(statistic, Statistic):
        return statistic
    if known := STATISTICS.default(statistic):
        return known
    if callable(statistic):
        return Function(statistic)
    raise TypeError(
        "statistic must be a name such as 'mean', an object from jaxboot.statistics, a function "
        f"or a dict of those, not {statistic!r:.80}. To pass two samples, put them in one tuple."
    )
