"""The wild bootstrap of a coefficient's t statistic, with the null hypothesis imposed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jaxboot._core.keys import key_words
from jaxboot._engine.problem import Problem
from jaxboot._engine.run import Execution, run
from jaxboot._policy.freedom import leverages
from jaxboot.statistics._evaluators import NativeEvaluator
from jaxboot_kernels.base.arrays import bind
from jaxboot_kernels.estimators.wild import restricted_terms
from jaxboot_kernels.random.arrangements import each_choice
from jaxboot_kernels.random.draws import sums_by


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
    """
    fit, wild = problem.linear_fit, problem.job.samplers[0].wild
    assert fit
    assert wild
    clusters, direction = problem.samples[0].clusters, fit.direction(contrast)
    masses, leverage = leverages(fit, contrast, clusters)
    scores = sums_by(clusters, fit.basis * fit.residuals[:, None])
    size, epsilon = np.linalg.norm(scores @ direction), float(np.finfo(problem.job.dtype).eps)
    # If each cluster's residuals are fitted away, nothing shows the coefficient's error.
    seen = size > epsilon ** (2 / 3) * np.linalg.norm(fit.residuals) / np.sqrt(len(fit.basis))
    scores = scores / (size if seen else 1)

    sampler, ways = wild.choices, len(wild.values) ** min(len(masses), 33)
    if exact := wild.equally_likely and ways <= count:
        draw = bind(each_choice, n=len(masses), options=len(wild.values))
        sampler, count = replace(sampler, draw=draw, enumerated=True), ways
    inputs = wild.values, [scores @ direction, masses], [scores, leverage], leverage
    evaluate = bind(restricted_terms, *(np.asarray(one, problem.job.dtype) for one in inputs))
    evaluator = NativeEvaluator.of_array_function(evaluate, 16 * len(masses))
    job = problem.job.evaluating(replace(evaluator, samplers=(sampler,)), 5)
    terms = np.array(
        run(job, key_words(seed), 0, count, how, "Restricting").T, np.float64, order="C"
    )
    error = size * np.linalg.norm(contrast @ fit.back) if seen else np.nan
    return Restricted(
        float(contrast @ problem.estimate), float(error), terms, exact, 100 * epsilon ** (3 / 4)
    )
