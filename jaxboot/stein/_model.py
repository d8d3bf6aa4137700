"""The law of the errors at unit scale, and the radii of balls: closed forms and the bootstrap's."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from jaxboot._core import devices
from jaxboot._core.checks import check_choice, check_number
from jaxboot._core.chunks import device_chunks
from jaxboot._core.keys import key_words
from jaxboot._core.ranks import rank_for
from jaxboot_kernels.random.gamma import gamma_sampler
from jaxboot_kernels.random.stream import Stream, root_key
from jaxboot_kernels.sets import stein

ERRORS = ("normal", "t", "double_exponential")

_CELLS = 512
_HOST_CHUNK = 2**15
_BYTES_EACH = 32

_draw_errors = devices.compiled(stein.draw_errors)


@dataclass(frozen=True)
class Model:
    """All that a radius depends on, besides the level and the distance from the origin."""

    dimension: int
    errors: str
    df: float | None
    scale_df: float | None
    shrinkage: float

    @staticmethod
    def of(dimension: int, errors: Any, df: Any, scale_df: Any, shrinkage: Any) -> Model:
        """The model for a user's arguments."""
        check_choice("errors", errors, ERRORS)
        if errors == "t" and df is None:
            raise ValueError("errors='t' needs df, its degrees of freedom. Pass df=10, say.")
        if errors != "t" and df is not None:
            raise ValueError(
                f"df={df!r} is for errors='t', not {errors!r}. "
                "For the degrees of freedom of an estimated scale, pass scale_df."
            )
        if df is not None:
            df = check_number("df", df, minimum=1)
        if scale_df is not None:
            scale_df = check_number("scale_df", scale_df, minimum=1)
        if shrinkage is None:
            shrinkage = (dimension - 2) * (1 if scale_df is None else scale_df / (scale_df + 2))
        return Model(dimension, errors, df, scale_df, check_number("shrinkage", shrinkage, above=0))

    def usual(self, level: float) -> float:
        """The squared radius of the exact ball around the observation."""
        from scipy import special

        k, degrees = self.dimension, self.scale_df or self.df
        if degrees is not None:
            return k * float(special.fdtri(k, degrees, level))
        if self.errors == "normal":
            return 2 * float(special.gammaincinv(k / 2, level))
        return float(special.gammaincinv(k, level)) ** 2 / (k + 1)

    def taylor(self, level: float) -> tuple[float, float]:
        """w(0) and w''(0) / 2, for the analytic ball (Samworth, 2005, Theorem 1).

        w(d) is the `level` quantile of the estimate's squared error, for a mean at distance d.
        """
        if self.scale_df is not None:
            raise ValueError(
                f"method='analytic' needs a known scale, but scale_df is {self.scale_df:g}. "
                "Pass method='studentized', 'bootstrap' or 'usual'."
            )
        k, a, c2 = self.dimension, self.shrinkage, self.usual(level)
        if c2 <= a:
            raise ValueError(
                f"At level {level:g} the analytic ball needs shrinkage below {c2:.4g}, not {a:g}. "
                "Raise level, lower shrinkage or pass method='bootstrap'."
            )
        bend = a * (k - 1) - 2 * a * c2 / (c2 + a) - 2 * a**2 * self._log_density_slope(c2)
        return (c2 - a) ** 2 / c2, ((1 - a / c2) * bend / (c2 + a) + a * (k - 1) / c2) / k

    def casella_hwang(self, level: float, squared_distances: np.ndarray) -> np.ndarray:
        """The squared radius of the empirical Bayes ball of Casella and Hwang (1983)."""
        k, a, c2 = self.dimension, self.shrinkage, self.usual(level)
        if self.errors != "normal" or self.scale_df is not None or c2 <= a:
            raise ValueError(
                f"method='casella_hwang' needs normal errors, a known scale and shrinkage below "
                f"{c2:.4g}. Pass method='studentized'."
            )
        kept = 1 - a / np.maximum(squared_distances, c2)
        return kept * (c2 - k * np.log(kept))

    def law(self) -> stein.SphericalLaw:
        """The errors as a scale mixture of normals, which an estimated scale's residuals share."""
        shape, power, variance = 1.0, 0, 1.0
        if self.df is not None:
            shape, power = self.df / 2, -1
            if self.scale_df is not None:
                if self.df <= 2:
                    raise ValueError(
                        f"t errors with df={self.df:g} have no variance for scale to estimate. "
                        "Raise df above 2, or pass method='usual'."
                    )
                variance = 1 - 2 / self.df
        elif self.errors == "double_exponential":
            shape, power = (self.dimension + (self.scale_df or 0) + 1) / 2, 1
        return stein.SphericalLaw(
            gamma_sampler((self.dimension - 1) / 2),
            gamma_sampler(shape),
            np.float32(power),
            np.float32(variance),
            None if self.scale_df is None else gamma_sampler(self.scale_df / 2),
        )

    def _log_density_slope(self, squared_length: float) -> float:
        if self.df is not None:
            return -(self.df + self.dimension) / (2 * (self.df + squared_length))
        if self.errors == "normal":
            return -0.5
        return -math.sqrt((self.dimension + 1) / squared_length) / 2


def bootstrap_radii(
    distances: np.ndarray,
    model: Model,
    level: float,
    n_resamples: int,
    seed: int,
    pivots: bool = False,
) -> np.ndarray:
    """The parametric bootstrap's radius at unit scale, for each distance from the origin.

    It is interpolated in a table. Every node uses the same resamples, so the radius is continuous
    in the data. Only nodes next to an observation are filled, and a radius does not depend on
    which others are asked for. `pivots` studentizes the losses.
    """
    # Nodes are even in d / (d + middle), which reaches infinity. The radius has corners at
    # distances of order 1 and levels off at order √k, so the middle lies between the two.
    middle = 2 * model.dimension**0.25
    places = _CELLS * (1 - middle / (distances.astype(np.float64) + middle))
    cells = np.minimum(places.astype(np.intp), _CELLS - 1)
    table = _table(model, level, n_resamples, seed, pivots)
    needed = np.zeros(_CELLS + 1, bool)
    needed[cells] = needed[cells + 1] = True
    missing = np.flatnonzero(needed & np.isnan(table))
    if len(missing):
        chunks = draw_errors(model, n_resamples, seed)
        rank = min(rank_for(level, n_resamples), n_resamples) - 1
        # On the host: XLA selects by sorting, which on a CPU costs far more than a partition.
        for node in missing:
            distance = middle * node / max(_CELLS - node, 1e-9)
            at = np.float32(distance), np.float32(model.shrinkage)
            losses = np.concatenate(
                [stein.losses(chunk, *at) / (chunk[2] if pivots else 1) for chunk in chunks]
            )
            losses.partition(rank)
            table[node] = math.sqrt(losses[rank])
    return table[cells] + (places - cells) * (table[cells + 1] - table[cells])


@lru_cache(maxsize=64)
def _table(model: Model, level: float, n_resamples: int, seed: int, pivots: bool) -> np.ndarray:
    """The radii at the nodes, NaN until filled. Later calls with these settings share it."""
    return np.full(_CELLS + 1, np.nan)


def forget_radii() -> None:
    """Empty the tables of `bootstrap_radii`, so that its next call draws afresh."""
    _table.cache_clear()


def draw_errors(model: Model, count: int, seed: int, name: str = "stein") -> list[np.ndarray]:
    """`count` errors, in pieces `(3, m)` that fit the host's cache.

    The rows are the error along the mean, its squared length across it, and the estimated variance.
    """
    devices.check_fits(f"n_resamples={count:,}", _BYTES_EACH * count, "Lower it.")
    law, key = model.law(), root_key(key_words(seed))

    def draw(span: range, size: int) -> np.ndarray:
        index: Any = np.arange(span.start, span.start + size, dtype=np.uint32)
        return np.asarray(_draw_errors(law, Stream(key, index, name)))[:, : len(span)]

    pieces = []
    for span, errors in device_chunks(draw, count, _BYTES_EACH, _HOST_CHUNK):
        pieces += np.split(errors, range(_HOST_CHUNK, len(span), _HOST_CHUNK), axis=1)
    return pieces
