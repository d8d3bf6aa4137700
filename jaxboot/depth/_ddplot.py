"""The depth-versus-depth plot of two samples."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._core.notes import quietly, warn
from jaxboot._geometry import drawing
from jaxboot.depth._inputs import WeightedData, as_one_sample, place_points
from jaxboot.depth._registry import DepthLike, approximation, as_depth, function_of
from jaxboot.depth._ties import tie_warning

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WeightsOfBoth = tuple[ArrayLike | None, ArrayLike | None]


@dataclass(frozen=True, eq=False, repr=False)
class DDPlot:
    """The points of a DD-plot. In each array, column 0 is the depth in x and column 1 that in y.

    Attributes:
        x, y: `(n, 2)`, for the rows of that sample.
        depth: The name of the depth.

    Example:
        >>> jb.depth.ddplot([1, 2, 3, 4], [3, 4, 5, 6], draw=False).x.T
        array([[0.25, 0.5 , 0.5 , 0.25],
               [0.  , 0.  , 0.25, 0.5 ]])
    """

    x: np.ndarray
    y: np.ndarray
    depth: str

    def plot(self, ax: Axes | None = None, *, names: tuple[str, str] = ("x", "y")) -> Axes:
        """Draw it, with these `names` for the samples, and return the axes."""
        ax, top = drawing.axes_or_new(ax), max(self.x.max(), self.y.max())
        ax.plot([0, top], [0, top], color="#9aa3ad", lw=1, zorder=1)
        size = np.interp(np.log10(len(self.x) + len(self.y)), [1.5, 4], [5, 1.5])
        looks = zip((self.x, self.y), names, "o^", (drawing.BLUE, drawing.ACCENT), strict=True)
        for depths, name, mark, color in looks:
            ax.plot(
                *depths.T, mark, ms=size, mew=0, alpha=0.7, color=color, label=f"Rows of {name}"
            )
        ax.set_aspect("equal")
        drawing.name_axes(ax, [f"Depth in {name} ({self.depth})" for name in names])
        drawing.legend_above(ax)
        return ax

    def __repr__(self) -> str:
        return f"DDPlot(depth={self.depth!r}, rows={len(self.x):,} + {len(self.y):,})"


def ddplot(
    x: ArrayLike,
    y: ArrayLike,
    *,
    depth: DepthLike = "tukey",
    weights: WeightsOfBoth | None = None,
    ax: Axes | None = None,
    draw: bool = True,
) -> DDPlot:
    """Draw each row's depth in one sample against its depth in the other, and return those.

    Samples of one distribution give points near the diagonal. A shift spreads them to both sides of
    it, and keeps them from its top. If one sample is wider, they arch towards its axis.

    Args:
        x, y: `(n, d)` or `(n,)`. If both are frames, their columns are matched by name.
        depth: The name of a depth, or a function of `(points, data, weights)`.
        weights: A pair, with a vector or `None` for each sample.
        ax: Where to draw; by default a new figure.
        draw: `False` gives the numbers alone.

    Returns:
        A `DDPlot`.

    References:
        Liu, Parelius and Singh (1999).

    Example:
        >>> ddplot([1, 2, 3, 4], [0, 2, 3, 9], draw=False)
        DDPlot(depth='tukey', rows=4 + 4)
    """
    drawing.check_draw(draw, ax)
    chosen, (pooled, samples) = as_depth(depth), two_samples(x, y, weights)
    owns, found, notes = np.split(np.arange(len(pooled)), [len(samples[0].data)]), [], []
    for own, sample in zip(owns, samples, strict=True):
        rows, rank = pooled[own], sample.hull.rank if sample.hull else pooled.shape[1]
        with quietly():
            found.append(depths := function_of(chosen)(pooled, rows, sample.weights[0]))
        notes.append(tie_warning(chosen, rows, rank, sample.weights[0], depths[own]))
        if chosen != "projection":
            notes.append(approximation(chosen, len(pooled), len(rows), rank))
    for note in dict.fromkeys(filter(None, notes)):
        warn(note)
    both = np.column_stack(found)
    result = DDPlot(both[owns[0]], both[owns[1]], str(chosen))
    if draw:
        result.plot(ax)
    return result


def two_samples(x: Any, y: Any, weights: Any) -> tuple[np.ndarray, list[WeightedData]]:
    """The rows of both, with the columns in the order of x; and each checked sample."""
    if weights is not None and not (isinstance(weights, tuple | list) and len(weights) == 2):
        raise ValueError(
            "weights must be a pair: (weights of x, weights of y). Either may be None."
        )
    given = zip((x, y), weights or (None, None), "xy", strict=True)
    samples = [as_one_sample(rows, own, "a comparison", name) for rows, own, name in given]
    first, second = (sample.table for sample in samples)
    if first.matrix.shape[1] != second.matrix.shape[1]:
        raise ValueError(
            f"x and y need the same columns, but have the shapes {first.values.shape} and "
            f"{second.values.shape}."
        )
    for name, sample in zip("xy", samples, strict=True):
        if np.count_nonzero(sample.weights) < 2:
            raise ValueError(f"{name} has one row with any weight. Each sample needs at least 2.")
    return np.vstack([first.matrix, place_points(second, first, ("y", "x"))[0]]), samples
