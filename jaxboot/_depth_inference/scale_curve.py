"""The scale curve of Liu, Parelius and Singh, with a bootstrap band."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxboot._core.checks import check_count, check_level
from jaxboot._core.notes import warn
from jaxboot._core.tables import as_frame
from jaxboot._core.text import Tabulated
from jaxboot._core.types import KeyLike
from jaxboot._engine.resamples import resamples
from jaxboot._geometry import drawing
from jaxboot._geometry.frame import Frame
from jaxboot._geometry.region import plane_notes
from jaxboot.depth._inputs import as_one_sample
from jaxboot.depth._ranks import depth_or_default, ordering_depths
from jaxboot.depth._registry import AnyDepth, DepthLike, approximation
from jaxboot.depth._ties import tie_warning
from jaxboot.schemes._registry import SchemeLike
from jaxboot_kernels.affine import divide

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHARES = tuple(np.arange(1, 10) / 10)
# In more dimensions the hull of some hundred rows is a sliver of the region that they lie in.
_MOST_FOR_HULL = 3
_AT_ONCE = 64


@dataclass(frozen=True, eq=False, repr=False)
class ScaleCurve(Tabulated):
    """How the volume of the deepest rows grows with their share. It prints as a table.

    Attributes:
        shares: The shares of the weight, in rising order.
        volumes: The length, area or volume that each takes up.
        low, high: The ends of the pointwise band, which has this `level`.
        replicates: The volumes in each resample, along axis 0.
        dimension: That of the volumes: the number of columns, unless some are redundant.
        seed: Pass it as `key` to draw the same resamples again.
        notes: Approximations and doubts, including all that were warned of.

    Example:
        >>> jb.depth.scale_curve(np.arange(100), shares=[0.5, 0.9], key=0).volumes.round()
        array([49., 89.])
    """

    shares: np.ndarray
    volumes: np.ndarray
    low: np.ndarray
    high: np.ndarray
    level: float
    replicates: np.ndarray
    dimension: int
    seed: int
    notes: tuple[str, ...]
    _depth: str
    _library: str | None

    def to_frame(self) -> Any:
        """A row for each share, in the kind of frame that the data were, or else in polars'."""
        return as_frame(self._columns, self._library)

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw the curve in its band, and return the axes. Another curve can share them."""
        ax = drawing.axes_or_new(ax)
        name = label or f"With its {drawing.percent(self.level)} pointwise band"
        (line,) = ax.plot(self.shares, self.volumes, marker="o", ms=3, label=name)
        ax.fill_between(self.shares, self.low, self.high, color=line.get_color(), alpha=0.2, lw=0)
        size = {1: "Length", 2: "Area"}.get(self.dimension, "Volume")
        if self.dimension > _MOST_FOR_HULL:
            ax.set_yscale("log")
        drawing.name_axes(ax, [f"Share of the data, by {self._depth} depth", size])
        drawing.legend_above(ax)
        return ax

    @property
    def _columns(self) -> dict[str, Any]:
        return {"share": self.shares, "volume": self.volumes, "low": self.low, "high": self.high}

    def _table(self) -> tuple[str, list[str], list[list[str]]]:
        title = (
            f"Scale curve by {self._depth} depth, with a {drawing.percent(self.level)} band from "
            f"{len(self.replicates):,} resamples, seed {self.seed}"
        )
        rows = np.column_stack(list(self._columns.values()))
        return title, list(self._columns), [[f"{one:.4g}" for one in row] for row in rows]


def scale_curve(
    data: ArrayLike,
    *,
    shares: ArrayLike = SHARES,
    depth: DepthLike | None = None,
    weights: ArrayLike | None = None,
    level: float = 0.95,
    scheme: SchemeLike = "efron",
    n_resamples: int = 199,
    key: KeyLike | None = None,
    strata: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
) -> ScaleCurve:
    """The volume that the deepest rows take up, against their share: a spread for many columns.

    It is the volume of their convex hull. Above three dimensions, where hulls are slivers, it is
    that of the least ellipsoid with their mean and covariance that holds them. Rows of equal depth
    come together. The band is for the population's curve, which a sample's falls short of.

    Args:
        data: `(n, d)` or `(n,)`; an array or a frame.
        shares: The shares of the weight at which to measure.
        depth: The name of a depth, or a function of `(points, data, weights)`. By default Tukey's
            in one or two dimensions, and above those spatial depth, which does not tie.
        weights: `(n,)` sampling weights.
        level: The confidence of the band at each share.
        scheme: One that reweights the rows.
        n_resamples, key, strata, clusters: As for `bootstrap`.

    Returns:
        A `ScaleCurve`.

    References:
        Liu, Parelius and Singh (1999).

    Example:
        >>> rows = np.random.RandomState(0).normal(size=(200, 2))
        >>> curve = scale_curve(rows, shares=[0.5], key=0)
        >>> print(curve.low < 2 * np.pi * np.log(2), curve.high > 2 * np.pi * np.log(2))
        [ True] [ True]
    """
    level, count = check_level(level), check_count("n_resamples", n_resamples, minimum=2)
    wanted = np.unique([1.0 if p == 1 else check_level(p, "shares") for p in np.ravel(shares)])
    if not len(wanted):
        raise ValueError("shares is empty. Pass some, such as [0.25, 0.5, 0.75].")
    sample = as_one_sample(data, weights, "a scale curve")
    rows, own = sample.data, sample.weights[0]
    frame = Frame.of(rows[own > 0]).resistant(rows[own > 0])
    rank, n = frame.rank, np.count_nonzero(own)
    if not rank or n < 2 * (rank + 1):
        raise ValueError(
            f"data has {n:,} rows with any weight, which span {rank:,} dimensions. A scale curve "
            "needs rows that differ, and twice as many as a simplex has corners. Use fewer columns."
        )
    chosen = depth_or_default(depth, rank)
    design: dict[str, Any] = {"strata": strata, "clusters": clusters, "weights": weights}
    drawn = resamples(rows, scheme=scheme, n_resamples=count, key=key, **design)
    measure, each = _Measure(chosen, rows, frame, wanted), iter(drawn)
    batches = iter(lambda: [one.weights for one in islice(each, _AT_ONCE)], [])
    replicates = np.vstack([measure.radii(np.array(batch))[..., 0] for batch in batches])
    radii, inner = measure.radii(own[None])[0].T
    ends = _band(radii, measure.shortfalls(own, radii, inner), replicates, drawn.scale, level)
    notes = [approximation(chosen, len(rows), len(rows), rank), *plane_notes(frame)]
    if note := tie_warning(chosen, rows, rank, own, ordering_depths(chosen, rows, rows, own)):
        notes.append(warn(note))
    with np.errstate(over="ignore", under="ignore"):
        unit = np.exp(frame.log_jacobian / rank)
        volumes, low, high, replicates = (
            (unit * one) ** rank for one in (radii, *ends, replicates)
        )
    facts = rank, drawn.seed, tuple(filter(None, notes)), str(chosen), sample.table.library
    return ScaleCurve(wanted, volumes, low, high, level, replicates, *facts)


def _band(
    radii: np.ndarray, shortfalls: np.ndarray, replicates: np.ndarray, scale: Any, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """The ends for the d-th root of the volume, which is nearly normal."""
    from scipy.special import ndtri

    scale = np.broadcast_to(scale, len(replicates))
    reach = ndtri((1 + level) / 2) * np.sqrt(scale @ (replicates - radii) ** 2)
    high = np.where(radii > 0, (radii + reach) * shortfalls, np.inf)
    # The curve rises, so a bound at one share holds at every smaller one.
    return np.maximum(radii - reach, 0), np.minimum.accumulate(high[::-1])[::-1]


@dataclass(frozen=True, eq=False)
class _Measure:
    """The scale curve of `rows` at some `shares`, under any weights."""

    depth: AnyDepth
    rows: np.ndarray
    frame: Frame
    shares: np.ndarray

    def radii(self, weights: Float[np.ndarray, "batch n"]) -> Float[np.ndarray, "batch k 2"]:
        """`_radius` of the deepest rows at each share, in whitened units."""
        points, found = self.frame.whiten(self.rows), []
        depths = ordering_depths(self.depth, self.rows, self.rows, weights)
        for own, values in zip(weights, depths, strict=True):
            order = np.flatnonzero(own)[np.argsort(-values[own > 0], kind="stable")]
            masses, falling = own[order].cumsum(), -values[order]
            last = masses.searchsorted(self.shares * masses[-1] * (1 - 1e-12))
            counts = falling.searchsorted(falling[last] * (1 - 1e-10), "right")
            found.append([_radius(points[order[:k]], own[order[:k]]) for k in counts])
        return np.array(found)

    def shortfalls(self, weights: np.ndarray, radii: np.ndarray, inner: np.ndarray) -> np.ndarray:
        """The factors by which the `radii` fall short of the population's. Resamples hide them.

        A hull holds a new row about as often as one of its own is `inner`, and no vertex (Efron,
        1965). The rest is made up at the hull's mean density, or by the next rows if that is more.
        """
        wanted, root = self.shares / inner, 1 / self.frame.rank
        wider = replace(self, shares=np.minimum(wanted, 1)).radii(weights[None])[0, :, 0]
        return np.maximum(inner**-root, divide(wider * np.maximum(wanted, 1) ** root, radii))


def _radius(
    points: Float[np.ndarray, "k d"], weights: Float[np.ndarray, "k"]
) -> tuple[float, float]:
    """The d-th root of the volume of the rows' hull or ellipsoid, and the share not on a hull."""
    from scipy.spatial import ConvexHull, QhullError
    from scipy.special import gammaln

    k, d = points.shape
    if k <= d:
        return 0.0, 1.0
    if d == 1:
        return float(np.ptp(points)), 1 - 2 / (k + 1)
    if d <= _MOST_FOR_HULL:
        try:
            hull = ConvexHull(points)
        except QhullError:  # The rows are flat.
            return 0.0, 1.0
        return hull.volume ** (1 / d), 1 - len(hull.vertices) / (k + 1)
    centred = points - np.average(points, axis=0, weights=weights)
    _, lengths, axes = np.linalg.svd(centred * np.sqrt(weights[:, None]), full_matrices=False)
    if lengths[-1] <= 1e-10 * lengths[0]:
        return 0.0, 1.0
    reach = np.linalg.norm(centred @ axes.T / lengths, axis=1).max()
    ball = np.sqrt(np.pi) * np.exp(-gammaln(d / 2 + 1) / d)
    return float(ball * reach * np.exp(np.log(lengths).mean())), 1.0
