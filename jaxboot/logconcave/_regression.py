"""Linear regression with log-concave errors (Dümbgen, Samworth and Schuhmacher, 2013)."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from jaxboot._bootstrap.function import bootstrap
from jaxboot._bootstrap.result import BootstrapResult
from jaxboot._core.checks import check_choice, check_count, check_level, check_number
from jaxboot._core.devices import check_fits, in_trace
from jaxboot._core.keys import as_seed
from jaxboot._core.layout import Layout
from jaxboot._core.notes import warn
from jaxboot._core.samples import Sample
from jaxboot._core.tables import as_floats, as_table, is_frame, values_by_name
from jaxboot._core.text import Tabulated, format_numbers
from jaxboot._core.types import KeyLike
from jaxboot._engine.intake import as_samples
from jaxboot._engine.problem import Problem
from jaxboot.logconcave._density import Density, density
from jaxboot.logconcave._search import Plan, Refit, effort, median_c, search_on_host
from jaxboot.schemes import BayesianClone, MOutOfN, Subsample
from jaxboot.schemes._base import Scheme
from jaxboot.schemes._registry import SchemeLike, as_scheme, scheme_name
from jaxboot.statistics._ols import OLS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Regression(Tabulated):
    """A linear model and the density of its errors. It comes from `regression`.

    Attributes:
        coef: The intercept, and then a slope for each column.
        labels: The names of the coefficients.
        density: The fitted density of the errors, whose mean is zero.
        residuals: One for each row.
        candidates: The coefficients that were tried, least squares first.
        scores: The profile log-likelihood of each candidate.
        seed: Pass it as `key` to search the same way again.
        notes: Anything that was warned of.

    Example:
        >>> x = np.linspace(0, 3, 100)
        >>> y = 2 * x + np.random.RandomState(0).exponential(size=100)
        >>> jb.logconcave.regression(x, y, key=0).predict([0, 1]).round(1)
        array([0.9, 2.9])
    """

    coef: np.ndarray
    labels: tuple[str, ...]
    density: Density
    residuals: np.ndarray
    candidates: np.ndarray
    scores: np.ndarray
    seed: int
    notes: tuple[str, ...]
    _sample: Sample = field(repr=False)
    _refit: Refit = field(repr=False)

    @property
    def log_likelihood(self) -> float:
        """The profile log-likelihood of the fit: the greatest of the `scores`."""
        return float(np.nanmax(self.scores))

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The mean response for each row of `X`. A frame is read by name, if the fit has names."""
        table, slopes = self._sample.tables[0], self.coef[1:]
        rows = as_floats(values_by_name(X, table.names, "X") if is_frame(X) else X, "X")
        if len(slopes) == 1 and rows.ndim < 2:
            rows = rows[..., None]
        if rows.shape[-1:] != slopes.shape:
            raise ValueError(
                f"X has shape {rows.shape}, but the fit has {len(slopes)} columns. "
                "Pass the same columns as for the fit, with no column of ones."
            )
        # From an observation and not from the intercept, which may lie far off and be coarse.
        anchor = self._sample.matrix[0]
        return anchor[-1] - self.residuals[0] + (rows - anchor[:-1]) @ slopes

    def prediction_interval(
        self, X: ArrayLike, level: float = 0.95
    ) -> tuple[np.ndarray, np.ndarray]:
        """`low, high` for a new response at each row, from equal tails of the fitted density.

        It takes the fit as known, so in small samples it covers less than the level.
        """
        tail, means = (1 - check_level(level)) / 2, self.predict(X)
        low, high = self.density.ppf(np.array([tail, 1 - tail], self.coef.dtype))
        return means + low, means + high

    def bootstrap(
        self,
        n_resamples: int = 999,
        *,
        scheme: SchemeLike = "efron",
        key: KeyLike | None = None,
        **options: Any,
    ) -> BootstrapResult:
        """Repeat the search on resamples of the rows, for intervals and regions for `coef`.

        Each replicate fits as many densities as the search did. The default interval is the
        percentile one, since the search is too jagged for BCa's corrections. `options` go to
        `jaxboot.bootstrap`: `strata`, `clusters`, `batch_size`, `devices` or `progress`.

        Returns:
            A `BootstrapResult` for the coefficients.
        """
        options |= {"scheme": scheme, "n_resamples": n_resamples, "key": key}
        return bootstrap(self._sample.matrix, self._refit, **options)

    def plot(self, axes: Any = None, *, level: float = 0.95) -> tuple[Axes, Axes]:
        """Draw the fit with its prediction band, and the errors, on a pair of `axes` if given."""
        from jaxboot.logconcave._figure import plot_regression

        return plot_regression(self, self._sample, check_level(level), axes)

    def _table(self) -> tuple[str, list[str], list[list[str]]]:
        title = (
            f"Log-concave regression: n = {len(self.residuals):,}, {len(self.scores):,} candidates,"
            f" log-likelihood {self.log_likelihood:.2f} ({self.scores[0]:.2f} for least squares)"
        )
        spreads = self.candidates.std(axis=0)
        rows = zip(self.labels, self.coef, self.candidates[0], spreads, strict=True)
        cells = [[label, *format_numbers(pair, spread)] for label, *pair, spread in rows]
        return title, ["", "log-concave", "least squares"], cells


class _Design(OLS):
    """Least squares, under the name that its error messages should give."""

    @property
    def name(self) -> str:
        return "The regression"


def regression(
    X: ArrayLike,
    y: ArrayLike,
    *,
    n_candidates: int | Literal["auto"] = 200,
    scheme: SchemeLike = "efron",
    c: float | Literal["median"] | None = None,
    n_rounds: int = 1,
    key: KeyLike | None = None,
) -> Regression:
    """Fit `y = intercept + X @ slopes + error`, where the errors have any log-concave density.

    The candidates are least squares and randomly weighted least-squares fits. The one whose
    residuals have the greatest log-concave likelihood wins.

    Args:
        X: `(n,)` or `(n, d)`: an array, a series or a frame, with no column of ones.
        y: The `n` responses.
        n_candidates: The weighted fits in each round. `"auto"` takes enough, and enough rounds, to
            come within a tenth of a standard error of the truth (Corollary 3.3).
        scheme: Any reweighting scheme, by name or as an object.
        c: The standard deviation of weights that average 1, which sets how widely the candidates
            spread. For the names "efron", "m_out_of_n", "subsample" and "bayesian_clone"; 1 if not
            given. `"median"` makes its square the paper's c_q, for q slopes.
        n_rounds: Each round after the first searches around the best candidate so far.
        key: An int or a JAX key. `None` draws a fresh seed, which the result records.

    Returns:
        A `Regression`: the coefficients, and the density of the errors.

    References:
        Dümbgen, Samworth and Schuhmacher (2013).

    Example:
        >>> x = np.linspace(0, 3, 100)
        >>> y = 2 * x + np.random.RandomState(0).exponential(size=100)
        >>> jb.logconcave.regression(x, y, key=0).coef.round(1)
        array([0.9, 2. ])
    """
    if in_trace(X, y, key):
        raise TypeError("regression cannot run under jit or vmap. Call it on plain arrays.")
    seed, sample, design = as_seed(key), _paired(X, y), _Design(intercept=True)
    layout, model = design.layout(sample), design.whitened(sample)
    slopes, rounds = max(layout.size - 1, 1), check_count("n_rounds", n_rounds)
    if isinstance(c, str):
        check_choice("c", c, ["median"])
        c = median_c(slopes)
    if isinstance(n_candidates, str):
        check_choice("n_candidates", n_candidates, ["auto"])
        n_candidates, enough = effort(slopes, 1.0 if c is None else check_number("c", c, above=0))
        rounds = max(rounds, enough)
    count = check_count("n_candidates", n_candidates)
    check_fits("The candidates", 64.0 * count * rounds * layout.size, "Use fewer.")
    _check_scatter(sample, model.rows[-1] * model.frame.scale[-1], model.frame.coefficients)
    plan = Plan(_settled(scheme, c, sample), count, rounds)
    best, offsets, scores, failed = search_on_host(model.rows, plan, seed)

    unit, frame = model.frame.scale[-1], model.frame
    coef, residuals = frame.restore(best[None])[0], unit * (model.rows[-1] - best @ model.rows[:-1])
    notes = [f"{failed:,} candidates' densities did not converge."] if failed else []
    labels = tuple(layout.labels(design.name))
    return Regression(
        coef=coef,
        labels=labels,
        density=density(residuals),
        residuals=residuals,
        candidates=frame.restore(offsets),
        scores=sample.n * (scores - np.log(unit)),
        seed=seed,
        notes=tuple(map(warn, notes)),
        _sample=sample,
        _refit=Refit(model, plan, seed, coef, Layout(coef.shape, labels)),
    )


def _paired(X: Any, y: Any) -> Sample:
    predictors, response = as_table(X, "X").values, as_table(y, "y").values
    if len(predictors) != len(response) or predictors.ndim > 2:
        raise ValueError(
            f"X has shape {predictors.shape} and y has {response.shape}. "
            "Pass X as (n,) or (n, d), and y as (n,)."
        )
    return as_samples((X, y), paired=True)[0][0]


def _check_scatter(sample: Sample, residuals: np.ndarray, coef: np.ndarray) -> None:
    """Refuse a fit whose residuals are only rounding."""
    sizes = abs(sample.matrix).max(axis=0)
    noise = 4 * np.finfo(sample.dtype).eps * (sizes[-1] + abs(coef[1:]) @ sizes[:-1])
    if abs(residuals).max() <= noise:
        raise ValueError(
            "y is an exact linear function of X, so the errors have no density. The coefficients "
            f"are {np.array2string(coef, precision=6, suppress_small=True)}, the intercept first."
        )


def _settled(scheme: Any, c: float | None, sample: Sample) -> Scheme:
    """The scheme with its options filled in, from `c` if it is a name that takes one."""
    n, square = sample.n, 1.0 if c is None else check_number("c", c, above=0) ** 2
    name = scheme if isinstance(scheme, str) else None
    if name == "subsample":
        scheme = Subsample(min(max(round(n / (1 + square)), 1), n - 1))
    elif name == "m_out_of_n" or (name == "efron" and c is not None):
        scheme = MOutOfN(max(round(n / square), 1))
    elif name == "bayesian_clone":
        scheme = BayesianClone(1 / square)
    elif c is not None:
        raise ValueError(
            f"c is for the schemes 'efron', 'm_out_of_n', 'subsample' and 'bayesian_clone', given "
            f"by name, not for {scheme!r}. Leave it out."
        )
    scheme = as_scheme(scheme)
    if not scheme.assumptions.reweights:
        raise ValueError(
            f"The candidates come from reweighting the rows, which the {scheme_name(scheme)} "
            "scheme does not do. Use 'efron', 'subsample' or 'bayesian', say."
        )
    return Problem([sample], OLS(intercept=True), scheme).scheme
