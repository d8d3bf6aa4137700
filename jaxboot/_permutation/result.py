"""The result of `permutation_test`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxboot._core.layout import Layout, position_of
from jaxboot._core.tables import as_frame
from jaxboot._core.text import Tabulated, format_numbers, format_p

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class PermutationResult(Tabulated):
    """A permutation test. Values are shaped like the statistic.

    Attributes:
        permute, alternative, adjust: As they were asked for.
        exact: Whether every arrangement was used, so that the p-value has no Monte Carlo error.
        seed: Pass it as `key` to draw the same arrangements again.
        backend: What evaluated them: `"jax"`, `"cuda"`, `"native"` or `"python"`.
        notes: Assumptions and failures, including all that were warned of.

    Example:
        >>> test = jb.permutation_test(([1, 2, 3], [4, 5, 6, 7]), alternative="less")
        >>> print(test.exact, len(test.null_distribution), f"{test.pvalue:.4f}")
        True 35 0.0286
    """

    _layout: Layout
    _name: str
    _observed: np.ndarray
    _null: np.ndarray
    _pvalues: np.ndarray
    _library: str | None
    permute: str
    exact: bool
    alternative: str
    adjust: str | None
    seed: int
    backend: str
    notes: tuple[str, ...]

    @property
    def statistic(self) -> Any:
        """The statistic of the data; or its t statistic, if the test compares those."""
        return self._layout.unflatten(self._observed.copy())

    @property
    def pvalue(self) -> Any:
        """The chance of a value as extreme, adjusted if that was asked for. It is never 0.

        It is NaN for a component that the arrangements cannot test, such as an intercept.
        """
        return self._layout.unflatten(self._pvalues.copy())

    @property
    def null_distribution(self) -> Any:
        """The statistic of each arrangement, along axis 0. Read-only."""
        flat = self._null.view()
        flat.flags.writeable = False
        return self._layout.unflatten(flat)

    @property
    def n_resamples(self) -> int:
        """The number of arrangements that were used."""
        return len(self._null)

    @property
    def labels(self) -> tuple[str, ...]:
        """A name for each component of the statistic, in flattened order."""
        return tuple(self._layout.labels(self._name))

    def to_frame(self) -> Any:
        """A row for each component, in the kind of frame that the data were, or else in polars'."""
        columns: dict[str, Any] = {"component": list(self.labels)}
        columns |= {"statistic": self._observed.tolist(), "pvalue": self._pvalues.tolist()}
        facts = {name: getattr(self, name) for name in ("alternative", "exact", "n_resamples")}
        facts |= {"adjust": self.adjust} if self.adjust else {}
        columns |= {name: [value] * len(self._observed) for name, value in facts.items()}
        return as_frame(columns, self._library)

    def plot(self, ax: Axes | None = None, *, column: int | str | None = None) -> Axes:
        """Draw the null distribution of one component, with its observed value.

        Args:
            ax: Where to draw; by default a new figure.
            column: A position or a label; by default the component with the least p-value.
        """
        from jaxboot.regions._figure import plot_distribution

        labels = self.labels
        least = int(np.nan_to_num(self._pvalues, nan=2).argmin())
        at = least if column is None else position_of(column, labels, "column")
        words = "arrangements", f"Observed, p = {format_p(self._pvalues[at])}"
        return plot_distribution(self._null[:, at], self._observed[at], [], labels[at], ax, words)

    def _table(self) -> tuple[str, list[str], list[list[str]]]:
        count = f"{self.n_resamples:,}"
        used = f"all {count} arrangements" if self.exact else f"{count} random arrangements"
        title = f"Permutation test of {self._name}: {used} of the {self.permute}"
        title += "" if self.exact else f", seed {self.seed}"
        some = self._null[:: -(-len(self._null) // 1000)]
        some = np.where(np.isfinite(some), some, np.nan)
        spreads = (np.fmax.reduce(some) - np.fmin.reduce(some)) / 6
        rows = [
            [label, *format_numbers([value], spread), format_p(p)]
            for label, value, spread, p in zip(
                self.labels, self._observed, spreads.tolist(), self._pvalues, strict=True
            )
        ]
        kind = ", ".join(filter(None, [self.alternative, self.adjust]))
        return title, ["", "statistic", f"p-value ({kind})"], rows
