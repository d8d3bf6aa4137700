"""Statistics that take options, and `weighted`. Those without options go by name."""

from jaxboot.statistics._areas import AUC, AveragePrecision
from jaxboot.statistics._composites import By
from jaxboot.statistics._deepest import DeepestPoint
from jaxboot.statistics._deepest_curve import DeepestCurve
from jaxboot.statistics._depth import Depth
from jaxboot.statistics._difference import Difference
from jaxboot.statistics._functions import Function, weighted
from jaxboot.statistics._glm import GLM
from jaxboot.statistics._m_estimator import MEstimator
from jaxboot.statistics._metrics import F1, Precision, Recall
from jaxboot.statistics._ols import OLS
from jaxboot.statistics._quantile_regression import QuantileRegression
from jaxboot.statistics._quantiles import Quantile, TrimmedMean
from jaxboot.statistics._spreads import Covariance, Std, Variance

__all__ = [
    "AUC",
    "F1",
    "GLM",
    "OLS",
    "AveragePrecision",
    "By",
    "Covariance",
    "DeepestCurve",
    "DeepestPoint",
    "Depth",
    "Difference",
    "Function",
    "MEstimator",
    "Precision",
    "Quantile",
    "QuantileRegression",
    "Recall",
    "Std",
    "TrimmedMean",
    "Variance",
    "weighted",
]
