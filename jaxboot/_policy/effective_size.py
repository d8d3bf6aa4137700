"""How many independent rows a share is worth, under weights, strata, clusters or dependence.

Korn and Graubard (1998) put an effective size in the exact binomial interval. That interval's end
is a quantile of the share after one more event, and here the event has the size that the design
makes likely, as in Fay and Feuer's (1997) interval for weighted counts.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxboot._core.lazy import lazy
from jaxboot._core.samples import Sample
from jaxboot._policy.freedom import of_mean
from jaxboot.schemes._base import Scheme
from jaxboot.schemes._reweighting import Units
from jaxboot_kernels.random.draws import sums_by

# A series is cut into no fewer batches than this, and they stand in for clusters.
_MIN_BATCHES = 4
# Two shares of the same rows are taken to differ in about this many more events each. With no
# disagreement at all, their difference then has the exact bound of 3.7 events.
UNSEEN_DISAGREEMENTS = 2


@dataclass(frozen=True, eq=False)
class Part:
    """One of a statistic's samples: some `rows` of a sample that is `drawn` as a whole.

    Under supplied replicate weights, `supplied` has their scales and their degrees of freedom.
    """

    drawn: Sample
    rows: np.ndarray
    supplied: tuple[np.ndarray, float] | None = None

    @lazy
    def weights(self) -> np.ndarray:
        """The weight of each of its rows; in a simple design, the number of its observations."""
        weights = self.drawn.row_weights[self.rows]
        return self.drawn.row_counts[self.rows] * 1.0 * (weights > 0) if self.is_simple else weights

    @lazy
    def is_simple(self) -> bool:
        """Whether the observations that have weight are independent, of one law and one weight."""
        drawn = self.drawn
        own = np.ones(1) if drawn.weights is None else drawn.weights[self.rows]
        is_even = bool(((own == 0) | (own == own.max())).all())
        design = drawn.strata, drawn.clusters, drawn.fpc, self.supplied
        return is_even and all(own is None for own in design)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Weighted sums of its rows' `(n, k)` values, for one copy of each unit that is drawn."""
        drawn = self.drawn
        copies = drawn.row_counts[self.rows] if drawn.clusters is None else 1
        whole = np.zeros((drawn.n, values.shape[1]))
        whole[self.rows] = values * (self.weights / copies)[:, None]
        return sums_by(drawn.clusters, whole)


def parts_in(samples: Sequence[Sample], scheme: Scheme) -> list[Part]:
    """The statistic's samples. If the scheme draws blocks, each series is clustered in batches."""
    if not scheme.assumptions.independent:
        samples = [_in_batches(sample, scheme) for sample in samples]
    found = []
    for sample in samples:
        supplied: Any = None
        if sample.replicate_factors is not None and (known := scheme.freedom(sample)):
            supplied = scheme.variance_scales([sample]), known[1]
        found += [Part(sample, rows, supplied) for rows in sample.domain_rows]
    return found


def _in_batches(series: Sample, scheme: Scheme) -> Sample:
    """Batches a few blocks long are nearly independent."""
    known = scheme.freedom(series)
    count = min(max(int(known[1] / 2 if known else series.n**0.5), _MIN_BATCHES), series.n)
    return replace(series, clusters=np.arange(series.n) * count // series.n)


@dataclass(frozen=True, eq=False)
class EffectiveSize:
    """What a design tells of k shares. Sizes are fractions of the trials' whole weight.

    Attributes:
        share: `(k,)` estimates; NaN without trials.
        dispersion: The variance over p (1 − p): one over the effective number of trials.
        next_hit, next_miss: The size of one more event of either kind.
        degrees: Of freedom, in the dispersion; infinite without clusters.
        deviations: `(units, k)`, whose products add up to covariances; None in a simple design.
    """

    share: np.ndarray
    dispersion: np.ndarray
    next_hit: np.ndarray
    next_miss: np.ndarray
    degrees: np.ndarray
    deviations: np.ndarray | None = None

    @staticmethod
    def of(part: Part, hits: np.ndarray, trials: np.ndarray, jointly: bool) -> EffectiveSize:
        """From `(n, k)` flags. Set `jointly` if `correlation` is to be called."""
        weights = part.weights
        with np.errstate(all="ignore"):
            total = weights @ trials
            share = np.minimum(weights @ hits / total, 1)
            share = np.where(weights @ (trials & ~hits) > 0, share, np.ceil(share))
            if part.is_simple and not jointly:
                row = 1 / total + 0 * share
                return EffectiveSize(share, row, row, row, np.full_like(share, np.inf))
            return _under_design(part, hits, trials, share, total)

    def after_one_more(self, of_hits: bool) -> tuple[np.ndarray, np.ndarray]:
        """The effective numbers of events of that kind and of the other, after one more of it."""
        share, size = (self.share, self.next_hit) if of_hits else (1 - self.share, self.next_miss)
        dispersion = (self.dispersion * share + size * size) / (share + size)
        return (share + size) / dispersion, (1 - share) / dispersion

    def correlation(self, other: EffectiveSize) -> np.ndarray:
        """Between these shares and others of the same units; a positive one is shrunk."""
        deviations: Any = self.deviations, other.deviations
        covariance, spreads = (deviations[0] * deviations[1]).sum(axis=0), 1.0
        for one, own in zip((self, other), deviations, strict=True):
            unseen = UNSEEN_DISAGREEMENTS * np.maximum(one.next_hit, one.next_miss) ** 2
            spreads *= np.square(own).sum(axis=0) + unseen * (covariance > 0)
        with np.errstate(all="ignore"):
            return np.nan_to_num(covariance / np.sqrt(spreads))


def _under_design(
    part: Part, hits: np.ndarray, trials: np.ndarray, share: np.ndarray, total: np.ndarray
) -> EffectiveSize:
    drawn, units = part.drawn, Units.of(part.drawn)
    copies = np.ones(units.n) if units.counts is None else units.counts * 1.0
    of_hits, of_trials = part.totals(hits) / total, part.totals(trials) / total
    deviations = of_hits - share * of_trials
    if units.strata is not None:
        means = sums_by(units.strata, copies[:, None] * deviations) / units.stratum_sizes[:, None]
        deviations -= means[units.strata]
    deviations *= np.sqrt(copies * (1 - units.fractions[units.layers]))[:, None]
    row = part.weights**2 / drawn.row_counts[part.rows] @ trials / total**2 + 0 * share
    if part.is_simple:
        return EffectiveSize(share, row, row, row, np.full_like(share, np.inf), deviations)

    inside = np.zeros((trials.shape[1], drawn.n), bool)
    inside[:, part.rows] = trials.T
    freedoms = [of_mean(drawn, None, own) for own in inside]
    variance = np.square(deviations).sum(axis=0) / [one.share for one in freedoms]
    degrees = [np.inf if drawn.clusters is None else one.degrees for one in freedoms]
    if part.supplied:
        assert drawn.replicate_factors is not None
        scales, weights = (
            part.supplied[0][:, None],
            drawn.replicate_factors[part.rows].T * part.weights,
        )
        deviations = np.sqrt(scales) * np.nan_to_num(weights @ hits / (weights @ trials) - share)
        variance, degrees = np.square(deviations).sum(axis=0), [part.supplied[1]]
    # Units count by their share in the variance, so an event in a light one says little.
    unit = copies @ of_trials**3 / (copies @ of_trials**2)
    importance = (of_trials / unit) ** 2
    dispersion = np.where((share > 0) & (share < 1), variance / (share * (1 - share)), 0)

    def next_event(events: np.ndarray) -> np.ndarray:
        # Where few units have had an event, the next may be a whole unit of them. Where all have,
        # the spread among them is known, and only the step of a single row remains.
        seen = copies @ (importance * (part.totals(events) > 0))
        likely = dispersion + np.maximum(unit - dispersion, 0) / (1 + seen)
        return row + np.maximum(likely - row, 0) * (1 - seen / (copies @ importance))

    sizes = next_event(hits), next_event(trials & ~hits)
    return EffectiveSize(share, dispersion, *sizes, degrees + np.zeros(len(share)), deviations)
