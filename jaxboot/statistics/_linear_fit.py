"""A least-squares fit as inference needs it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from jaxboot._core.samples import is_within
from jaxboot_kernels.estimators.effects import Effects
from jaxboot_kernels.random.draws import sums_by


@dataclass(frozen=True, eq=False)
class LinearFit:
    """A least-squares fit in float64, with the response divided by `unit`.

    Attributes:
        basis: `(n, p)` orthonormal columns that span the design, less any effects.
        residuals: `(n,)`; times `unit` they are the data's.
        back: `(p, p)`, from a change along the basis to that of the coefficients.
        roots: `(n,)`, of the weights. The basis and the residuals have been multiplied by them.
        effects: Those that are absorbed.
    """

    basis: np.ndarray
    residuals: np.ndarray
    back: np.ndarray
    unit: float
    coefficients: np.ndarray
    roots: np.ndarray
    effects: Effects | None = None

    def weighted(self, weights: np.ndarray, rows: np.ndarray, n: int) -> LinearFit:
        """The fit under the weights of these rows, which are those `rows` among `n`."""
        columns, effects = np.vstack([self.basis.T, self.residuals]), self.effects
        if effects:
            columns = np.vstack([effects.removed(own[None], weights[None]) for own in columns])
            codes = np.zeros((len(effects.codes), n), np.int32)
            codes[:, rows] = effects.codes
            effects = replace(effects, codes=codes)
        roots, whole = np.zeros(n), np.zeros((len(columns), n))
        roots[rows] = np.sqrt(weights)
        whole[:, rows] = roots[rows] * columns
        basis, triangle = np.linalg.qr(whole[:-1].T)
        back, change = self.back @ np.linalg.pinv(triangle), whole[-1] @ basis
        is_regular = abs(triangle.diagonal()).min() > 1e-7 * weights.mean() ** 0.5
        found = np.where(is_regular, self.coefficients + back @ change, np.nan)
        return LinearFit(basis, whole[-1] - basis @ change, back, self.unit, found, roots, effects)

    def direction(self, contrast: np.ndarray) -> np.ndarray:
        """The unit vector along the basis that a contrast of the coefficients measures."""
        row = contrast @ self.back
        row = row / abs(row).max()
        return row / np.linalg.norm(row)

    def dummies(self, clusters: np.ndarray | None) -> Dummies:
        """The effects whose levels are shared among clusters. Without clusters, each row is one."""
        held, nested, shared = np.flatnonzero(self.roots), list[Any](), list[Any]()
        for codes in () if self.effects is None else self.effects.codes:
            is_nested = clusters is not None and is_within(codes[held], clusters[held])
            (nested if is_nested else shared).append(codes)
        each = Effects.of(shared) if shared else Effects(np.zeros((0, len(self.roots)), int), 0, 0)
        codes = each.codes + each.n_first * (np.arange(len(shared)) > 0)[:, None]
        within = Effects.of(nested) if nested else None
        return Dummies(codes, each.n_first + each.n_others, within, self.roots)

    def sums_along(self, clusters: np.ndarray | None) -> Callable[[np.ndarray], np.ndarray]:
        """What gives the coordinates of each cluster's part of some residuals.

        They are along the basis, and then along orthonormal columns that span the `dummies`.
        """
        dummies = self.dummies(clusters)
        whiten = np.zeros((0, 0))
        if dummies.count:
            whole = np.zeros(len(self.roots), np.intp)
            gram = np.vstack([dummies.sums(whole, column) for column in dummies.columns()])
            values, vectors = np.linalg.eigh(gram)
            kept = values > 1e-9 * (self.roots**2).mean()
            whiten = vectors[:, kept] / np.sqrt(values[kept])
        units = np.arange(len(self.roots)) if clusters is None else clusters
        return lambda residuals: np.hstack(
            [
                sums_by(clusters, self.basis * residuals[:, None]),
                dummies.sums(units, residuals) @ whiten,
            ]
        )

    def products(self, clusters: np.ndarray, dummies: Dummies) -> Iterator[np.ndarray]:
        """For each cluster, the upper triangle of the products of dummies, basis and residuals."""
        own = [*np.ascontiguousarray(self.basis.T), self.residuals]
        for at, column in enumerate(chain(dummies.columns(), own)):
            if at < dummies.count:
                yield from dummies.sums(clusters, column).T[at:]
            for other in own[max(at - dummies.count, 0) :]:
                yield np.bincount(clusters, column * other)


@dataclass(frozen=True, eq=False)
class Dummies:
    """The `count` levels of the effects that a resample of clusters must fit again.

    Attributes:
        codes: `(factors, n)`, in one numbering.
        nested: The other effects, each of whose levels lies in one cluster.
    """

    codes: np.ndarray
    count: int
    nested: Effects | None
    roots: np.ndarray

    def columns(self) -> Iterator[np.ndarray]:
        """Each level's dummy, less the nested effects and times the roots of the weights."""
        for level in range(self.count):
            column: Any = 1.0 * (self.codes == level).any(axis=0, keepdims=True)
            column = self.nested.removed(column, self.roots[None] ** 2) if self.nested else column
            yield self.roots * column[0]

    def sums(self, units: np.ndarray, column: np.ndarray) -> np.ndarray:
        """`(units, count)`: the products with a column that is free of the nested effects."""
        n_units, values = int(units.max()) + 1, self.roots * column
        found = np.zeros(n_units * self.count)
        for own in self.codes:
            found += np.bincount(units.astype(np.int64) * self.count + own, values, len(found))
        return found.reshape(n_units, self.count)
