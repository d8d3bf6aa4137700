"""The functional boxplot of Sun and Genton: a boxplot for curves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._core.checks import check_count, check_number
from jaxboot._geometry import drawing
from jaxboot.depth._deepest import best_scored
from jaxboot.depth._functional import CurveDepthLike, as_curve_depth, as_curves, depths_among
from jaxboot.depth._inputs import as_one_sample
from jaxboot.depth._outliers.cloud import weighted_quantile
from jaxboot.depth._tukey.polygons import upper_end
from jaxboot_kernels.affine import thin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_CURVES, _MOST_DRAWN, _GROSS = 4, 200, 50


@dataclass(frozen=True, eq=False, repr=False)
class FunctionalBoxplot:
    """The parts of a functional boxplot. An envelope is `(2, T)`: its lower and its upper curve.

    Attributes:
        median: The deepest curve; the mean of several that tie.
        box: The envelope of the deepest half of the weight.
        fence: The box, widened on each side by `factor` times its height.
        whiskers: The envelope of the curves that are not outliers.
        outliers: For each curve, whether it is outside the fence anywhere.
        depths: The depth of each curve.

    Example:
        >>> curves = [[0, 0], [1, 1], [2, 2], [3, 3], [4, 40]]
        >>> jb.depth.functional_boxplot(curves, draw=False).box
        array([[1., 1.],
               [3., 3.]])
    """

    median: np.ndarray
    box: np.ndarray
    fence: np.ndarray
    whiskers: np.ndarray
    outliers: np.ndarray
    depths: np.ndarray
    _outlying: np.ndarray
    _x: np.ndarray

    def plot(self, ax: Axes | None = None, *, coordinate: int = 0) -> Axes:
        """Draw the boxplot, of one `coordinate` if there are several, and return the axes."""
        ax, x, d = drawing.axes_or_new(ax), self._x, self.median[0].size
        at = check_count("coordinate", coordinate, minimum=0, maximum=d - 1)
        median, box, whiskers, outlying = (
            part.reshape(-1, len(x), d)[..., at]
            for part in (self.median, self.box, self.whiskers, thin(self._outlying, _MOST_DRAWN))
        )
        ax.fill_between(x, *whiskers, facecolor="#e3eef7", edgecolor=drawing.BLUE, label="Whiskers")
        ax.fill_between(x, *box, facecolor="#94bcdc", edgecolor=drawing.BLUE, label="Central half")
        ax.plot(x, median[0], color="#0a3066", lw=2, label="Deepest curve")
        for line in ax.plot(x, outlying.T, color=drawing.ACCENT, lw=0.9, ls="--")[:1]:
            line.set_label("Outliers")
        drawing.legend_above(ax)
        return ax

    def __repr__(self) -> str:
        return f"FunctionalBoxplot(curves={len(self.depths):,}, outliers={self.outliers.sum():,})"


def functional_boxplot(
    curves: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    depth: CurveDepthLike = "band",
    factor: float = 1.5,
    x: ArrayLike | None = None,
    ax: Axes | None = None,
    draw: bool = True,
) -> FunctionalBoxplot:
    """Draw a functional boxplot, and return its parts.

    The box is the envelope of the deepest half of the curves, and curves of equal depth come into
    it together. A curve is an outlier if it leaves the fence at any point, in any coordinate.
    One that is somewhere 50 interquartile ranges out, as a fill value is, never enters the box.

    Args:
        curves: `(n, T)` or `(n, T, d)`, as the data of `functional`.
        weights: `(n,)`. They need not sum to one. A curve of weight 0 is judged, and has no say.
        depth: As for `functional`. `"extremal"` keeps a curve with a short spike out of the box.
        factor: How many times the box's height the fence is beyond it.
        x: The T points of the grid, for the plot.
        ax: Where to draw; by default a new figure.
        draw: `False` gives the numbers alone.

    Returns:
        A `FunctionalBoxplot`: the deepest curve, the envelopes and the outliers.

    References:
        Sun and Genton (2011).

    Example:
        >>> functional_boxplot([[0, 0], [1, 1], [2, 2], [3, 3], [4, 40]], draw=False).outliers
        array([False, False, False, False,  True])
    """
    drawing.check_draw(draw, ax)
    factor, chosen = check_number("factor", factor, minimum=0), as_curve_depth(depth)
    table = as_curves(curves, "curves")
    sample, grid = as_one_sample(table.matrix, weights, "a boxplot"), table.values.shape[1:]
    rows, own = table.values, sample.weights[0]
    if (count := np.count_nonzero(own)) < _FEWEST_CURVES:
        raise ValueError(
            f"A functional boxplot needs at least {_FEWEST_CURVES} curves with any weight, and "
            f"there are {count}. Draw so few curves themselves."
        )
    places: Any = np.arange(grid[0]) if x is None else np.asarray(x)
    if places.shape != grid[:1]:
        raise ValueError(f"x must have a value for each of {grid[0]:,} points, not {places.shape}.")
    depths = depths_among(sample.data, sample, grid, chosen)[0]
    slack = max(1e-11, 16 * float(np.finfo(rows.dtype).eps))
    eligible = (own > 0) & ~_has_gross_value(rows, own)
    least = upper_end(depths[eligible], own[eligible], own.sum() * (1 - slack) / 2)
    box = _envelope(rows[(depths >= least * (1 - slack)) & eligible])
    # Where all the curves meet, they may still differ by rounding.
    reach = factor * (box[1] - box[0]) + 16 * np.finfo(rows.dtype).eps * abs(box).max(axis=(0, 1))
    fence = np.stack([box[0] - reach, box[1] + reach])
    outliers = ((rows < fence[0]) | (rows > fence[1])).reshape(len(rows), -1).any(axis=1)
    median = best_scored(
        sample.data, (own * eligible)[None], depths[None], sample.rounding
    ).reshape(grid)
    whiskers = _envelope(rows[~outliers & (own > 0)])
    result = FunctionalBoxplot(
        median, box, fence, whiskers, outliers, depths, rows[outliers], places
    )
    if draw:
        result.plot(ax)
    return result


def _has_gross_value(curves: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A depth uses only ranks, so such a curve can be deep, and its box would then hide it."""
    columns = curves.reshape(len(curves), -1).T.astype(float)
    low, high = (
        weighted_quantile(columns, weights, p).reshape(curves.shape[1:]) for p in (0.25, 0.75)
    )
    # Where most curves meet, their usual range stands in.
    reach = _GROSS * np.maximum(high - low, np.median(high - low, axis=0))
    gross = ((curves < low - reach) | (curves > high + reach)) & (reach > 0)
    found = gross.reshape(len(curves), -1).any(axis=1)
    return found & (np.average(found, weights=weights) < 0.5)


def _envelope(curves: np.ndarray) -> np.ndarray:
    return np.stack([curves.min(axis=0), curves.max(axis=0)])
