"""The t statistics of rearranged data, for permutation tests. All of it also runs in NumPy."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxboot_kernels.base.arrays import AnyArray, matmul, namespace, pytree, row_sums
from jaxboot_kernels.estimators.least_squares import invert_gram
from jaxboot_kernels.random.draws import group_sums
from jaxboot_kernels.random.resamples import Indices, Weights

# A projection of a unit vector is off by a few epsilons. Below this many, a length counts as 0.
_EPSILONS = 64


@pytree
class Groups:
    """A partition of the last axis. Sorted by `order`, each group begins at one of `starts`."""

    codes: Int[AnyArray, "n"]
    order: Int[AnyArray, "n"]
    starts: Int[AnyArray, "groups"]

    @staticmethod
    def of(codes: np.ndarray) -> Groups:
        """From each element's group, counted from 0 with none empty."""
        sizes = np.bincount(codes)
        parts = codes, codes.argsort(kind="stable"), sizes.cumsum() - sizes
        return Groups(*(part.astype(np.int32) for part in parts))

    def sums(self, values: Float[AnyArray, "*batch n"]) -> Float[AnyArray, "*batch groups"]:
        """The sum of each group."""
        if namespace(values, self) is np:
            return np.add.reduceat(values[..., self.order], self.starts, axis=-1)
        flat = group_sums(values.reshape(-1, values.shape[-1]), self.codes, len(self.starts))
        return flat.reshape(*values.shape[:-1], -1)


def noise(dtype: np.dtype) -> float:
    """The length that rounding may give to what is left of a unit vector."""
    return _EPSILONS * float(np.finfo(dtype).eps)


def t_ratio(
    values: AnyArray, errors: AnyArray, least_value: AnyArray, least_error: AnyArray
) -> AnyArray:
    """`values / errors`, where those up to `least_value` and `least_error` are only rounding.

    With no error, t is infinite; or 0, if there is no value either.
    """
    xp = namespace(values, errors)
    is_exact = errors <= least_error
    limits = xp.where(abs(values) <= least_value, 0, xp.copysign(np.inf, values) + 0 * values)
    return xp.where(is_exact, limits, values / xp.where(is_exact, 1, errors))


@pytree
class ErrorModel:
    """How residuals give a coefficient's standard error.

    Attributes:
        freedom: n − p.
        least: Residuals that are no longer than this are only rounding.
        inflation: For the sandwich estimate, G (n − 1) / ((G − 1) (n − p)) with G clusters, which
            is HC1 if each row is one. None for the classical estimate.
    """

    freedom: Float[AnyArray, ""]
    least: Float[AnyArray, "*#batch"]
    inflation: Float[AnyArray, ""] | None = None
    clusters: Groups | None = None

    def t(
        self,
        values: Float[AnyArray, "*batch"],
        directions: Float[AnyArray, "*#batch n"],
        residuals: Float[AnyArray, "*#batch n"],
    ) -> Float[AnyArray, "*batch"]:
        """The t statistics of `values` = direction · response, where both have length 1."""
        xp, least = namespace(values), self.least
        if self.inflation is None:
            variances = row_sums(residuals * residuals) / self.freedom
        else:
            scores = directions * residuals
            scores = scores if self.clusters is None else self.clusters.sums(scores)
            variances = self.inflation * row_sums(scores * scores)
        return t_ratio(values, xp.sqrt(variances), least, least / xp.sqrt(self.freedom))


def freedman_lane_t(
    basis: Float[AnyArray, "p n"],
    directions: Float[AnyArray, "k n"],
    responses: Float[AnyArray, "k n"],
    errors: ErrorModel,
    orders: Sequence[Indices],
) -> Float[AnyArray, "batch k"]:
    """The t statistic of each coefficient, after its own response is put in each order.

    `basis` is orthonormal and spans the design, and coefficient j is `directions[j]` · response,
    up to its units. The fit of the model without that term changes neither the coefficient nor the
    residuals, so it need not be added back.
    """
    xp, order = namespace(basis, orders), orders[0].in_order()
    moved = xp.asarray(responses)[:, order]
    values = matmul(moved, directions[..., None])[..., 0]
    return errors.t(values, directions[:, None], _residuals(basis, moved)).T


def moved_terms_t(
    terms: Float[AnyArray, "q levels #n"],
    levels: Int[AnyArray, "n"],
    basis: Float[AnyArray, "p n"],
    response: Float[AnyArray, "n"],
    contrasts: Float[AnyArray, "q q"],
    errors: ErrorModel,
    orders: Sequence[Indices],
) -> Float[AnyArray, "batch q"]:
    """The t statistics of the terms that move with a column; NaN if the design is singular.

    `basis` is orthonormal and spans the terms that stay, which have been taken out of `response`.
    So by the Frisch–Waugh–Lovell theorem only a q × q system is left. `contrasts` maps its solution
    to the coefficients.
    """
    xp, rows = namespace(basis, orders), moved_terms(terms, levels, orders)
    lengths = row_sums(rows * rows).max(axis=1)
    rows = _residuals(basis, rows)
    inverse = invert_gram(matmul(rows, rows.mT))
    is_regular = noise(rows.dtype) ** 2 * lengths * xp.trace(inverse, axis1=1, axis2=2) < 1
    pulls = matmul(xp.where(is_regular[:, None, None], inverse, np.nan), rows)
    fit = matmul(matmul(pulls, response)[:, None], rows)
    directions = matmul(contrasts[None], pulls)
    directions = directions / xp.sqrt(row_sums(directions * directions))[..., None]
    return errors.t(matmul(directions, response), directions, response[None, None] - fit)


def moved_terms(
    terms: Float[AnyArray, "q levels #n"], levels: Int[AnyArray, "n"], orders: Sequence[Indices]
) -> Float[AnyArray, "batch q n"]:
    """The terms of each row, once it has the level of the row that each order puts in its place."""
    xp = namespace(terms, orders)
    rows = np.arange(terms.shape[2], dtype=np.int32)[None]
    return xp.asarray(terms)[:, xp.asarray(levels)[orders[0].in_order()], rows].swapaxes(0, 1)


def correlation_t(
    centred: Float[AnyArray, "d n"],
    clusters: Groups | None,
    orders: Sequence[Indices],
    *,
    moving: tuple[int, ...],
    pairs: tuple[tuple[int, int], ...],
) -> Float[AnyArray, "batch pairs"]:
    """Σ xy / √Σ (xy)² for `pairs` of columns, after each of the `moving` ones is put in its order.

    This is the studentized correlation of DiCiccio and Romano (2017). With clusters, each one's sum
    of products takes the place of a row's product.
    """
    xp = namespace(centred, orders)
    columns = [column[None] for column in xp.asarray(centred)]
    for at, order in zip(moving, orders, strict=True):
        columns[at] = columns[at][0][order.in_order()]
    products = xp.stack([columns[i] * columns[j] for i, j in pairs], axis=1)
    products = products if clusters is None else clusters.sums(products)
    return t_ratio(row_sums(products), xp.sqrt(row_sums(products * products)), np.inf, 0)


def stratified_welch_t(
    sums: Float[AnyArray, "k units"],
    sizes: Float[AnyArray, "units"],
    leaders: Int[AnyArray, "units"],
    strata: Groups,
    shares: Sequence[Weights],
) -> Float[AnyArray, "batch k"]:
    """The t statistic of the difference of two means within strata.

    The difference is the coefficient of the first sample's indicator beside a term for each
    stratum, and its variance is HC2. In one stratum that makes Welch's t. A unit has `sizes` rows,
    of which `leaders` has one. Their `sums` are about the stratum's mean, and have length 1.
    """
    xp, totals = namespace(sums, shares), strata.sums(sizes)[strata.codes][None]
    held, sizes, least = shares[0].values[:, leaders], sizes[None], noise(sums.dtype)
    indicator = held - strata.sums(held * sizes)[:, strata.codes] / totals
    indicator = indicator / xp.sqrt(row_sums(sizes * indicator * indicator))[:, None]
    values = matmul(indicator, sums.T)
    residuals = sums[None] - values[..., None] * (sizes * indicator)[:, None]
    slack = 1 - sizes / totals - sizes * indicator * indicator
    weights = indicator * indicator / xp.where(slack > least, slack, np.inf)
    errors = xp.sqrt(matmul(residuals * residuals, weights[..., None])[..., 0])
    return t_ratio(values, errors, least, least * abs(values))


def _residuals(basis: Float[AnyArray, "p n"], rows: Float[AnyArray, "*batch n"]) -> AnyArray:
    flat = rows.reshape(-1, rows.shape[-1])
    return (flat - matmul(matmul(flat, basis.T), basis)).reshape(rows.shape)
