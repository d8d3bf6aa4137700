"""Statistics by name."""

from __future__ import annotations

from jaxboot._core.registry import Registry
from jaxboot.statistics._base import Statistic
from jaxboot.statistics._deepest import DeepestPoint
from jaxboot.statistics._difference import Difference
from jaxboot.statistics._extremes import Max, Min
from jaxboot.statistics._functions import Function
from jaxboot.statistics._m_estimator import MEstimator
from jaxboot.statistics._moments import Mean
from jaxboot.statistics._ols import OLS
from jaxboot.statistics._quantiles import Median, Quantile, TrimmedMean
from jaxboot.statistics._spreads import Correlation, Covariance, Std, Variance
from jaxboot.statistics._tukey_median import TukeyMedian

STATISTICS: Registry[Statistic] = Registry(
    "statistic",
    {
        "mean": Mean,
        "variance": Variance,
        "std": Std,
        "covariance": Covariance,
        "correlation": Correlation,
        "median": Median,
        "quantile": Quantile,
        "trimmed_mean": TrimmedMean,
        "min": Min,
        "max": Max,
        "difference": Difference,
        "ols": OLS,
        "m_estimator": MEstimator,
        "deepest_point": DeepestPoint,
        "tukey_median": TukeyMedian,
    },
)


def as_statistic(statistic: object) -> Statistic:
    """The statistic that a user's argument stands for."""
    if isinstance(statistic, Statistic):
        return statistic
    if known := STATISTICS.default(statistic):
        return known
    if callable(statistic):
        return Function(statistic)
    raise TypeError(
        "statistic must be a name such as 'mean', an object from jaxboot.statistics or a "
        f"function, not {statistic!r:.80}. To pass two samples, put them in one tuple."
    )
