"""Statistics by name."""

from __future__ import annotations

from jaxboot._core.registry import Registry
from jaxboot.statistics._base import Statistic
from jaxboot.statistics._deepest import DeepestPoint
from jaxboot.statistics._functions import Function
from jaxboot.statistics._moments import Mean
from jaxboot.statistics._quantiles import Median

STATISTICS: Registry[Statistic] = Registry(
    "statistic",
    {
        "mean": Mean,
        "median": Median,
        "deepest_point": DeepestPoint,
    },
)


def as_statistic(statistic: object) -> Statistic:
    """The statistic that a user's argument stands for."""
    if isinstance(statistic, Statistic):
        return statistic
    if isinstance(statistic, str):
        return STATISTICS.call(statistic)
    if name := STATISTICS.name_of(statistic):
        return STATISTICS.call(name)
    if callable(statistic):
        return Function(statistic)
    raise TypeError(
        "statistic must be a name such as 'mean', an object from jaxboot.statistics or a "
        f"function, not {statistic!r:.80}. To pass two samples, put them in one tuple."
    )
