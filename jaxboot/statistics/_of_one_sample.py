"""The built-in statistics of one sample, by name."""

from __future__ import annotations

from collections.abc import Callable

from jaxboot.statistics._areas import AUC, AveragePrecision
from jaxboot.statistics._builtin import Builtin
from jaxboot.statistics._deepest import DeepestPoint
from jaxboot.statistics._deepest_curve import DeepestCurve
from jaxboot.statistics._depth import Depth
from jaxboot.statistics._extremes import Max, Min
from jaxboot.statistics._glm import GLM
from jaxboot.statistics._m_estimator import MEstimator
from jaxboot.statistics._metrics import F1, Accuracy, Precision, Recall
from jaxboot.statistics._moments import Mean, Ratio, Skewness
from jaxboot.statistics._ols import OLS
from jaxboot.statistics._quantile_regression import QuantileRegression
from jaxboot.statistics._quantiles import Median, Quantile, TrimmedMean
from jaxboot.statistics._spearman import Spearman
from jaxboot.statistics._spreads import Correlation, Covariance, Std, Variance
from jaxboot.statistics._totals import Proportion, Total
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
    "total": Total,
    "proportion": Proportion,
    "ratio": Ratio,
    "skewness": Skewness,
    "spearman": Spearman,
    "auc": AUC,
    "average_precision": AveragePrecision,
    "accuracy": Accuracy,
    "precision": Precision,
    "recall": Recall,
    "f1": F1,
    "min": Min,
    "max": Max,
    "ols": OLS,
    "glm": GLM,
    "quantile_regression": QuantileRegression,
    "m_estimator": MEstimator,
    "depth": Depth,
    "deepest_point": DeepestPoint,
    "tukey_median": TukeyMedian,
    "deepest_curve": DeepestCurve,
}
