"""Contour plots of a depth."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxboot._core.checks import check_level
from jaxboot._geometry import drawing
from jaxboot._geometry.columns import labels
from jaxboot.depth._central import CentralRegions

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def contour(
    data: Any,
    *,
    depth: str = "tukey",
    levels: float | Iterable[float] = (0.25, 0.5, 0.75, 0.9),
    weights: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the data and the central regions that hold these shares of it, and return the axes.

    Args:
        data: `(n, 2)`; an array, or a frame whose column names label the axes.
        depth: The name of a depth.
        levels: The shares, as for `central_region`.
        weights: `(n,)`, shown by the areas of the dots. Equal by default.
        ax: Where to draw; by default a new figure.
    """
    several = levels if isinstance(levels, Iterable) and not isinstance(levels, str) else [levels]
    shares = sorted({check_level(level, "Each of levels") for level in several}, reverse=True)
    if not shares:
        raise ValueError("levels is empty. Pass the shares to draw, such as (0.5, 0.9).")
    regions = CentralRegions.of(data, weights, depth)
    check_two_columns("A contour plot", regions.data)
    edges = [regions.region(level).boundary(pieces=True) for level in shares]

    ax = drawing.axes_or_new(ax)
    for index, (level, rings) in enumerate(zip(shares, edges, strict=True)):
        inward = (index + 1) / len(shares)
        fill = 1 - (0.08 + 0.52 * inward**1.5) * np.array([0.87, 0.56, 0.28])
        color, label = drawing.shade(index, len(shares)), drawing.percent(level)
        drawing.draw_set(ax, rings, color=color, facecolor=fill, linewidth=1.1, label=label)
    drawing.draw_rows(ax, regions.rows, regions.weights)
    drawing.name_axes(ax, labels(regions.names, 2))
    drawing.legend_above(ax, title=f"Central regions by {depth.capitalize()} depth")
    return ax


def check_two_columns(subject: str, data: np.ndarray) -> None:
    """Refuse data that cannot be drawn in a plane."""
    if data.shape[1] != 2:
        raise ValueError(
            f"{subject} needs data of 2 columns, but data has shape {data.shape}. "
            "Choose two columns, or use central_region."
        )
