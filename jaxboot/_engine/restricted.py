"""The wild bootstrap of a coefficient's t statistic, with the null hypothesis imposed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from typing import Any

import jax
import numpy as np

from jaxboot._core.keys import key_words
from jaxboot._core.samples import Sample, distinct_labels
from jaxboot._engine.problem import Problem
from jaxboot._engine.run import Execution, run
from jaxboot.statistics._evaluators import NativeEvaluator
from jaxboot.statistics._linear_fit import LinearFit
from jaxboot_kernels.base.arrays import bind
from jaxboot_kernels.estimators.wild import Refit, quadratic_terms, refitted_terms, restricted_terms
from jaxboot_kernels.random.arrangements import each_choice
from jaxboot_kernels.random.draws import draw_choices, sums_by

_MOST_HELD, _MOST_DUMMIES = 2**24, 1000


@dataclass(frozen=True, eq=False)
class Restricted:
    """The restricted wild bootstrap test of a linear combination of coefficients, at any null.

    Attributes:
        estimate: The combination's value on the data.
        error: Its cluster-robust standard error; NaN if the clusters cannot give one.
        terms: `(5, count)`: a, b, c, e and f of each replicate (Roodman et al., 2019).
        exact: Whether the replicates enumerate every choice of multipliers.
        rounding: The relative difference within which two statistics are tied.
        link, unlink: From the combination to the scale on which it is reported, and back.
    """

    estimate: float
    error: float
    terms: np.ndarray
    exact: bool
    rounding: float
    link: Callable[[np.ndarray], np.ndarray] = np.asarray
    unlink: Callable[[float], float] = float

    def statistics(self, distance: float) -> np.ndarray:
        """Bootstrap t statistics under the null, (a + d b) / √(c + 2 d e + d² f).

        The null lies d = `distance` standard errors below the estimate.
        """
        a, b, c, e, f = self.terms
        with np.errstate(all="ignore"):
            return (a + distance * b) / np.sqrt(
                np.maximum(c + distance * (2 * e + distance * f), 0)
            )

    def pvalue(self, distance: float, alternative: str) -> float:
        """The p-value of the observed t statistic `distance`. A two-sided test compares |t|."""
        values = self.statistics(distance)
        if alternative == "two-sided":
            values, distance = abs(values), abs(distance)
        elif alternative == "less":
            values, distance = -values, -distance
        milder = np.count_nonzero(values < distance - self.rounding * max(abs(distance), 1))
        total = len(values) + (not self.exact)
        return max(total - int(milder), 1) / total


def restricted(
    problem: Problem, contrast: np.ndarray, seed: int, count: int, how: Execution
) -> Restricted:
    """The test of `contrast @ coefficients`, from `count` draws of the multipliers.

    If they are equally likely and have no more than `count` combinations, each is used once.
    Of crossed factors, that with fewest clusters is multiplied (MacKinnon, Nielsen and Webb, 2021).
    """
    fit, wild = problem.linear_fit, problem.job.samplers[0].wild
    assert fit
    assert wild
    sample, dtype = problem.samples[0], problem.job.dtype
    pull = fit.basis @ fit.direction(contrast)
    cells, factors = _clusterings(sample)
    scores = sum(np.bincount(own, pull * fit.residuals, len(factors)) for own in cells)
    size, epsilon = np.sqrt(max(factors @ scores**2, 0)), float(np.finfo(dtype).eps)
    if not size and factors.min() < 0:
        # A two-way variance can be negative. Without its last term it is only too great.
        factors = factors.clip(0)
        size = np.sqrt(factors @ scores**2)
    # If each cluster's residuals are fitted away, nothing shows the coefficient's error.
    seen = size > epsilon ** (2 / 3) * np.linalg.norm(fit.residuals) / np.sqrt(len(fit.basis))
    parts = np.stack([fit.residuals / (size if seen else 1), pull])
    refit = Refit(parts, fit.basis, fit.roots, fit.effects, cells[0], cells, factors)
    n_units = int(cells[0].max()) + 1
    own = sums_by(sample.clusters, (parts * pull).T).T

    sampler, ways = wild.choices, len(wild.values) ** min(n_units, 33)
    sampler = replace(sampler, draw=bind(draw_choices, *sampler.draw.inputs, n=n_units))  # type: ignore[attr-defined]
    if exact := wild.equally_likely and ways <= count:
        draw = bind(each_choice, n=n_units, options=len(wild.values))
        sampler, count = replace(sampler, draw=draw, enumerated=True), ways
    kernel, inputs, footprint = _quickest(fit, sample, refit, n_units)
    inputs = jax.tree.map(
        lambda one: one.astype(dtype) if one.dtype.kind == "f" else one, (own, *inputs)
    )
    evaluator = NativeEvaluator.of_array_function(bind(kernel, wild.values, *inputs), footprint)
    job = problem.job.evaluating(replace(evaluator, samplers=(sampler,)), 5)
    terms = np.array(
        run(job, key_words(seed), 0, count, how, "Restricting").T, np.float64, order="C"
    )
    error = size * np.linalg.norm(contrast @ fit.back) if seen else np.nan
    return Restricted(
        float(contrast @ problem.estimate), float(error), terms, exact, 100 * epsilon ** (3 / 4)
    )


def _clusterings(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The `cells` and `factors` of a `Refit`. The first clustering has the fewest clusters.

    Crossed factors add, and their intersections subtract (Cameron, Gelbach and Miller, 2011).
    """
    each: list[Any] = [one.clusters for one in sample.by_each_factor]
    if len(each) == 1:
        units = np.arange(sample.n, dtype=np.int32) if each[0] is None else each[0]
        return units[None], np.ones(units.max() + 1)
    cells, factors = [], np.zeros(0)
    for size in range(1, len(each) + 1):
        for first, *others in combinations(each, size):
            codes = reduce(
                lambda a, b: distinct_labels(a.astype(int) * sample.n + b)[1], others, first
            )
            cells.append((codes + len(factors)).astype(np.int32))
            count = int(codes.max()) + 1
            factors = np.append(factors, np.full(count, (-1) ** (size - 1) * count / (count - 1)))
    return np.stack(cells), factors


def _quickest(
    fit: LinearFit, sample: Sample, refit: Refit, n_units: int
) -> tuple[Callable[..., Any], tuple[Any, ...], int]:
    """The kernel for the five terms, its inputs, and the numbers that a replicate holds."""
    n_dummies = fit.dummies(sample.clusters).count
    is_narrow = n_dummies <= min(n_units, _MOST_DUMMIES) and n_units * n_dummies <= _MOST_HELD
    if sample.crossed is None and is_narrow:
        scores = np.stack(list(map(fit.sums_along(sample.clusters), refit.parts)))
        return restricted_terms, (scores, scores[1]), 16 * n_units
    if n_units * len(refit.factors) > _MOST_HELD or n_units**2 > 100 * sample.n:
        return refitted_terms, (refit,), 16 * sample.n
    each = (refit.scores(one[None]) for one in np.eye(n_units))
    first, second = map(np.vstack, zip(*each, strict=True))
    pairs = (first, first), (first, second), (second, second)
    return quadratic_terms, (np.stack([a * refit.factors @ b.T for a, b in pairs]),), 16 * n_units
