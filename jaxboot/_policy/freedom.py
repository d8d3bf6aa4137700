"""Bias and degrees of freedom of the sandwich variance, under a design.

Both are computed as if the observations were independent with one variance (Bell and McCaffrey,
2002). For a plain mean they are (n - 1) / n and n - 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxboot._core.layout import Layout
from jaxboot._core.samples import Sample
from jaxboot._policy.plan import Plan
from jaxboot.schemes._base import Scheme
from jaxboot.schemes._reweighting import Units
from jaxboot.statistics._abilities import (
    LinearFit,
)
from jaxboot_kernels.random.draws import sums_by

_MOST_PRODUCTS = 2**28


@dataclass(frozen=True, eq=False)
class Freedom:
    """What a design tells of a variance: numbers, or arrays with one for each component.

    Attributes:
        share: The part of the true variance that the sandwich shows, on average.
        degrees: Its degrees of freedom, by Satterthwaite's rule.
    """

    share: float | np.ndarray
    degrees: float | np.ndarray


def of_influence(plan: Plan, scheme: Scheme, layout: Layout, fit: LinearFit | None) -> np.ndarray:
    """The share and the degrees of freedom of a variance from influence values, `(2, k)`."""
    samples, sizes = plan.design.samples, [layout.size]
    if fit is not None:
        parts = [_of_coefficients(fit, samples[0], scheme)]
    elif samples[1:] and plan.traits.kind != "unknown" and plan.traits.is_direct:
        # A built-in statistic gives the values of each sample side by side.
        parts = [_of_mean(sample, scheme) for sample in samples]
        even = [layout.size // len(samples)] * len(samples)
        sizes = [part.size for part in layout.parts] or even
    else:
        parts = [_welch(samples, scheme)]
    each = zip(parts, sizes, strict=True)
    return np.hstack([[np.full(k, one.share), np.full(k, one.degrees)] for one, k in each])


def of_replicates(plan: Plan, scheme: Scheme, by_influence: np.ndarray) -> np.ndarray:
    """The same for the variance of the replicates, from what `of_influence` gives."""
    share, degrees = by_influence
    if plan.is_least_squares and plan.assumptions.has_jackknife:
        # Resampling the design too makes up for the bias of leverage, and part of its noise.
        plain = _welch(plan.design.samples, scheme)
        share, degrees = 0 * share + plain.share, np.sqrt(degrees * plain.degrees)
    return np.array([np.ones_like(share) if plan.assumptions.draws == "survey" else share, degrees])


def _of_mean(sample: Sample, scheme: Scheme | None) -> Freedom:
    """For the variance of a sample's mean."""
    if scheme and (dependent := scheme.freedom(sample)):
        return Freedom(*dependent)
    if sample.strata is None and sample.clusters is None and sample.weights is None:
        return Freedom(1 - 1 / sample.total, sample.total - 1)
    units, sizes = (
        Units.of(sample),
        np.ones(sample.n) if sample.weights is None else sample.weights**2,
    )
    if sample.clusters is not None:
        sizes = np.bincount(sample.clusters, sizes * sample.row_counts)
    strata = np.zeros(units.n, np.intp) if units.strata is None else units.strata
    copies = 1 if units.counts is None else units.counts
    totals, squares, cubes = (np.bincount(strata, copies * sizes**power) for power in (1, 2, 3))
    totals = np.where(totals > 0, totals, 1e-300)
    trace = (totals - squares / totals).sum()
    norm = (squares - 2 * cubes / totals + (squares / totals) ** 2).sum()
    return Freedom(trace / totals.sum(), max(trace**2 / norm, 1)) if norm > 0 else Freedom(1, 1)


def _welch(samples: Sequence[Sample], scheme: Scheme) -> Freedom:
    """Welch–Satterthwaite degrees of freedom, for a sum of the samples' means."""
    parts = [_of_mean(sample, scheme) for sample in samples]
    if len(parts) == 1:
        return parts[0]
    shares = np.array([1 / sample.total for sample in samples])
    shares /= shares.sum()
    degrees = 1 / (shares**2 @ [1 / part.degrees for part in parts])
    return Freedom(shares @ [part.share for part in parts], degrees)


def _of_coefficients(fit: LinearFit, sample: Sample, scheme: Scheme) -> Freedom:
    """For each coefficient. It has fewer degrees of freedom if a few units carry it."""
    p, found = len(fit.back), []
    for position in range(p):
        masses, leverage = leverages(fit, position, sample.clusters)
        own = np.einsum("ij,ij->i", leverage, leverage)
        exact = len(masses) * p**3 <= _MOST_PRODUCTS
        overlap = ((leverage.T @ leverage) ** 2).sum() if exact else own @ own
        found.append((1 - own.sum(), masses @ (masses - 2 * own) + overlap))
    trace, norm = np.maximum(found, 1e-9).T
    plain = _of_mean(Sample(sample.tables, sample.n, None, sample.clusters), None)
    whole = _of_mean(sample, scheme)
    degrees = np.clip(trace**2 / norm, 1, whole.degrees)
    return Freedom(trace * whole.share / plain.share, degrees)


def leverages(
    fit: LinearFit, position: int, clusters: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's share in a coefficient's variance, and in the whitened direction of that."""
    pull = fit.basis @ fit.direction(position)
    return sums_by(clusters, pull[:, None] ** 2)[:, 0], sums_by(clusters, fit.basis * pull[:, None])
