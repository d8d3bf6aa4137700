"""NumPy's functions that a built-in statistic computes faster."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxboot._core.samples import Sample
from jaxboot.statistics._builtin import Builtin
from jaxboot.statistics._extremes import Max, Min
from jaxboot.statistics._moments import Mean
from jaxboot.statistics._quantiles import Median, Quantile
from jaxboot.statistics._spreads import Covariance, Std, Variance

# Each takes the keywords that a `functools.partial` may have fixed, and no others.
_TWINS: list[tuple[tuple[Any, ...], Callable[..., Builtin]]] = [
    ((np.mean, np.nanmean, np.average), Mean),
    ((np.median, np.nanmedian), Median),
    ((np.var, np.nanvar), Variance),
    ((np.std, np.nanstd), Std),
    ((np.min, np.amin, np.nanmin), Min),
    ((np.max, np.amax, np.nanmax), Max),
    ((np.quantile, np.nanquantile), Quantile),
    ((np.percentile, np.nanpercentile), lambda q: Quantile((np.asarray(q) / 100).tolist())),
    ((np.cov,), lambda ddof=1: Covariance(ddof=ddof)),
]


def builtin_twin(function: Any, samples: Sequence[Sample]) -> Builtin | None:
    """The built-in statistic that gives the function's values for these data, if there is one."""
    options: dict[str, Any] = {}
    if isinstance(function, functools.partial) and not function.args:
        function, options = function.func, dict(function.keywords)
    make = next((make for known, make in _TWINS if any(function is one for one in known)), None)
    sample, most_tables = samples[0], 2 if function is np.cov else 1
    if make is None or len(samples) > 1 or len(sample.tables) > most_tables or sample.not_finite:
        return None
    if options.pop("axis", 0) not in ((0, -1, None) if sample.row_shape == () else (0,)):
        return None
    try:
        twin = make(**options)
        twin.layout(sample)
    except (TypeError, ValueError):
        return None
    return twin
