"""Drawing sets on matplotlib axes, with no change to matplotlib's settings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxboot._core.checks import check_flag

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE = "#1f5c99"
ACCENT = "#c8402f"


def axes_or_new(ax: Axes | None) -> Axes:
    """`ax`, or the axes of a new figure."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6, 4.5), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be matplotlib Axes or None, not {ax!r}.")
    return ax


def check_draw(draw: Any, ax: Axes | None) -> None:
    """Check the arguments of a function that draws unless it is told not to."""
    if not check_flag("draw", draw) and ax is not None:
        raise ValueError("ax has no use with draw=False. Leave one out.")


def space_axes(ax: Axes | None) -> Any:
    """`ax`, or the three-dimensional axes of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=(6, 5.4), layout="constrained").add_subplot(projection="3d")
    if getattr(ax, "name", None) != "3d":
        raise TypeError(f"ax must be Axes made with projection='3d', or None, not {ax!r}.")
    ax.set_box_aspect(None, zoom=0.88)  # type: ignore[call-arg]
    return ax


def percent(level: float) -> str:
    """0.95 as "95%"."""
    return f"{100 * level:.10g}%"


def name_axes(ax: Axes, names: Sequence[str]) -> None:
    """Label the axes with the user's text, which must not be read as mathematics."""
    for axis, name in zip([ax.xaxis, ax.yaxis, getattr(ax, "zaxis", None)], names, strict=False):
        if axis:
            axis.set_label_text(name, parse_math=False, usetex=False)


def draw_set(ax: Axes, pieces: Sequence[np.ndarray], **style: Any) -> None:
    """Draw intervals as upright bands, or rings as one patch with its holes."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.colors import to_rgba
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    style = normalize_kwargs(style, PathPatch)
    color = style.pop("color", BLUE)
    style = {"edgecolor": color, "facecolor": to_rgba(color, 0.15), "linewidth": 1.5} | style
    if pieces[0].ndim == 1:
        for low, high in pieces:
            ax.axvspan(low, high, **style)
            style["label"] = None
        return
    path = Path.make_compound_path(*(Path(ring, closed=True) for ring in pieces))
    ax.add_patch(PathPatch(path, **{"joinstyle": "round"} | style))
    if len(pieces) == 1 and len(pieces[0]) == 2:
        ax.plot(*pieces[0][0], marker="o", color=style["edgecolor"], zorder=style.get("zorder", 2))
    ax.autoscale_view()


def shade(index: int, count: int) -> tuple[float, ...]:
    """Blues that darken inwards."""
    depth = index / (count - 1) if count > 1 else 0.4
    return tuple((1 - depth) * np.array([0.17, 0.46, 0.72]) + depth * np.array([0.04, 0.19, 0.40]))


def draw_rows(ax: Axes, rows: np.ndarray, weights: np.ndarray) -> None:
    """A dot for each distinct row, with an area that shows its weight."""
    if len(rows):
        places, copies = np.unique(rows, axis=0, return_inverse=True)
        masses, crowd = np.bincount(copies.ravel(), weights), np.log10(len(places))
        sizes = np.interp(crowd, [1.5, 4], [14, 1.5]) * masses / masses.mean()
        style: dict[str, Any] = {"color": "#2b3138", "linewidths": 0, "rasterized": crowd > 3.5}
        alpha = float(np.interp(crowd, [2, 4], [0.8, 0.3]))
        ax.scatter(places[:, 0], places[:, 1], sizes, alpha=alpha, zorder=3, **style)


def legend_above(ax: Axes, title: str | None = None) -> None:
    """A legend over the axes, where it hides no data."""
    style: dict[str, Any] = {"frameon": False, "columnspacing": 1.2, "handlelength": 1.4}
    style |= {"fontsize": "small", "title": title, "borderaxespad": 0.2}
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, **style)
