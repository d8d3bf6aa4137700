"""Intervals and p-values of one result: a method applied to each block of its components."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jaxboot._bootstrap.calibration import Adjusted
from jaxboot._bootstrap.diagnosis import examine_intervals, region_cautions
from jaxboot._bootstrap.replicates import Replicates
from jaxboot._core.notes import warn
from jaxboot._intervals import Components, Interval, Request, build_interval, interval_ends
from jaxboot._intervals import simultaneous as joint
from jaxboot._intervals.components import Note, no_notes
from jaxboot._intervals.interval import Ends, Remarks, check_method
from jaxboot._intervals.multiplicity import adjusted, resolution_caution
from jaxboot._intervals.pvalues import least_pvalue, p_values
from jaxboot._policy import cautions
from jaxboot.regions import Region
from jaxboot.regions._registry import OF_POINTS

# The methods for which a NumPy function is replaced by the built-in statistic that it equals.
_OF_BUILTINS = ("best", "hull", "binomial")


@dataclass(frozen=True, eq=False)
class Piece:
    """The components at some `places` of a result. They are those of `run`, and share a method."""

    places: np.ndarray
    run: Replicates
    request: Request


def pieces_of(whole: Replicates, level: float, method: str, alternative: str) -> list[Piece]:
    """Check a user's request, and settle it for each statistic in a result."""
    is_twin = check_method(method) in _OF_BUILTINS
    runs = ((places, run.as_builtin if is_twin else run) for places, run in whole.pieces)
    return [Piece(at, run, Request.of(level, method, alternative, run.plan)) for at, run in runs]


def methods_of(pieces: Sequence[Piece]) -> list[str]:
    """The method of each component."""
    found = {at: piece.request.method for piece in pieces for at in piece.places.tolist()}
    return [found[at] for at in sorted(found)]


def interval(
    whole: Replicates, pieces: Sequence[Piece], calibrated: Adjusted | None, simultaneous: bool
) -> Interval:
    """At the level that is asked for, or at those that calibration or the other components need."""
    labels, named = whole.record.labels, ", ".join(dict.fromkeys(methods_of(pieces)))
    request = replace(pieces[0].request, method=named)
    alternative, score = request.alternative, None
    levels = np.full(len(labels), request.level) if calibrated is None else calibrated.levels
    if simultaneous and len(labels) > 1:
        each = _in_order(pieces, np.arange(len(labels)))
        score = np.full((1, 1), joint.critical_score(each, request.level, alternative))

    def ends(piece: Piece, span: Any, components: Components) -> np.ndarray:
        method, own = piece.request.method, levels[piece.places[span], None]
        found = np.array(interval_ends(components, method, own, alternative))
        if score is not None:
            low, high = joint.ends_at(components, method, score, alternative)
            found = np.array([np.minimum(found[0], low), np.maximum(found[1], high)])
        if components.note is not no_notes:
            examine_intervals(piece.run, piece.request, components, span, found[..., 0])
        return found[..., 0]

    def blocks(note: Note) -> Iterator[tuple[np.ndarray, Components, Ends]]:
        for piece in pieces:
            for span, components in piece.run.components(note):
                yield piece.places[span], components, partial(ends, piece, span)

    remarks = Remarks(labels, calibrated.remarks if calibrated else ())
    used = calibrated.levels if calibrated else None
    after = partial(_doubts, pieces, score) if calibrated is None else list
    return build_interval(blocks, whole.record.layout, remarks, request, used, simultaneous, after)


def pvalues(
    whole: Replicates,
    pieces: Sequence[Piece],
    null: np.ndarray,
    adjust: str | None,
    examined: bool = False,
) -> np.ndarray:
    """A flat p-value for each component. If `examined`, intervals have warned of any symptom."""
    alternative, remarks = pieces[0].request.alternative, Remarks(whole.record.labels)
    found, scores = np.empty((2, len(null)))
    stepping = adjust == "max_t" and len(null) > 1
    for piece in pieces:
        method = piece.request.method
        for span, block in piece.run.components(remarks.note):
            remarks.span = places = piece.places[span]
            own = null[places, None]
            found[places] = (values := p_values(block, method, own, alternative))[:, 0]
            examine_intervals(piece.run, piece.request, block, span, None)
            if stepping:
                observed = joint.observed_scores(block.quiet, method, own, values, alternative)
                scores[places] = observed[:, 0]
    if not examined:
        remarks.sentences()
        _doubts(pieces)
    if stepping:
        together = joint.joint_p_values(scores, partial(_in_order, pieces), alternative)
        return adjusted(found, adjust, together)
    count, is_listed = len(whole.flat), whole.record.scheme.assumptions.is_listed
    least = max(least_pvalue(count, one.request.method, alternative, is_listed) for one in pieces)
    for caution in resolution_caution(found, adjust, least):
        warn(caution)
    return adjusted(found, adjust)


def _in_order(pieces: Sequence[Piece], order: np.ndarray) -> Iterator[tuple[Components, str]]:
    """Blocks of the components at the places in `order`, each with its method."""
    owners, own = np.empty((2, len(order)), int)
    for number, piece in enumerate(pieces):
        owners[piece.places], own[piece.places] = number, np.arange(len(piece.places))
    for places in np.split(order, 1 + np.flatnonzero(np.diff(owners[order]))):
        piece = pieces[owners[places[0]]]
        for _, block in piece.run.components(no_notes, own[places]):
            yield block, piece.request.method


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


def _doubts(pieces: Sequence[Piece], score: np.ndarray | None = None) -> list[str]:
    """Only a method that the user did not choose is warned of."""
    found: dict[str, bool] = {}
    for piece in pieces:
        run, request = piece.run, piece.request
        if request.asked == "best" and (lost := cautions.of_best(run.plan)):
            found |= dict.fromkeys(lost, True)
        elif request.method in cautions.UNCORRECTED:
            further = [] if score is None or request.level != 0.95 else [min(score.item(), 8.0)]
            if doubt := run.doubt_of_intervals(request.method == "bca", *further):
                found[doubt.text] = doubt.grave and request.asked == "auto"
    return [warn(text) if is_grave else text for text, is_grave in found.items()]
