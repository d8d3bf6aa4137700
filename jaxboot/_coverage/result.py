"""The table and the plot of a coverage study."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxboot._core.text import Tabulated, printable
from jaxboot._geometry import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMING = ("scheme", "set", "method", "component")
_MARKERS = "osD^vP"


def tabulate(covered: np.ndarray, sizes: np.ndarray) -> dict[str, Any]:
    """The figures of one row, from each trial's outcome. A size of NaN means that it had no set."""
    made = sizes[~np.isnan(sizes)]
    share = float((covered == 1).mean())
    return {
        "coverage": share,
        "standard_error": math.sqrt(share * (1 - share) / len(covered)),
        "median_size": float(np.quantile(made, 0.5, method="lower")) if len(made) else math.nan,
        "mean_size": float(made.mean()) if len(made) else math.nan,
        "n_failed": len(sizes) - len(made),
    }


@dataclass(frozen=True, eq=False, repr=False)
class CoverageResult(Tabulated):
    """What `coverage` measured.

    Attributes:
        rows: A dict for each size, scheme, method and component, fit for `pandas.DataFrame` or
            `polars.DataFrame`. It has `n`, `scheme`, `set` ("interval" or "region"), `method`,
            `component`, `coverage` and its `standard_error`, the `median_size` and `mean_size`
            (a width or a volume), and `n_failed`, the trials that gave no set.
        seed: Pass it as `key` to repeat the study.

    Example:
        >>> study = jb.coverage("normal", 0, 20, n_trials=100, n_resamples=199, key=0)
        >>> [(row["n"], row["method"]) for row in study.rows]
        [(20, 'bca')]
    """

    rows: tuple[dict[str, Any], ...]
    statistic: str
    level: float
    calibrated: bool
    n_trials: int
    n_resamples: int
    seed: int
    notes: tuple[str, ...]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Coverage against sample size, with bars of two standard errors."""
        ax, naming = drawing.axes_or_new(ax), self._naming()
        lines: dict[str, list[dict[str, Any]]] = {}
        for row in self.rows:
            lines.setdefault(printable(", ".join(row[key] for key in naming)), []).append(row)
        sizes = sorted({row["n"] for row in self.rows})
        for at, (label, rows) in enumerate(lines.items()):
            rows = sorted(rows, key=lambda row: row["n"])
            shift = 0.25 * ((at + 0.5) / len(lines) - 0.5)
            ax.errorbar(
                [sizes.index(row["n"]) + shift for row in rows],
                [row["coverage"] for row in rows],
                [2 * row["standard_error"] for row in rows],
                marker=_MARKERS[at % len(_MARKERS)],
                markersize=5,
                linewidth=1.2,
                label=label.replace("$", r"\$"),
            )
        ax.axhline(self.level, color="#59616b", linestyle="--", linewidth=1, zorder=0)
        ax.set_xticks(range(len(sizes)), [f"{n:,}" for n in sizes])
        ax.set_xlim(-0.4, len(sizes) - 0.6)
        drawing.name_axes(ax, ["Sample size", f"Coverage of {drawing.percent(self.level)} sets"])
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
        return ax

    def _naming(self) -> list[str]:
        """The keys that tell rows of one size apart."""
        return [k for k in _NAMING if k == "method" or len({row[k] for row in self.rows}) > 1]

    def _table(self) -> tuple[str, list[str], list[list[str]]]:
        title = (
            f"Coverage of {'calibrated ' * self.calibrated}{drawing.percent(self.level)} sets for "
            f"{self.statistic}: {self.n_trials:,} trials of {self.n_resamples:,} replicates"
        )
        naming = self._naming()
        rows = [
            [
                ", ".join(row[key] for key in naming),
                f"{row['n']:,}",
                f"{row['coverage']:.3f}",
                f"{row['standard_error']:.3f}",
                f"{row['median_size']:.4g}",
            ]
            for row in self.rows
        ]
        return title, ["", "n", "coverage", "std. error", "median size"], rows
