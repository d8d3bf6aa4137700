"""The input of every interval method: scalar estimates, each with a row of replicates.

The rows are the components of one result, or those of many trials.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from jaxboot._core.lazy import lazy
from jaxboot._engine.restricted import Restricted
from jaxboot._intervals.binomial import Binomial
from jaxboot._intervals.sorting import sorted_rows
from jaxboot._policy.plan import Plan
from jaxboot.schemes._base import Assumptions

Note = Callable[[np.ndarray, str, bool], None]
"""Records a remark on the rows where a mask is true; with `True` it also warns."""


def no_notes(rows: np.ndarray, text: str, loud: bool) -> None:
    """Drop every remark."""


class Origin(Protocol):
    """What some methods need to know of the bootstrap run that made the replicates."""

    @property
    def freedom(self) -> np.ndarray:
        """`(2, k)`: the sandwich variance's mean over the true one, and its degrees of freedom."""

    @property
    def freedom_of_replicates(self) -> np.ndarray:
        """`(2, k)`: as `freedom`, for the variance of the replicates."""

    @property
    def bounds(self) -> np.ndarray:
        """`(2, k)`: the least and the greatest value that an interval should reach."""

    @property
    def plan(self) -> Plan:
        """The methods that suit the run."""

    @property
    def binomial(self) -> Binomial | None:
        """The law of the components, if any of them is a share or a quantile."""

    def restricted(self, rows: Any) -> list[Restricted]:
        """For some coefficients, the wild bootstrap under the null."""


@dataclass(frozen=True, eq=False)
class Ordered:
    """Rows of sorted values, which may be infinite. Row `r` has `counts[r]`, and then NaN."""

    values: np.ndarray
    counts: np.ndarray

    @staticmethod
    def of(values: np.ndarray) -> Ordered:
        """From rows that are already sorted, with any NaN last."""
        counts, short = np.full((len(values), 1), values.shape[1]), np.isnan(values[:, -1])
        counts[short, 0] -= np.isnan(values[short]).sum(axis=1)
        return Ordered(values, counts)

    @lazy
    def finite_range(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest finite value of each row; 0 if it has none."""
        rows, values = np.arange(len(self.values))[:, None], self.values
        first, last = np.zeros_like(self.counts), np.maximum(self.counts - 1, 0)
        if np.isinf(values[rows, first]).any() or np.isinf(values[rows, last]).any():
            finite = np.isfinite(values)
            first = finite.argmax(axis=1, keepdims=True)
            last = first + np.maximum(finite.sum(axis=1, keepdims=True) - 1, 0)
        least, most = (np.nan_to_num(values[rows, at], posinf=0, neginf=0) for at in (first, last))
        return least, most

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """NumPy's default quantiles of each row, at `(1 or rows, m)` probabilities."""
        position = np.fmax(probabilities, 0) * np.maximum(self.counts - 1, 0)
        rows, below = np.arange(len(self.values))[:, None], position.astype(np.intp)
        low, high = self.values[rows, below], self.values[rows, below + (position > below)]
        with np.errstate(invalid="ignore"):
            between = low + (position - below) * (high - low)
        return np.where(np.isinf(low), low, np.where(np.isinf(high), high, between))


@dataclass(frozen=True, eq=False)
class Components:
    """What intervals are built from. A number for each row is a column, `(rows, 1)`.

    Attributes:
        drawn: `(rows, count)` replicates, as drawn.
        estimate: The values on the data.
        spread: How many times wider the replicates spread than the estimate does.
        acceleration: Gives the jackknife's acceleration, NaN where the jackknife is flat.
        errors: Gives the standard errors of the estimate and of each replicate.
        origins: Gives the runs behind the rows, each with those of its components that are here.
        jackknifed: Whether the scheme has a jackknife, so that `acceleration` may be called.
        note: Records a remark on some rows.
        chosen: The positions of these replicates in their runs, if they are a `subset`.
        known_errors: For listed replicates, their standard errors. `drawn` then has draws from the
            normal law that they give.
    """

    drawn: np.ndarray
    estimate: np.ndarray
    spread: Any
    assumptions: Assumptions
    acceleration: Callable[[], np.ndarray]
    errors: Callable[[], tuple[np.ndarray, np.ndarray]]
    origins: Callable[[], Sequence[tuple[Origin, Any]]]
    jackknifed: bool
    note: Note = no_notes
    chosen: np.ndarray | None = None
    known_errors: np.ndarray | None = None

    @property
    def quiet(self) -> Components:
        """A copy that records no notes. It shares what has been computed so far."""
        found = replace(self)
        vars(found).update(vars(self), note=no_notes)
        return found

    def from_origins(self, pair_of: Callable[[Origin], np.ndarray]) -> np.ndarray:
        """Two `(rows, 1)` columns, from the `(2, k)` array that `pair_of` reads from each run."""
        return np.hstack([pair_of(run)[:, rows] for run, rows in self.origins()])[..., None]

    def binomial_ends(self, risks: np.ndarray) -> np.ndarray:
        """The lower and then the upper bounds by the binomial law; NaN in a row that has none."""
        ends, first = np.full((len(self.drawn), 2 * risks.shape[1]), np.nan), 0
        for count, law in self._binomial_laws:
            span, first = slice(first, first + count), first + count
            if law:
                with np.errstate(all="ignore"):
                    ends[span] = np.hstack(law.ends(risks if len(risks) == 1 else risks[span]))
        return ends

    @lazy
    def _binomial_laws(self) -> list[tuple[int, Binomial | None]]:
        """For each run, the number of its rows here, and their law."""
        origins = self.origins()
        count = len(self.drawn) // len(origins)
        return [(count, run.binomial and run.binomial.take(rows)) for run, rows in origins]

    @property
    def epsilon(self) -> float:
        """The machine epsilon of the replicates' type."""
        return float(np.finfo(self.drawn.dtype).eps)

    @lazy
    def ordered(self) -> Ordered:
        """The sorted replicates, rescaled about the estimate by `1 / spread`, with NaN last."""
        values = sorted_rows(self.drawn)
        if np.any(self.spread != 1):
            values = self.estimate + (values - self.estimate) / self.spread
        return Ordered.of(values)

    @property
    def standard_error(self) -> np.ndarray:
        """The standard deviation of the rescaled replicates."""
        return np.where(self._infinities == 0, self.scale, np.inf)

    @property
    def scale(self) -> np.ndarray:
        """The standard deviation of the rescaled replicates that are finite."""
        return self._moments[1] / self.spread if self.known_errors is None else self.known_errors

    @property
    def bias(self) -> np.ndarray:
        """The mean of the replicates less the estimate, rescaled to the size of the data."""
        # Bias falls like 1/n whatever the rate: as the square of the spread, at the usual one.
        rate = self.assumptions.rate or 0.5
        mean = np.where(self._infinities == 0, self._moments[0], self._infinities)
        with np.errstate(invalid="ignore"):
            return (mean - self.estimate) / self.spread ** (1 / rate)

    @lazy
    def twice_count_below(self) -> np.ndarray:
        """2 × the replicates below the estimate, plus those equal to it up to rounding."""
        ordered, estimate = self.ordered, self.estimate
        deciles = ordered.quantiles(np.array([[0.1, 0.9]]))
        width = deciles[:, 1:] - deciles[:, :1]
        if not np.isfinite(width).all():
            width = np.where(np.isfinite(width), width, np.nan_to_num(self.scale))
        slack = 4 * self.epsilon * (abs(estimate) + width)
        sides = ordered.values < estimate - slack, ordered.values <= estimate + slack
        return np.add(*sides, dtype=np.uint8).sum(axis=1, keepdims=True, dtype=np.int64)

    @property
    def share_below(self) -> np.ndarray:
        """The share of replicates below the estimate, kept half a replicate from 0 and 1."""
        twice = 2 * self.ordered.counts
        return np.clip(self.twice_count_below, 1, twice - 1) / twice

    @lazy
    def pivots(self) -> Ordered:
        """The bootstrap t statistics, sorted."""
        return Ordered.of(sorted_rows(self.unsorted_pivots, overwrite=True))

    @property
    def unsorted_pivots(self) -> np.ndarray:
        """The bootstrap t statistics (θ* − θ̂) / se*, in the order drawn."""
        errors = self.errors()[1]
        # A constant resample's standard error is rounding, and its pivot is infinite.
        rounding = 100 * self.epsilon * self.scale
        with np.errstate(all="ignore"):
            distances = (np.array(self.drawn, np.float64, order="C") - self.estimate) / self.spread
            pivots = np.where(np.isfinite(errors), distances / errors, np.nan)
        pivots = np.where(np.isinf(distances), distances, pivots)
        if (flat := (errors <= rounding) & ~np.isnan(distances)).any():
            unbounded = np.where(abs(distances) > rounding, np.copysign(np.inf, distances), 0)
            pivots = np.where(flat, unbounded, pivots)
        return pivots

    def subset(self, chosen: np.ndarray) -> Components:
        """These components with only the replicates at the positions `chosen`."""

        def errors() -> tuple[np.ndarray, np.ndarray]:
            of_estimate, of_replicates = self.errors()
            return of_estimate, of_replicates[:, chosen]

        drawn = self.drawn[:, chosen]
        return replace(self, drawn=drawn, errors=errors, note=no_notes, chosen=chosen)

    @lazy
    def _infinities(self) -> np.ndarray:
        """The sum of the infinite replicates: 0 if there are none, and NaN if of both signs."""
        infinite = np.isinf(self.drawn)
        with np.errstate(invalid="ignore"):
            return self.drawn.sum(axis=1, keepdims=True, where=infinite, dtype=np.float64)

    @lazy
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of the finite replicates, scaled against overflow."""
        values = np.array(self.drawn, np.float64, order="C")
        missing = ~np.isfinite(values)
        values[missing] = np.nan
        counts = values.shape[1] - np.count_nonzero(missing, axis=1, keepdims=True)
        first = np.take_along_axis(values, missing.argmin(axis=1, keepdims=True), axis=1)
        values -= first
        values[missing] = 0
        unit = np.maximum(values.max(axis=1, keepdims=True), -values.min(axis=1, keepdims=True))
        values /= np.where(unit > 0, unit, 1)
        means = values.sum(axis=1, keepdims=True) / np.where(counts > 1, counts, np.nan)
        values -= means
        values[missing] = 0
        squares = np.einsum("ij,ij->i", values, values)[:, None]
        return first + unit * means, abs(unit) * np.sqrt(
            squares / np.where(counts > 1, counts - 1, np.nan)
        )
