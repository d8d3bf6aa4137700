"""The estimator and the balls, as users call them."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._core.checks import check_choice, check_count, check_level
from jaxboot._core.keys import as_seed
from jaxboot._core.notes import warn
from jaxboot._core.types import BallMethod, KeyLike
from jaxboot.stein._inputs import Observations
from jaxboot.stein._model import Model, bootstrap_radii
from jaxboot.stein._results import Ball, Balls

METHODS = ("usual", "analytic", "bootstrap", "studentized", "casella_hwang")
N_RESAMPLES = 99_999

_FEWEST_IN_TAIL = 10


def estimate(
    x: ArrayLike,
    *,
    origin: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    scale_df: float | None = None,
    covariance: ArrayLike | None = None,
    shrinkage: float | None = None,
) -> np.ndarray:
    """The positive-part Stein estimate, `origin + max(1 - shrinkage / d², 0) * (x - origin)`.

    `d` is the distance of `x` from `origin` in standard errors. `x` is one vector `(k,)` or many
    `(..., k)`, each shrunk on its own. The other arguments are those of `region`.

    Returns:
        The estimates, shaped like `x`.

    References:
        James and Stein (1961); Samworth (2005).

    Example:
        >>> jb.stein.estimate([2, 0, -2, 0])
        array([ 1.5,  0. , -1.5,  0. ])
    """
    seen = Observations.of(x, origin, scale, scale_df, covariance)
    model = Model.of(seen.values.shape[-1], "normal", None, scale_df, shrinkage)
    return seen.shrunk(model.shrinkage)


def region(
    x: ArrayLike,
    level: float = 0.95,
    *,
    method: BallMethod = "analytic",
    origin: ArrayLike | None = None,
    key: KeyLike | None = None,
    scale: ArrayLike | None = None,
    scale_df: float | None = None,
    covariance: ArrayLike | None = None,
    errors: Literal["normal", "t", "double_exponential"] = "normal",
    df: float | None = None,
    shrinkage: float | None = None,
    n_resamples: int = N_RESAMPLES,
) -> Ball:
    """A confidence ball for the mean of one vector, whose covariance is `scale² * covariance`.

    Samworth (2005), "Small confidence sets for the mean of a spherically symmetric distribution",
    J. R. Statist. Soc. B 67.

    Args:
        x: The observed vector, `(k,)` with k at least 3.
        level: The probability that the ball is meant to hold the mean.
        method: "analytic" or "bootstrap" for a ball around the Stein estimate; "studentized" for
            one that allows for the error of an estimated scale; "casella_hwang" for that of Casella
            and Hwang (1983); "usual" for the exact ball around `x`.
        origin: A guess at the mean, made without looking at `x`: a number or `(k,)`. 0 by default.
        key: An int or a JAX key, for the bootstrap. `None` draws a seed, which the ball records.
        scale: The standard error of each coordinate; 1 by default.
        scale_df: The degrees of freedom of `scale`, if it is an estimate.
        covariance: A known matrix `(k, k)`, or variances `(k,)`.
        errors: "normal", "t" or "double_exponential", each spherically symmetric.
        df: The degrees of freedom of t errors, whose variance is `df / (df - 2)` times as large.
        shrinkage: By default `k - 2`, times `scale_df / (scale_df + 2)` for an estimated scale.
        n_resamples: The size of the parametric bootstrap.

    Returns:
        A `Ball`: a region that also has a `radius` and a `volume_ratio`.

    Example:
        >>> x = [10.8, 9.1, 11.9, 10.2, 8.7, 10.5, 9.6, 11.1]
        >>> ball = jb.stein.region(x, origin=10, scale=0.8)
        >>> print(f"{ball.radius:.2f} {ball.volume_ratio:.2f}")
        2.94 0.58
    """
    seen = Observations.of(x, origin, scale, scale_df, covariance)
    if seen.distances.size != 1:
        raise ValueError(
            f"x must be one vector, but has shape {seen.values.shape}. For a sample, pass its mean "
            "and that mean's scale or covariance; for a ball for each row, use stein.balls."
        )
    model = Model.of(seen.values.shape[-1], errors, df, scale_df, shrinkage)
    return _balls(seen, model, level, method, n_resamples, key)[0]


def balls(
    x: ArrayLike,
    level: float = 0.95,
    *,
    method: BallMethod = "analytic",
    origin: ArrayLike | None = None,
    key: KeyLike | None = None,
    scale: ArrayLike | None = None,
    scale_df: float | None = None,
    covariance: ArrayLike | None = None,
    errors: Literal["normal", "t", "double_exponential"] = "normal",
    df: float | None = None,
    shrinkage: float | None = None,
    n_resamples: int = N_RESAMPLES,
) -> Balls:
    """What `region` gives for each row of `x`, `(m, k)`, as arrays of centres and radii.

    `origin` may also be `(m, k)`, and `scale` `(m,)`. All rows share one bootstrap.

    Returns:
        `Balls`, with a centre and a radius for each row.

    References:
        Samworth (2005).

    Example:
        >>> jb.stein.balls([[0, 1, 0, 1], [9, 0, 9, 0]]).radius.round(2)
        array([2.54, 3.08])
    """
    seen = Observations.of(x, origin, scale, scale_df, covariance)
    if seen.values.ndim > 2:
        raise ValueError(f"x has shape {seen.values.shape}. Reshape it to one vector in each row.")
    model = Model.of(seen.values.shape[-1], errors, df, scale_df, shrinkage)
    return _balls(seen, model, level, method, n_resamples, key)


def _balls(
    seen: Observations, model: Model, level: float, method: str, n_resamples: int, key: Any
) -> Balls:
    level, method = check_level(level), check_choice("method", method, METHODS)
    n_resamples = check_count("n_resamples", n_resamples, maximum=2**31)
    distances, usual, seed = np.ravel(seen.distances), math.sqrt(model.usual(level)), as_seed(key)
    notes: list[str] = []
    if method == "usual":
        radii = np.full(len(distances), usual)
    elif method == "analytic":
        start, slope = model.taylor(level)
        radii = np.minimum(np.sqrt(start + slope * distances.astype(np.float64) ** 2), usual)
    elif method == "casella_hwang":
        radii = np.sqrt(model.casella_hwang(level, distances.astype(np.float64) ** 2))
    else:
        pivots = method == "studentized"
        radii = bootstrap_radii(distances, model, level, n_resamples, seed, pivots)
        notes = _bootstrap_notes(model, level, n_resamples, seed, pivots)
    center = seen.values.copy() if method == "usual" else seen.shrunk(model.shrinkage)
    with np.errstate(over="ignore", under="ignore"):
        ratios = (radii / usual) ** model.dimension
    return Balls(
        center.reshape(-1, model.dimension),
        (radii * np.ravel(seen.scale)).astype(center.dtype),
        ratios,
        level,
        method,
        seen.names,
        seed if method in ("bootstrap", "studentized") else None,
        tuple(notes),
        seen.metric,
    )


def _bootstrap_notes(
    model: Model, level: float, n_resamples: int, seed: int, pivots: bool
) -> list[str]:
    from scipy.special import fdtr

    notes = [f"The radius is interpolated from a bootstrap of {n_resamples:,} resamples."]
    tail = min(level, 1 - level)
    if tail * (n_resamples + 1) < _FEWEST_IN_TAIL * (1 - 1e-9):
        enough = round(_FEWEST_IN_TAIL / tail)
        notes.append(warn(f"Too few resamples for level {level:g}: use at least {enough:,}."))
    if model.scale_df is not None and not pivots:
        far = bootstrap_radii(np.array([np.inf]), model, level, n_resamples, seed)[0]
        coverage = fdtr(model.dimension, model.scale_df, far**2 / model.dimension)
        note = (
            f"With a scale estimated on {model.scale_df:g} degrees of freedom, the ball holds a "
            f"mean far from the origin with probability {coverage:.3f}. "
            "method='studentized' holds its level."
        )
        notes.append(warn(note) if 1 - coverage > 1.5 * (1 - level) else note)
    return notes
