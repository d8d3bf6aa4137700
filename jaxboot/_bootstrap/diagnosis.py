"""Examines a result's replicates and data for the symptoms of a set that covers too seldom."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxboot._bootstrap.replicates import Replicates
from jaxboot._core.normal import ndtri
from jaxboot._intervals import Components, no_notes
from jaxboot._intervals.interval import Remarks, Request
from jaxboot._policy import cautions, symptoms
from jaxboot._policy.symptoms import Symptom
from jaxboot.regions import Region

# These run the jackknife, or cost more than it does.
_JACKKNIFED = {"bca", "expanded", "hull"}
# So many replicates show a region's symptoms, and sorting more would cost as much as the region.
_MOST_EXAMINED = 10_000


def examine_intervals(
    run: Replicates, request: Request, block: Components, span: Any, ends: np.ndarray | None
) -> None:
    """Note the symptoms of a block of components, given its `(2, rows)` ends if there are any."""
    method = request.method
    found: list[Symptom] = []
    resampled = np.full(len(block.drawn), method != "restricted")
    if method == "binomial":
        resampled = np.isnan(block.binomial_ends(np.full((1, 1), 0.5))[:, 0])
        found.append(symptoms.of_guesswork(run.guesswork[span]))
        method = run.plan.best_from_replicates
    if ends is not None:
        estimate = block.estimate[:, 0]
        slack = 16 * block.epsilon * abs(estimate)
        with np.errstate(invalid="ignore"):
            is_outside = (estimate < ends[0] - slack) | (ends[1] + slack < estimate)
        is_outside &= resampled
        found.append(symptoms.of_exclusion(run.plan, request.level, is_outside, "interval"))
    # A forecast for a classical method already names the weakness of the design.
    is_forecast = method in cautions.UNCORRECTED and run.doubt_of_intervals(method == "bca")
    if not is_forecast:
        found += _of_design(run, span, request.asked == "best", "interval")
    if resampled.any():
        own = list(_of_replicates(run, block, span, method))
        if not is_forecast:
            own.append(symptoms.of_heaviness(_heaviness(run, method)[span], "interval"))
        found += [one._replace(rows=one.rows & resampled) for one in own]
    for symptom in found:
        block.note(*symptom)


def region_cautions(run: Replicates, region: Region, asked: str, is_forecast: bool) -> list[str]:
    """The symptoms of any of a region's components, as sentences. This also issues warnings."""
    remarks, estimate = Remarks(run.record.labels), run.record.estimate
    for span, block in run.components(no_notes):
        remarks.span = span
        block = block.subset(np.arange(min(block.drawn.shape[1], _MOST_EXAMINED)))
        found = list(_of_replicates(run, block, span, "region"))
        if not is_forecast:
            found += _of_design(run, span, asked == "best", "region")
            found.append(symptoms.of_heaviness(_heaviness(run, "")[span], "region"))
        for symptom in found:
            remarks.note(*symptom)
    remarks.span = slice(None)
    if np.isfinite(estimate).all() and not region.contains(estimate[None])[0]:
        everything = np.ones(len(estimate), bool)
        remarks.note(*symptoms.of_exclusion(run.plan, region.level, everything, "region"))
    return remarks.sentences()


def _of_design(run: Replicates, span: Any, is_best: bool, what: str) -> Iterator[Symptom]:
    """The symptoms that no method escapes."""
    plan = run.plan
    # Sorted or grouped rows look like a series too, so only a request for the best is told.
    if is_best or not plan.assumptions.independent:
        yield symptoms.of_persistence(plan, run.persistence[span], what)
    if (dominance := run.dominance[span]).any() or plan.is_least_squares:
        degrees = run.freedom_of_replicates if plan.absent else run.freedom
        yield from symptoms.of_units(plan, dominance, degrees[1, span], what)


def _of_replicates(run: Replicates, block: Components, span: Any, method: str) -> Iterator[Symptom]:
    """The symptoms of a set from replicates. `method` is that of an interval, or `"region"`."""
    plan, ordered = run.plan, block.ordered
    what = "region" if method == "region" else "interval"
    if not symptoms.is_centred(plan):
        return
    count = ordered.counts[:, 0]
    stuck = symptoms.stuck_share(ordered.counts)
    least, low, high, most = ordered.quantiles(
        np.hstack([0 * stuck, stuck, 1 - stuck, 1 + 0 * stuck])
    ).T
    varies, rarity = least < most, run.as_builtin.rarity[span]
    if method in _JACKKNIFED and block.jackknifed and varies.any() and run.has_still_sample():
        rarity = np.ones_like(rarity)
    if rarity.any():
        # A constant component is a redundant column, or else a share that wants a better method.
        rarity = np.where(
            varies, rarity, rarity * plan.is_tallied * (1 if what == "region" else 0.5)
        )
        yield from symptoms.of_rarity(plan, rarity, what)
    if symptoms.may_be_lumpy(plan, method):
        return
    with np.errstate(invalid="ignore"):
        slack = 4 * block.epsilon
        is_stuck = (low <= least + slack * abs(low)) | (high >= most - slack * abs(high))
    if (is_stuck := is_stuck & varies & (rarity == 0) & (stuck[:, 0] < 0.5)).any():
        yield symptoms.of_ties(plan, is_stuck, what)
    # The median bias is at hand, and the mean bias is needed only if that is large.
    with np.errstate(all="ignore"):
        bias = abs(ndtri(block.share_below))[:, 0]
    bias = np.where(varies & np.isfinite(block.estimate[:, 0]), bias, 0)
    if (bias > symptoms.bias_limit(count)).any():
        with np.errstate(all="ignore"):
            bias = np.fmin(bias, abs(block.bias / block.scale)[:, 0])
        yield from symptoms.of_bias(plan, bias, count, what)


def _heaviness(run: Replicates, method: str) -> np.ndarray:
    """Those components that have few events are doubted for that instead."""
    known = run.as_builtin
    return known.heaviness(method in _JACKKNIFED) * (known.rarity == 0)
