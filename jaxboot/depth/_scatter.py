"""A centre and covariance with a high breakdown point."""

from __future__ import annotations

from functools import partial

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxboot._core import backend
from jaxboot._core.chunks import in_chunks
from jaxboot.depth._calls import eps_of, for_each_vector
from jaxboot.depth._inputs import as_weighted
from jaxboot_kernels.affine import divide, drawn_in, lengths, span_of
from jaxboot_kernels.base.arrays import (
    AnyArray,
    bind,
    is_traced,
    matmul,
    namespace,
    pytree,
    row_sums,
)
from jaxboot_kernels.base.loops import where_needed
from jaxboot_kernels.depth.scatter import TAIL, Bulk, bulk_of, cutoff_ratio

# The search holds a few arrays with a row for each of up to 128 directions.
_DIRECTIONS = 32


@pytree
class Scatter:
    """Where the bulk of the data lies. With several weight vectors, each has a leading axis.

    Attributes:
        center: `(d,)`, or a number for data of shape `(n,)`.
        covariance: `(d, d)`, or a number for such data.

    Example:
        >>> found = jb.depth.scatter([1, 2, 3, 4, 5, 1000])
        >>> print(found.center)
        3.0
    """

    center: AnyArray
    covariance: AnyArray


def scatter(data: ArrayLike, weights: ArrayLike | None = None) -> Scatter:
    """A centre and covariance that up to nearly half of the weight cannot carry away.

    They are the moments of the rows that are not outliers, so on normal data they are close to the
    ordinary ones. Outliers are told by their Mahalanobis distance from the tightest half of the
    rows that a search finds. The approximate depths and the Tukey median whiten the data by this.

    The covariance is singular only if the data are. If the tightest half lies in a hyperplane, as
    with a rare 0/1 column, the centre lies in that plane, and the rows off it still count towards
    the covariance. No random numbers are used.

    Args:
        data: `(n, d)` or `(n,)`; an array or a frame.
        weights: `(n,)` or `(B, n)`. They need not sum to one, and counts give the value of the
            rows so repeated. Equal by default.

    Returns:
        A `Scatter`. It holds NumPy values unless an argument is traced.

    References:
        Rousseeuw and Van Driessen (1999).

    Example:
        >>> data = np.random.RandomState(0).normal(size=(200, 3))
        >>> data[:60] += 1000
        >>> found = jb.depth.scatter(data)
        >>> print(found.center.round(1), np.diag(found.covariance).round(1))
        [-0.1 -0.1 -0.2] [1.  1.  0.9]
    """
    sample = as_weighted(data, weights)
    (n, d), row = sample.data.shape, sample.table.values.shape[1:]
    function = bind(_moments, sample.data)
    found = for_each_vector(function, sample, d + d * d, 64 * n * d * d, backend.SEARCHES)
    return Scatter(sample.shaped(found[:, :d], row), sample.shaped(found[:, d:], row + row))


def bulk_in_chunks(
    data: Float[AnyArray, "n d"], weights: Float[AnyArray, "batch n"], rounding: float
) -> Bulk:
    """`bulk_of`, a few weight vectors at a time."""
    cost, traced = len(data) * max(data.shape[1], _DIRECTIONS), is_traced(data, weights)

    def of(some: AnyArray) -> Bulk:
        # A weight vector that is padding or is bad gives NaN, which its caller deals with.
        with np.errstate(all="ignore"):
            return bulk_of(data, some, rounding)

    return in_chunks(of, weights, cost, traced)


@pytree
class KnownBulk:
    """The bulk under equal weights, which also serves any weights that look like a resample's.

    Attributes:
        features: Of mean 0 and variance at most 1: where each row lies, and how far out.
    """

    bulk: Bulk
    features: Float[AnyArray, "n k"]

    @staticmethod
    def of(data: Float[AnyArray, "n d"], rounding: float) -> KnownBulk:
        """Find the bulk under equal weights. `rounding` is the relative error of the data."""
        xp = namespace(data)
        bulk = bulk_in_chunks(data, xp.ones((1, len(data)), data.dtype), rounding)
        rows, kept = drawn_in(data, rounding), (bulk.trust == 1).T
        places = xp.where(kept, span_of(rows, bulk.trust, rounding).whiten(rows)[0], 0)
        parts = [places, xp.log(lengths(places)[:, None] + 1e-3), kept.astype(data.dtype)]
        features = xp.concatenate(parts, axis=1)
        spread = xp.maximum(features.std(axis=0), 1e-3)
        return KnownBulk(bulk, (features - features.mean(axis=0)) / spread)

    def under(self, data: AnyArray, weights: Float[AnyArray, "batch n"], rounding: float) -> Bulk:
        """The bulk under each weight vector; sought afresh if the weights favour some rows."""
        xp, (n, k) = namespace(self, weights), self.features.shape
        means = divide(matmul(weights, self.features), row_sums(weights)[:, None])
        # Under a bootstrap n times this sum is about χ² on k degrees of freedom.
        unusual = n * row_sums(means**2) > 2 * (k + 5 * (2 * k) ** 0.5)
        shared = jax.tree.map(lambda part: xp.repeat(part, len(weights), axis=0), self.bulk)
        afresh = partial(bulk_in_chunks, data, rounding=rounding)
        return where_needed(unusual, afresh, weights, shared)


def _moments(given: AnyArray, weights: AnyArray, _: float) -> Float[AnyArray, "batch k"]:
    xp, traced, rounding = namespace(given, weights), is_traced(given, weights), eps_of(given)
    data = given.astype(weights.dtype)
    rows = drawn_in(data, rounding)

    def under(weights: AnyArray) -> AnyArray:
        bulk = bulk_in_chunks(data, weights, rounding)
        span = span_of(rows, weights * bulk.trust, rounding)
        offsets = xp.where(weights[:, :, None] > 0, span.deviations(rows), 0)

        def shares(weights: AnyArray) -> AnyArray:
            return (weights / row_sums(weights)[:, None])[:, None]

        central = weights * bulk.in_plane * (bulk.trust == 1)
        centre = span.anchor + matmul(shares(central), offsets) * span.scale
        steps = (offsets - span.mean) * xp.sqrt(shares(weights * bulk.trust)).mT * span.scale
        # Normal rows beyond the cutoff c have a mean squared distance of about c + 2.
        rank = xp.maximum(row_sums(span.free.astype(data.dtype)), 1)[:, None, None]
        beyond = (rank - 2 / 3) * cutoff_ratio(rank) + 2
        covariance = matmul(steps.mT, steps) * (1 - TAIL) / (1 - TAIL * beyond / rank)
        return xp.concatenate([centre, covariance], axis=1).reshape(len(weights), -1)

    return in_chunks(under, weights, data.size, traced)
