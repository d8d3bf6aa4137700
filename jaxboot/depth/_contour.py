"""Plots of a depth: its contours, and its surface."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._core.checks import check_level
from jaxboot._geometry import drawing
from jaxboot._geometry.rows import labels
from jaxboot.depth._central import CentralRegions
from jaxboot.depth._registry import DepthLike, as_depth, function_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID = 31


def contour(
    data: ArrayLike,
    *,
    depth: DepthLike = "tukey",
    levels: float | Iterable[float] = (0.25, 0.5, 0.75, 0.9),
    weights: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the data and the central regions that hold these shares of it, and return the axes.

    Args:
        data: `(n, 2)` or `(n, 3)`; an array, or a frame whose column names label the axes.
        depth: The name of a depth, or a function of `(points, data, weights)`.
        levels: The shares, as for `central_region`.
        weights: `(n,)`, shown by the areas of the dots. Equal by default.
        ax: Where to draw; by default a new figure. Three columns need `projection="3d"`.

    Returns:
        The axes.

    References:
        Zuo and Serfling (2000).

    Example:
        >>> points = np.random.RandomState(0).normal(size=(60, 2))
        >>> jb.depth.contour(points, levels=[0.5, 0.9]).get_legend().get_title().get_text()
        'Central regions by Tukey depth'
    """
    several = levels if isinstance(levels, Iterable) and not isinstance(levels, str) else [levels]
    shares = sorted({check_level(level, "Each of levels") for level in several}, reverse=True)
    if not shares:
        raise ValueError("levels is empty. Pass the shares to draw, such as (0.5, 0.9).")
    regions = CentralRegions.of(data, weights, depth)
    if regions.data.shape[1] == 3:
        return _in_space(regions, shares, ax)
    check_two_columns("A contour plot", regions.data, "2 columns, or 3")
    edges = [regions.region(level).boundary(pieces=True) for level in shares]

    ax = drawing.axes_or_new(ax)
    for index, (level, rings) in enumerate(zip(shares, edges, strict=True)):
        inward = (index + 1) / len(shares)
        fill = 1 - (0.08 + 0.52 * inward**1.5) * np.array([0.87, 0.56, 0.28])
        color, label = drawing.shade(index, len(shares)), drawing.percent(level)
        drawing.draw_set(ax, rings, color=color, facecolor=fill, linewidth=1.1, label=label)
    drawing.draw_rows(ax, regions.rows, regions.weights)
    drawing.name_axes(ax, labels(regions.names, 2))
    drawing.legend_above(ax, title=f"Central regions by {str(regions.depth).capitalize()} depth")
    return ax


def surface(
    data: ArrayLike,
    *,
    depth: DepthLike | Iterable[DepthLike] = "tukey",
    weights: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one or more depths as surfaces over the plane of the data, as in Han's Figure 3.9.

    Args:
        data: `(n, 2)`; an array, or a frame whose column names label the axes.
        depth: The name of a depth or a function of `(points, data, weights)`; or several.
        weights: `(n,)`. Equal by default.
        ax: Axes made with `projection="3d"`; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> surface([[0, 0], [4, 0], [0, 4], [1, 1]], depth=["tukey", "simplicial"]).name
        '3d'
    """
    several = [depth] if isinstance(depth, str) or callable(depth) else depth
    names = list(map(as_depth, several))
    regions = CentralRegions.of(data, weights, next(iter(names), ""))
    check_two_columns("A depth surface", regions.data)
    rows = regions.rows
    low, high = np.quantile(rows, [0.005, 0.995], axis=0)
    grid = np.meshgrid(*np.linspace(low, high, _GRID).T)
    points = np.column_stack([side.ravel() for side in grid])
    heights = [function_of(name)(points, rows, regions.weights) for name in names]
    axes = drawing.space_axes(ax)
    for name, own, color in zip(names, heights, cycle([drawing.BLUE, drawing.ACCENT, "#2e8b6f"])):
        style = {"color": color, "linewidth": 0.5, "label": str(name).capitalize()}
        axes.plot_wireframe(*grid, own.reshape(_GRID, _GRID), **style)
    drawing.name_axes(axes, [*labels(regions.names, 2), "Depth"])
    drawing.legend_above(axes)
    return axes


def _in_space(regions: CentralRegions, shares: list[float], ax: Any) -> Axes:
    from matplotlib.colors import LightSource
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection  # type: ignore[import-untyped]
    from scipy.spatial import ConvexHull

    corners = [regions.region(level).boundary() for level in shares]
    ax = drawing.space_axes(ax)
    for index, (level, own) in enumerate(zip(shares, corners, strict=True)):
        color, label = drawing.shade(index, len(shares)), drawing.percent(level)
        ax.plot([], [], [], "s", color=color, alpha=0.3 + 0.7 * index / len(shares), label=label)
        if len(own) < 4:
            ax.plot(*own[[*range(len(own)), 0]].T, "o-", color=color)
            continue
        spans = np.ptp(own, axis=0)
        hull = ConvexHull((own - own[0]) / np.where(spans > 0, spans, 1), qhull_options="QJ")
        light = LightSource().shade_normals(hull.equations[:, :3])[:, None]
        fills = np.column_stack([color + 0.5 * light * (1 - np.array(color)), 0 * light])
        fills[:, 3] = 0.1 + 0.7 * ((index + 1) / len(shares)) ** 3
        ax.add_collection3d(Poly3DCollection(own[hull.simplices], facecolors=fills, linewidths=0))
    ax.scatter(*regions.rows.T, s=6 * regions.weights / regions.weights.mean(), color="#2b3138")
    ax.auto_scale_xyz(*np.vstack([regions.rows, *corners]).T, had_data=False)
    drawing.name_axes(ax, labels(regions.names, 3))
    drawing.legend_above(ax, title=f"Central regions by {str(regions.depth).capitalize()} depth")
    return ax


def check_two_columns(subject: str, data: np.ndarray, needs: str = "2 columns") -> None:
    """Refuse data that cannot be drawn in a plane."""
    if data.shape[1] != 2:
        raise ValueError(
            f"{subject} needs data of {needs}, but data has shape {data.shape}. "
            "Choose two columns, or use central_region."
        )
