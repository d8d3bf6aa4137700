"""Resampling the residuals about a model that the user fits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, Literal

import jax
import numpy as np
from jax import Array

from jaxboot._core.checks import check_choice, check_count, check_number
from jaxboot._core.layout import position_of
from jaxboot._core.notes import warn
from jaxboot._core.samples import Sample
from jaxboot._core.signatures import parameter_names, refuses
from jaxboot._core.tables import Table, as_table
from jaxboot.schemes._base import Assumptions, Form, Sampler, Scheme, Setting
from jaxboot.schemes._blocks import CircularBlock
from jaxboot.schemes._efron import Efron
from jaxboot.schemes._reweighting import Units
from jaxboot.schemes._wild import centred, perturbed
from jaxboot_kernels.base.arrays import AnyArray, bind, is_traced, namespace, take
from jaxboot_kernels.random.resamples import Indices, Points
from jaxboot_kernels.random.stream import Stream

# So many refits count the parameters to about √(p / 12), each with the response moved by this
# share of the residuals' spread.
_PROBES, _NUDGE = 24, 0.1
_MANY_PARAMETERS = 10


@dataclass(frozen=True)
class Residual(Scheme):
    """Keep the fitted values of your own model, and add resampled residuals to them.

    The predictors stay as they are. The statistic should fit the same model again.

    Args:
        model: `model(data)` fits it, and returns a fitted value for each row. Paired data come as
            a tuple, or one by one if it has a parameter for each. A parameter `sample_weight` gets
            any weights.
        draw: `"iid"` draws the centred residuals with replacement, within any strata. `"wild"`
            flips their signs, by any clusters, and so allows unequal variances. `"block"` draws
            them in circular blocks, for errors that depend on their neighbours.
        response: The name or position of the column that is fitted; by default the last.
        length: Of a block. By default Politis and White's rule chooses it from the residuals.
        n_parameters: How many the model has, which `"best"` allows for. By default they are counted
            by fitting it to a few slightly changed responses.

    References:
        Freedman (1981); Efron and Tibshirani (1993).

    Example:
        >>> x = np.arange(30.0)
        >>> slope = lambda x, y: np.polyfit(x, y, 1)[0]
        >>> line = jb.schemes.Residual(lambda x, y: np.polyval(np.polyfit(x, y, 1), x))
        >>> result = jb.bootstrap((x, 2 * x + x % 5), slope, scheme=line, paired=True, key=0)
        >>> print(f"{result.standard_error:.2f}")
        0.03
    """

    model: Callable[..., Any]
    draw: Literal["iid", "wild", "block"] = "iid"
    _: KW_ONLY
    response: int | str | None = None
    length: int | None = None
    n_parameters: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.model):
            raise TypeError(
                "model must be a function that fits the data and returns the fitted values, not "
                f"{self.model!r:.80}."
            )
        check_choice("draw", self.draw, ["iid", "wild", "block"])
        if self.length is not None:
            check_count("length", self.length)
            if self.draw != "block":
                raise ValueError("length is that of a block. Pass draw='block', or leave it out.")
        if self.n_parameters is not None:
            check_number("n_parameters", self.n_parameters, minimum=0)

    @property
    def assumptions(self) -> Assumptions:
        return Assumptions("series" if self.draw == "block" else "model")

    def settle(self, setting: Setting) -> Scheme:
        if is_traced([sample.arrays for sample in setting.samples]):
            return self
        length, count = self.length, self.n_parameters
        if length is None and self.draw == "block":
            series = tuple(map(self._series, setting.samples))
            blocks: Any = CircularBlock().settle(replace(setting, samples=series))
            length = blocks.length
        if count is None:
            count = max(map(self._counted_parameters, setting.samples))
        is_weighted = any(sample.weights is not None for sample in setting.samples)
        if is_weighted and "sample_weight" not in parameter_names(self.model):
            warn(
                "Residual's model has no parameter sample_weight. Unless it fits under the same "
                "weights as the statistic, the intervals may cover too seldom."
            )
        return replace(self, length=length, n_parameters=count)

    def freedom(self, sample: Sample) -> tuple[float, float] | None:
        if sample.clusters is not None or sample.weights is not None:
            return None
        share, degrees = 1 - 1 / sample.n, sample.n - 1.0
        if self.draw == "block":
            share, degrees = CircularBlock(self.length).freedom(self._series(sample))
        left = max(sample.n - max(self.n_parameters or 1, 1), 1) / (sample.n - 1)
        return share * left, max(degrees * left, 1)

    def prepare(self, sample: Sample) -> Sampler:
        if sample.clusters is not None and self.draw != "wild":
            raise ValueError(
                f"With draw={self.draw!r} the residuals leave their clusters. Use draw='wild'."
            )
        columns, residuals = self._residuals(sample)
        xp, is_changed = namespace(residuals), np.isin(np.arange(sample.matrix.shape[1]), columns)
        whole = xp.where(is_changed[None], residuals[:, is_changed.cumsum() - 1], 0)
        if self.draw == "wild":
            return perturbed(sample, whole, "rademacher")
        rows = replace(sample, size=sample.n + sample.n % 2)
        picks = (
            Efron().prepare_units(Units.of(rows))
            if self.draw == "iid"
            else CircularBlock(self.length).prepare(rows)
        )
        errors = centred(whole, replace(sample, weights=None))
        parts = (sample.in_tables(one) for one in (sample.matrix - whole, errors))
        draw = bind(_draw, picks.draw, *parts)
        return Sampler(draw, Form.POINTS, sample.n, sample.n, notes=picks.notes, keeps_rows=True)

    def _series(self, sample: Sample) -> Sample:
        return replace(sample, tables=(Table(self._residuals(sample)[1]),))

    def _fitted(self, sample: Sample) -> AnyArray:
        def as_given(table: Table) -> Any:
            if is_traced(table.values):
                return table.values
            return table.like(table.values.copy())

        parts = tuple(map(as_given, sample.tables))
        model = self.model
        if "sample_weight" in parameter_names(model):
            model = partial(model, sample_weight=sample.row_weights)
        try:
            found = model(parts) if refuses(model, *parts) else model(*parts)
        except Exception as error:
            named = f", with the columns {', '.join(sample.names):.200}" if sample.names else ""
            error.add_note(f"jaxboot gave Residual's model the numbers that it resamples{named}.")
            raise
        return as_table(found, "What Residual's model returns").matrix.astype(sample.dtype)

    def _residuals(self, sample: Sample) -> tuple[np.ndarray, AnyArray]:
        """The positions of the response among the columns, and its residuals `(n, k)`."""
        fitted, (n, d) = self._fitted(sample), sample.matrix.shape
        names = sample.names or tuple(f"column {at}" for at in range(d))
        columns = np.arange(d - fitted.shape[1], d)
        if self.response is not None:
            columns = np.array([position_of(self.response, names, "response")])
        if len(fitted) != n or fitted.shape[1] != len(columns) or columns[0] < 0:
            raise ValueError(
                f"Residual's model must return a fitted value for each of the {n:,} rows, not "
                f"{fitted.size:,} numbers. Return its predictions, and not its parameters."
            )
        residuals = sample.matrix[:, columns] - fitted
        if len(columns) == 1 and not is_traced(residuals):
            _check_fit(sample.matrix - fitted, sample.matrix, int(columns[0]), names, self.response)
        return columns, residuals

    def _counted_parameters(self, sample: Sample) -> float:
        """The trace of the fit's derivative in the response, by Hutchinson's random signs."""
        columns, residuals = self._residuals(sample)
        steps, fitted = _NUDGE * residuals.std(axis=0), sample.matrix[:, columns] - residuals
        generator, found = np.random.default_rng(0), []
        for _ in range(_PROBES if steps.all() else 0):
            signs, moved = np.sign(generator.random(residuals.shape) - 0.5), sample.matrix.copy()
            moved[:, columns] += signs * steps
            tables = map(Table.with_values, sample.tables, sample.in_tables(moved))
            try:
                again = self._fitted(replace(sample, tables=tuple(tables)))
            except Exception:  # It may need whole or positive responses.
                continue
            found.append((signs * (again - fitted) / steps).sum(axis=0).mean())
        if abs(count := np.mean(found or [1])) > max(sample.n / 4, _MANY_PARAMETERS):
            name = sample.names[columns[0]] if sample.names else f"column {columns[0]}"
            warn(
                f"Residual's model follows each change in {name!r} as closely as {abs(count):.0f} "
                f"parameters would, for {sample.n:,} rows. If that column is a predictor, the "
                "intervals may cover far too seldom: name the fitted one with response=. If the "
                "model has so many, pass n_parameters."
            )
        return float(np.clip(count, 1, sample.n - 1).round(1))


def _check_fit(
    gaps: np.ndarray, data: np.ndarray, column: int, names: tuple[str, ...], given: Any
) -> None:
    """Refuse fitted values that are not those of the response. `gaps` is each column less them."""
    with np.errstate(all="ignore"):
        misses = np.nan_to_num(np.square(gaps).mean(axis=0) / data.var(axis=0), nan=0)
    other = int(misses.argmin())
    is_other = given is None and misses[column] > 1.01 and 0 < misses[other] <= 1.0001
    if is_other or misses[column] > 4:
        remedy = (
            f"They are nearer {names[other]!r}: if that is the response, pass response=."
            if is_other
            else "Return them on the scale of that column, or name another with response=."
        )
        raise ValueError(
            f"Residual's model fits {names[column]!r} worse than its mean does, so the values that "
            f"it returns seem to be of something else. {remedy}"
        )


def _draw(
    pick: Callable[[Stream], Indices], fitted: list[Array], errors: list[Array], stream: Stream
) -> Points:
    rows = pick(stream).in_order()[:, : len(fitted[0])]
    return Points(tuple(jax.tree.map(lambda fit, own: fit[None] + take(own, rows), fitted, errors)))
