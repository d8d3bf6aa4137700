"""Interval methods by name, and the cases that they all share."""

from __future__ import annotations

import math

import numpy as np

from jaxboot._core.registry import Registry
from jaxboot._intervals import classical, inversion, small_samples
from jaxboot._intervals.components import Components

# With fewer replicates than this beyond it, an end moves widely from seed to seed.
_MIN_REPLICATES_IN_TAIL = 5


def interval_ends(
    components: Components, method: str, levels: np.ndarray, alternative: str
) -> tuple[np.ndarray, np.ndarray]:
    """The low and the high ends, `(rows, g)`, for `(1 or rows, g)` levels."""
    risks = (1 - levels) / 2 if alternative == "two-sided" else 1 - levels
    # The shortest half-line that holds the level is the percentile one.
    method = "percentile" if method == "hdi" and alternative != "two-sided" else method
    ordered, note = components.ordered, components.note
    least, most = ordered.quantiles(np.array([[0.0, 1.0]])).T
    empty = np.isnan(least)
    lost = ~empty & ~np.isfinite(components.estimate[:, 0]) & (method not in {"percentile", "hdi"})
    single = ~lost & (least == most)
    note(empty, "every replicate failed, so the interval is undefined.", True)
    note(lost, "the estimate is not finite, so the interval is undefined.", True)
    note(single, "every replicate is the same, so the interval is a single point.", True)
    ends = np.where(single, least, np.nan)[:, None].repeat(2 * levels.shape[1], axis=1)
    usual = ~(empty | lost | single)
    if method == "restricted":
        ends = inversion.restricted(components, 1 - levels, alternative)
    elif usual.any():
        needed = math.ceil(round(_MIN_REPLICATES_IN_TAIL / risks.min(), 6)) - 1
        few = (ordered.counts[:, 0] < needed) & (method not in {"normal", "binomial"})
        note(usual & few, f"too few replicates for this level. Use at least {needed:,}.", True)
        with np.errstate(all="ignore"):
            ends[usual] = METHODS[method](components, np.hstack([risks, 1 - risks]), usual)[usual]
    low, high = ends[:, : levels.shape[1]], ends[:, levels.shape[1] :]
    if alternative != "two-sided":
        (low if alternative == "less" else high)[:] = -np.inf if alternative == "less" else np.inf
    if method == "binomial":
        sides = {"less": [high], "greater": [low]}.get(alternative, [low, high])
        remark = "the rows are too few to bound this quantile at this level, so an end is infinite."
        note(np.isinf(np.hstack(sides)).any(axis=1), remark, True)
    return low, high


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
        "binomial": small_samples.binomial,
        "restricted": inversion.restricted,
    },
)
