"""Figures of replicates with their regions or intervals."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxboot._core.text import printable
from jaxboot._geometry import drawing
from jaxboot._geometry.region import Columns, Region
from jaxboot._geometry.rows import choose_columns, labels
from jaxboot.regions._cloud import Cloud
from jaxboot_kernels.affine import thin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DOTS = 20_000
_FEW_VALUES = 60
_LABELLED_ROWS = 45
_GREY = "#59616b"
_COLORS = (drawing.BLUE, "#d9822b", "#2a8a5c", "#8a4f9e", "#2b3138")
_DASHES = ("-", "--", ":", "-.")


def plot_replicates(
    cloud: Cloud, regions: Sequence[Region], ax: Axes | None = None, *, columns: Columns = (0, 1)
) -> Axes:
    """Draw two columns of the replicates, the regions and the estimate; or one as a histogram."""
    n_columns = cloud.points.shape[1]
    if n_columns == 1 and np.array_equal(np.array(columns), (0, 1)):
        columns = 0
    chosen = choose_columns(columns, cloud.names, n_columns)
    names = [labels(cloud.names, n_columns)[column] for column in chosen]
    points = cloud.points[:, chosen].astype(np.float64)
    estimate = None if cloud.estimate is None else np.ravel(cloud.estimate)[chosen]
    regions = sorted(regions, key=lambda region: -region.level)
    edges = [region.boundary(columns=chosen, pieces=True) for region in regions]
    if len(chosen) == 1:
        spans = [
            (_label(r, regions, "interval"), low, high)
            for r, parts in zip(regions, edges, strict=True)
            for low, high in parts
        ]
        marked = None if estimate is None else estimate[0]
        return plot_distribution(points[:, 0], marked, spans, names[0], ax)

    ax = drawing.axes_or_new(ax)
    _scatter(ax, points)
    for region, rings, style in zip(regions, edges, region_styles(regions), strict=True):
        shadow = " (projected)" if region.dimension > 2 else ""
        label = _label(region, regions, "region") + shadow
        drawing.draw_set(ax, rings, label=label, zorder=2, **style)
    shown = [ring for rings in edges for ring in rings]
    if estimate is not None:
        style = {
            "color": drawing.ACCENT,
            "markeredgecolor": "white",
            "markersize": 8,
        }
        ax.plot(*estimate, "o", label="Estimate", zorder=4, **style)
        shown.append(estimate[None])
    marks = np.concatenate([np.empty((0, 2)), *shown])
    for axis, limits in enumerate(["xlim", "ylim"]):
        low, high = _view(points[:, axis], marks[:, axis])
        if low < high:
            margin, legend_room = 0.05 * (high - low), 0.13 * axis * (high - low)
            ax.set(**{limits: (low - margin, high + margin + legend_room)})
    drawing.name_axes(ax, names)
    _legend(ax)
    return ax


def region_styles(regions: Sequence[Region]) -> list[dict[str, Any]]:
    """Nested blues for the levels of one method; for several methods, a colour each and no fill."""
    methods = list(dict.fromkeys(region.method for region in regions))
    levels = sorted({region.level for region in regions}, reverse=True)
    styles: list[dict[str, Any]] = []
    for region in regions:
        inner, kind = levels.index(region.level), methods.index(region.method)
        dashes = _DASHES[(inner if len(levels) > 1 else kind) % len(_DASHES)]
        styles.append(
            {"linestyle": dashes, "color": _COLORS[kind % len(_COLORS)], "fill": False}
            if len(methods) > 1
            else {"linestyle": dashes, "color": drawing.shade(inner, len(levels))}
        )
    return styles


def plot_distribution(
    values: np.ndarray,
    estimate: float | None,
    intervals: Sequence[tuple[str, float, float]],
    name: str,
    ax: Axes | None = None,
    words: tuple[str, str] = ("replicates", "Estimate"),
) -> Axes:
    """Draw the replicates of one component, with `(label, low, high)` intervals as bars beneath."""
    ax = drawing.axes_or_new(ax)
    values = np.asarray(values, np.float64)
    values = values[np.isfinite(values)]
    marks = [end for interval in intervals for end in interval[1:]]
    low, high = _view(values, np.array(marks if estimate is None else [*marks, estimate], float))
    margin = 0.04 * (high - low) or 0.05 * abs(low) or 1.0
    height = _distribution(ax, values, low, high, words[0])
    left, right = low - margin, high + margin

    bars = list(dict.fromkeys(label for label, _, _ in intervals))
    for index, bar in enumerate(bars):
        color, y = drawing.shade(index, len(bars)), -0.045 * height * (len(bars) - index)
        label: str | None = bar
        for ends in ((first, last) for own, first, last in intervals if own == bar):
            xs = np.clip(ends, left + margin / 2, right - margin / 2)
            ax.plot(xs, [y, y], color=color, linewidth=2 + 1.5 * index, label=label)[0].set(
                solid_capstyle="butt"
            )
            for x, end, arrow in zip(xs, ends, "<>", strict=True):
                ax.plot(x, y, marker=arrow if np.isinf(end) else "|", color=color, markersize=8)
            label = None
    if estimate is not None:
        ax.plot(
            [estimate] * 2,
            [0, 1.04 * height],
            color=drawing.ACCENT,
            linewidth=1.5,
            label=words[1],
        )
    ax.set_xlim(left, right)
    ax.set_ylim(-0.045 * height * (len(bars) + bool(bars)), 1.25 * height)
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= 1.25 * height])
    drawing.name_axes(ax, [name])
    _legend(ax)
    return ax


def plot_forest(
    labels: Sequence[str], estimates: np.ndarray, ends: Mapping[float, np.ndarray], ax: Axes | None
) -> Axes:
    """Draw a row for each estimate, with its `(2, k)` interval at each level."""
    is_new, ax, rows = ax is None, drawing.axes_or_new(ax), np.arange(len(labels))
    if is_new:
        ax.figure.set_size_inches(6, min(1.6 + 0.25 * len(labels), 12))  # type: ignore[union-attr]
    left, right = _view(np.zeros(0), np.concatenate([estimates, *map(np.ravel, ends.values())]))
    margin, width = 0.05 * (right - left) or 1.0, min(1.0, _LABELLED_ROWS / len(labels))
    for index, level in enumerate(sorted(ends, reverse=True)):
        color, shown = (
            drawing.shade(index, len(ends)),
            np.clip(ends[level], left - margin / 2, right + margin / 2),
        )
        label = f"{drawing.percent(level)} interval"
        ax.hlines(rows, *shown, color=color, linewidth=width * (1.5 + 2 * index), label=label)
        for own, at, arrow in zip(ends[level], shown, "<>", strict=True):
            ax.plot(at[np.isinf(own)], rows[np.isinf(own)], arrow, color=color)
    ax.plot(estimates, rows, "o", color=drawing.ACCENT, markersize=1 + 4 * width, label="Estimate")
    if left < 0 < right:
        ax.axvline(0, color=_GREY, linewidth=0.8, zorder=0)
    step = -(-len(labels) // _LABELLED_ROWS)
    ax.set_yticks(rows[::step], list(map(printable, labels[::step])), parse_math=False)
    ax.set(xlim=(left - margin, right + margin), ylim=(len(labels) - 0.4, -0.6))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize="small", frameon=False)
    return ax


def plot_curve(
    x: Any,
    estimates: np.ndarray,
    ends: Mapping[float, np.ndarray],
    name: str,
    simultaneous: bool,
    ax: Axes | None,
) -> Axes:
    """Draw the estimates against `x`, inside a band from the `(2, k)` intervals at each level."""
    title, x = getattr(x, "name", None), np.asarray(x)
    if x.shape != estimates.shape:
        raise ValueError(
            f"x must have a value for each of the {len(estimates)} components, not shape {x.shape}."
        )
    ax = drawing.axes_or_new(ax)
    order = np.arange(len(x)) if x.dtype.kind in "OTU" else np.argsort(x, kind="stable")
    low, high = _view(np.zeros(0), np.concatenate([estimates, *map(np.ravel, ends.values())]))
    margin, kind = 0.05 * (high - low) or 1.0, "simultaneous" if simultaneous else "pointwise"
    for index, level in enumerate(sorted(ends, reverse=True)):
        shown = np.clip(ends[level][:, order], low - margin, high + margin)
        style: Any = {"color": drawing.shade(index, len(ends)), "alpha": 0.45, "linewidth": 0}
        ax.fill_between(x[order], *shown, label=f"{drawing.percent(level)} {kind} band", **style)
    ax.plot(x[order], estimates[order], color=drawing.ACCENT, linewidth=1.5, label="Estimate")
    ax.set_ylim(low - margin, high + margin)
    drawing.name_axes(ax, [str(title or ""), name])
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize="small", frameon=False)
    return ax


def plot_curves(
    curves: Mapping[str, Mapping[int, float]],
    estimates: np.ndarray,
    ends: Mapping[float, np.ndarray],
    simultaneous: bool,
    ax: Axes | None,
) -> Axes:
    """`plot_curve` for each term, against the quantiles of its components. Gives the first axes."""
    axes = [drawing.axes_or_new(ax)]
    if len(curves) > 1:
        figure: Any = axes[0].figure
        columns = min(len(curves), 3 - (len(curves) == 4))
        rows = -(-len(curves) // columns)
        figure.clear()
        figure.set_size_inches(4.2 * columns, 3.2 * rows)
        figure.set_layout_engine("constrained")
        axes = [figure.add_subplot(rows, columns, at + 1) for at in range(len(curves))]
    for own, (name, points) in zip(axes, curves.items(), strict=True):
        bands = {level: both[:, list(points)] for level, both in ends.items()}
        plot_curve(list(points.values()), estimates[list(points)], bands, name, simultaneous, own)
        own.set_xlabel("Quantile")
        if len(axes) > 1:
            own.legend().remove()
    if len(axes) > 1:
        style = {"ncols": 3, "fontsize": "small", "frameon": False}
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", **style)
    return axes[0]


def interval_bars(spans: Iterable[tuple[float, float, float]]) -> list[tuple[str, float, float]]:
    """`(level, low, high)` intervals as `plot_distribution` takes them, the widest first."""
    ordered = sorted(spans, key=lambda span: -span[0])
    return [(f"{drawing.percent(level)} interval", low, high) for level, low, high in ordered]


def _label(region: Region, among: Sequence[Region], noun: str) -> str:
    alone = all(other.method == region.method for other in among)
    return f"{drawing.percent(region.level)} {noun if alone else region.method.replace('_', ' ')}"


def _scatter(ax: Axes, points: np.ndarray) -> None:
    """Faint dots; or, where values repeat, discs whose areas show how often."""
    shown = thin(points, _DOTS)
    values, counts = np.unique(shown[:, 0] + 1j * shown[:, 1], return_counts=True)
    label = f"{len(points):,} replicates"
    sizes: Any
    if len(values) <= len(shown) / 2:
        sizes, alpha = np.maximum(300 * counts / counts.max(), 3), 0.55
        label += " (area: frequency)"
    else:
        crowd = np.log10(len(values))
        sizes, alpha = np.interp(crowd, [2, 4.3], [14, 2]), np.interp(crowd, [2, 4.3], [0.7, 0.22])
        if len(shown) < len(points):
            label = f"{len(shown):,} of {label}"
    ax.scatter(
        values.real, values.imag, sizes, color=_GREY, alpha=alpha, linewidths=0, rasterized=True
    )
    ax.plot([], [], "o", color=_GREY, alpha=0.7, markersize=3, label=label)


def _distribution(ax: Axes, values: np.ndarray, low: float, high: float, noun: str) -> float:
    """Draw a histogram, or spikes if there are few distinct values, and return the height."""
    label = f"{len(values):,} {noun}"
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= min(_FEW_VALUES, max(len(values) / 2, 1)) or low == high:
        heights = counts / len(values)
        ax.vlines(distinct, 0, heights, color="#9aa3ad", linewidth=4, label=label)
        ax.set_ylabel(f"Share of {noun}")
        return float(heights.max(initial=0)) or 1.0
    n_bins = int(np.clip(2.5 * len(values) ** (1 / 3), 5, 100))
    width, start = (high - low) / n_bins, low
    step = np.median(np.diff(distinct))
    if len(distinct) <= len(values) / 2:
        # Values on a lattice would make a comb of bins that do not hold equally many of its points.
        width = step * np.ceil(width / step)
        start = distinct[np.searchsorted(distinct, low)] - step / 2 - width
    edges = start + width * np.arange(np.ceil((high - start) / width) + 1)
    heights = np.histogram(distinct, edges, weights=counts)[0] / (len(values) * width)
    ax.stairs(heights, edges, fill=True, facecolor="#ccd2d9", linewidth=0, label=label)
    ax.stairs(heights, edges, color=_GREY, linewidth=0.8)
    ax.set_ylabel("Density")
    return float(heights.max())


def _view(values: np.ndarray, marks: np.ndarray) -> tuple[float, float]:
    """A range with all finite marks and the bulk of the values: heavy tails must not set it."""
    ends = list(marks[np.isfinite(marks)])
    if len(values):
        least, low, high, most = np.quantile(thin(values, 10 * _DOTS), [1e-4, 0.05, 0.95, 1 - 1e-4])
        if len(values) < 5_000:
            least, most = values.min(), values.max()
        reach = high - low or np.inf
        ends += [max(least, low - reach), min(most, high + reach)]
    return float(min(ends, default=0)), float(max(ends, default=0))


def _legend(ax: Axes) -> None:
    ax.legend(loc="upper center", ncols=2, fontsize="small", framealpha=0.85, edgecolor="none")
