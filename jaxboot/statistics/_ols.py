"""Linear regression by least squares."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxboot._core.layout import Layout
from jaxboot._core.registry import SAVED_IF_SET
from jaxboot._core.samples import Sample
from jaxboot._core.tables import Table
from jaxboot._core.traits import Traits
from jaxboot.schemes._base import Sampler
from jaxboot.statistics._abilities import (
    ClosedJackknife,
    Influence,
    LinearModel,
    NativeInfluence,
    NativeTwin,
    Refits,
    TakesAtoms,
)
from jaxboot.statistics._absorbed import Absorbed, without_effects
from jaxboot.statistics._base import Fitted, Inputs
from jaxboot.statistics._builtin import Builtin, EachSample
from jaxboot.statistics._by_cluster import by_cluster
from jaxboot.statistics._columns import column_name, point_rows, point_weights
from jaxboot.statistics._evaluators import Cost, Evaluator
from jaxboot.statistics._formula import Formula, check_formula
from jaxboot.statistics._formula_parts import parts_of_formula
from jaxboot.statistics._linear_fit import LinearFit
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import (
    AnyArray,
    bind,
    is_traced,
    matmul,
    namespace,
    pad_rows,
    pytree,
)
from jaxboot_kernels.estimators.least_squares import solve_normal_equations, solve_rows
from jaxboot_kernels.estimators.moments import standardize
from jaxboot_kernels.random.resamples import Points, Weights

# While a table of the products of all pairs of columns is this small, one matrix product gives
# the normal equations of a whole chunk.
MOST_PRODUCTS = 2**22


class Regression(Builtin):
    """A model for the last column, or for a formula's response, that is linear in the others."""

    formula: str | None
    intercept: bool | str
    _absorbs: ClassVar[bool] = False
    _keeps_offset: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_formula(self.formula)
        if self.formula and parts_of_formula(self.formula).effects and not self._absorbs:
            raise ValueError(
                f"Only OLS absorbs the effects after the bar in {self.formula!r}. Write each as a "
                "term, as in 'y ~ x + C(firm)'."
            )
        if isinstance(self.intercept, bool | np.bool_):
            object.__setattr__(self, "intercept", bool(self.intercept))
        elif not isinstance(self.intercept, str) or self.intercept != "auto":
            raise ValueError(f"intercept must be True, False or 'auto', not {self.intercept!r}.")

    @property
    def inputs(self) -> Inputs:
        return Inputs(self._reader, adds_intercept=bool(self.intercept) and not self.formula)

    @property
    def _reader(self) -> Formula | None:
        return Formula(self.formula, self.intercept, self._keeps_offset) if self.formula else None

    def terms_and_response(self, sample: Sample) -> Sample:
        """Without the columns of a formula's effects or offset."""
        if not (apart := self._reader and self._reader.n_apart):
            return sample
        kept = np.r_[: sample.matrix.shape[1] - 1 - apart, -1]
        names = sample.names and tuple(sample.names[at] for at in kept)
        return replace(sample, tables=(Table(sample.matrix[:, kept], names),))

    def check_one_sample(self, samples: Sequence[Sample]) -> None:
        """Refuse independent samples."""
        if len(samples) > 1:
            raise ValueError(
                f"{self.name} was given {len(samples)} independent samples, but the rows of X "
                "and y belong together. Pass (X, y), of equal lengths, with paired=True."
            )

    def layout(self, sample: Sample) -> Layout:
        sample = self.terms_and_response(sample)
        d = sample.matrix.shape[1] - 1
        if d == 0:
            raise ValueError(
                f"{self.name} needs predictors and a response, and the data have one column. "
                "Pass (X, y) with paired=True, or one table whose last column is the response."
            )
        if len(sample.tables) > 1 and sample.tables[-1].matrix.shape[1] > 1:
            raise ValueError(
                f"{self.name} takes one response, but y has the shape {sample.arrays[-1].shape}. "
                "Pass (X, y) in that order, with one column in y."
            )
        names = (sample.names or tuple(f"x{j}" for j in range(d)))[:d]
        names = ("intercept", *names) if self.adds_intercept(sample) else names
        if sample.total <= len(names) or sample.n < len(names):
            raise ValueError(
                f"{self.name} has {len(names)} coefficients ({', '.join(names):.200}) and only "
                f"{sample.n} rows. It needs more rows than coefficients: use fewer columns."
            )
        return Layout((len(names),), names)

    def whitened_design(self, sample: Sample) -> tuple[AnyArray, AnyArray]:
        """Orthonormal columns that span the design, and the matrix from those to coefficients."""
        frame, rows = self._least_squares(self.terms_and_response(sample))
        return rows[:, :-1], frame.back / frame.scale[-1]

    def terms_along(self, sample: Sample, change: np.ndarray) -> list[str]:
        """The terms that `change` moves most, with each scaled by the range of its column."""
        names = Regression.layout(self, sample).names or ()
        spreads = np.ptp(self.terms_and_response(sample).matrix[:, :-1], axis=0)
        sizes = np.nan_to_num(abs(change)) * np.concatenate(
            [[0] * self.adds_intercept(sample), spreads]
        )
        sizes = sizes if sizes.max() > 1e-6 * np.nan_to_num(abs(change)).max() else abs(change)
        return [name for name, size in zip(names, sizes, strict=True) if size > sizes.max() / 3]

    def _least_squares(self, sample: Sample) -> tuple[_Frame, AnyArray]:
        """The QR fit: its coordinates, and the orthonormal design with the residuals last."""
        xp, added = namespace(sample.matrix), self.adds_intercept(sample)
        data = sample.matrix if xp is jnp else sample.matrix.astype(np.float64)
        if added:
            data = xp.concatenate([xp.ones_like(data[:, :1]), data], axis=1)
        constant = 0 if added else _constant_column(sample)
        p = data.shape[1] - 1
        is_constant = np.arange(p + 1) == constant
        # Without a constant column to take it up, a shift would change the model.
        center = xp.where(is_constant | (constant is None), 0, standardize(data)[1])
        scale = xp.ldexp(xp.ones_like(center), xp.frexp(abs(data - center).max(axis=0))[1] - 1)
        scaled = (data - center) / scale
        basis, triangle = xp.linalg.qr(scaled[:, :p])
        whiten: AnyArray
        if xp is np:
            _check_rank(sample, triangle, np.linalg.norm(data / scale, axis=0), added, self.name)
            whiten = np.linalg.inv(triangle)
        else:
            whiten = _invert_triangle(triangle)
        fitted = matmul(scaled[:, p], basis)
        residuals = scaled[:, p] - matmul(basis, fitted)
        back, offset = whiten * (scale[p] / scale[:p, None]), xp.zeros_like(fitted)
        if constant is not None:
            share = is_constant[:p].astype(data.dtype) / data[0, constant]
            back, offset = back - share[:, None] * matmul(center[:p], back)[None], share * center[p]
        frame = _Frame(center, scale, whiten, fitted, back, offset + matmul(back, fitted))
        return frame, xp.concatenate([basis, residuals[:, None]], axis=1)

    def adds_intercept(self, sample: Sample) -> bool:
        """Whether a column of ones goes before the data's."""
        if self.intercept == "auto":
            return self.formula is None and _constant_column(sample) is None
        return bool(self.intercept)


@dataclass(frozen=True)
class OLS(Regression, TakesAtoms):
    """Least-squares coefficients, by a formula, of paired `(X, y)`, or of a table that ends in y.

    Args:
        formula: Such as `"y ~ x + group"`, for a frame. It needs the extra `jaxboot[formula]`.
            Fixed effects after a bar are absorbed, as in `"y ~ x | firm + region^year"`, and
            `offset(z)` is a term whose coefficient is 1.
        intercept: Without a formula, whether to add one as the first coefficient. `"auto"` does
            unless `X` has a constant column; a traced `X` cannot be read, and always gets one.

    Example:
        >>> data = [[x, 1 + 2 * x + x % 2] for x in range(20)]
        >>> result = jb.bootstrap(data, jb.statistics.OLS(), key=0)
        >>> print(np.round(result.estimate, 2))
        [1.43 2.01]
    """

    formula: str | None = field(default=None, metadata=SAVED_IF_SET)
    intercept: bool | str = field(default="auto", kw_only=True)

    traits = Traits("coefficient", failure="are undefined (the resampled design is singular)")
    _absorbs: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return "ols"

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        self.check_one_sample(samples)
        fitted, (sample,) = _LeastSquares(self, samples), samples
        if sample.tables[0].n_effects and sample.clusters is None:
            fitted.notes += (
                "With no clusters, the rows of each level of the effects are taken as independent. "
                "For a panel, pass the unit that is followed over time as clusters.",
            )
        return fitted

    def prepare(self, sample: Sample) -> Whitened | Absorbed:
        if not (self._reader and self._reader.n_apart):
            return self.whitened(sample)
        within, effects = without_effects(sample)
        return Absorbed(self.whitened(within, 0), effects, sample.matrix[:, -1])

    def whitened(self, sample: Sample, most_products: int = MOST_PRODUCTS) -> Whitened:
        """The fit to a sample that has no effects."""
        frame, rows = self._least_squares(sample)
        rows, p = pad_rows(rows, sample.size).T.copy(), len(frame.back)
        upper = np.triu_indices(p, m=p + 1)
        few = len(upper[0]) * sample.size <= most_products
        products = (rows[upper[0]] * rows[upper[1]]).T.copy() if few else None
        parts = jax.tree.map(lambda part: part.astype(sample.dtype), (frame, rows, products))
        return Whitened(parts[0], parts[1], parts[2], np.int32(sample.n))

    def atom_code(self, sample: Sample) -> Callable[[np.ndarray], np.ndarray]:
        frame = self._least_squares(sample)[0]
        return lambda rows: np.dstack(frame.whitened(rows))


def unidentified_direction(basis: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """A direction in the null space of the rows of positive weight; None at full rank."""
    held = basis[weights > 0].astype(np.float64)
    values, vectors = np.linalg.eigh(held.T @ held)
    lost = values <= float(np.finfo(basis.dtype).eps) ** 0.5 * max(values[-1], 1e-3)
    return vectors[:, lost].sum(axis=1) if lost.any() else None


class _LeastSquares(EachSample, LinearModel):
    statistic: OLS

    def unidentified_terms(self, weights: np.ndarray) -> list[str]:
        fit = self.linear_fit()
        basis = fit.basis.astype(self.samples[0].dtype)
        if fit.effects:
            basis = np.nan_to_num(fit.effects.removed(basis.T, 1.0 * (weights > 0)[None])).T
        direction = unidentified_direction(basis, weights)
        if direction is None:
            return []
        return self.statistic.terms_along(self.samples[0], fit.back @ direction)

    def linear_fit(self) -> LinearFit:
        model: Any = self.prepared[0]
        effects = None
        if isinstance(model, Absorbed):
            model, effects = model.within, model.effects.first_rows(model.within.n)
        rows, frame = np.asarray(model.rows[:, : model.n], np.float64), model.frame
        back, found = (part.astype(np.float64) for part in (frame.back, frame.coefficients))
        unit, roots = float(frame.scale[-1]), np.ones(model.n)
        return LinearFit(rows[:-1].T, rows[-1], back, unit, found, roots, effects)

    def evaluator(self, samplers: Sequence[Sampler], count: float = 0) -> Evaluator:
        found = by_cluster(self.linear_fit, self.samples[0], samplers[0]) if count else None
        return found or super().evaluator(samplers, count)


@pytree
class _Frame:
    """The coordinates in which the data's design is orthonormal and their own fit is zero."""

    center: Float[AnyArray, "p+1"]
    scale: Float[AnyArray, "p+1"]
    whiten: Float[AnyArray, "p p"]
    fitted: Float[AnyArray, "p"]
    back: Float[AnyArray, "p p"]
    coefficients: Float[AnyArray, "p"]

    def restore(self, changes: Float[AnyArray, "batch p"]) -> AnyArray:
        return self.coefficients[None] + matmul(changes, self.back.T)

    def whitened(self, rows: Float[AnyArray, "batch m d"]) -> tuple[AnyArray, AnyArray]:
        """The design and the residuals of new observations."""
        xp = namespace(self, rows)
        if rows.shape[2] < len(self.center):
            rows = xp.concatenate([xp.ones_like(rows[..., :1]), rows], axis=2)
        scaled = (rows - self.center[None, None]) / self.scale[None, None]
        design = matmul(scaled[..., :-1], self.whiten)
        return design, scaled[..., -1] - matmul(design, self.fitted)

    def from_points(self, points: Points) -> Float[Array, "batch p"]:
        design, residuals = self.whitened(point_rows(points))
        weights = point_weights(points).values
        return self.restore(solve_rows(design.swapaxes(1, 2), residuals, weights))


@pytree
class Whitened(Refits, NativeTwin, NativeInfluence, ClosedJackknife):
    """Least squares in the `frame` where the design is orthonormal.

    `rows` holds that design, and last the residuals. `products` has the products of all pairs of
    those, unless they are too many.
    """

    frame: _Frame
    rows: Float[AnyArray, "p+1 size"]
    products: Float[AnyArray, "size pairs"] | None
    n: Int[AnyArray, ""]

    def from_weights(self, weights: Weights) -> Array:
        if self.products is None:
            changes = solve_rows(self.rows[None, :-1], self.rows[-1:], weights.values)
            return self.frame.restore(changes)
        p = len(self.rows) - 1
        places = np.zeros((p, p + 1), np.int32)
        places[np.triu_indices(p, m=p + 1)] = np.arange(self.products.shape[1])
        sums = matmul(weights.values, self.products)
        gram = sums[:, np.maximum(places[:, :p], places[:, :p].T)]
        return self.frame.restore(solve_normal_equations(gram, sums[:, places[:, p]]))

    def for_points(self, width: int) -> Evaluator:
        return Evaluator(bind(_Frame.from_points, self.frame), Cost(2 * width * len(self.rows)))

    def estimate(self) -> np.ndarray:
        return self.frame.coefficients

    def jackknife(self) -> np.ndarray:
        """The change without row i, −(XᵀX)⁻¹ xᵢ eᵢ / (1 − hᵢ). NaN where the leverage hᵢ is 1."""
        rows = np.asarray(self.rows, np.float64)[:, : self.n]
        slack = 1 - (rows[:-1] ** 2).sum(axis=0)
        slack[slack <= np.finfo(self.rows.dtype).eps ** (2 / 3)] = np.nan
        return -(rows[:-1] * (rows[-1] / slack)).T @ self.frame.back.T

    def native(self) -> Callable[[Any], np.ndarray]:
        changes = self._native_changes()
        return lambda batch: self.frame.coefficients + changes(batch)

    def influence(self) -> Influence:
        return Influence.of(self._native_changes(), np.ones(len(self.rows) - 1))

    def cost(self) -> Cost:
        return Cost(self.rows.size if self.products is None else 2 * len(self.rows) ** 2)

    def _native_changes(self) -> Any:
        rows, back = native.reals(self.rows[:, : self.n]), native.reals(self.frame.back)
        return native.kernels.least_squares(rows, back, float(np.finfo(self.rows.dtype).eps))


def _constant_column(sample: Sample) -> int | None:
    """The first predictor that is a constant other than zero, among those that can be read."""
    found: list[bool] = []
    for table in sample.tables:
        block = table.matrix
        if is_traced(block):
            found += [False] * block.shape[1]
        else:
            found += list((block == block[0]).all(axis=0) & (block[0] != 0))
    return found.index(True) if any(found[:-1]) else None


def _check_rank(
    sample: Sample, triangle: np.ndarray, lengths: np.ndarray, added: bool, name: str
) -> None:
    """Refuse a column whose distance from the span of those before it is only rounding."""
    noise = lengths * (np.finfo(sample.dtype).eps + 32 * np.finfo(np.float64).eps)
    inverse = np.zeros_like(triangle)
    for j, column in enumerate(triangle.T):
        combination = inverse[:j, :j] @ column[:j]
        if abs(column[j]) <= noise[j] + abs(combination) @ noise[:j]:
            raise ValueError(
                f"{name} cannot fit collinear data: {column_name(sample, j - added)} is a linear "
                f"combination of {'the intercept and ' * added}the columns before it. Leave it out"
                f"{', or use OLS(intercept=False)' * (added and name == 'ols')}."
            )
        inverse[:j, j], inverse[j, j] = -combination / column[j], 1 / column[j]


def _invert_triangle(triangle: Array) -> Array:
    """The inverse of the QR factor; NaN for collinear columns, as traced data cannot be refused."""
    identity = jnp.eye(len(triangle), dtype=triangle.dtype)
    inverse = jax.lax.linalg.triangular_solve(triangle, identity, left_side=True)
    growth = abs(inverse * jnp.linalg.norm(triangle, axis=0)[:, None]).max()
    return jnp.where(32 * float(np.finfo(triangle.dtype).eps) * growth < 1, inverse, np.nan)
