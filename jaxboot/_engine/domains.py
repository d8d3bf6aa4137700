"""The subsets of a survey, as domains of its whole design.

How many units of a stratum fall in a subset is itself random, and so is a part of the error. So the
whole design is drawn, and the rows outside the subset get no weight, as in R's survey package.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxboot._core.lazy import lazy
from jaxboot._core.samples import Sample, distinct_labels
from jaxboot._core.tables import Table, stacked
from jaxboot._engine import row_labels
from jaxboot.schemes._base import Scheme


def is_survey(labels: Mapping[str, np.ndarray], scheme: Scheme | None, totals: bool) -> bool:
    """Whether subsets of rows with this design are domains, under this scheme.

    Without strata or clusters, a subset is a simple sample given its size. Drawn alone it has the
    same error at a fraction of the cost, and no resample of it is empty. That does not hold for
    `totals`, which grow with that size, nor for a scheme that knows more of the design.
    """
    if scheme is None:
        return False
    assumptions = scheme.assumptions
    is_grouped = bool(labels.keys() & {"strata", "clusters"})
    if not (is_grouped or totals or scheme.columns):
        return False
    is_weighted = "weights" in labels and assumptions.draws in {"n of n", "counts", "weights"}
    return (
        assumptions.is_for_surveys
        or is_weighted
        or (totals and "weights" in labels and assumptions.reweights)
    )


class Survey:
    """The whole design of some rows, which may come in parts, as from `jaxboot.split`.

    Args:
        labels: For each part, its strata, clusters and counts as the user gave them.
        sizes: The rows in each part.
    """

    def __init__(self, labels: Sequence[Mapping[str, np.ndarray]], sizes: Sequence[int]) -> None:
        self._labels, self._starts = labels, np.cumsum([0, *sizes])

    def with_domains(self, samples: Sequence[Sample], rows: Sequence[Any]) -> list[Sample]:
        """One sample whose domains are `samples`, which are those `rows` of each part.

        If the rest of the design could change nothing, they come back as they are.
        """
        shapes = {tuple((t.names, t.values.shape[1:]) for t in sample.tables) for sample in samples}
        if len(shapes) > 1 or (len(samples) == 1 and samples[0].n == self._starts[-1]):
            return list(samples)
        inside = np.concatenate(
            [start + np.asarray(own) for start, own in zip(self._starts, rows, strict=False)]
        )
        kept, design = self._rows_to_draw(inside)
        if len(samples) == 1 and len(kept) == len(inside):
            return list(samples)
        # For each row that is drawn, its place among the samples' rows; -1 if it is outside.
        source = np.full(self._starts[-1], -1)
        source[inside] = np.arange(len(inside))
        source = source[kept]
        owners = np.repeat(np.arange(len(samples)), [sample.n for sample in samples])
        design["domain"] = np.where(source < 0, -1, owners[source]).astype(np.int32)
        if any(sample.weights is not None for sample in samples):
            weights = np.concatenate(
                [np.ones(s.n) if s.weights is None else s.weights for s in samples]
            )
            design["weights"] = np.where(source < 0, 0, weights[source])
        if samples[0].replicate_factors is not None:
            factors = np.concatenate([sample.replicate_factors for sample in samples])  # type: ignore[misc]
            design["replicate_factors"] = factors[np.maximum(source, 0)]
        design["weight_units"] = tuple(unit for sample in samples for unit in sample.weight_units)
        each_table = zip(*(sample.tables for sample in samples), strict=True)
        tables = tuple(_joined(own).take(np.maximum(source, 0)) for own in each_table)
        notes = tuple(dict.fromkeys(note for sample in samples for note in sample.notes))
        names = tuple(sample.name for sample in samples)
        return [Sample(tables, len(kept), notes=notes, domain_names=names, **design)]

    def _rows_to_draw(self, inside: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        """The rows that bear on how those `inside` are drawn, and their design."""
        (strata, stratum_labels), (clusters, _) = self._codes["strata"], self._codes["clusters"]
        kept, design = self._known.copy(), dict[str, Any]()
        if "replicate weights" in self._labels[0]:  # These hold all that the other rows could add.
            kept &= np.isin(np.arange(len(kept)), inside)
        elif strata is not None:
            # Strata are drawn independently, so one with no row inside does not matter.
            kept &= np.isin(strata, strata[inside])
        rows = np.flatnonzero(kept)
        if clusters is not None:
            codes = row_labels.nested(None if strata is None else strata[rows], clusters[rows])[0]
            assert codes is not None
            codes, is_inside = distinct_labels(codes)[1], np.isin(rows, inside)
            # One row stands for each cluster that has none inside.
            leaders = np.unique(codes, return_index=True)[1]
            is_inside[leaders[np.bincount(codes, is_inside) == 0]] = True
            rows, design["clusters"] = rows[is_inside], codes[is_inside]
        if strata is not None:
            found, design["strata"] = distinct_labels(strata[rows])
            design["stratum_labels"] = tuple(stratum_labels[code] for code in found)
        if (fpc := self._whole("fpc")) is not None:
            # A row outside may lack its stratum's value, which all those inside have.
            layers = np.zeros(len(fpc), int) if strata is None else strata
            known = np.zeros(layers.max() + 1)
            known[layers[inside]] = fpc[inside, 0]
            design["fpc"] = np.where(np.isnan(fpc[rows, 0]), known[layers[rows]], fpc[rows, 0])
        if self._counts is not None:
            design["counts"] = self._counts[rows]
        return rows, design

    def _whole(self, argument: str) -> np.ndarray | None:
        if argument not in self._labels[0]:
            return None
        return np.concatenate([own[argument] for own in self._labels])

    @lazy
    def _codes(self) -> dict[str, tuple[Any, Any]]:
        return {
            name: row_labels.codes_with_gaps(self._whole(name)) for name in ("strata", "clusters")
        }

    @lazy
    def _counts(self) -> np.ndarray | None:
        counts = self._whole("counts")
        return None if counts is None else row_labels.counts_or_zero(counts)

    @lazy
    def _known(self) -> np.ndarray:
        """Whether each row has a place in the design. One that is omitted may have none."""
        known = np.ones(self._starts[-1], bool) if self._counts is None else self._counts > 0
        for codes, _ in self._codes.values():
            known &= True if codes is None else codes >= 0
        return known


def _joined(tables: Sequence[Table]) -> Table:
    first = tables[0]
    whole = stacked(tables)[0] if tables[1:] else first
    if not (whole.original and first.original):
        return whole
    return replace(whole, original=replace(whole.original, ids=first.original.ids))
