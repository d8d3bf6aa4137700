"""Statistics that take options, and `weighted`. Those without options go by name."""

from jaxboot.statistics._deepest import DeepestPoint
from jaxboot.statistics._depth import Depth
from jaxboot.statistics._difference import Difference
from jaxboot.statistics._functions import Function, weighted
from jaxboot.statistics._m_estimator import MEstimator
from jaxboot.statistics._ols import OLS
from jaxboot.statistics._quantiles import Quantile, TrimmedMean
from jaxboot.statistics._spreads import Covariance, Std, Variance

__all__ = [
    "OLS",
    "Covariance",
    "DeepestPoint",
    "Depth",
    "Difference",
    "Function",
    "MEstimator",
    "Quantile",
    "Std",
    "TrimmedMean",
    "Variance",
    "weighted",
]
