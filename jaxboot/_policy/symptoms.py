"""Cautions for any set, `"best"` included, from what its replicates and its data show.

A miss most often comes from a sample that looks milder than its population, so no rule finds them
all. The limits here and in `evidence` keep misses with no caution near 5% on the designs of
`benchmarks/atlas.py`, and leave mild data alone.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxboot._policy.evidence import FEW_EVENTS
from jaxboot._policy.plan import Plan

NO_VARIATION = (
    "every replicate is the same, so the interval is a single point, which may cover far too "
    "seldom."
)
# In standard errors. A bias of the first size costs the percentile interval about 12 points.
_NOTABLE_BIAS, _GRAVE_BIAS = 0.5, 1.0
# An end of a 95% interval is stuck once this share of the replicates ties at an extreme.
_STUCK, _LEAST_TIES = 0.0125, 5
# At lower levels, a sound correction for bias can move an interval off its estimate.
_HOLDS_ESTIMATE_FROM = 0.8
# Student's law is a poor guide to a sandwich variance with fewer degrees of freedom.
_FEW_DEGREES = 4


class Symptom(NamedTuple):
    """A sentence on the components in the mask `rows`. A grave one is also a warning."""

    rows: np.ndarray
    text: str
    grave: bool = False


def is_centred(plan: Plan) -> bool:
    """Whether replicates should lie around the estimate, as an extreme's or a prior's need not."""
    rates = {plan.traits.rate, plan.assumptions.rate or 0.5}
    return rates == {0.5} and plan.assumptions.draws != "prior"


def may_be_lumpy(plan: Plan, method: str) -> bool:
    """Whether ties and a seeming bias do no harm: in the percentiles of a centre of depth."""
    is_sound = plan.traits.kind in {"deepest", "deepest curve"} and plan.validity == "valid"
    return is_sound and method in {"percentile", "region"}


def of_exclusion(plan: Plan, level: float, is_outside: np.ndarray, what: str) -> Symptom:
    """For an interval or a region that leaves out its own estimate."""
    return Symptom(
        is_outside & (is_centred(plan) and level >= _HOLDS_ESTIMATE_FROM),
        f"the {what} leaves out its own estimate, and may cover far too seldom: the resamples do "
        "not behave as the data do. Check that the scheme suits the statistic.",
        True,
    )


def bias_limit(count: np.ndarray) -> np.ndarray:
    """The bias, in standard errors, that so many replicates show to be notable."""
    return _NOTABLE_BIAS + 2 / np.sqrt(np.maximum(count, 1))


def of_bias(plan: Plan, bias: np.ndarray, count: np.ndarray, what: str) -> list[Symptom]:
    """From the lesser of the mean bias and the median bias, in standard errors."""
    remedy = "Use an estimator with less bias, or more rows."
    if plan.assumptions.draws == "model":
        remedy = "Check that the statistic fits the model that the scheme draws from."
    if plan.assumptions.draws == "blocks":
        remedy = (
            "The joins of blocks break a statistic that depends on lags: resample rows that hold "
            "the lagged values, such as (x[1:], x[:-1]), or use scheme='sieve'."
        )
    excess = bias - bias_limit(count)
    is_grave = excess > _GRAVE_BIAS - _NOTABLE_BIAS
    text = "the bias is over {} standard error, so the " + f"{what} may cover too seldom. {remedy}"
    return [
        Symptom((excess > 0) & ~is_grave, text.format("half a")),
        Symptom(is_grave, text.format("one"), True),
    ]


def stuck_share(count: np.ndarray) -> np.ndarray:
    """The share of so many replicates that must tie at an extreme for that to be a symptom."""
    return np.clip((_LEAST_TIES - 1) / np.maximum(count - 1, 1), _STUCK, 0.5)


def of_ties(plan: Plan, rows: np.ndarray, what: str) -> Symptom:
    """For replicates of which that share ties at the least or at the greatest value."""
    return Symptom(
        rows,
        f"many replicates tie at their extreme, past which no resample can reach, so the {what} "
        f"may cover too seldom. {_for_few_events(plan, what)}",
    )


def of_rarity(plan: Plan, rarity: np.ndarray, what: str) -> list[Symptom]:
    """For few events, and for a sample with none, which adds nothing to the error."""
    remedy = _for_few_events(plan, what)
    cause = f"a sample has fewer than {FEW_EVENTS} events"
    if plan.traits.kind in {"median", "quantile"}:
        cause = "few rows lie beyond the quantile"
    return [
        Symptom(
            rarity >= 1,
            f"the replicates of one sample never vary, so its error is left out, and the {what} "
            f"may cover far too seldom. {remedy}",
            True,
        ),
        Symptom(
            (rarity > 0) & (rarity < 1), f"{cause}, so the {what} may cover too seldom. {remedy}"
        ),
    ]


def of_guesswork(guesswork: np.ndarray) -> Symptom:
    """For the binomial interval of a column that may only happen to show one or two values."""
    return Symptom(
        guesswork > 0,
        "the interval is for a share, of 0 and 1 or of the two values seen. If these are amounts "
        "that can take other values, it may cover too seldom.",
    )


def _for_few_events(plan: Plan, what: str) -> str:
    if plan.traits.is_own_code:
        return "For a share or a quantile, use the built-in statistic and method='best'."
    if plan.best != "binomial":
        return "Only more rows can show what is missing."
    if what == "region":
        return "Use interval(method='best', simultaneous=True)."
    return "Use method='best'."


def of_heaviness(heaviness: np.ndarray, what: str) -> Symptom:
    """For tails whose large values a sample of this size often lacks."""
    return Symptom(
        heaviness > 1,
        f"the data are skewed or heavy-tailed for their number, so the {what} may cover too "
        "seldom. More rows help, as does a robust statistic or a logarithm.",
    )


def of_persistence(plan: Plan, autocorrelation: np.ndarray, what: str) -> Symptom:
    """For a series that is worth few independent rows, or that is not resampled as one."""
    text = (
        f"the series is persistent, and worth few independent rows, so the {what} may cover too "
        "seldom. Remove any trend or season, or use a longer series."
    )
    if plan.assumptions.independent:
        text = (
            f"neighbouring rows are alike. If they are a series or lie in clusters, the {what} may "
            "cover too seldom: use scheme='stationary' or clusters=."
        )
    return Symptom(autocorrelation > 0, text)


def of_units(plan: Plan, dominance: np.ndarray, degrees: np.ndarray, what: str) -> list[Symptom]:
    """For an estimate that rests on one cluster or row, or on very few."""
    unit = plan.design.samples[0].unit
    remedy = "Use scheme='wild' and method='restricted'." if unit == "cluster" else "Get more rows."
    return [
        Symptom(
            dominance > 0,
            f"one {unit} has {dominance.max():.0%} of the weight, and its own error cannot be "
            f"seen, so the {what} may cover too seldom. Compare the result without that {unit}.",
        ),
        Symptom(
            (degrees < _FEW_DEGREES) & (plan.is_least_squares and plan.best != "restricted"),
            f"the coefficient rests on very few {unit}s, so the {what} may cover too seldom. "
            f"{remedy}",
        ),
    ]
