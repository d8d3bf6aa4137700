"""Drawing sets on matplotlib axes, with no change to matplotlib's settings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE = "#1f5c99"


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


def percent(level: float) -> str:
    """0.95 as "95%"."""
    return f"{100 * level:.10g}%"


def name_axes(ax: Axes, names: Sequence[str]) -> None:
    """Label the axes with the user's text, which must not be read as mathematics."""
    for axis, name in zip([ax.xaxis, ax.yaxis], names, strict=False):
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
