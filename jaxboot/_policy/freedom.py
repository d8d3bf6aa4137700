"""Bias and degrees of freedom of the sandwich variance, under a design.

Both are computed as if the observations were independent with one variance (Bell and McCaffrey,
2002). For a plain mean they are (n - 1) / n and n - 1.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxboot._core.layout import Layout
from jaxboot._core.samples import Sample
from jaxboot._policy.plan import Plan
from jaxboot.schemes._base import Scheme
from jaxboot.schemes._reweighting import Units
from jaxboot.statistics._linear_fit import LinearFit
from jaxboot_kernels.random.draws import sums_by

_MOST_PRODUCTS = 2**28


@dataclass(frozen=True, eq=False)
class Freedom:
    """What a design tells of a variance.

    Attributes:
        share: The part of the true variance that the sandwich shows, on average.
        degrees: Its degrees of freedom, by Satterthwaite's rule.
    """

    share: float
    degrees: float


def of_influence(plan: Plan, scheme: Scheme, layout: Layout) -> np.ndarray:
    """The share and the degrees of freedom of a variance from influence values, `(2, k)`."""
    samples, traits = plan.design.samples, plan.traits
    if not samples:
        return np.repeat([[1.0], [np.inf]], layout.size, axis=1)
    parts, sizes = _of_means(samples, scheme), [layout.size]
    if parts[1:] and traits.kind != "unknown" and traits.is_direct:
        # A built-in statistic gives the values of each sample side by side.
        even = [layout.size // len(parts)] * len(parts)
        sizes = [part.size for part in layout.parts] if len(layout.parts) == len(parts) else even
    else:
        parts = [_welch(samples, scheme)]
    return np.repeat([[one.share, one.degrees] for one in parts], sizes, axis=0).T


def of_coefficients(
    fit: LinearFit, sample: Sample, scheme: Scheme, contrasts: Iterable[np.ndarray]
) -> np.ndarray:
    """The same for contrasts of least squares. One that few units carry has fewer degrees."""
    shared = fit.dummies(sample.clusters).codes
    trace, norm = np.maximum([_moments(fit, one, sample, shared) for one in contrasts], 1e-9).T
    [whole], [unstratified] = (
        _of_means([sample], scheme),
        _of_means([replace(sample, strata=None)], None),
    )
    return np.array(
        [trace * whole.share / unstratified.share, np.clip(trace**2 / norm, 1, whole.degrees)]
    )


def of_replicates(plan: Plan, scheme: Scheme, by_influence: np.ndarray) -> np.ndarray:
    """The same for the variance of the replicates, from what `of_influence` gives."""
    share, degrees = by_influence
    if plan.is_least_squares and plan.assumptions.has_jackknife:
        # Resampling the design too makes up for the bias of leverage, and part of its noise.
        plain = _welch(plan.design.samples, scheme)
        share, degrees = 0 * share + plain.share, np.sqrt(degrees * plain.degrees)
    return np.array([np.ones_like(share) if plan.assumptions.is_for_surveys else share, degrees])


def _of_means(samples: Sequence[Sample], scheme: Scheme | None) -> list[Freedom]:
    """For the mean of each sample, or of each of its domains."""
    found = []
    for sample in samples:
        known = scheme and scheme.freedom(sample)
        for rows in sample.domain_rows:
            if known:
                degrees = known[1] if sample.domain is None else min(known[1], len(rows) - 1)
                found.append(Freedom(known[0], max(degrees, min(known[1], 1))))
            else:
                inside = None if sample.domain is None else sample.domain == sample.domain[rows[0]]
                found.append(of_mean(sample, None, inside))
    return found


def of_mean(sample: Sample, scheme: Scheme | None, inside: np.ndarray | None) -> Freedom:
    """For the mean of the rows `inside` a domain, or of them all.

    The sandwich is a quadratic form in the units' totals, whose `sizes` are their variances.
    The totals lose their share of the estimate, and then the mean of their stratum. So its matrix
    is D - v v' / Σ sizes, where D = C diag(sizes) C, v = C sizes, and C centres within strata.
    """
    if scheme and (dependent := scheme.freedom(sample)):
        return Freedom(*dependent)
    if all(own is None for own in (sample.strata, sample.clusters, sample.weights, inside)):
        return Freedom(1 - 1 / sample.total, sample.total - 1)
    units, sizes = (
        Units.of(sample),
        np.ones(sample.n) if sample.weights is None else sample.weights**2,
    )
    sizes = sizes if inside is None else sizes * inside
    if sample.clusters is not None:
        sizes = np.bincount(sample.clusters, sizes * sample.row_counts)
    strata = np.zeros(units.n, np.intp) if units.strata is None else units.strata
    copies = np.ones(units.n) if units.counts is None else units.counts
    sizes = sizes / (copies @ sizes)
    n, totals, squares = (np.bincount(strata, copies * sizes**power) for power in (0, 1, 2))
    excess = copies * (sizes - (totals / n)[strata]) ** 2
    trace = totals @ (1 - 1 / n) - excess.sum()
    norm = (
        squares @ (1 - 2 / n) + ((totals / n) ** 2).sum() - 2 * sizes @ excess + excess.sum() ** 2
    )
    return Freedom(trace, max(trace**2 / norm, 1)) if min(trace, norm) > 1e-30 else Freedom(1, 1)


def _welch(samples: Sequence[Sample], scheme: Scheme) -> Freedom:
    """Welch–Satterthwaite degrees of freedom, for a sum of the means of the samples or domains."""
    parts = _of_means(samples, scheme)
    if len(parts) == 1:
        return parts[0]
    shares = 1 / np.array([s.row_counts[rows].sum() for s in samples for rows in s.domain_rows])
    shares /= shares.sum()
    degrees = 1 / (shares**2 @ [1 / part.degrees for part in parts])
    if (domain := samples[0].domain) is not None and len(samples) == 1:
        # Domains may share their clusters, and so have no more between them than all together.
        degrees = min(degrees, of_mean(samples[0], scheme, domain >= 0).degrees)
    return Freedom(shares @ [part.share for part in parts], degrees)


def _moments(
    fit: LinearFit, contrast: np.ndarray, sample: Sample, shared: np.ndarray
) -> tuple[float, float]:
    """The trace and the squared norm of the matrix of one coefficient's sandwich variance.

    That matrix is diag(masses) + U B U'. Sampling weights are the variances of the fit's scaled
    rows. Without them U is the leverage and B is -I. The codes of absorbed effects that are
    `shared` among units take a further part of every entry.
    """
    clusters, p = sample.clusters, len(fit.back)
    masses, factor = leverages(fit, contrast, clusters)
    middle = -np.eye(p)
    if (weights := sample.weights) is not None:
        pull = fit.basis @ fit.direction(contrast)
        masses = sums_by(clusters, (weights * pull**2)[:, None])[:, 0]
        factor = np.hstack([factor, sums_by(clusters, fit.basis * (weights * pull)[:, None])])
        middle = np.block([[fit.basis.T * weights @ fit.basis, middle], [middle, 0 * middle]])
    # Outside clusters, a row with a count is that many units, which share its mass.
    copies = sample.row_counts if clusters is None else np.ones(len(masses))
    total, masses, factor = masses.sum(), masses / copies, factor / copies[:, None]
    diagonal = np.einsum("ij,ij->i", factor @ middle, factor)
    overlap = copies @ diagonal**2
    if len(masses) * p**3 <= _MOST_PRODUCTS:
        product = middle @ (factor.T * copies @ factor)
        overlap = (product * product.T).sum()
    left = math.prod(1 - _absorbed_share(fit, contrast, clusters, codes) for codes in shared)
    trace, norm = (
        copies @ (masses + diagonal),
        copies @ (masses * (masses + 2 * diagonal)) + overlap,
    )
    return left * trace / total, norm * (left / total) ** 2


def _absorbed_share(
    fit: LinearFit, contrast: np.ndarray, clusters: np.ndarray | None, codes: np.ndarray
) -> float:
    """The part of a coefficient's variance that the fit of one factor takes from the residuals."""
    pull, masses = (
        fit.roots * (fit.basis @ fit.direction(contrast)),
        np.bincount(codes, fit.roots**2),
    )
    if clusters is not None:
        cells, places = np.unique(
            clusters.astype(np.int64) * len(masses) + codes, return_inverse=True
        )
        pull, codes = np.bincount(places, pull), cells % len(masses)
    return float(pull**2 @ (1 / np.where(masses > 0, masses, 1))[codes])


def leverages(
    fit: LinearFit, contrast: np.ndarray, clusters: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's share in a coefficient's variance, and in the whitened direction of that."""
    pull = fit.basis @ fit.direction(contrast)
    return sums_by(clusters, pull[:, None] ** 2)[:, 0], sums_by(clusters, fit.basis * pull[:, None])
