"""Measuring how often intervals and regions hold the true value."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxboot._bootstrap.calibration import Nesting
from jaxboot._bootstrap.trials import FIRST_BLOCK
from jaxboot._core.checks import check_count, check_level
from jaxboot._core.keys import as_seed, key_words
from jaxboot._core.notes import warn
from jaxboot._core.text import Tabulated, printable
from jaxboot._core.types import ExecutorLike, KeyLike, Value
from jaxboot._coverage.cell import Cell, Study
from jaxboot._coverage.populations import as_population
from jaxboot._engine.cluster import Cluster
from jaxboot._engine.progress import counted
from jaxboot._geometry import drawing
from jaxboot._intervals.interval import Alternative, check_method
from jaxboot.regions._registry import METHODS as REGIONS
from jaxboot.schemes._registry import SchemeLike, as_scheme, scheme_name
from jaxboot.statistics._registry import StatisticLike, as_statistic
from jaxboot_kernels.random.stream import MAX_REPLICATES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMING = ("scheme", "set", "method", "component")
_MARKERS = "osD^vP"
_MOST_TRIALS = 10**7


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


def coverage(
    distribution: Any,
    truth: Value,
    sizes: int | Sequence[int],
    statistic: StatisticLike = "mean",
    *,
    schemes: SchemeLike | Sequence[SchemeLike] = "efron",
    intervals: str | Sequence[str] | None = None,
    regions: str | Sequence[str | Mapping[str, Any]] = (),
    level: float = 0.95,
    alternative: Alternative = "two-sided",
    calibrate: bool | tuple[int, int] = False,
    n_trials: int = 2000,
    n_resamples: int = 1999,
    n_columns: int | None = None,
    paired: bool | None = None,
    key: KeyLike | None = None,
    executor: ExecutorLike | None = None,
    progress: bool | None = None,
) -> CoverageResult:
    """Simulate data sets, bootstrap each, and count how often the sets hold the true value.

    Every scheme and method is judged on the same data sets.

    Args:
        distribution: A name, a mapping such as `{"name": "gamma", "shape": 2}`, a SciPy
            distribution, a JAX function `(key, n)`, or a NumPy one whose parameters are `(rng, n)`.
        truth: The statistic's value in that population, shaped like an estimate.
        sizes: The sample size, or several.
        statistic: As for `bootstrap`.
        schemes: One or several, as for `bootstrap`.
        intervals: Interval methods; by default `"auto"`, unless there are `regions`.
        regions: Region methods: names, or mappings such as `{"method": "depth", "depth": "oja"}`.
        level, alternative, calibrate: As for `result.interval`. The first and last also serve
            the regions.
        n_trials: The data sets of each size.
        n_resamples: The replicates of each data set.
        n_columns: Of a named distribution.
        paired: For a sampler that returns a tuple, as for `bootstrap`.
        key: An int or a JAX key. `None` draws a fresh seed, which the result records.
        executor: A Dask client, or any `concurrent.futures.Executor`, to share the trials.
        progress: Whether to draw a progress bar; by default on long work.

    Returns:
        A `CoverageResult`, with a row for each size, scheme, method and component.

    Example:
        >>> study = coverage("exponential", 1.0, 20, intervals=["bca", "studentized"], key=0)
    """
    sets = schemes, intervals, regions, level, alternative, calibrate
    counts = n_trials, n_resamples, n_columns
    study = Cells(distribution, truth, sizes, statistic, *sets, *counts, paired, key)
    trials = range(study.n_trials)
    if cluster := Cluster.of(executor, statistic):
        parts = counted(study.of_workers(cluster, trials), len(trials), progress, "Trials")
        return study.result(np.concatenate([*parts]))
    return study.result(study.outcomes(trials, progress))


class Cells:
    """A whole study: a `Cell` for each size and scheme. It takes the arguments of `coverage`."""

    def __init__(
        self,
        distribution: Any,
        truth: Any,
        sizes: Any,
        statistic: Any,
        schemes: Any,
        intervals: Any,
        regions: Any,
        level: float,
        alternative: str,
        calibrate: Any,
        n_trials: int,
        n_resamples: int,
        n_columns: int | None,
        paired: bool | None,
        key: Any,
    ) -> None:
        seed, nesting, level = as_seed(key), Nesting.of(calibrate), check_level(level)
        n_trials = check_count("n_trials", n_trials, maximum=_MOST_TRIALS)
        count = check_count("n_resamples", n_resamples, minimum=2, maximum=MAX_REPLICATES)
        shapes = list(map(_region_choice, _listed(regions)))
        default = [] if shapes else "auto"
        methods = list(map(check_method, _listed(default if intervals is None else intervals)))
        chosen = list(map(as_scheme, _listed(schemes)))
        if as_statistic(statistic).inputs.readers:
            raise ValueError("A study takes no dict of statistics, and no By. Use one for each.")
        sizes = [check_count("sizes", n, minimum=2) for n in _listed(sizes)]
        if not (sizes and chosen and (methods or shapes)):
            raise ValueError(
                "A study needs at least one size, one scheme and one interval or region."
            )
        study = Study(
            statistic,
            paired,
            truth,
            level,
            alternative,
            shapes,
            nesting,
            count,
            n_trials,
            key_words(seed),
        )
        self.cells = [
            Cell(study, n, population, scheme, methods)
            for n in sizes
            for population in [as_population(distribution, n, n_columns)]
            for scheme in chosen
        ]
        self.study, self.seed, self.n_trials = study, seed, n_trials
        self.names = list(map(scheme_name, chosen))
        sets = chosen, methods, regions, level, alternative, calibrate
        counts = n_trials, count, n_columns
        self._arguments = distribution, truth, sizes, statistic, *sets, *counts, paired, seed

    def outcomes(self, trials: range, progress: bool | None) -> np.ndarray:
        """A row for each trial, with whether each set covers and its size, side by side."""
        each = [cell.outcomes(trials, progress) for cell in self.cells]
        return np.concatenate(each, axis=1).reshape(len(trials), -1)

    def of_workers(self, cluster: Cluster, trials: range) -> Iterator[np.ndarray]:
        """The `outcomes`, a block at a time."""
        make, prepare = partial(self.outcomes, progress=False), partial(_remade, *self._arguments)
        row_bytes = 16 * sum(len(cell.sets) for cell in self.cells)
        return cluster.in_parts(make, prepare, trials, FIRST_BLOCK, row_bytes)

    def result(self, outcomes: np.ndarray) -> CoverageResult:
        """The study's table, from the outcomes of all the trials."""
        rows: list[dict[str, Any]] = []
        notes, pairs = [], iter(outcomes.T.reshape(-1, 2, len(outcomes)))
        for cell in self.cells:
            name = scheme_name(cell.scheme)
            own = {"n": cell.n, "scheme": repr(cell.scheme) if self.names.count(name) > 1 else name}
            rows += [own | one | _figures(*next(pairs)) for one in cell.sets]
            if not cell.bootstrapper.is_stacked:
                notes.append(
                    f"Trials of the {name} scheme could not be batched, and ran one by one."
                )
        if failed := max(row["n_failed"] for row in rows):
            notes.append(warn(f"Up to {failed:,} trials gave no set. They count as not covering."))
        return CoverageResult(
            rows=tuple(rows),
            statistic=self.cells[0].model.record.statistic.name,
            level=self.study.level,
            calibrated=self.study.nesting is not None,
            n_trials=self.n_trials,
            n_resamples=self.study.count,
            seed=self.seed,
            notes=tuple(dict.fromkeys(notes)),
        )


def _remade(*arguments: Any) -> Callable[[range], np.ndarray]:
    """On a worker, what gives the outcomes of any trials."""
    return partial(Cells(*arguments).outcomes, progress=False)


def _figures(covered: np.ndarray, sizes: np.ndarray) -> dict[str, Any]:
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


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


def _region_choice(choice: Any) -> tuple[str, dict[str, Any]]:
    options = dict(choice) if isinstance(choice, Mapping) else {"method": choice}
    method = options.pop("method", None)
    REGIONS.check_options(method, options, n_arguments=2)
    return method, options
