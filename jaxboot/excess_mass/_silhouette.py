"""Müller and Sawitzki's silhouette: the excess-mass intervals at every density."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._core.checks import check_count
from jaxboot._core.tables import as_floats
from jaxboot._core.text import text_table
from jaxboot._geometry import drawing
from jaxboot._geometry.rows import as_rows
from jaxboot.excess_mass._intervals import best_intervals
from jaxboot.excess_mass._rounding import check_resolution, rounding_notes, spread_ties

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = 100


@dataclass(frozen=True, eq=False, repr=False)
class Silhouette:
    """The intervals of greatest excess mass at several densities.

    Attributes:
        densities: `(k,)` heights, in probability per unit of the data.
        intervals: `(k, n_modes, 2)` ends, from left to right; NaN where fewer intervals do as well.
        excess_mass: `(k, n_modes)`, the greatest excess mass of one interval, of two, and so on.
        name: The name of the column, or `None`.
        notes: Sentences on whatever is unusual.
    """

    densities: np.ndarray
    intervals: np.ndarray
    excess_mass: np.ndarray
    name: str | None
    notes: tuple[str, ...]

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw each interval at the height of its density. `style` goes to `Axes.hlines`."""
        ax = drawing.axes_or_new(ax)
        low, high = self.intervals.reshape(-1, 2).T
        heights, drawn = np.repeat(self.densities, self.intervals.shape[1]), high > low
        if not {"color", "colors"} & set(style):
            style["color"] = drawing.BLUE
        ax.hlines(heights[drawn], low[drawn], high[drawn], **style)
        ax.set_ylim(bottom=0)
        drawing.name_axes(ax, [self.name or "value", "density"])
        return ax

    def __repr__(self) -> str:
        shown = np.unique(np.linspace(0, len(self.densities) - 1, 8).round().astype(int))
        rows = [
            [
                f"{self.densities[row]:.4g}",
                f"{self.excess_mass[row, -1]:.4f}",
                " ".join(f"[{a:.6g}, {b:.6g}]" for a, b in self.intervals[row] if b >= a),
            ]
            for row in shown
        ]
        return "\n".join([text_table(["density", "excess mass", "intervals"], rows), *self.notes])


def silhouette(
    data: ArrayLike,
    densities: ArrayLike | None = None,
    *,
    n_modes: int = 2,
    resolution: float | None = None,
) -> Silhouette:
    """At each density, the `n_modes` intervals with most probability less density times length.

    Stacked by density they outline the data's density, with no bandwidth to choose.

    Args:
        data: One column of observations.
        densities: Positive heights; by default 100, evenly spaced up to the data's peak.
        n_modes: The most intervals at any one height.
        resolution: The step to which the data were rounded. Equal values are spread over it.
            `None` reads it from the data, and 0 takes ties as they stand.

    Returns:
        The `intervals` at each of the `densities`, their `excess_mass`, and a `plot()`.

    References:
        Müller and Sawitzki (1991).

    Example:
        >>> x = np.random.RandomState(0).normal(size=80) + np.repeat([0, 6], 40)
        >>> jb.excess_mass.silhouette(x, [0.1]).intervals.round(1)
        array([[[-0.4,  1.5],
                [ 4.3,  6.5]]])
    """
    table, n_modes = as_rows(data), check_count("n_modes", n_modes, maximum=100)
    if table.matrix.shape[1] != 1:
        raise ValueError(f"data has shape {table.values.shape}. A silhouette takes one column.")
    column = np.asarray(table.matrix)
    spread, steps = spread_ties(column, check_resolution(resolution, 1))
    values, center = np.sort(spread[:, 0]), np.median(column.astype(np.float64))
    heights = _default_densities(values) if densities is None else _check_densities(densities)

    intervals = np.full((len(heights), n_modes, 2), np.nan)
    excess = np.empty((len(heights), n_modes))
    for row, height in enumerate(heights):
        ends, excess[row] = best_intervals(values, height, n_modes)
        intervals[row, : len(ends)] = center + values[ends]
    name = table.names[0] if table.names else None
    return Silhouette(heights, intervals, excess, name, tuple(rounding_notes(steps)))


def _default_densities(values: np.ndarray) -> np.ndarray:
    """Up to the density of the shortest interval that holds enough values to be more than noise."""
    n = len(values)
    if values[0] == values[-1]:
        raise ValueError("data is constant, so it has no density. Pass at least two values.")
    reach = min(int(n**0.7), n - 1)
    while (shortest := (values[reach:] - values[:-reach]).min()) == 0:
        reach = min(2 * reach, n - 1)
    return np.arange(1, _LEVELS + 1) / _LEVELS * reach / (n * shortest)


def _check_densities(densities: Any) -> np.ndarray:
    heights = np.atleast_1d(as_floats(densities, "densities")).astype(np.float64)
    if heights.ndim > 1 or not heights.size or not (np.isfinite(heights) & (heights > 0)).all():
        raise ValueError(f"densities must be a list of positive numbers, not {densities!r}.")
    return heights
