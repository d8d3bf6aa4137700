"""Logistic and Poisson regression."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxboot._core.checks import check_choice
from jaxboot._core.samples import Sample
from jaxboot._core.traits import Traits
from jaxboot.statistics._abilities import Model, NativeTwin
from jaxboot.statistics._base import Fitted, Inputs
from jaxboot.statistics._builtin import EachSample
from jaxboot.statistics._evaluators import Cost
from jaxboot.statistics._ols import MOST_PRODUCTS, Regression, unidentified_direction
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import AnyArray, matmul, namespace, pad_rows, pytree
from jaxboot_kernels.estimators.glm import MOST_STEPS, Likelihood, glm_changes, newton_steps
from jaxboot_kernels.random.resamples import Weights


@dataclass(frozen=True)
class GLM(Regression):
    """The coefficients of a logistic or a Poisson regression, by maximum likelihood.

    Every replicate takes Newton steps from the data's fit. One whose classes are separated, or
    that lacks a level, has no fit and is NaN.

    Args:
        family: `"logistic"` for a response from 0 to 1, or `"poisson"` for counts, with a log link.
        formula, intercept: As for `OLS`. A response of two labels is 1 for the one that sorts last.
            For rates, give the exposure as in `"n ~ x + offset(log(years))"`.

    References:
        Nelder and Wedderburn (1972).

    Example:
        >>> import jaxboot as jb
        >>> dose, died = [0, 1] * 40, [0, 1, 0, 1, 0, 1, 1, 0] * 10
        >>> fit = jb.bootstrap((dose, died), GLM("logistic"), key=0)
        >>> fit.transform(np.exp).estimate.round(3)
        array([0.333, 9.   ])
    """

    family: Literal["logistic", "poisson"]
    formula: str | None = None
    intercept: bool | str = field(default="auto", kw_only=True)

    traits = Traits(
        "likelihood", failure="have no fit (a level is missing, or the response is separated)"
    )
    _keeps_offset: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice("family", self.family, ["logistic", "poisson"])
        super().__post_init__()

    @property
    def inputs(self) -> Inputs:
        of_classes = self.family == "logistic" and self.formula is None
        return replace(super().inputs, claims=_claims if of_classes else None, paired=True)

    @property
    def name(self) -> str:
        return "glm"

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        self.check_one_sample(samples)
        # New observations are traced, and could not show a constant column.
        return _Fits(replace(self, intercept=self.adds_intercept(samples[0])), samples)

    def prepare(self, sample: Sample) -> _Fit:
        xp, logistic = namespace(sample.matrix), self.family == "logistic"
        y = (
            jax.lax.stop_gradient(sample.matrix[:, -1])
            if xp is not np
            else _checked(sample, logistic)
        )
        basis, back = self.whitened_design(sample)
        weights = (sample.row_weights / sample.row_weights.mean()).astype(y.dtype)[None]
        has_offset = self._reader and self._reader.n_apart
        offset = sample.matrix[:, -2].astype(y.dtype) if has_offset else xp.zeros_like(y)
        exposure = xp.exp(offset - offset.max())
        usual = y.mean() * (exposure / exposure.mean())
        guess = 2.2 * (2 * y - 1) if logistic else xp.log((y + usual) / 2 + 1e-30)
        start = matmul(guess - offset, basis)
        predictor = offset + matmul(basis, start)
        model = Likelihood(basis.T[None], predictor[None], y[None], None, logistic)
        with np.errstate(all="ignore"):
            change, converged, step = newton_steps(model, weights)
        if xp is np and not converged[0]:
            terms = self.terms_along(sample, back @ step[0])
            raise ValueError(
                f"The {self.family} regression has no finite fit: the response is separated by "
                f"{', '.join(terms)}. Merge rare levels, or leave that term out."
            )
        root = xp.linalg.cholesky(model.inverse_hessian(model.terms(change, weights)[1])[0])
        fitted = xp.where(converged[0], start + change[0], np.nan)
        columns = (matmul(basis, root), (offset + matmul(basis, fitted))[:, None], y[:, None])
        rows = pad_rows(xp.concatenate(columns, axis=1), sample.size).T.astype(sample.dtype).copy()
        pairs = np.triu_indices(len(back))
        few = len(pairs[0]) * sample.size <= MOST_PRODUCTS
        products = (rows[pairs[0]] * rows[pairs[1]]).T.copy() if few else None
        frame = (matmul(back, part).astype(sample.dtype) for part in (root, fitted))
        model = Likelihood(rows[None, :-2], rows[-2:-1], rows[-1:], products, logistic)
        return _Fit(model, *frame, np.int32(sample.n))  # type: ignore[call-arg]

    def points_footprint(self, n_points: int, n_columns: int) -> int:
        return n_points * (n_columns + 4) ** 2


@pytree
class _Fit(NativeTwin):
    model: Likelihood
    back: Float[AnyArray, "p p"]
    coefficients: Float[AnyArray, "p"]
    n: Any

    costly: ClassVar[bool] = True

    def from_weights(self, weights: Weights) -> Array:
        return self.coefficients[None] + matmul(
            glm_changes(self.model, weights.values), self.back.T
        )

    def estimate(self) -> np.ndarray:
        return self.coefficients

    def native(self) -> Callable[[Any], np.ndarray]:
        model, epsilon = self.model, float(np.finfo(self.back.dtype).eps)
        rows = np.vstack([model.design[0], model.predictor, model.response])[:, : self.n]
        changes = native.kernels.glm(native.reals(rows), model.logistic, epsilon, MOST_STEPS)
        return lambda batch: self.coefficients + changes(batch) @ self.back.T

    def cost(self) -> Cost:
        model = self.model
        return Cost(
            model.design.size if model.products is None else 4 * model.response.size, min_chunk=16
        )


class _Fits(EachSample, Model):
    statistic: GLM

    def unidentified_terms(self, weights: np.ndarray) -> list[str]:
        fit: Any = self.prepared[0]
        direction = unidentified_direction(fit.model.design[0, :, : fit.n].T, weights)
        if direction is None:
            with np.errstate(all="ignore"):
                padded = pad_rows(weights, self.samples[0].size).astype(fit.back.dtype)
                direction = newton_steps(fit.model, padded[None])[2][0]
        return self.statistic.terms_along(self.samples[0], fit.back @ direction)


def _claims(columns: dict[str, Any], name: str) -> tuple[bool, list[str]]:
    """Whether the column of strata is also the response, as in a case-control study."""

    def is_response(column: str) -> bool:
        cells = columns[column].to_numpy()
        return cells.dtype.kind in "biuf" and not ((cells < 0) | (cells > 1)).any()

    *others, last = columns
    if last != name or not others or not is_response(last):
        return False, []
    if len(others) == 1 or not is_response(others[-1]):
        return True, []
    return False, [
        f"{name!r} labels the rows, so the response is the column before it, {others[-1]!r}. If "
        f"{name!r} is the response, pass the labels as an array, or use a formula."
    ]


def _checked(sample: Sample, logistic: bool) -> np.ndarray:
    y = sample.matrix[:, -1].astype(np.float64)
    if (bad := (y < 0) | (logistic & (y > 1))).any():
        kind = (
            "A logistic response must lie from 0 to 1" if logistic else "A count cannot be negative"
        )
        raise ValueError(
            f"{kind}, and the response has {y[bad.argmax()]:g}. It is the last column."
        )
    if not y.any() or (logistic and (y == 1).all()):
        raise ValueError(f"The response is {y[0]:g} in every row, so there is nothing to fit.")
    return y
