"""The entry point of outlier detection, and its result."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._core.checks import check_flag, check_level
from jaxboot._core.notes import warn
from jaxboot._core.tables import as_frame
from jaxboot._core.text import Tabulated, printable
from jaxboot._geometry import drawing
from jaxboot._geometry.rows import labels as column_labels
from jaxboot.depth._inputs import as_one_sample
from jaxboot.depth._outliers.cloud import Cloud, Scores, weighted_quantile
from jaxboot.depth._outliers.directional import directional_scores
from jaxboot.depth._outliers.symmetric import symmetric_scores
from jaxboot_kernels.affine import divide, max_normalized, unit_vectors

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond the dimension: a row's distance from the others needs their covariance and its error.
_SPARE_ROWS = 3
_MOST_NAMED = 12
_MANY, _NEARLY_HALF = 0.05, 0.47


@dataclass(frozen=True, eq=False, repr=False)
class Outliers(Tabulated):
    """Which rows are outliers. It prints as a table of them, the most outlying first.

    Attributes:
        flags: For each row, whether its score is above the cutoff.
        scores: How many standard deviations each row is from the bulk, along its direction.
        cutoff: The score that a share `level` of clean rows stay under.
        directions: `(n, d)` unit vectors in the data's own columns and units. Row i stands out, on
            the high side, in `data @ directions[i]`.
        level, skewed: As they were asked for.
        notes: All that was warned of.

    Example:
        >>> found = jb.depth.outliers([2.1, 1.7, 2.4, 1.9, 2.0, 2.2, 9.0])
        >>> print(found.flags.nonzero()[0], found.scores.max().round(1))
        [6] 31.3
    """

    flags: np.ndarray
    scores: np.ndarray
    cutoff: float
    directions: np.ndarray
    level: float
    skewed: bool
    notes: tuple[str, ...]
    _names: list[str]
    _main_columns: np.ndarray
    _library: str | None
    _numbers: np.ndarray
    _labels: np.ndarray | None = field(default=None)

    def to_frame(self) -> Any:
        """The flagged rows, the most outlying first.

        The columns are the `row`, counted from 0; its `label`, if a pandas index has one; its
        `score`; and the `column` that adds most to that.
        """
        return as_frame(self._columns(), self._library)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each row's score against its number, with the cutoff, and return the axes."""
        ax, flags, rows = drawing.axes_or_new(ax), self.flags, self._numbers
        # Scores far beyond the cutoff, which may be infinite, stand in a line at the top.
        top = 1000 * self.cutoff
        shown = np.minimum(self.scores, top)
        if shown.max() > 4 * self.cutoff:
            ax.set_yscale("symlog", linthresh=self.cutoff, linscale=1)
            ticks = self.cutoff * np.array([0, 0.5, 1, 3, 10, 30, 100, 300])
            ticks = np.array([float(f"{one:.1g}") for one in ticks[ticks <= shown.max()]])
            ax.set_yticks(ticks, [f"{one:g}" for one in ticks])
        drawing.draw_rows(ax, np.column_stack([rows, shown])[~flags], np.ones((~flags).sum()))
        ax.axhline(self.cutoff, color=drawing.BLUE, lw=1, label=f"{self._level} cutoff")
        for chosen, mark, name in [
            (shown < top, "x", "Outliers"),
            (shown == top, "^", "Off scale"),
        ]:
            if (chosen := chosen & flags).any():
                ax.plot(rows[chosen], shown[chosen], mark, ms=5, color=drawing.ACCENT, label=name)
        for at in self._order[:_MOST_NAMED]:
            name = rows[at] if self._labels is None else self._labels[at]
            style: dict[str, Any] = {"xytext": (4, 2), "textcoords": "offset points", "size": 7}
            ax.annotate(printable(str(name)), (rows[at], shown[at]), parse_math=False, **style)
        ax.set_ylim(0, 1.2 * max(shown.max(), self.cutoff))
        drawing.name_axes(
            ax, ["Row", "Directional outlyingness" if self.skewed else "Outlyingness"]
        )
        drawing.legend_above(ax)
        return ax

    @property
    def _level(self) -> str:
        return drawing.percent(self.level)

    @property
    def _order(self) -> np.ndarray:
        return np.argsort(-self.scores, kind="stable")[: self.flags.sum()]

    def _columns(self) -> dict[str, Any]:
        order = self._order
        named = {} if self._labels is None else {"label": self._labels[order].tolist()}
        main = np.array(self._names)[self._main_columns[order]]
        return {"row": self._numbers[order], **named, "score": self.scores[order], "column": main}

    def _table(self) -> tuple[str, list[str], list[list[str]]]:
        columns = self._columns()
        columns["score"] = [f"{score:.3g}" for score in columns["score"]]
        title = (
            f"{self.flags.sum():,} of {len(self.flags):,} rows are outliers, at the {self._level} "
            f"cutoff of {self.cutoff:.3g}"
        )
        rows = [list(map(str, row)) for row in zip(*columns.values(), strict=True)]
        return title, list(columns), rows


def outliers(
    data: ArrayLike,
    level: float = 0.99,
    skewed: bool = False,
    *,
    weights: ArrayLike | None = None,
) -> Outliers:
    """Find the rows that lie apart from the bulk, even if they hide each other.

    A row's score is its projection outlyingness beside the bulk: the most standard deviations that
    it lies from the mean of the bulk's other rows, in any direction. The bulk is found by a search
    that nearly half of the weight cannot mislead. The cutoff allows for the numbers of rows and of
    columns, so that about `1 - level` of clean normal rows are flagged. The answer is repeatable.

    Args:
        data: `(n, d)` or `(n,)`; an array or a frame. It needs three more rows than dimensions.
        level: The share of clean rows that are not to be flagged.
        skewed: Measure from the median, with a scale for each side of it, and fit the cutoff to the
            scores. A long tail is then not flagged, but nor is a group that no gap parts from it.
        weights: `(n,)` sampling weights, of any scale. A row of weight 0 is scored, and has no say.

    Returns:
        An `Outliers`, with the `flags`, `scores`, `cutoff` and `directions`.

    References:
        Donoho and Gasko (1992); Rousseeuw and Van Driessen (1999); Wilks (1963); Rousseeuw,
        Raymaekers and Hubert (2018) for `skewed`.

    Example:
        >>> rows = np.random.RandomState(0).normal(size=(100, 5))
        >>> rows[:30] += 3
        >>> found = outliers(rows)
        >>> print(found.flags[:30].sum(), found.flags[30:].sum())
        30 0
    """
    level, skewed = check_level(level), check_flag("skewed", skewed)
    sample = as_one_sample(data, weights, "a search for outliers")
    (n, d), own = sample.data.shape, sample.weights[0]
    cloud, count = Cloud.of(sample.data, own), int(np.count_nonzero(own))
    if count < cloud.rank + _SPARE_ROWS:
        raise ValueError(
            f"data has {count:,} rows{' of positive weight' * (count < n)} in {d:,} columns, and "
            f"outliers need {_SPARE_ROWS} more rows than dimensions. Use more rows, or fewer "
            "columns, such as the first principal components. For curves use functional_boxplot."
        )
    if cloud.rank:
        found = (directional_scores if skewed else symmetric_scores)(cloud, level)
    else:
        found = Scores(np.zeros(n), np.zeros((n, 0)), 1.0)
    off_plane = np.count_nonzero(cloud.off_plane, axis=1) > 0
    scores = np.where(off_plane, np.inf, found.values)
    directions = np.where(off_plane[:, None], cloud.off_plane, found.normals @ cloud.to_columns)
    directions[~directions.any(axis=1), 0] = 1
    directions, flags = unit_vectors(max_normalized(directions)), scores > found.cutoff
    names = column_labels(sample.table.names, d)
    offsets = cloud.data / 2 - weighted_quantile(cloud.data.T, own, 0.5) / 2
    return Outliers(
        flags,
        scores,
        found.cutoff,
        directions,
        level,
        skewed,
        tuple(map(warn, _cautions(cloud, flags, names, level, skewed))),
        names,
        (offsets * directions).argmax(axis=1),
        sample.table.library,
        np.arange(n),
        _index_labels(data) if sample.table.library == "pandas" else None,
    )


def _index_labels(frame: Any) -> np.ndarray | None:
    """A pandas index, unless it only counts the rows."""
    index = frame.index.to_numpy()
    return None if np.array_equal(index, np.arange(len(index))) else index.astype(object)


def _cautions(
    cloud: Cloud, flags: np.ndarray, names: list[str], level: float, skewed: bool
) -> list[str]:
    found = []
    if cloud.tied.any():
        tied = ", ".join(np.array(names)[cloud.tied])
        found.append(
            f"Over half of the rows have one value in {tied:.200}. A rare value there looks "
            "outlying, and a common one does not, however wrong it is. Leave out such columns."
        )
    share, rest = np.average(flags, weights=cloud.weights), ~flags & (cloud.weights > 0)
    if not skewed and share > _MANY + (1 - level) and (tailed := _skewed(cloud, rest)).any():
        found.append(
            f"{share:.0%} of the rows are flagged, and the rest are skewed in "
            f"{', '.join(np.array(names)[tailed]):.200}. The flags may be only a long tail. Pass "
            "skewed=True, or take logarithms."
        )
    elif share > _NEARLY_HALF + (1 - level) / 2:
        found.append(
            f"{share:.0%} of the rows are flagged, so the data have no clear bulk. They may hold "
            "several kinds, or many near copies of one row. Take each kind by itself."
        )
    return found


def _skewed(cloud: Cloud, rows: np.ndarray) -> np.ndarray:
    """Whether each column's skewness among these rows is over 0.4, and four standard errors."""
    centred = max_normalized((cloud.data[rows] - cloud.data[rows].mean(axis=0)).T)
    skewness = divide(abs((centred**3).mean(axis=1)), (centred**2).mean(axis=1) ** 1.5)
    return (skewness > max(0.4, 4 * np.sqrt(6 / rows.sum()))) & ~cloud.tied
