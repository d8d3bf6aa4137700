"""Statistics by name."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Literal

from jaxboot._core.registry import Registry
from jaxboot.statistics._base import Statistic
from jaxboot.statistics._composites import By, Several, as_statistic
from jaxboot.statistics._difference import Difference
from jaxboot.statistics._simple import STATISTICS

__all__ = ["COMPOSITES", "STATISTICS", "StatisticLike", "as_statistic"]

STATISTICS.add("difference", Difference)
COMPOSITES: Registry[Statistic] = Registry("composite", {"by": By, "several": Several})

StatisticName = Literal[
    "mean", "variance", "std", "covariance", "correlation", "median", "total", "proportion",
    "ratio", "skewness", "spearman", "auc", "average_precision", "accuracy", "precision", "recall",
    "f1", "min", "max", "ols", "quantile_regression", "deepest_point", "tukey_median", "difference",
    "deepest_curve",
]  # fmt: skip
StatisticLike = StatisticName | Statistic | Callable[..., Any] | Mapping[Any, Any]
