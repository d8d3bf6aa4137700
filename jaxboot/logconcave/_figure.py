"""The picture of a regression: the fit, and the density of its errors."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxboot._core.samples import Sample
from jaxboot._geometry import drawing
from jaxboot_kernels.affine import thin

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_DOTS = 20_000


def plot_regression(fit: Any, sample: Sample, level: float, axes: Any) -> tuple[Axes, Axes]:
    """The response against the only predictor, or else against the fitted values."""
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(1, 2, figsize=(10.4, 4.4), layout="constrained")[1]
    if np.shape(axes) != (2,):
        raise TypeError(f"axes must be two matplotlib Axes or None, not {axes!r}.")
    left, right = map(drawing.axes_or_new, axes)
    X, y = sample.matrix[:, :-1], sample.matrix[:, -1]
    single = X.shape[1] == 1
    across = X[:, 0] if single else y - fit.residuals
    ends = [across.argmin(), across.argmax()]
    dots = thin(np.stack([across, y], axis=1), _MOST_DOTS)
    drawing.draw_rows(left, dots, np.ones(len(dots)))
    left.plot(across[ends], fit.predict(X[ends]), color=drawing.BLUE, label="Log-concave fit")
    if single:
        plain = fit.candidates[0]
        line = y.mean() + plain[1] * (across[ends] - across.mean())
        left.plot(across[ends], line, "--", color=drawing.ACCENT, label="Least squares")
    band: dict[str, Any] = {"color": drawing.BLUE, "alpha": 0.15, "linewidth": 0}
    band["label"] = f"{drawing.percent(level)} prediction"
    left.fill_between(across[ends], *fit.prediction_interval(X[ends], level), **band)
    (response,) = sample.tables[-1].names or ["y"]
    drawing.name_axes(left, [fit.labels[1] if single else "Fitted value", response])
    plot_density(fit.density, fit.residuals, "Residual", right)
    drawing.legend_above(left)
    return left, right


def plot_density(density: Any, values: np.ndarray, name: str, ax: Axes) -> None:
    """A fitted density over the histogram of its data."""
    bins = int(np.clip(2 * len(values) ** (1 / 3), 4, 80))
    ax.hist(values, bins, density=True, color="#ccd2d9", edgecolor="white", label="Histogram")
    density.plot(ax)
    drawing.name_axes(ax, [name])
    drawing.legend_above(ax)
