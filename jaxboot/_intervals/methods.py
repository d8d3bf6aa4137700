"""Interval methods by name, and the cases that they all share."""

from __future__ import annotations

import math

import numpy as np

from jaxboot._core.registry import Registry
from jaxboot._intervals import classical, inversion, small_samples
from jaxboot._intervals.components import Components
from jaxboot._policy import symptoms

# With fewer replicates than this beyond it, an end moves widely from seed to seed.
_MIN_REPLICATES_IN_TAIL = 5


def interval_ends(
    components: Components, method: str, levels: np.ndarray, alternative: str
) -> tuple[np.ndarray, np.ndarray]:
    """The low and the high ends, `(rows, g)`, for `(1 or rows, g)` levels."""
    risks = (1 - levels) / 2 if alternative == "two-sided" else 1 - levels
    # The shortest half-line that holds the level is the percentile one.
    method = "percentile" if method == "hdi" and alternative != "two-sided" else method
    if method == "restricted":
        ends = inversion.restricted(components, 1 - levels, alternative)
    elif method == "binomial":
        ends = _binomial(components, risks, alternative)
    else:
        ends = _from_replicates(components, method, risks, np.ones(len(components.drawn), bool))
    low, high = ends[:, : levels.shape[1]], ends[:, levels.shape[1] :]
    if alternative != "two-sided":
        (low if alternative == "less" else high)[:] = -np.inf if alternative == "less" else np.inf
    return low, high


def _from_replicates(
    components: Components, method: str, risks: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """The lower and then the upper bounds, of which only the `wanted` rows are valid."""
    ordered = components.ordered
    least, most = ordered.quantiles(np.array([[0.0, 1.0]])).T
    empty = np.isnan(least)
    lost = ~empty & ~np.isfinite(components.estimate[:, 0]) & (method not in {"percentile", "hdi"})
    single = ~lost & (least == most)
    usual = wanted & ~(empty | lost | single)
    needed = math.ceil(round(_MIN_REPLICATES_IN_TAIL / risks.min(), 6)) - 1
    is_counted = method != "normal" and not components.assumptions.is_listed
    few = usual & (ordered.counts[:, 0] < needed) & is_counted
    for rows, remark in [
        (empty, "every replicate failed, so the interval is undefined."),
        (lost, "the estimate is not finite, so the interval is undefined."),
        (single, symptoms.NO_VARIATION),
        (few, f"too few replicates for this level. Use at least {needed:,}."),
    ]:
        components.note(wanted & rows, remark, True)
    ends = np.where(single, least, np.nan)[:, None].repeat(2 * risks.shape[1], axis=1)
    if usual.any():
        with np.errstate(all="ignore"):
            ends[usual] = METHODS[method](components, np.hstack([risks, 1 - risks]), usual)[usual]
    return ends


def _binomial(components: Components, risks: np.ndarray, alternative: str) -> np.ndarray:
    """The same by the binomial law. In a table, the columns that are no shares get their best."""
    ends = components.binomial_ends(risks)
    low, high = np.hsplit(ends, 2)
    bounds = {"less": high, "greater": low}.get(alternative, ends)
    remark = "the rows are too few to bound this at this level, so an end is infinite."
    components.note(np.isinf(bounds).any(axis=1), remark, True)
    if (others := np.isnan(ends).any(axis=1)).any():
        method = components.origins()[0][0].plan.best_from_replicates
        components.note(others, f"this is no share, so its interval is by {method!r}.", False)
        ends[others] = _from_replicates(components, method, risks, others)[others]
    return ends


METHODS: Registry[np.ndarray] = Registry(
    "interval method",
    {
        "percentile": classical.percentile,
        "basic": classical.basic,
        "normal": classical.normal,
        "bc": classical.bc,
        "bca": classical.bca,
        "studentized": classical.studentized,
        "hdi": classical.hdi,
        "hull": small_samples.hull,
        "expanded": small_samples.expanded,
        "binomial": _binomial,
        "restricted": inversion.restricted,
    },
)
