"""The built-in statistics of one sample, by name."""

from __future__ import annotations

from collections.abc import Callable

from jaxboot.statistics._builtin import Builtin
from jaxboot.statistics._deepest import DeepestPoint
from jaxboot.statistics._depth import Depth
from jaxboot.statistics._extremes import Max, Min
from jaxboot.statistics._m_estimator import MEstimator
from jaxboot.statistics._moments import Mean
from jaxboot.statistics._ols import OLS
from jaxboot.statistics._quantiles import Median, Quantile, TrimmedMean
from jaxboot.statistics._spreads import Correlation, Covariance, Std, Variance
from jaxboot.statistics._tukey_median import TukeyMedian

OF_ONE_SAMPLE: dict[str, Callable[..., Builtin]] = {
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
    "ols": OLS,
    "m_estimator": MEstimator,
    "depth": Depth,
    "deepest_point": DeepestPoint,
    "tukey_median": TukeyMedian,
}
