"""Checked observations, with the origin, scale and covariance that standardize them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxboot._core.tables import as_floats, as_table, is_frame
from jaxboot._geometry.rows import check_concrete
from jaxboot_kernels.sets.stein import pull


@dataclass(frozen=True, eq=False)
class Metric:
    """A covariance, as standard deviations and the correlation's lower Cholesky factor, if any."""

    deviations: np.ndarray
    factor: np.ndarray | None = None

    @staticmethod
    def of(covariance: Any, dimension: int) -> Metric:
        """From `None`, variances `(k,)` or a matrix `(k, k)`."""
        if covariance is None:
            return Metric(np.ones(dimension))
        given = _finite(covariance, "covariance")
        if given.shape not in {(dimension,), (dimension, dimension)}:
            raise ValueError(
                f"covariance has shape {given.shape}. Pass {dimension} variances or a "
                f"{dimension} × {dimension} matrix; for one standard deviation, pass scale."
            )
        variances = (given if given.ndim == 1 else np.diag(given)).astype(np.float64)
        if variances.min() <= 0:
            raise ValueError(
                f"covariance gives coordinate {variances.argmin()} the variance "
                f"{variances.min():g}. Every variance must be positive."
            )
        deviations = np.sqrt(variances)
        if given.ndim == 1:
            return Metric(deviations)
        correlation, eps = given / deviations / deviations[:, None], np.finfo(given.dtype).eps
        if np.abs(correlation - correlation.T).max() > np.sqrt(eps):
            raise ValueError("covariance is not symmetric. Pass the matrix, not a factor of it.")
        if np.linalg.eigvalsh(correlation)[0] <= dimension * eps:
            raise ValueError(
                "covariance is not positive definite. Leave out coordinates that others determine."
            )
        return Metric(deviations, np.linalg.cholesky(correlation))

    @property
    def log_stretch(self) -> float:
        """Half the logarithm of the determinant."""
        tilt = 0 if self.factor is None else np.log(np.diag(self.factor)).sum()
        return float(np.log(self.deviations).sum() + tilt)

    def lengths(self, steps: np.ndarray, unit: Any) -> np.ndarray:
        """The Mahalanobis lengths of `(..., k)` steps, in multiples of `unit`, `(...)`.

        `steps` is overwritten.
        """
        # Whatever overflows is far away.
        with np.errstate(over="ignore", invalid="ignore"):
            steps /= self.deviations.astype(steps.dtype)
            steps /= np.asarray(unit)[..., None]
            if self.factor is not None:
                steps = steps @ np.linalg.inv(self.factor).T.astype(steps.dtype)
            return np.sqrt(np.einsum("...k,...k->...", steps, steps))


@dataclass(frozen=True, eq=False)
class Observations:
    """Vectors `(..., k)`, with a scale and a standardized distance from the origin for each."""

    values: np.ndarray
    names: tuple[str, ...] | None
    origin: np.ndarray
    scale: np.ndarray
    metric: Metric
    distances: np.ndarray

    @staticmethod
    def of(x: Any, origin: Any, scale: Any, scale_df: Any, covariance: Any) -> Observations:
        """Check a user's arguments."""
        values, names = _finite(x, "x"), _names(x)
        if values.ndim == 0 or values.shape[-1] < 3:
            raise ValueError(
                f"Stein's estimator needs at least 3 dimensions, on the last axis, but x has shape "
                f"{values.shape}. With fewer, x itself cannot be improved on: use the usual set."
            )
        if scale is None and scale_df is not None:
            raise ValueError(f"scale_df={scale_df!r} needs scale, the estimate that it describes.")
        check_order(origin, "origin", names)
        check_order(covariance, "covariance", names)
        origin = _spread(0 if origin is None else origin, "origin", values.shape, values.dtype)
        scale = _spread(1 if scale is None else scale, "scale", values.shape[:-1], values.dtype)
        if (scale <= 0).any():
            raise ValueError(f"scale must be greater than 0, not {scale.min():g}.")
        metric = Metric.of(covariance, values.shape[-1])
        distances = metric.lengths(values - origin, scale)
        return Observations(values, names, origin, scale, metric, distances)

    def shrunk(self, shrinkage: float) -> np.ndarray:
        """The positive-part estimates."""
        shares = np.asarray(pull(self.distances**2, shrinkage))[..., None]
        shrunk = self.origin - self.values
        shrunk *= shares
        shrunk += self.values
        np.copyto(shrunk, self.origin, where=shares == 1)
        return shrunk


def floats(data: Any, argument: str) -> np.ndarray:
    """An array of any shape, from a frame or series too."""
    check_concrete(data, argument)
    if is_frame(data):
        return as_table(data, argument, finite=False).values
    return np.asarray(as_floats(data, argument))


def check_order(data: Any, argument: str, names: tuple[str, ...] | None) -> None:
    """Coordinates match by position, so refuse labels that say otherwise."""
    theirs = _names(data)
    if names and theirs and theirs != names and set(theirs) == set(names):
        raise ValueError(f"{argument} has the labels of x in another order. Reorder it.")


def _finite(data: Any, argument: str) -> np.ndarray:
    values = floats(data, argument)
    if not np.isfinite(values).all():
        place = np.argwhere(~np.isfinite(values))[0].tolist()
        raise ValueError(
            f"{argument}{place or ''} is {values[tuple(place)]}. Pass finite numbers alone."
        )
    return values


def _spread(data: Any, argument: str, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    values = _finite(data, argument).astype(dtype, copy=False)
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        remedy = {
            "origin": "one number, or one for each coordinate",
            "scale": "one number, or one for each vector. Unequal variances go in covariance",
        }
        raise ValueError(
            f"{argument} has shape {values.shape}, which does not fit {shape}. "
            f"Pass {remedy[argument]}."
        ) from None


def _names(data: Any) -> tuple[str, ...] | None:
    """The columns of a frame, or the index of a pandas series if it is text."""
    if not is_frame(data):
        return None
    import narwhals as nw

    frame = nw.from_native(data, allow_series=True)
    if not isinstance(frame, nw.Series):
        return tuple(map(str, frame.collect_schema().names()))
    index = nw.maybe_get_index(frame)
    return tuple(index) if index is not None and all(isinstance(i, str) for i in index) else None
