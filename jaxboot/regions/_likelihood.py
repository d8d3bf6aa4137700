"""Owen's empirical likelihood region for a mean."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._core.checks import check_choice, check_count, check_level
from jaxboot._core.chunks import map_on_device
from jaxboot._core.devices import compiled, padded_size, precision
from jaxboot._core.keys import as_seed, key_words
from jaxboot._core.notes import warn
from jaxboot._core.ranks import fewest_for, rank_for
from jaxboot._core.types import KeyLike, Threshold
from jaxboot._geometry.directions import spread_directions
from jaxboot._geometry.drawing import percent
from jaxboot._geometry.frame import Frame
from jaxboot._geometry.level_set import LevelSet
from jaxboot._geometry.polytope import convex_ring
from jaxboot._geometry.region import Region, plane_notes
from jaxboot._geometry.shape import Point, Shape
from jaxboot.regions._mean import chi2_quantile, observations
from jaxboot.schemes import Efron
from jaxboot.schemes._reweighting import Units
from jaxboot_kernels.base.arrays import pad_rows
from jaxboot_kernels.random.stream import MAX_REPLICATES, Stream, root_key
from jaxboot_kernels.sets.likelihood import MAX_STEPS, log_ratio_statistic

_THRESHOLDS = ("chi2", "bartlett", "bootstrap")

_OUTLINE_AXES = 360
_TILTED_AT_ONCE = 2**16
_NEWTON_STEPS = 100


class LikelihoodRegion(Region):
    """The means at which `statistic` is at most `threshold`.

    Attributes:
        seed: The seed of a bootstrap threshold; otherwise `None`.
    """

    def __init__(
        self, frame: Frame, shape: Shape, ratio: LikelihoodRatio, seed: int | None, **facts: Any
    ) -> None:
        super().__init__(frame, shape, method="empirical_likelihood", **facts)
        self._ratio = ratio
        self.seed = seed

    def statistic(self, points: Any) -> Any:
        """−2 log R at points, given as to `contains`: a float for one, an array for several.

        It is infinite on and outside the boundary of the data's hull, and NaN for a point with one.
        """
        values = self._coordinates(points)
        rows = values.reshape(-1, self._n_columns)
        found = np.where(np.isnan(rows).any(axis=1), np.nan, np.inf)
        with np.errstate(over="ignore", invalid="ignore"):
            possible = np.isfinite(rows).all(axis=1) & self._frame.in_plane(rows)
            found[possible] = self._ratio.at(rows[possible])
        return found.reshape(values.shape[:-1]) if values.ndim > 1 else float(found[0])


def empirical_likelihood(
    data: ArrayLike,
    level: float = 0.95,
    *,
    threshold: Threshold = "chi2",
    n_resamples: int = 9999,
    key: KeyLike | None = None,
) -> LikelihoodRegion:
    """Owen's (1990) confidence region for the mean: the μ with `−2 log R(μ) ≤ threshold`.

    `R(μ)` is the largest `Π n wᵢ` over weights that give the rows the mean μ. The region is convex,
    follows the skewness of the data, and lies within their hull.

    Args:
        data: Independent observations: an array `(n,)` or `(n, d)`, a series or a frame.
        level: The confidence level.
        threshold: `"chi2"` for the limiting quantile, `"bartlett"` for that times the estimated
            Bartlett factor, or `"bootstrap"` for the quantile of −2 log R over Efron's resamples.
        n_resamples: The number of resamples for `"bootstrap"`.
        key: An int or a JAX key for `"bootstrap"`. `None` draws a seed, kept as `region.seed`.

    Returns:
        A region that also has `statistic(points)`, which is −2 log R.

    Example:
        >>> points = np.random.RandomState(0).normal(size=(60, 2))
        >>> region = jb.regions.empirical_likelihood(points)
        >>> print(region.contains([0, 0]), f"{region.statistic([0, 0]):.2f}")
        True 2.60
    """
    level = check_level(level)
    check_choice("threshold", threshold, _THRESHOLDS)
    count, seed = check_count("n_resamples", n_resamples, maximum=MAX_REPLICATES), as_seed(key)
    table, frame = observations(data)
    ratio, rows = LikelihoodRatio(table.matrix, frame), frame.whiten(table.matrix)
    cut, notes = chi2_quantile(frame.rank, level), plane_notes(frame)

    shape: Shape = Point()
    if frame.rank:
        if threshold == "bartlett":
            cut *= _bartlett_factor(rows)
        elif threshold == "bootstrap":
            cut, remarks = _bootstrap_threshold(ratio, level, seed, count)
            notes += remarks
        # Below rounding a threshold means the mean alone; an infinite one still excludes R = 0.
        limit = min(max(cut, sys.float_info.epsilon), sys.float_info.max)
        shape = LikelihoodSet(ratio.twice_log, -limit, np.zeros(frame.rank), rows=rows)
    used = seed if threshold == "bootstrap" else None
    return LikelihoodRegion(
        frame, shape, ratio, used, level=level, names=table.names, notes=notes, threshold=cut
    )


def _bartlett_factor(whitened: np.ndarray) -> float:
    """The mean of −2 log R over its limit, to order 1/n (DiCiccio, Hall and Romano, 1991)."""
    n, rank = whitened.shape
    rows = whitened / math.sqrt(n)
    kurtosis = np.square(np.square(rows).sum(axis=1)).mean()
    skewness = sum(np.square((rows.T * column) @ rows / n).sum() for column in rows.T)
    return float(1 + (kurtosis / 2 - skewness / 3) / (rank * n))


def _bootstrap_threshold(
    ratio: LikelihoodRatio, level: float, seed: int, count: int
) -> tuple[float, list[str]]:
    """The quantile of the resampled statistics, and what to say of it."""
    place = rank_for(level, count)
    if place > count:
        raise ValueError(
            f"n_resamples={count:,} is too few for a {percent(level)} threshold. Use at least "
            f"{fewest_for(level):,}, and preferably many times more."
        )
    values = ratio.resampled(seed, count)
    cut = float(np.partition(values, place - 1)[place - 1])
    if math.isfinite(cut):
        return cut, []
    return cut, [
        warn(
            f"The hulls of {np.isinf(values).mean():.1%} of the resamples miss the mean, so no "
            f"threshold reaches {percent(level)}. The region is the inside of the data's hull, and "
            "covers less than that. Use a lower level, or jaxboot.regions.hotelling."
        )
    ]


class LikelihoodRatio:
    """−2 log R for the mean of `rows`, whose plane is that of `frame`.

    The kernel gets the free columns scaled but not whitened, as a rotation would blur the hull.
    """

    def __init__(self, rows: np.ndarray, frame: Frame) -> None:
        self._frame, self._n, self._dtype = frame, len(rows), rows.dtype
        size = padded_size(len(rows))
        self._columns = np.ascontiguousarray(pad_rows(frame.coordinates(rows), size).T, rows.dtype)
        self._counts = (np.arange(size) < len(rows)).astype(rows.dtype)[None]

    def at(self, points: np.ndarray) -> np.ndarray:
        """The statistic at finite `(m, d)` points of the plane."""
        return self._at_scaled(self._frame.coordinates(points))

    def twice_log(self, whitened: np.ndarray) -> np.ndarray:
        """2 log R at points in the frame's whitened coordinates."""
        return -self._at_scaled(self._frame.shift + whitened @ self._frame.root)

    def resampled(self, seed: int, count: int) -> np.ndarray:
        """The statistic at the sample's mean, on each of Efron's resamples."""
        draw = Efron().prepare_units(Units(self._n, self._counts.size, self._dtype)).draw
        key, mean = root_key(key_words(seed)), self._frame.shift.astype(self._dtype)[None]
        chunk = partial(_resampled, self._columns, mean, draw, key)
        return self._solved(chunk, np.arange(count, dtype=np.uint32))

    def _at_scaled(self, means: np.ndarray) -> np.ndarray:
        if not means.size:
            return np.zeros(len(means))
        with np.errstate(over="ignore"):
            means = means.astype(self._dtype)
        return self._solved(partial(_statistic, self._columns, self._counts), means)

    def _solved(self, program: Callable[[np.ndarray], Any], rows: np.ndarray) -> np.ndarray:
        each, most = 4 * self._columns.nbytes, 128 if len(rows) <= 128 else 2**14
        with precision(self._dtype):
            values = map_on_device(program, rows, each, most).astype(np.float64)
        if np.isnan(values).any():
            raise RuntimeError(
                f"The empirical likelihood did not converge in {MAX_STEPS:,} steps. "
                "Pass the data as float64, and look for extreme values in it."
            )
        return values


@compiled
def _resampled(columns: Any, mean: Any, draw: Callable[..., Any], key: Any, indices: Any) -> Any:
    counts = draw(Stream(key, indices)).as_weights(columns.dtype).values
    return log_ratio_statistic(columns, counts, mean)


_statistic = compiled(log_ratio_statistic)


@dataclass(frozen=True, eq=False)
class LikelihoodSet(LevelSet):
    """The level set of 2 log R for whitened `rows`, with exact projections."""

    rows: np.ndarray = field(kw_only=True)
    is_convex = True

    @property
    def notes(self) -> tuple[str, ...]:
        if len(self.center) <= 2:
            return ()
        return (f"The volume and the center are estimates from {len(self._directions):,} rays.",)

    def intervals(self, direction: np.ndarray) -> np.ndarray:
        return (self.support(np.array([-direction, direction])) @ direction)[None]

    def outline(self, plane: np.ndarray) -> list[np.ndarray]:
        if len(self.center) == 2:
            return super().outline(plane)
        return [self._ring(plane)]

    def support(self, directions: np.ndarray) -> np.ndarray:
        blocks = min(len(directions) * len(self.rows) // _TILTED_AT_ONCE + 1, len(directions))
        return np.concatenate(
            [
                _tilted_weights(block @ self.rows.T, -self.threshold) @ self.rows
                for block in np.array_split(directions, blocks)
            ]
        )

    @cached_property
    def _spokes(self) -> np.ndarray:
        return self.support(self._directions) if len(self.center) == 1 else super()._spokes

    @cached_property
    def _rings(self) -> list[np.ndarray]:
        return [self._ring(np.eye(2))]

    def _ring(self, plane: np.ndarray) -> np.ndarray:
        return convex_ring(self.support(spread_directions(2, _OUTLINE_AXES) @ plane.T) @ plane)


def _tilted_weights(values: np.ndarray, threshold: float) -> np.ndarray:
    """For each row of `values`, the weights with the largest mean whose −2 log R is `threshold`.

    They are proportional to `1 / (largest − value + offset)`. Newton's method finds the offset,
    on logarithmic scales, where −2 log R is nearly a straight line.
    """
    n = values.shape[1]
    gaps = values.max(axis=1, keepdims=True) - values
    gaps /= gaps.std(axis=1, keepdims=True)
    # The least offset puts all the weight, up to rounding, on the largest values.
    least = np.log(np.finfo(float).eps / n)
    logs = np.full((len(gaps), 1), max(np.log(n / threshold) / 2, 0.0))
    for _ in range(_NEWTON_STEPS):
        shares = 1 / (1 + gaps * np.exp(-logs))
        mean = shares.mean(axis=1, keepdims=True)
        shares /= mean
        statistic = 2 * (shares - 1 - np.log(shares)).sum(axis=1, keepdims=True)
        slope = 2 * mean * np.square(shares - 1).sum(axis=1, keepdims=True) / statistic
        steps = np.clip((np.log(statistic) - np.log(threshold)) / slope, least - logs, 2)
        if np.abs(steps).max() < 1e-10:
            break
        logs += steps
    return shares / n
