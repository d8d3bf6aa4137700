"""The bagplot of Rousseeuw, Ruts and Tukey: a boxplot for two columns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._core.checks import check_flag, check_number
from jaxboot._geometry import drawing
from jaxboot._geometry.polygon import Polygon
from jaxboot._geometry.rows import labels
from jaxboot._geometry.shape import signed_area
from jaxboot.depth._central import CentralRegions
from jaxboot.depth._contour import check_two_columns
from jaxboot.depth._tukey.median import tukey_median
from jaxboot.depth._tukey.polygons import doubts, masses_along, upper_end

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Bagplot:
    """The parts of a bagplot. Outlines are `(k, 2)`, anticlockwise, the first vertex repeated.

    Attributes:
        median: The Tukey median, `(2,)`.
        bag: The outline of the deepest half of the weight.
        fence: The bag, inflated about the median.
        loop: The hull of the bag and of the rows inside the fence.
        outliers: For each row, whether it is outside the fence. False for a row of weight 0.

    Example:
        >>> square = [[0, 0], [2, 0], [0, 2], [2, 2], [1, 1]]
        >>> jb.depth.bagplot(square, draw=False).median.round(6)
        array([1., 1.])
    """

    median: np.ndarray
    bag: np.ndarray
    fence: np.ndarray
    loop: np.ndarray
    outliers: np.ndarray
    _sample: CentralRegions = field(repr=False)

    def plot(self, ax: Axes | None = None, *, fence: bool = False) -> Axes:
        """Draw the bagplot, with its fence if asked, and return the axes."""
        check_flag("fence", fence)
        ax, sample = drawing.axes_or_new(ax), self._sample
        if fence:
            drawing.draw_set(ax, [self.fence], fill=False, ls="--", lw=0.8, label="Fence")
        drawing.draw_set(ax, [self.loop], facecolor="#e3eef7", lw=0.8, label="Loop")
        drawing.draw_set(ax, [self.bag], facecolor="#94bcdc", label="Bag")
        inside = ~self.outliers[sample.present]
        drawing.draw_rows(ax, sample.rows[inside], sample.weights[inside])
        style: dict[str, Any] = {"color": drawing.ACCENT, "zorder": 4}
        ax.plot(*self.median, "D", markeredgecolor="white", ms=8, label="Tukey median", **style)
        if self.outliers.any():
            ax.plot(*sample.data[self.outliers].T, "x", ms=5, label="Outliers", **style)
        drawing.name_axes(ax, labels(sample.names, 2))
        drawing.legend_above(ax)
        return ax

    def __repr__(self) -> str:
        x, y = self.median
        return f"Bagplot(median=({x:.6g}, {y:.6g}), outliers={self.outliers.sum()})"


def bagplot(
    data: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    factor: float = 3,
    ax: Axes | None = None,
    draw: bool = True,
) -> Bagplot:
    """Draw a bagplot, and return its parts.

    The bag lies between the two Tukey regions that hold just under and just over half of the
    weight. Collinear data give a boxplot along their line.

    Args:
        data: `(n, 2)`; an array, or a frame whose column names label the axes.
        weights: `(n,)`. They need not sum to one. Equal by default.
        factor: How many times as far from the median as the bag the fence is; at least 1.
        ax: Where to draw; by default a new figure.
        draw: `False` gives the numbers alone.

    Returns:
        A `Bagplot`: the median, the outlines and the outliers.

    References:
        Rousseeuw, Ruts and Tukey (1999).

    Example:
        >>> bagplot([[0, 0], [1, 1], [2, 2], [3, 3], [40, 40]], draw=False).outliers
        array([False, False, False, False,  True])
    """
    factor = check_number("factor", factor, minimum=1)
    drawing.check_draw(draw, ax)
    sample = CentralRegions.of(data, weights, "tukey")
    check_two_columns("A bagplot", sample.data)
    frame = sample.frame
    median = np.asarray(tukey_median(sample.rows, sample.weights), np.float64)

    def padded(whitened: np.ndarray) -> np.ndarray:
        return np.pad(whitened, [(0, 0), (0, 2 - frame.rank)])

    def restored(polygon: Polygon) -> np.ndarray:
        ring = polygon.ring[:, : frame.rank]
        turn = -1 if frame.rank == 2 and signed_area(ring @ frame.root) < 0 else 1
        return frame.restore(ring[::turn])

    center, points = padded(frame.whiten(median[None]))[0], padded(sample.points)
    bag = _bag(sample, padded(sample.tukey.points), center)
    doubts(bag, "bag")
    fence = Polygon(center + factor * (bag.ring - center), 2 * factor * frame.slack)
    inside = fence.contains(points)
    loop = Polygon.around(np.concatenate([bag.ring, points[inside]]), frame.slack)
    outliers = np.zeros(len(sample.data), bool)
    outliers[sample.present] = ~inside
    result = Bagplot(median, restored(bag), restored(fence), restored(loop), outliers, sample)
    if draw:
        result.plot(ax)
    return result


def _bag(sample: CentralRegions, points: np.ndarray, center: np.ndarray) -> Polygon:
    """Interpolate by mass, along the rays from the median through both regions' corners."""
    tukey, slack = sample.tukey, sample.frame.slack
    whole, half = tukey.whole, tukey.whole.sum() / 2
    if sample.frame.rank == 2:
        depth, outer = tukey.holding(half)
        inner = tukey.at(depth + tukey.tie + 1)
    else:
        depths = masses_along(points, whole, np.eye(2)[:1], slack / 2)
        depth = int(upper_end(depths, whole, half))
        outer = Polygon.around(points[depths >= depth - tukey.tie], slack)
        deeper = depths > depth + tukey.tie
        inner = Polygon.around(points[deeper], slack) if deeper.any() else None
    less = 0 if inner is None else whole[inner.contains(points)].sum()
    more = whole[outer.contains(points)].sum()
    share = min((half - less) / (more - less), 1) if more > less else 1
    inner = inner or Polygon(np.tile(center, (2, 1)), slack)

    steps = np.concatenate([outer.ring, inner.ring]) - center
    with np.errstate(invalid="ignore"):
        reach = share * outer.reach(center, steps) + (1 - share) * inner.reach(center, steps)
    tips = np.where(np.isfinite(reach), reach, 0)[:, None] * steps
    return Polygon.around(center + np.vstack([tips, [0, 0]]), slack)
