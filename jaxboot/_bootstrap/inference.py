"""Intervals and p-values of one result: a method applied to each block of its components."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxboot._bootstrap.calibration import Adjusted
from jaxboot._bootstrap.diagnosis import examine_intervals, region_cautions
from jaxboot._bootstrap.replicates import Replicates
from jaxboot._core.notes import warn
from jaxboot._intervals import Components, Interval, Request, build_interval, interval_ends
from jaxboot._intervals import simultaneous as joint
from jaxboot._intervals.components import no_notes
from jaxboot._intervals.interval import Remarks
from jaxboot._intervals.multiplicity import adjusted, resolution_caution
from jaxboot._intervals.pvalues import least_pvalue, p_values
from jaxboot._policy import cautions
from jaxboot.regions import Region
from jaxboot.regions._registry import OF_POINTS


def interval(
    run: Replicates, request: Request, calibrated: Adjusted | None, simultaneous: bool
) -> Interval:
    """At the level that is asked for, or at those that calibration or the other components need."""
    method, alternative, labels = request.method, request.alternative, run.record.labels
    levels = np.full(len(labels), request.level) if calibrated is None else calibrated.levels
    score = None
    if simultaneous and len(labels) > 1:
        blocks = (block for _, block in run.components(no_notes))
        score = np.full((1, 1), joint.critical_score(blocks, method, request.level, alternative))

    def ends(components: Components, span: Any) -> np.ndarray:
        found = np.array(interval_ends(components, method, levels[span, None], alternative))
        if score is not None:
            low, high = joint.ends_at(components, method, score, alternative)
            found = np.array([np.minimum(found[0], low), np.maximum(found[1], high)])
        if components.note is not no_notes:
            examine_intervals(run, request, components, span, found[..., 0])
        return found[..., 0]

    remarks = Remarks(labels, calibrated.remarks if calibrated else ())
    used = calibrated.levels if calibrated else None
    after = partial(_doubts, run, request, score) if calibrated is None else list
    return build_interval(
        run.components, ends, run.record.layout, remarks, request, used, simultaneous, after
    )


def pvalues(run: Replicates, request: Request, null: np.ndarray, adjust: str | None) -> np.ndarray:
    """A flat p-value for each component."""
    method, alternative, remarks = request.method, request.alternative, Remarks(run.record.labels)
    found, scores = np.empty((2, len(null)))
    stepping = adjust == "max_t" and len(null) > 1
    for span, block in run.components(remarks.note):
        remarks.span, own = span, null[span, None]
        found[span] = (values := p_values(block, method, own, alternative))[:, 0]
        examine_intervals(run, request, block, span, None)
        if stepping:
            scores[span] = joint.observed_scores(block.quiet, method, own, values, alternative)[
                :, 0
            ]
    remarks.sentences()
    _doubts(run, request)
    if stepping:
        blocks = partial(run.components, no_notes)
        together = joint.joint_p_values(
            scores, lambda order: (block for _, block in blocks(order)), method, alternative
        )
        return adjusted(found, adjust, together)
    for caution in resolution_caution(
        found, adjust, least_pvalue(len(run.flat), method, alternative)
    ):
        warn(caution)
    return adjusted(found, adjust)


def doubts_of_region(run: Replicates, region: Region, asked: str, calibrated: bool) -> list[str]:
    """The cautions for a region, whose method had the name `asked`. This also issues warnings."""
    found: list[str] = []
    plan = run.plan
    if asked == "best" and plan.best_region != replace(plan, absent=None).best_region:
        found += map(warn, cautions.of_best(plan))
    doubt = asked in OF_POINTS and not calibrated and run.doubt_of_regions(region.dimension)
    if doubt:
        found.append(warn(doubt.text) if doubt.grave and asked == "depth" else doubt.text)
    return found + region_cautions(run, region, asked, bool(doubt))


def _doubts(run: Replicates, request: Request, score: np.ndarray | None = None) -> list[str]:
    """Only a method that the user did not choose is warned of."""
    if request.asked == "best" and (lost := cautions.of_best(run.plan)):
        return list(map(warn, lost))
    further = [] if score is None or request.level != 0.95 else [min(score.item(), 8.0)]
    doubt = (
        run.doubt_of_intervals(request.method == "bca", *further)
        if request.method in cautions.UNCORRECTED
        else None
    )
    if doubt is None:
        return []
    return [warn(doubt.text) if doubt.grave and request.asked == "auto" else doubt.text]
