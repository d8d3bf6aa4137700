"""Replicates of least squares at a cost that follows the clusters, and not the rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxboot._core.samples import Sample
from jaxboot.schemes._base import Form, Perturbation, Sampler
from jaxboot.statistics._abilities import NativeTwin
from jaxboot.statistics._builtin import row_evaluator
from jaxboot.statistics._evaluators import Cost, Evaluator, NativeEvaluator
from jaxboot.statistics._linear_fit import LinearFit
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import AnyArray, bind, is_traced, matmul, pytree, static
from jaxboot_kernels.estimators.effects import fits_of_sums
from jaxboot_kernels.estimators.wild import wild_coefficients
from jaxboot_kernels.random.draws import sums_by
from jaxboot_kernels.random.resamples import Weights

# The clusters' sums are kept if they are this few, or at most so many times the fit's own numbers.
_FEW_SUMS, _SUMS_FOR_EACH = 2**22, 4
# Absorbing effects from the rows costs about so many products for each number.
_COST_OF_ABSORBING = 100


def by_cluster(
    linear_fit: Callable[[], LinearFit], sample: Sample, sampler: Sampler
) -> Evaluator | None:
    """The evaluator that takes the clusters' own draws, if the scheme has them and it pays."""
    if is_traced(sample.arrays):
        return None
    if sampler.wild and sampler.form is Form.POINTS:
        return _of_multipliers(linear_fit(), sample, sampler.wild)
    if not sampler.by_cluster:
        return None
    fit, (of_clusters, clusters) = linear_fit(), sampler.by_cluster
    dummies, (n, p), count = fit.dummies(clusters), fit.basis.shape, int(clusters.max()) + 1
    k = dummies.count + p + 1
    pairs, numbers = k * (k + 1) // 2, n * (p + 1 + sample.tables[0].n_effects)
    if count * pairs > max(_FEW_SUMS, _SUMS_FOR_EACH * numbers) or (
        pairs * (count + 2 * dummies.count) > n * (p + 1) * (p + 1 + _COST_OF_ABSORBING)
    ):
        return None
    sums = np.zeros((pairs + 1, count), sample.dtype)
    for row, products in zip(sums, fit.products(clusters, dummies), strict=False):
        row[:] = products
    sums[-1] = np.bincount(clusters, fit.roots**2) / (fit.roots**2).sum()
    # In these units a dummy's row has about the mean weight, as the test of its pivot assumes.
    scales = np.where(np.arange(k) < dummies.count, (fit.roots**2).mean() ** -0.5, 1)
    sums[:-1] *= np.outer(scales, scales)[np.triu_indices(k)][:, None].astype(sample.dtype)
    back, start = (part.astype(sample.dtype) for part in (fit.back, fit.coefficients))
    prepared = _OfSums(sums, back, start, dummies.count)
    return replace(row_evaluator([prepared], sample.dtype), samplers=(of_clusters,))


def _of_multipliers(fit: LinearFit, sample: Sample, wild: Perturbation) -> Evaluator:
    """The coefficients are linear in the clusters' multipliers, so no new response is made."""
    scores = fit.basis * (fit.roots * wild.residuals / fit.unit)[:, None]
    scores = np.vstack([sums_by(one.clusters, scores) for one in sample.by_each_factor])
    inputs = (part.astype(sample.dtype) for part in (scores @ fit.back.T, fit.coefficients))
    evaluate = bind(wild_coefficients, wild.values, *inputs)
    found = NativeEvaluator.of_array_function(evaluate, 4 * len(scores))
    return replace(found, samplers=(wild.choices,))


@pytree
class _OfSums(NativeTwin):
    sums: Float[AnyArray, "pairs+1 clusters"]
    back: Float[AnyArray, "p p"]
    coefficients: Float[AnyArray, "p"]
    n_dummies: int = static()

    def from_weights(self, weights: Weights) -> Array:
        drawn = weights.values[:, : self.sums.shape[1]]
        changes = fits_of_sums(self.sums.T, drawn, self.n_dummies, len(self.back))
        return self.coefficients[None] + matmul(changes, self.back.T)

    def native(self) -> Callable[[Any], np.ndarray]:
        sums, epsilon = native.reals(self.sums), float(np.finfo(self.back.dtype).eps)
        changes = native.kernels.fits_of_sums(sums, self.n_dummies, len(self.back), epsilon)
        # Unlike a matrix product, this rounds a replicate in one way whatever batch it is in.
        return lambda batch: self.coefficients + np.einsum("bj,ij->bi", changes(batch), self.back)

    def cost(self) -> Cost:
        return Cost(4 * len(self.sums), min_chunk=16)
