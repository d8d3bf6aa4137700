"""The result of `bootstrap`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._bootstrap import archive, inference
from jaxboot._bootstrap.calibration import Adjusted, Calibrator, Nesting
from jaxboot._bootstrap.combinations import contrasts, selection, taken
from jaxboot._bootstrap.combined import Combined, combined
from jaxboot._bootstrap.curves import curves_in
from jaxboot._bootstrap.replicates import Replicates
from jaxboot._bootstrap.transformed import Transformed
from jaxboot._core.checks import check_count, check_flag, check_level
from jaxboot._core.devices import check_fits
from jaxboot._core.layout import for_each_component, position_of
from jaxboot._core.lazy import lazy
from jaxboot._core.notes import warn
from jaxboot._core.samples import Sample, parts_of
from jaxboot._core.tables import as_frame
from jaxboot._core.text import Tabulated, format_numbers
from jaxboot._core.types import IntervalMethod, RegionMethod, Value
from jaxboot._intervals import Alternative, Interval
from jaxboot._intervals.interval import flat_ends
from jaxboot._intervals.multiplicity import Adjustment, check_adjustment
from jaxboot._policy.cautions import is_doubt
from jaxboot.regions import Region
from jaxboot.regions._registry import METHODS as REGIONS
from jaxboot.regions._registry import build_region
from jaxboot.schemes._registry import scheme_name
from jaxboot.schemes._reweighting import Units
from jaxboot_kernels.random.stream import MAX_REPLICATES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLUMNS = ("component", "estimate", "standard_error", "bias", "low", "high", "level", "method")


class BootstrapResult(Tabulated):
    """The replicates of a statistic, from which intervals and regions are made.

    Values are NumPy arrays shaped like the statistic, or a tuple or dict of them. Replicates that
    are NaN are counted in `n_failed` and left out of everything but `replicates`. Infinite ones
    keep their rank.

    Example:
        >>> x = np.arange(20.0) ** 2
        >>> result = jb.bootstrap(x, "mean", key=0)
        >>> print(result.estimate, result.replicates.shape)
        123.5 (9999,)
    """

    def __init__(self, replicates: Replicates) -> None:
        self._replicates, self._record, self._flat = replicates, replicates.record, replicates.flat
        self._calibrators: list[Calibrator] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return BootstrapResult, (self._replicates,)

    @property
    def estimate(self) -> Any:
        """The statistic of the data."""
        return self._record.layout.unflatten(self._record.estimate.copy())

    @property
    def replicates(self) -> Any:
        """The statistic of each resample, along axis 0, as drawn: not rescaled. Read-only."""
        flat = self._flat.view()
        flat.flags.writeable = False
        return self._record.layout.unflatten(flat)

    @property
    def standard_error(self) -> Any:
        """The standard deviation of the rescaled replicates."""
        return self._shaped(self._replicates.standard_error)

    @property
    def bias(self) -> Any:
        """The mean of the replicates less the estimate, rescaled to the size of the data.

        The jackknife has its own estimate, and supplied replicate weights give NaN.
        """
        return self._shaped(self._replicates.bias)

    @property
    def covariance(self) -> np.ndarray:
        """The `(k, k)` covariance of the rescaled replicates, in the order of `labels`."""
        k = self._flat.shape[1]
        check_fits(f"The covariance of {k:,} numbers", 16 * k * k, "Select fewer.")
        if law := self._replicates.normal_law:
            return law.deviations().T @ law.deviations()
        points = self._replicates.points.astype(np.float64)
        if len(points) < 2:
            return np.full((k, k), np.nan, self._flat.dtype)
        matrix = np.atleast_2d(np.cov(points - points[0], rowvar=False))
        unbounded = np.flatnonzero(np.isinf(self._replicates.standard_error))
        matrix[unbounded] = matrix[:, unbounded] = np.nan
        matrix[unbounded, unbounded] = np.inf
        return matrix.astype(self._flat.dtype)

    @property
    def labels(self) -> tuple[str, ...]:
        """A name for each component of the statistic, in flattened order."""
        return self._record.labels

    @property
    def n_resamples(self) -> int:
        """The number of replicates."""
        return len(self._flat)

    @property
    def n_failed(self) -> int:
        """The number of replicates with a component that is NaN."""
        return self._replicates.n_failed

    @property
    def n_omitted(self) -> int:
        """The number of rows that `nan_policy="omit"` dropped."""
        return self._record.n_omitted

    @property
    def seed(self) -> int:
        """Pass it as `key` to draw the same replicates again."""
        return self._record.seed

    @property
    def backend(self) -> str:
        """What made the replicates: `"jax"`, `"cuda"`, `"native"` or `"python"`."""
        return self._record.backend

    @property
    def scheme(self) -> Any:
        """The scheme, with any data-driven default filled in."""
        return self._record.scheme

    @property
    def notes(self) -> tuple[str, ...]:
        """Approximations, fallbacks and failures, including all that were warned of."""
        doubt = self._replicates.doubt_of_intervals()
        doubts = [doubt.text] if doubt else []
        return (*self._record.notes, *self._failures(), *self._infinities(), *doubts)

    def interval(
        self,
        level: float = 0.95,
        method: IntervalMethod = "auto",
        alternative: Alternative = "two-sided",
        calibrate: bool | tuple[int, int] = False,
        *,
        simultaneous: bool = False,
    ) -> Interval:
        """An interval for each component. It unpacks as `low, high`.

        Args:
            level: The confidence, or for a Bayesian scheme the posterior probability.
            method: `"best"` is the one that covers best for this statistic and design, and may
                change between releases. `"auto"` is the scheme's classical one, and never does.
                Or name one: `"percentile"`, `"basic"`, `"normal"`, `"bc"`, `"bca"`,
                `"studentized"`, `"hdi"`, `"hull"`, `"expanded"`, `"binomial"` or `"restricted"`.
            alternative: `"two-sided"`, `"less"` for an upper bound or `"greater"` for a lower one.
            calibrate: Adjust the level by a nested bootstrap, so that the interval covers as often
                as it says. `True` takes 999 outer resamples with 999 inner ones each; or give both.
            simultaneous: Widen the intervals until they all hold together at this level.

        Returns:
            An `Interval`, which also has the method that was used and the Monte Carlo error.

        References:
            Efron (1987) for BCa; Hall (1992) for the studentized interval; Beran (1987) for
            calibration.

        Example:
            >>> x = np.arange(20.0) ** 2
            >>> low, high = jb.bootstrap(x, key=0).interval(0.9, "best")
            >>> print(f"{low:.0f} to {high:.0f}")
            78 to 178
        """
        pieces, nesting = self._pieces(level, method, alternative), Nesting.of(calibrate)
        if check_flag("simultaneous", simultaneous) and nesting:
            raise ValueError("Simultaneous intervals cannot be calibrated. Use method='best'.")
        each = [(piece.places, self._adjusted(piece, nesting)) for piece in pieces if nesting]
        adjusted = Adjusted.joined(each) if each else None
        return inference.interval(self._replicates, pieces, adjusted, simultaneous)

    def pvalue(
        self,
        null: Value = 0.0,
        method: IntervalMethod = "auto",
        alternative: Alternative = "two-sided",
        adjust: Adjustment | None = None,
    ) -> Any:
        """For each component, the least α at which the 1 − α interval leaves out `null`.

        Args:
            null: One value for all components, or one for each, shaped like the estimate.
            method: As for `interval`.
            alternative: `"less"` or `"greater"` if the truth could only lie on that side of `null`.
            adjust: `"max_t"` or `"holm"` to bound the chance of any false rejection among the
                components, or `"fdr"` to bound their expected share. `"max_t"` uses their
                dependence, and needs no more replicates for thousands of them.

        Returns:
            P-values, shaped like the estimate. None is smaller than the replicates can resolve.

        Example:
            >>> import jaxboot as jb
            >>> result = jb.bootstrap([4.1, 5.3, 5.9, 6.2, 6.6, 7.0, 7.7, 9.4], key=0)
            >>> bool(result.pvalue(5.0, "best") < 0.05)
            True
        """
        pieces = self._pieces(0.95, method, alternative)
        nulls = for_each_component(null, self.labels, "null", one_for_all=True)
        found = inference.pvalues(self._replicates, pieces, nulls, check_adjustment(adjust))
        return self._record.layout.unflatten(found)

    def region(
        self,
        level: float = 0.95,
        method: RegionMethod = "depth",
        calibrate: bool | tuple[int, int] = False,
        **options: Any,
    ) -> Region:
        """A joint region for all components, built from the rescaled replicates.

        Args:
            level: The share of replicates that it holds.
            method: `"best"` for the one that covers best; a name, as in
                `jaxboot.regions.from_points`; `"studentized"` or `"expanded"`; or for a mean
                `"normal"`, `"hotelling"` or `"empirical_likelihood"`.
            calibrate: As for `interval`.
            options: That method's options.

        Returns:
            A `Region`.

        References:
            Yeh and Singh (1997) for depth regions; Choudhuri (1998) for the histogram.

        Example:
            >>> points = np.random.RandomState(0).normal(size=(60, 2))
            >>> jb.bootstrap(points, key=0).region(0.95, "best").contains([0, 0])
            True
        """
        run, nesting = self._replicates, Nesting.of(calibrate)
        run = run.as_builtin if method == "best" else run
        run.plan.check_method(method, "region")
        if method != "box":
            k = self._flat.shape[1]
            check_fits(f"A region of {k:,} numbers", 16 * k * k, "Select fewer.")
        if nesting:
            region = self._calibrator(nesting, run).region(run, check_level(level), method, options)
        else:
            region = build_region(run.cloud, level, method, **options)
        region.notes += tuple(inference.doubts_of_region(run, region, method, bool(nesting)))
        return region

    def select(self, *components: Any) -> BootstrapResult:
        """The result for some components, with every method that this one has.

        Intervals, p-values and their warnings then concern those alone, and cost only them.

        Args:
            components: Labels or positions, or one list of them. A part of a label, such as
                `"north"` for `"north: income"`, takes every component that has it.

        Returns:
            A new result. For one label or position alone, its values are numbers.

        Example:
            >>> means = jb.bootstrap([[1, 2], [3, 5], [5, 5], [3, 12]], key=0)
            >>> float(means.select(1).estimate)
            6.0
        """
        return BootstrapResult(combined(self._replicates, selection(components, self.labels)))

    def contrast(self, contrast: Any) -> BootstrapResult:
        """The result for linear combinations of the components, with every method that applies.

        Args:
            contrast: A formula of labels, such as `"a - (b + c) / 2"`, or a list of them; a vector
                with a factor for each component, or a matrix with such rows; or `"pairwise"`, for
                each component less each later one. A label that reads as something else goes in
                backticks.

        Returns:
            A new result. For one formula or a vector, its values are numbers.

        Example:
            >>> means = jb.bootstrap([[1, 2], [3, 5], [5, 5], [3, 12]], key=0)
            >>> float(means.contrast([-1, 1]).estimate)
            3.0
        """
        return BootstrapResult(combined(self._replicates, contrasts(contrast, self.labels)))

    def transform(self, function: Callable[[Any], Any]) -> BootstrapResult:
        """The result for a function of the statistic, such as a ratio, with no new resampling.

        Args:
            function: From one value, shaped like `estimate`, to a number, an array, a tuple or a
                dict. It may take components by name, as in `lambda m: m["a"] / m["b"]`.
                Studentized sets differentiate it numerically. `"best"` keeps its method for a
                selection, a change of units, a linear contrast of coefficients, and a monotone
                function of a quantile or of such a contrast.

        Returns:
            A new result, for the function's value.

        Example:
            >>> import jaxboot as jb
            >>> means = jb.bootstrap([[1, 2], [3, 5], [5, 5], [3, 12]], key=0)
            >>> float(means.transform(lambda m: m[0] / m[1]).estimate)
            0.5
        """
        result = BootstrapResult(Transformed(self._replicates, function))
        return result._warn_of_failures() if result.n_failed > self.n_failed else result

    def to_frame(
        self,
        level: float = 0.95,
        method: IntervalMethod = "auto",
        *,
        simultaneous: bool = False,
        null: Value | None = None,
        adjust: Adjustment | None = None,
    ) -> Any:
        """A row for each component, in the kind of frame that the data were, or else in polars'.

        The columns are `component`, `estimate`, `standard_error`, `bias`, `low`, `high`, `level`
        and `method`. A `null` adds the column `pvalue`, as does `adjust`, for a null of 0. The
        arguments are those of `interval` and `pvalue`.

        Returns:
            A pandas or polars frame.
        """
        tables = (table for sample in self._record.samples for table in sample.tables)
        library = next((table.library for table in tables if table.library), None)
        columns = self._columns(level, method, simultaneous)
        if null is not None or adjust is not None:
            nulls = for_each_component(0.0 if null is None else null, self.labels, "null", True)
            pieces, adjustment = self._pieces(level, method, "two-sided"), check_adjustment(adjust)
            found = inference.pvalues(self._replicates, pieces, nulls, adjustment, examined=True)
            columns["pvalue"] = found.tolist()
        return as_frame(columns, library)

    def extend(self, n: int) -> BootstrapResult:
        """A new result with `n` more replicates: those that one longer run would have drawn.

        Returns:
            A new result. This one is unchanged.
        """
        n = check_count("n", n, maximum=MAX_REPLICATES - self.n_resamples)
        return BootstrapResult(self._replicates.extended(n))._warn_of_failures()

    def plot(
        self,
        ax: Axes | None = None,
        *,
        levels: Sequence[float] = (0.8, 0.95),
        method: str | None = None,
        columns: Sequence[int | str] | None = None,
        x: ArrayLike | None = None,
        simultaneous: bool = False,
    ) -> Axes:
        """Draw the replicates: one component with its intervals, or two with their regions.

        More components make a forest plot of their estimates and intervals, or with `x` a curve.
        A regression at several quantiles makes a curve for each term, each in its own axes.

        Args:
            ax: Where to draw; by default a new figure.
            levels: Of the intervals or regions.
            method: Of the intervals or regions; by default theirs.
            columns: Components, by position or label. By default all; or for the method of a
                region, the first two.
            x: Where each component lies along a curve, which is drawn with its bands.
            simultaneous: Whether the intervals or bands hold for all those components at once.

        Returns:
            The axes; or the first of several.
        """
        from jaxboot.regions._figure import (
            interval_bars,
            plot_curve,
            plot_curves,
            plot_distribution,
            plot_forest,
            plot_replicates,
        )

        chosen, labels = self._positions(columns), self.labels
        chosen = chosen[:2] if columns is None and method in set(REGIONS) - {"best"} else chosen
        levels = [check_level(level, "levels") for level in np.atleast_1d(levels)]
        estimate = self._record.estimate[chosen]
        curves = curves_in(self._replicates, chosen) if x is None else {}
        curves = (
            {}
            if method in set(REGIONS) - set(get_args(IntervalMethod)) or (ax and len(curves) > 1)
            else curves
        )
        if len(chosen) != 2 or x is not None or simultaneous or curves:
            named = cast(IntervalMethod, method or "auto")
            own = (
                self
                if columns is None
                else BootstrapResult(combined(self._replicates, taken(chosen, labels)))
            )
            ends = [flat_ends(own.interval(p, named, simultaneous=simultaneous)) for p in levels]
            bars = dict(zip(levels, map(np.array, ends), strict=True))
            if curves:
                return plot_curves(curves, estimate, bars, simultaneous, ax)
            if x is not None:
                return plot_curve(x, estimate, bars, self._record.statistic.name, simultaneous, ax)
            if len(chosen) > 1:
                return plot_forest([labels[at] for at in chosen], estimate, bars, ax)
            (at,) = chosen
            spans = [(p, low[0], high[0]) for p, (low, high) in zip(levels, ends, strict=True)]
            return plot_distribution(
                self._replicates.values(at), estimate[0], interval_bars(spans), labels[at], ax
            )
        cloud = self._replicates.cloud_of(chosen)
        regions = [build_region(cloud, level, method or "depth") for level in levels]
        return plot_replicates(cloud, regions, ax)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result and its data to one file, for `jaxboot.load`.

        An earlier save of the same run is replaced; anything else only with `overwrite=True`.
        """
        archive.save(self._replicates, path, overwrite)

    def _columns(
        self, level: float, method: IntervalMethod, simultaneous: bool = False
    ) -> dict[str, list[Any]]:
        run, pieces = self._replicates, self._pieces(level, method, "two-sided")
        interval = inference.interval(run, pieces, None, check_flag("simultaneous", simultaneous))
        numbers = self._record.estimate, run.standard_error, run.bias, *flat_ends(interval)
        choices = [interval.level] * len(self.labels), inference.methods_of(pieces)
        columns = list(self.labels), *(own.tolist() for own in numbers), *choices
        return dict(zip(COLUMNS, columns, strict=True))

    def _pieces(self, level: float, method: str, alternative: str) -> list[inference.Piece]:
        return inference.pieces_of(self._replicates, level, method, alternative)

    def _adjusted(self, piece: inference.Piece, nesting: Nesting) -> Adjusted:
        """The calibrated levels. A selection has those that its source has."""
        run, request = piece.run, piece.request
        if selected := run.selected_from:
            source, chosen = selected
            return self._adjusted(replace(piece, run=source), nesting).take(chosen)
        if isinstance(run, Combined) and request.method in {"binomial", "restricted"}:
            raise ValueError(
                f"A contrast's {request.method!r} interval is made from no replicates of it, and "
                "cannot be calibrated. Use it as it is, or calibrate 'percentile'."
            )
        return self._calibrator(nesting, run).interval_levels(run, [request])[0]

    def _calibrator(self, nesting: Nesting, run: Replicates) -> Calibrator:
        """The calibrator, cached so that other levels and methods share its nested replicates."""
        for known in self._calibrators:
            if known.nesting == nesting and known.bootstrapper.model is run:
                return known
        self._calibrators.append(Calibrator(run, nesting))
        del self._calibrators[: -len(self._replicates.pieces)]
        return self._calibrators[-1]

    def _shaped(self, flat: np.ndarray) -> Any:
        return self._record.layout.unflatten(flat.astype(self._flat.dtype))

    def _positions(self, columns: Sequence[int | str] | None) -> list[int]:
        labels = self.labels
        if columns is None:
            return list(range(len(labels)))
        chosen = [columns] if isinstance(columns, int | str) else list(columns)
        if not chosen:
            raise ValueError("columns must name at least one component.")
        return [position_of(column, labels, "columns") for column in chosen]

    def _failures(self) -> list[str]:
        if not self.n_failed:
            return []
        failure = self._record.statistic.traits.failure
        return [
            f"{self.n_failed:,} of {self.n_resamples:,} replicates {failure}"
            ", and are left out of the standard errors, intervals and regions."
            f"{self._cause_of_failures}"
        ]

    @lazy
    def _cause_of_failures(self) -> str:
        terms = self._replicates.failing_terms()
        remedy = "Merge rare levels, or use scheme='bayesian', which leaves out no row."
        return f" The cause is in {', '.join(terms)}. {remedy}" if terms else ""

    def _infinities(self) -> list[str]:
        if not (count := self._replicates.n_infinite):
            return []
        return [
            f"{count:,} of {self.n_resamples:,} replicates are infinite, and so is the standard "
            "error. They keep their rank in intervals, and lie outside any region."
        ]

    def _warn_of_failures(self) -> BootstrapResult:
        for message in self._failures():
            warn(message)
        return self

    def _title(self) -> str:
        record = self._record
        if not record.samples:
            return f"{self.n_resamples:,} replicates that were made elsewhere"
        sizes = " + ".join(
            f"{s.total:,}" + ("" if s.clusters is None else f" in {_cluster_counts(s)} clusters")
            for s in parts_of(record.samples)
        )
        return (
            f"Bootstrap of {record.statistic.name}: {scheme_name(record.scheme)} scheme, "
            f"n = {sizes}, {self.n_resamples:,} replicates"
        ) + f", seed {record.seed}" * (not record.scheme.assumptions.is_listed)

    @lazy
    def _shown_interval(self) -> Interval:
        """The default interval, which the printed table and its notes share."""
        with warnings.catch_warnings(action="ignore"):
            try:
                return self.interval()
            except Exception:  # A user's function may fail in the jackknife, or be absent.
                return self.interval(method="percentile")

    def _table(self) -> tuple[str, list[str], list[list[str]]]:
        run, interval = self._replicates, self._shown_interval
        numbers = self._record.estimate, run.standard_error, run.bias, *flat_ends(interval)
        rows = zip(self.labels, run.scale, *numbers, strict=True)
        cells = [[label, *format_numbers(numbers, scale)] for label, scale, *numbers in rows]
        header = ["", "estimate", "std. error", "bias", f"95% {interval.method}: low", "high"]
        return self._title(), header, cells

    def _table_notes(self) -> list[str]:
        notes = [note for note in self.notes if not is_doubt(note)]
        return [*notes, *self._shown_interval.notes]


def _cluster_counts(sample: Sample) -> str:
    return " × ".join(f"{Units.of(one).n:,}" for one in sample.by_each_factor)
