"""Tests of a least-squares coefficient beside covariates, by its t statistic."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxboot._core.samples import Sample
from jaxboot._engine.problem import Problem
from jaxboot._permutation.column import Column
from jaxboot._permutation.orders import Orders, has_uneven_clusters
from jaxboot._permutation.plan import Arrangements, as_observed, by_stratum
from jaxboot._policy import permutations as wording
from jaxboot.statistics._abilities import LinearModel
from jaxboot.statistics._base import Statistic
from jaxboot.statistics._formula import terms_of
from jaxboot_kernels.base.arrays import bind
from jaxboot_kernels.estimators.t_statistics import (
    ErrorModel,
    Groups,
    freedman_lane_t,
    moved_terms_t,
    noise,
)

# However coarse the data's rounding, a fit is not perfect if it leaves more of the response.
_MOST_LEFT_BY_ROUNDING = 1e-3
# A vector is in a span if it leaves less than this share, which is about the root of epsilon.
_SPAN_TOLERANCE = 1e-8


def residuals(sample: Sample, statistic: Statistic, studentize: bool) -> Arrangements:
    """For each coefficient, the orders of the residuals of the model without it.

    This is the test of Freedman and Lane (1983). All the coefficients share each order.
    """
    observed = None if statistic.traits.columnwise else as_observed([sample], statistic)
    if observed is None or not isinstance(observed.fitted, LinearModel):
        raise ValueError(
            f"permute='residuals' is for least squares, such as OLS('y ~ x + z'), and not for "
            f"{statistic.name!r}. To move one column of the data, use permute='pairs' with column=."
        )
    if has_uneven_clusters(sample):
        raise ValueError(
            "Clusters of different sizes cannot exchange their residuals. Use permute='pairs' with "
            "column= for a treatment of whole clusters, or else a bootstrap with scheme='wild' and "
            "its 'restricted' p-value."
        )
    fit = _Fit.of(sample, observed, studentize)
    own = fit.residuals + fit.directions * (fit.directions @ fit.response)[:, None]
    return _with_moving_responses(fit, Orders.of(sample, []), own)


def moved_response(
    sample: Sample, observed: Problem, orders: Orders, studentize: bool
) -> Arrangements:
    """The orders of the response itself, with the t statistic of each coefficient."""
    fit = _Fit.of(sample, observed, studentize)
    return _with_moving_responses(fit, orders, np.broadcast_to(fit.response, fit.directions.shape))


def moved_predictor(
    sample: Sample, observed: Problem, column: Column, orders: Orders, studentize: bool
) -> Arrangements:
    """The orders of one predictor, with the t statistic of each term that is made from it."""
    fit = _Fit.of(sample, observed, studentize)
    moving = coefficients_of(column, observed)
    staying = np.delete(fit.design, moving, axis=1)
    basis, has_constant = _orthonormal(staying)[0], _is_constant(staying).any()
    origins = fit.design[:, moving].mean(axis=0) * has_constant
    own = fit.design[:, moving] - origins
    scales = abs(own).max(axis=0)
    # In these coordinates the data's own terms are orthonormal, once those that stay are taken out.
    whiten = np.linalg.inv(np.linalg.qr(_without(basis, own.T / scales[:, None]).T, mode="r"))
    terms = (column.terms - origins[:, None, None]) / scales[:, None, None]
    terms = np.einsum("ab,a...->b...", whiten, terms)
    response, errors = fit.scaled(
        _without(basis, fit.response if has_constant else fit.raw_response)
    )
    contrasts = whiten / abs(whiten).max(axis=1, keepdims=True)
    fixed = [part.astype(sample.dtype) for part in (basis, response, contrasts)]
    moved = replace(column, terms=terms).inputs(sample.dtype)
    kernel = bind(moved_terms_t, *moved, *fixed, errors)
    found = fit.arrangements(orders, kernel, moving, 6 * len(moving) * sample.n)
    others = np.delete(labels_of(observed), moving).tolist()
    return replace(found, notes=(wording.of_moved_column(column.name, others),) * bool(others))


def coefficients_of(column: Column, observed: Problem) -> np.ndarray:
    """The components of a model that belong to the terms that are made from `column`."""
    return np.array(column.positions) + _n_added(observed)


def labels_of(observed: Problem) -> list[str]:
    """The name of each coefficient."""
    return observed.fitted.layout.labels(observed.statistic.name)


def predictors_of(observed: Problem) -> list[str]:
    """The terms of a model, besides a constant. The levels of a factor make one."""
    varies = ~_is_constant(observed.samples[0].matrix[:, :-1])
    names = labels_of(observed)[_n_added(observed) :]
    return terms_of([name for name, kept in zip(names, varies, strict=True) if kept])


def _n_added(observed: Problem) -> int:
    """1 if the model has an intercept that is no column of the sample, and otherwise 0."""
    return observed.fitted.layout.size - (observed.samples[0].matrix.shape[1] - 1)


@dataclass(frozen=True, eq=False)
class _Fit:
    """The least-squares fit to the data, in float64.

    Attributes:
        design: `(n, p)`, with any intercept.
        raw_response, response: In units of the largest. The second is about its mean, if the design
            has a constant column to take that up.
        basis: `(p, n)` orthonormal rows that span the design.
        directions: `(p, n)` unit vectors. Each is a term, less its fit on the others.
    """

    observed: Problem
    design: np.ndarray
    raw_response: np.ndarray
    response: np.ndarray
    basis: np.ndarray
    directions: np.ndarray
    errors: ErrorModel
    strata: np.ndarray

    @staticmethod
    def of(sample: Sample, observed: Problem, studentize: bool) -> _Fit:
        data = sample.matrix.astype(np.float64)
        design = np.hstack([np.ones((sample.n, _n_added(observed))), data[:, :-1]])
        response = data[:, -1] - data[:, -1].mean() * _is_constant(design).any()
        unit = abs(data[:, -1]).max() or 1.0
        errors = _error_model(sample, design.shape[1], studentize)
        responses = data[:, -1] / unit, response / unit
        return _Fit(
            observed,
            design,
            *responses,
            *_orthonormal(design),
            errors,
            by_stratum(sample.strata, sample.n),
        )

    @property
    def residuals(self) -> np.ndarray:
        return _without(self.basis, self.response)

    @property
    def rounding(self) -> float:
        """The length of the residuals that the rounding of the data gives to a perfect fit."""
        terms = self.design[:, varies := ~_is_constant(self.design)].T
        terms, directions = terms / abs(terms).max(axis=1, keepdims=True), self.directions[varies]
        coefficients = directions @ self.response / (directions * terms).sum(axis=1)
        size = np.linalg.norm(self.raw_response) + abs(coefficients) @ np.linalg.norm(terms, axis=1)
        epsilon = float(np.finfo(self.observed.samples[0].dtype).eps)
        return float(epsilon * size + noise(self.design.dtype) * np.linalg.norm(self.response))

    def scaled(self, responses: np.ndarray) -> tuple[np.ndarray, ErrorModel]:
        """Each with length 1, or 0 if it is only rounding; and the `errors` in those units."""
        dtype, rounding = self.observed.samples[0].dtype, self.rounding
        lengths = np.linalg.norm(responses, axis=-1, keepdims=True)
        lengths = np.where(lengths > rounding, lengths, np.inf)
        least = noise(dtype) + np.minimum(rounding / lengths, _MOST_LEFT_BY_ROUNDING)
        return responses / lengths, replace(self.errors, least=np.atleast_2d(least).astype(dtype))

    def arrangements(
        self, orders: Orders, kernel: Any, tested: Sequence[int] | np.ndarray, footprint: int
    ) -> Arrangements:
        """Those in which `kernel` gives the t statistics of the `tested` coefficients."""
        places = np.full(len(self.directions), -1)
        places[tested] = np.arange(len(tested))
        found = orders.by_t_statistics(self.observed, 1, kernel, places, footprint)
        assert found.t_values is not None
        values = self.directions @ self.raw_response
        errors = replace(self.errors, least=self.rounding)
        others = errors.t(values, self.directions, self.residuals[None])
        t_values = np.where(places < 0, others, found.t_values).astype(found.t_values.dtype)
        # t is centred at 0 if the terms that are not tested can fit any function of the stratum.
        probe = np.cos(self.strata)
        left = _without(_orthonormal(self.design[:, places < 0])[0], probe)
        is_centred = bool(np.linalg.norm(left) < _SPAN_TOLERANCE * np.linalg.norm(probe))
        return replace(found, t_values=t_values, is_centred=is_centred)


def _with_moving_responses(fit: _Fit, orders: Orders, responses: np.ndarray) -> Arrangements:
    """The arrangements in which each coefficient's row of `responses` moves."""
    orbits, dtype = orders.orbits, fit.observed.samples[0].dtype
    fellows = np.unique(orbits, return_index=True)[1][orbits]
    is_tested = (fit.design != fit.design[fellows]).any(axis=0)
    if not is_tested.any() and orders.count > 1:
        raise ValueError(
            "No term varies among the rows that can change places, so there is nothing to test. "
            "For an intercept use permute='signs', and for a term of the strata leave those out."
        )
    responses, errors = fit.scaled(responses[is_tested])
    parts = fit.basis, fit.directions[is_tested], responses
    kernel = bind(freedman_lane_t, *(part.astype(dtype) for part in parts), errors)
    found = fit.arrangements(orders, kernel, np.flatnonzero(is_tested), 4 * responses.size)
    others = np.array(labels_of(fit.observed))[~is_tested].tolist()
    return replace(found, notes=(wording.of_unmoved_terms(others),) * bool(others))


def _error_model(sample: Sample, p: int, studentize: bool) -> ErrorModel:
    n, number = sample.n, sample.dtype.type
    if not studentize:
        return ErrorModel(number(n - p), number(0))
    clusters = None if sample.clusters is None else Groups.of(sample.clusters)
    units = n if clusters is None else len(clusters.starts)
    inflation = units / max(units - 1, 1) * (n - 1) / (n - p)
    return ErrorModel(number(n - p), number(0), number(inflation), clusters)


def _is_constant(design: np.ndarray) -> np.ndarray:
    return (design == design[:1]).all(axis=0)


def _orthonormal(design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `basis` and `directions` of a design of full rank."""
    is_constant = _is_constant(design)
    origins = design.mean(axis=0) * ~is_constant * is_constant.any()
    scales = abs(design - origins).max(axis=0, initial=0)
    basis, triangle = np.linalg.qr((design - origins) / scales)
    back = np.linalg.inv(triangle)
    # The constant's coefficient takes up the origins of the others.
    back[is_constant] -= np.sign(design[0, is_constant, None]) * ((origins / scales) @ back)
    return basis.T, back / np.linalg.norm(back, axis=1, keepdims=True) @ basis.T


def _without(basis: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The residuals of `rows` from the span of `basis`."""
    return rows - rows @ basis.T @ basis
