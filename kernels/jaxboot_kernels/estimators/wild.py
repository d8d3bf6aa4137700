"""Least squares under the wild bootstrap, from sums by cluster, so at a cost free of the rows.

These also run in NumPy. A resample is the position of each cluster's multiplier among `values`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxboot_kernels.base.arrays import AnyArray, matmul, namespace, pytree, row_sums
from jaxboot_kernels.estimators.effects import Effects, level_sums
from jaxboot_kernels.random.resamples import Weights


def wild_coefficients(
    values: Float[AnyArray, "options"],
    pulls: Float[AnyArray, "clusters p"],
    coefficients: Float[AnyArray, "p"],
    choices: Sequence[Weights],
) -> Float[AnyArray, "batch p"]:
    """Each cluster moves the coefficients by its `pulls`, times one less than its multiplier."""
    return coefficients[None] + matmul(_multipliers(values, choices) - 1, pulls)


def restricted_terms(
    values: Float[AnyArray, "options"],
    own: Float[AnyArray, "2 clusters"],
    scores: Float[AnyArray, "2 clusters p"],
    leverage: Float[AnyArray, "clusters p"],
    choices: Sequence[Weights],
) -> Float[AnyArray, "batch 5"]:
    """Five numbers that give a coefficient's t statistic under any null (Roodman et al., 2019).

    With the null d standard errors below the estimate, the clusters' scores are
    `scores[0] + d * scores[1]`, and their parts in this coefficient are `own[0] + d * own[1]`.
    The statistic is then (a + d b) / sqrt(c + 2 d e + d² f), and these are a, b, c, e and f.
    """
    multipliers = _multipliers(values, choices)
    first, second = (
        multipliers * own[at][None] - matmul(matmul(multipliers, scores[at]), leverage.T)
        for at in range(2)
    )
    sums = [row_sums(first * first), row_sums(first * second), row_sums(second * second)]
    return namespace(first).column_stack([matmul(multipliers, own.T), *sums])


@pytree
class Refit:
    """What a coefficient's cluster-robust variance becomes when the residuals are multiplied.

    This is for what `restricted_terms` does not cover: crossed clusters, and many absorbed effects.

    Attributes:
        parts: The residuals, and the unit vector that the coefficient measures.
        basis, roots, effects: The orthonormal design, the weights' roots and what is absorbed.
        units: The place of each row's multiplier.
        cells: Each row's cell in each clustering, in one numbering.
        factors: The variance is the sum of the cells' squared scores times these.
    """

    parts: Float[AnyArray, "2 n"]
    basis: Float[AnyArray, "n p"]
    roots: Float[AnyArray, "n"]
    effects: Effects | None
    units: Int[AnyArray, "n"]
    cells: Int[AnyArray, "clusterings n"]
    factors: Float[AnyArray, "cells"]

    def scores(self, multipliers: Float[AnyArray, "batch units"]) -> list[AnyArray]:
        """`(batch, cells)` for each of the `parts`, once the model has been fitted to it."""
        xp, roots, found = namespace(self, multipliers), self.roots[None], []
        for part in self.parts:
            rows = multipliers[:, self.units] * part[None]
            if self.effects:
                rows = roots * self.effects.removed(rows / xp.where(roots > 0, roots, 1), roots**2)
            rows = (rows - matmul(matmul(rows, self.basis), self.basis.T)) * self.parts[1:]
            found.append(sum(level_sums(rows, own, len(self.factors)) for own in self.cells))
        return found


def refitted_terms(
    values: Float[AnyArray, "options"],
    own: Float[AnyArray, "2 units"],
    refit: Refit,
    choices: Sequence[Weights],
) -> Float[AnyArray, "batch 5"]:
    """As `restricted_terms`, by a fit to each replicate's rows."""
    multipliers = _multipliers(values, choices)
    first, second = refit.scores(multipliers)
    products = first * first, first * second, second * second
    sums = (matmul(one, refit.factors) for one in products)
    return namespace(first).column_stack([matmul(multipliers, own.T), *sums])


def quadratic_terms(
    values: Float[AnyArray, "options"],
    own: Float[AnyArray, "2 units"],
    forms: Float[AnyArray, "3 units units"],
    choices: Sequence[Weights],
) -> Float[AnyArray, "batch 5"]:
    """The same for few units, from the matrices of c, e and f in their multipliers."""
    multipliers = _multipliers(values, choices)
    sums = (row_sums(matmul(multipliers, form) * multipliers) for form in forms)
    return namespace(multipliers).column_stack([matmul(multipliers, own.T), *sums])


def _multipliers(values: AnyArray, choices: Sequence[Weights]) -> AnyArray:
    return namespace(values, choices).asarray(values)[choices[0].values.astype(np.int32)]
