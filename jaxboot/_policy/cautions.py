"""When a result is likely to cover less often than it says, and the words for that.

The forecast for the usual sets is for 95%. It is the coverage of a z interval on Student's law,
with the design's degrees of freedom, less a term for skewness that was fitted to simulations.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxboot._core.normal import ndtr
from jaxboot._core.samples import Sample, parts_of
from jaxboot._core.student import rough_t_tail
from jaxboot._policy.plan import Plan
from jaxboot.schemes._reweighting import Units

UNCORRECTED = frozenset({"percentile", "basic", "normal", "bc", "bca"})
"""The interval methods that take the bootstrap's spread as known."""

_LEVEL, _SCORE = 0.95, 1.959964
# A shortfall in coverage of the first size gets a note, and of the second a warning.
_NOTABLE, _GRAVE = 0.02, 0.065
# Efron's scheme shows a share 1 - strata / units of the variance. Below the first share the strata
# are named as the cause of a shortfall; below the second, with enough of them, they are warned of.
_STRATA_SHARE, _SMALL_STRATA, _MANY_STRATA = 0.9, 0.75, 5
_OPENING = "The default 95%"

TRIAL_SIZE = 200
"""So many replicates give a ratio of two errors to 10%, far inside the greatest allowed."""
_MOST_ERROR_RATIO = 1.7
_DECILE_RANGE = 2.563  # Of a standard normal.


def of_job(plan: Plan, size_dependence: Callable[[], str | None]) -> list[str]:
    """Warnings that hold for every set of a result.

    `size_dependence` says whether the statistic is seen to grow or shrink with the sample.
    """
    draws, cautions = plan.assumptions.draws, []
    if (plan.design.is_weighted or draws == "supplied") and size_dependence() == "grows":
        cautions.append(
            f"The statistic {plan.statistic!r} grows with the sample's size, but its weights are "
            "scaled to a mean of 1, so it is no total of the population. Use the statistic 'total'."
        )
    elif draws in {"fewer", "survey", "jackknife"} and (change := size_dependence()):
        cautions.append(
            f"The statistic {plan.statistic!r} {change} with the sample's size, so on the "
            f"smaller resamples of the {plan.scheme} scheme it estimates something "
            "else. For a total, use the statistic 'total'; or resample a form that does not."
        )
    if plan.validity == "invalid" and draws == "residuals":
        cautions.append(
            f"The wild scheme is valid only for statistics that are linear in the residuals from "
            f"its fit, and {plan.statistic!r} is not: its intervals may cover far too seldom, and "
            "may miss the estimate. Use scheme='efron'."
        )
    elif plan.validity == "invalid" and draws == "jackknife":
        cautions.append(
            f"The jackknife misjudges the error of {plan.statistic!r}, which moves in jumps, so "
            "intervals from its standard error may cover far too seldom. Use scheme='rao_wu'."
        )
    elif plan.validity == "invalid":
        cautions.append(
            f"The {plan.scheme} scheme is not valid for an extreme such as "
            f"{plan.statistic!r}: its intervals do not cover. Resample m out of n, with "
            "scheme='m_out_of_n'."
        )
    return cautions + [text for sample in plan.design.samples for text in _of_strata(plan, sample)]


def of_trial(plan: Plan, estimate: np.ndarray, own: np.ndarray, efron: np.ndarray) -> list[str]:
    """For an untried pair: from `TRIAL_SIZE` of the scheme's `own` replicates, and of Efron's."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        quantiles = (np.nanquantile(one, [0.1, 0.5, 0.9], axis=0) for one in (own, efron))
        (low, middle, high), (least, _, most) = quantiles
    errors = np.array([high - low, most - least]) / _DECILE_RANGE
    rounding = 100 * np.finfo(own.dtype).eps * abs(estimate)
    shifted = abs(middle - estimate) > errors.max(axis=0) + rounding
    apart = errors.max(axis=0) > _MOST_ERROR_RATIO * errors.min(axis=0) + rounding
    if not (wrong := shifted | apart).any():
        return []
    at = int(wrong.argmax())
    seen = (
        f"its replicates lie around {middle[at]:.3g}, and the estimate is {estimate[at]:.3g}"
        if shifted[at]
        else f"its error is about {errors[0, at]:.2g}, and Efron's is {errors[1, at]:.2g}"
    )
    return [
        f"The wild scheme is valid only for statistics that are linear in the residuals from its "
        f"fit, and {plan.statistic!r} seems not to be, or to depend on the predictors, which it "
        f"holds fixed: {seen}. Its intervals may cover too seldom. Use scheme='efron'."
    ]


def of_jackknife_trial(plan: Plan, errors: np.ndarray, drawn: np.ndarray) -> list[str]:
    """For a statistic that may move in jumps: its `errors`, and the replicates of a bootstrap."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        both = np.array([errors, np.nanstd(drawn, axis=0)])
    rounding = 100 * np.finfo(drawn.dtype).eps * abs(np.nan_to_num(drawn)).max(axis=0)
    if not (apart := both.max(axis=0) > _MOST_ERROR_RATIO * both.min(axis=0) + rounding).any():
        return []
    own, other = both[:, apart.argmax()]
    return [
        f"The jackknife misjudges the error of a statistic that moves in jumps or that a few rows "
        f"sway, as {plan.statistic!r} seems to be: it gives {own:.2g}, and a bootstrap "
        f"{other:.2g}. Its intervals may cover too seldom, or be too wide. Use scheme='rao_wu'."
    ]


def of_best(plan: Plan) -> list[str]:
    """Warnings that `"best"` has had to give up a better method."""
    if plan.best != plan.ideal:
        return [
            f"The best method is {plan.ideal!r}, which needs the {plan.absent}'s code, and a saved "
            f"result holds none. {plan.best!r} may cover less often. If it was transformed, save "
            f"its source, and transform it after loading. If not, pass {plan.absent}= to load."
        ]
    if plan.loses_restriction:
        return [
            "The method 'restricted' holds for a coefficient, a linear contrast of them, or a "
            f"monotone function of one. {plan.statistic!r} is none of these, so it gets "
            f"{plan.best!r}, which may cover too seldom with few clusters. Ask about a contrast."
        ]
    return []


def of_lost_domains(statistic: str) -> str:
    """For a function that cannot take what the whole design of a survey draws."""
    return (
        f"{statistic!r} cannot take the weights that the whole design draws, so its rows were "
        "resampled apart from the others, and its intervals may cover too seldom. Write it as "
        "function(data, weights), and pass jaxboot.statistics.weighted(function)."
    )


def _of_strata(plan: Plan, sample: Sample) -> list[str]:
    if sample.strata is None or plan.assumptions.is_for_surveys:
        return []
    sizes = Units.of(sample).stratum_sizes
    if lone := int((sizes == 1).sum()):
        which = "1 stratum has" if lone == 1 else f"{lone:,} strata have"
        return [
            f"{which} one row or cluster, which never varies, so the error is understated. "
            "Merge each with a like stratum."
        ]
    share = 1 - len(sizes) / sizes.sum()
    if len(sizes) < _MANY_STRATA or share >= _SMALL_STRATA or not plan.assumptions.reweights:
        return []
    return [
        f"The strata have {sizes.mean():.3g} {sample.unit}s on average, so the standard error is "
        f"at most {share**0.5:.0%} of the true one. Use scheme='rao_wu'."
    ]


@dataclass(frozen=True)
class Doubt:
    """A sentence for the notes, and whether it is also worth a warning."""

    text: str
    grave: bool


def is_judged(plan: Plan) -> bool:
    """Credible sets claim no coverage, and an extreme or a depth median follows another law."""
    return plan.is_about_normal and not plan.assumptions.posterior and bool(plan.design.samples)


def of_intervals(
    plan: Plan,
    labels: Sequence[str],
    freedom: np.ndarray,
    acceleration: np.ndarray | None,
    score: float = _SCORE,
) -> Doubt | None:
    """From the `freedom` of the replicates, and from the skewness if BCa's acceleration is known.

    Simultaneous intervals have a greater `score`, at which Student's tail is many times heavier.
    """
    share, degrees = freedom
    heavier = rough_t_tail(score * np.sqrt(share), degrees) / ndtr(np.array([-score]))
    of_design = np.minimum((1 - _LEVEL) * (heavier - 1), 0.5)
    squares = 0 if acceleration is None else np.nan_to_num(6 * acceleration) ** 2
    # Among many rows, less of the population's skewness goes unseen.
    # A mean's influence values are skewed only if the data are, and so say more.
    of_means = plan.traits.kind in {"mean", "total"} and plan.traits.derivation != "function"
    unseen = 1.25 if of_means else np.clip(90 / degrees, 0.45, 1)
    of_skewness = 0 * of_design + 0.27 * unseen * squares / (1 + 3 * squares)
    # The bootstrap overstates the spread of a quantile, which makes up for about half.
    if plan.is_quantile_of_simple_rows:
        of_design, of_skewness = of_design / 2, of_skewness / 2
    shortfalls = of_design + of_skewness
    if not shortfalls[worst := int(shortfalls.argmax())] > _NOTABLE:
        return None
    cause, remedy = _cause(plan, "interval")
    if of_skewness[worst] > of_design[worst]:
        cause, remedy = "the data are skewed for their number", "Use method='best'."
    which = f" for {labels[worst]}" if np.ptp(shortfalls) > 0.005 else ""
    what = "simultaneous intervals" if score > _SCORE else f"interval{which}"
    # A sample's skewness is a rough guide, so it counts half towards a warning.
    sure = (of_design + of_skewness / 2).max()
    return Doubt(_sentence(what, shortfalls[worst], cause, remedy), bool(sure > _GRAVE))


def of_regions(plan: Plan, freedom: np.ndarray, dimension: int) -> Doubt | None:
    """From Hotelling's law, for a smooth statistic."""
    if not (dimension and plan.traits.smooth):
        return None
    from scipy.special import chdtri, fdtrc

    share, degrees = (float(part.min()) for part in freedom)
    spare = max(degrees - dimension + 1, 0.5)
    limit = chdtri(dimension, 1 - _LEVEL) * share * spare / (degrees * dimension)
    shortfall = fdtrc(dimension, spare, limit) - (1 - _LEVEL)
    text = _sentence("region", shortfall, *_cause(plan, "region"))
    return Doubt(text, bool(shortfall > _GRAVE)) if shortfall > _NOTABLE else None


def is_doubt(note: str) -> bool:
    """Whether a note is a `Doubt`'s, which holds for the usual sets alone."""
    return note.startswith(_OPENING)


def _sentence(what: str, shortfall: Any, cause: str, remedy: str) -> str:
    return f"{_OPENING} {what} may cover only about {_LEVEL - shortfall:.0%}: {cause}. {remedy}"


def _cause(plan: Plan, kind: str) -> tuple[str, str]:
    """Why an interval or a region falls short, and the remedy."""
    samples, draws, best = (
        parts_of(plan.design.samples),
        plan.assumptions.draws,
        "Use method='best'.",
    )
    if draws == "blocks":
        return "the series holds few blocks", best
    if draws == "series":
        return "the series is short for its dependence", best
    if draws == "supplied":
        return "it rests on few replicate weights or rows", best
    units = [Units.of(sample) for sample in samples]
    count, unit = sum(int(one.stratum_sizes.sum()) for one in units), samples[0].unit
    if any(sample.domain is not None for sample in plan.design.samples):
        # Domains share their clusters, and the smallest is the one that falls short.
        least = min(int(one.stratum_sizes.sum()) for one in units)
        if samples[1:] and (plan.assumptions.is_for_surveys or samples[0].strata is None):
            return f"a subgroup has only {least:,} {unit}{'s' * (least > 1)}", best
    strata = sum(len(one.stratum_sizes) for one in units if one.strata is not None)
    if strata > max(1, (1 - _STRATA_SHARE) * count) and not plan.assumptions.is_for_surveys:
        return f"the strata have few {unit}s each", "Use scheme='rao_wu' and method='best'."
    if not plan.is_least_squares:
        return f"there are only {count:,} {unit}s", best
    cause = f"a coefficient rests on few of the {count:,} {unit}s"
    if kind == "interval" and plan.best == "restricted":
        return cause, "Use method='restricted'."
    if kind == "interval" and unit == "cluster":
        return cause, "Use scheme='wild' and method='restricted'."
    return cause, best
