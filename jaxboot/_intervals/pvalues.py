"""P-values by inverting intervals: the least α at which the 1 − α interval omits the null."""

from __future__ import annotations

from typing import Any

import numpy as np

from jaxboot._intervals.components import Components
from jaxboot._intervals.inversion import restricted_tests
from jaxboot._intervals.methods import interval_ends

# The least α that is tried. In float64, 1 − α cannot resolve much smaller ones.
_LEAST_RISK = 2.0**-51
# Steps of the bisection on log α.
_HALVINGS = 56


def least_pvalue(count: Any, method: str, alternative: str, is_listed: bool) -> Any:
    """The least p-value that `method` can give with `count` replicates."""
    if is_listed or method in {"normal", "binomial"}:
        return _LEAST_RISK
    return (1 + (alternative == "two-sided" and method != "restricted")) / (count + 1)


def p_values(components: Components, method: str, null: np.ndarray, alternative: str) -> np.ndarray:
    """The p-value of each row against its `null`; both are `(rows, 1)`."""
    if method == "restricted":
        found = [
            np.nan
            if np.isnan(test.error)
            else test.pvalue((test.estimate - test.unlink(own)) / test.error, alternative)
            for test, own in zip(restricted_tests(components), null[:, 0], strict=True)
        ]
        return np.array(found)[:, None]
    if method == "hdi" and alternative == "two-sided":
        raise ValueError(
            "The shortest intervals are not nested, so they have no p-value. Use 'percentile'."
        )

    def ends(of: Components, risks: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.array(interval_ends(of, method, 1 - risks, alternative), of.drawn.dtype)

    def leaves_out(risks: np.ndarray) -> np.ndarray:
        low, high = ends(quiet, risks)
        return (null < low) | (high < null)

    # The middle interval draws the remarks that do not depend on the level.
    undefined = np.isnan(ends(components, np.full((1, 1), 0.5))).any(axis=0)
    quiet = components.quiet
    is_listed = components.assumptions.is_listed
    least = np.minimum(least_pvalue(components.ordered.counts, method, alternative, is_listed), 0.5)
    kept, rejected = np.zeros_like(null) + least, np.full_like(null, 1 - _LEAST_RISK)
    at_once, ever = leaves_out(kept), leaves_out(rejected)
    for _ in range(_HALVINGS):
        middle = np.sqrt(kept * rejected)
        out = leaves_out(middle)
        kept, rejected = np.where(out, kept, middle), np.where(out, middle, rejected)
    return np.where(undefined, np.nan, np.where(at_once, least, np.where(ever, rejected, 1.0)))
