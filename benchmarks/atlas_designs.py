"""The designs of the atlas of coverage: a population, a statistic and a scheme for each.

Each kind of data lists its designs in pairs. The constants of `"best"` and of the cautions were
set on the first of each pair, and the second is held out. Two rules were set after all were seen:
the method for centres of depth, and the caution for a model's heavy tails.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, special, stats

import jaxboot as jb
from jaxboot.schemes import Residual
from jaxboot.statistics import GLM, OLS, Difference, Quantile, QuantileRegression, TrimmedMean

Draw = Callable[[np.random.Generator], Any]
NORMAL, UNIFORM, LAPLACE, T3 = stats.norm(), stats.uniform(), stats.laplace(), stats.t(3)
EXPONENTIAL, LOGNORMAL, GAMMA = stats.expon(), stats.lognorm(1), stats.gamma(4)
WEIBULL, PARETO, WILD = stats.weibull_min(0.7), stats.pareto(2.2), stats.lognorm(1.8)
TWO_WAY = OLS("y ~ x | firm + year")
LIFT = Difference(relative=True)


@dataclass(frozen=True)
class Design:
    """`draw` gives the data, or a dict of them and of arguments that differ between trials.

    The truth is that of component `at`, or if it is a list, of all: the set is then a region.
    """

    title: str
    draw: Draw
    truth: Any
    statistic: Any = "mean"
    options: dict[str, Any] = field(default_factory=dict)
    at: int = 0
    transform: Callable[[Any], Any] | None = None


def rows(law: Any, *shape: int) -> Draw:
    return lambda rng: law.rvs(size=shape, random_state=rng) * 1.0


def samples(*draws: Draw) -> Draw:
    return lambda rng: {"data": tuple(draw(rng) for draw in draws), "paired": False}


def events(p: float, n: int) -> Draw:
    return lambda rng: (rng.random(n) < p) * 1.0


def correlated(law: Any, r: float, n: int) -> Draw:
    return lambda rng: rows(law, n, 2)(rng) @ np.array([[1, r], [0, np.sqrt(1 - r * r)]])


def columns(*draws: Draw) -> Draw:
    return lambda rng: np.column_stack([draw(rng) for draw in draws])


def line(of_x: Any, of_error: Any, power: float, n: int) -> Draw:
    """A slope of 1, with errors that grow as that power of x."""

    def draw(rng: np.random.Generator) -> np.ndarray:
        x, errors = rows(of_x, n)(rng), rows(of_error, n)(rng) - of_error.mean()
        return np.column_stack([x, x + abs(x) ** power * errors])

    return draw


def panel(n_firms: int, n_years: int, absorbed: bool = False) -> Draw:
    """A slope of 1. As in Petersen (2009), x and the error each have a firm's and a year's part."""
    firm, year = np.divmod(np.arange(n_firms * n_years), n_years)

    def draw(rng: np.random.Generator) -> dict[str, Any]:
        x, errors = (
            rng.normal(size=n_firms)[firm] + rng.normal(size=n_years)[year] + own
            for own in rng.normal(size=(2, len(firm)))
        )
        if not absorbed:
            return {"data": np.column_stack([x, x + errors]), "clusters": [firm, year]}
        # Each firm also has a trend of its own, which the effects do not take out.
        x, errors = (own + rng.normal(size=n_firms)[firm] * year / 3 for own in (x, errors))
        frame = pd.DataFrame({"firm": firm, "year": year, "x": x, "y": x + errors})
        return {"data": frame, "clusters": "firm"}

    return draw


def decay(n: int) -> Draw:
    x = np.linspace(0, 1, n)
    return lambda rng: np.column_stack([x, 5 * np.exp(-2 * x) + 0.4 * rng.normal(size=n)])


def _decay_fit(table: np.ndarray) -> tuple[float, np.ndarray]:
    """Least squares over a fine grid of rates: the best, and its fitted values."""
    shapes = np.exp(-np.outer(rates := np.linspace(0.5, 4, 200), table[:, 0]))
    sums, squares = shapes @ table[:, 1], (shapes * shapes).sum(axis=1)
    at = (sums**2 / squares).argmax()
    return rates[at], shapes[at] * sums[at] / squares[at]


def rate(table: np.ndarray) -> float:
    return _decay_fit(table)[0]


def decayed(table: np.ndarray) -> np.ndarray:
    return _decay_fit(table)[1]


def responses(family: str, intercept: float, n: int) -> Draw:
    """A slope of 0.5 on the link's scale."""

    def draw(rng: np.random.Generator) -> np.ndarray:
        link = intercept + 0.5 * (x := rng.normal(size=n))
        if family == "poisson":
            return np.column_stack([x, rng.poisson(np.exp(link))])
        return np.column_stack([x, rng.random(n) < special.expit(link)])

    return draw


def predictions(positives: int, negatives: int, recall: float, false_alarms: float) -> Draw:
    """The numbers of positives and negatives are expected ones."""

    def draw(rng: np.random.Generator) -> np.ndarray:
        truth = rng.random(n := positives + negatives) < positives / n
        truth[0] = True
        return np.column_stack([truth, rng.random(n) < np.where(truth, recall, false_alarms)]) * 1.0

    return draw


def scores(positives: int, negatives: int, auc: float) -> Draw:
    truth = np.arange(positives + negatives) < positives
    shift = np.sqrt(2) * NORMAL.ppf(auc)
    return lambda rng: np.column_stack([truth, shift * truth + rng.normal(size=len(truth))])


def two_models(both: float, first: float, second: float, n: int) -> Draw:
    """The chances that both are right, and that only the first or the second is."""

    def draw(rng: np.random.Generator) -> np.ndarray:
        kind = rng.choice(4, n, p=[both, first, second, 1 - both - first - second])
        truth = rng.random(n) < 0.5
        return np.column_stack([truth, truth == (kind < 2), truth == (kind % 2 == 0)]) * 1.0

    return draw


def with_zeros(p: float, law: Any, n: int) -> Draw:
    return lambda rng: events(p, n)(rng) * rows(law, n)(rng)


def weighted(draw: Draw, sigma: float) -> Draw:
    return lambda rng: {"data": (x := draw(rng)), "weights": rng.lognormal(0, sigma, len(x))}


def counted(draw: Draw) -> Draw:
    return lambda rng: dict(
        zip(["data", "counts"], np.unique(draw(rng), return_counts=True), strict=True)
    )


def clustered(sizes: Any, correlation: float, margin: Any = NORMAL) -> Draw:
    """Rows of that law, whose normal scores have that correlation within a cluster."""
    labels = np.repeat(np.arange(len(sizes)), sizes)

    def draw(rng: np.random.Generator) -> dict[str, Any]:
        shared, own = rng.normal(size=len(sizes))[labels], rng.normal(size=len(labels))
        score = correlation**0.5 * shared + (1 - correlation) ** 0.5 * own
        return {"data": margin.ppf(special.ndtr(score)), "clusters": labels}

    return draw


def treated(sizes: Any, count: int) -> Draw:
    """No effect of a treatment that the first `count` clusters get."""

    def draw(rng: np.random.Generator) -> dict[str, Any]:
        found = clustered(sizes, 0.2)(rng)
        return found | {"data": np.column_stack([found["clusters"] < count, found["data"]])}

    return draw


def series(ar: float, n: int, ma: float = 0, margin: Any = None) -> Draw:
    """An ARMA(1, 1) series of normal shocks; or an AR(1) one mapped to another margin."""

    def draw(rng: np.random.Generator) -> np.ndarray:
        x = signal.lfilter([1, ma], [1, -ar], rng.normal(size=n + 200))[200:]
        return x if margin is None else margin.ppf(special.ndtr(x * np.sqrt(1 - ar * ar)))

    return draw


def own_mean(x: np.ndarray, axis: int = 0) -> np.ndarray:
    return x.mean(axis)


def own_difference(x: np.ndarray, y: np.ndarray, axis: int = 0) -> np.ndarray:
    return x.mean(axis) - y.mean(axis)


def variation(x: np.ndarray, axis: int = 0) -> np.ndarray:
    return x.std(axis) / x.mean(axis)


def own_skewness(x: np.ndarray, axis: int = 0) -> np.ndarray:
    centred = x - x.mean(axis, keepdims=True)
    return (centred * centred * centred).mean(axis) / x.std(axis) ** 3


def own_percentile(x: np.ndarray, axis: int = 0) -> np.ndarray:
    return np.quantile(x, 0.98, axis)


def lag_one(x: np.ndarray, axis: int = 0) -> np.ndarray:
    x = np.moveaxis(x - x.mean(axis, keepdims=True), axis, 0)
    return (x[1:] * x[:-1]).sum(0) / (x * x).sum(0)


def lagged(draw: Draw) -> Draw:
    return lambda rng: np.column_stack([(x := draw(rng))[1:], x[:-1]])


def under(scheme: Any, **others: Any) -> dict[str, Any]:
    return {"scheme": scheme, **others}


UNEQUAL = np.geomspace(20, 150, 12).round().astype(int)[[3, 9, 0, 6, 11, 1, 4, 7, 10, 2, 5, 8]]
SURVEY = under("rao_wu", strata=np.arange(300) // 10)
STRATA = {"strata": np.arange(200) % 4}
P99, P95, CHANCE = Quantile(0.99), Quantile(0.95), stats.bernoulli
BLOCKS, D = under("stationary"), Design

# fmt: off
MILD = [
    D("Mean, normal, 100", rows(NORMAL, 100), 0),
    D("Mean, uniform, 100, bayesian", rows(UNIFORM, 100), 0.5, options=under("bayesian")),
    D("Variance, normal, 100", rows(NORMAL, 100), 1, "variance"),
    D("Standard deviation, normal, 200, poisson", rows(NORMAL, 200), 1, "std", under("poisson")),
    D("Correlation, normal, 100", correlated(NORMAL, 0.5, 100), 0.5, "correlation"),
    D("Spearman, normal, 100", correlated(NORMAL, 0.5, 100), 6 / np.pi * np.arcsin(0.25),
      "spearman"),
    D("Median, normal, 100", rows(NORMAL, 100), 0, "median"),
    D("Quartile, gamma, 100, weights", weighted(rows(GAMMA, 100), 0.4), GAMMA.ppf(0.75),
      Quantile(0.75)),
    D("Slope, normal, 100", line(NORMAL, NORMAL, 0, 100), 1, "ols", at=1),
    D("Slope, uniform x, 100, wild", line(UNIFORM, NORMAL, 1, 100), 1, "ols", under("wild"), 1),
    D("Logistic slope, 200", responses("logistic", 0, 200), 0.5, GLM("logistic"), at=1),
    D("Poisson slope, 100", responses("poisson", 1, 100), 0.5, GLM("poisson"), at=1),
    D("Skewness, normal, 100", rows(NORMAL, 100), 0, "skewness"),
    D("Covariance, normal, 100", correlated(NORMAL, 0.5, 100), 0.5, "covariance", at=1),
    D("Own mean, gamma, 100", rows(GAMMA, 100), 4, own_mean),
    D("Own variation, normal, 100", rows(stats.norm(5), 100), 0.2, variation),
    D("Share of 0.3, 100", events(0.3, 100), 0.3),
    D("F1, 100 and 200", predictions(100, 200, 0.8, 0.1), 0.8, "f1"),
    D("AUC of 0.75, 50 and 50", scores(50, 50, 0.75), 0.75, "auc"),
    D("Ratio, gamma, 100", columns(rows(GAMMA, 100), rows(GAMMA, 100)), 1, "ratio"),
    D("Difference of medians, normal, 100 and 100", samples(rows(NORMAL, 100), rows(NORMAL, 100)),
      0, Difference("median")),
    D("Lift, gamma, 100 and 300", samples(rows(GAMMA, 100), rows(GAMMA, 300)), 0, LIFT),
    D("Trimmed mean, Laplace, 100, m of n", rows(LAPLACE, 100), 0, TrimmedMean(0.1),
      under(jb.schemes.MOutOfN(50))),
    D("Mean, normal, 200, subsample", rows(NORMAL, 200), 0,
      options=under(jb.schemes.Subsample(50))),
    D("Region for two means, normal, 100", rows(NORMAL, 100, 2), [0, 0]),
    D("Region for a line, normal, 100", line(NORMAL, NORMAL, 0, 100), [0, 1], "ols"),
    D("Tukey median, normal, 100", rows(NORMAL, 100, 2), 0, "tukey_median"),
    D("Deepest point, normal, 100", rows(NORMAL, 100, 2), 0, "deepest_point"),
]
SKEWED = [
    D("Mean, lognormal, 20", rows(LOGNORMAL, 20), LOGNORMAL.mean()),
    D("Mean, Weibull(0.7), 20", rows(WEIBULL, 20), WEIBULL.mean()),
    D("Mean, lognormal(1.8), 200", rows(WILD, 200), WILD.mean()),
    D("Mean, Pareto(2.2), 100", rows(PARETO, 100), PARETO.mean()),
    D("Mean, lognormal, 8", rows(LOGNORMAL, 8), LOGNORMAL.mean()),
    D("Mean, exponential, 30, clone", rows(EXPONENTIAL, 30), 1, options=under("bayesian_clone")),
    D("Own mean, lognormal, 20", rows(LOGNORMAL, 20), LOGNORMAL.mean(), own_mean),
    D("Own variation, lognormal, 100", rows(LOGNORMAL, 100), np.sqrt(np.e - 1), variation),
    D("Variance, exponential, 20", rows(EXPONENTIAL, 20), 1, "variance"),
    D("Standard deviation, lognormal, 100", rows(LOGNORMAL, 100), LOGNORMAL.std(), "std"),
    D("Variance, t(5), 80", rows(stats.t(5), 80), 5 / 3, "variance"),
    D("Variance, Laplace, 80", rows(LAPLACE, 80), 2, "variance"),
    D("Skewness, exponential, 100", rows(EXPONENTIAL, 100), 2, "skewness"),
    D("Skewness, gamma, 60", rows(GAMMA, 60), 1, "skewness"),
    D("Own skewness, exponential, 100", rows(EXPONENTIAL, 100), 2, own_skewness),
    D("Correlation, lognormal, 50", correlated(LOGNORMAL, 0.6, 50), 0.6, "correlation"),
    D("Slope, exponential x, growing errors, 20", line(EXPONENTIAL, NORMAL, 1, 20), 1, "ols", at=1),
    D("Slope, lognormal x, growing errors, 100", line(LOGNORMAL, LAPLACE, 1, 100), 1, "ols", at=1),
    D("Difference, exponential and normal, 10 and 20",
      samples(rows(stats.expon(0, 2), 10), rows(NORMAL, 20)), 2, "difference"),
    D("Lift, lognormal, 30 and 100", samples(rows(LOGNORMAL, 30), rows(LOGNORMAL, 100)), 0, LIFT),
    D("Region for six means, lognormal, 40, rao_wu", rows(LOGNORMAL, 40, 6),
      [LOGNORMAL.mean()] * 6, options=under("rao_wu")),
    D("Region for two means, gamma(2), 12", rows(stats.gamma(2), 12, 2), [2, 2]),
    D("Mean, t(3), 20, weights", weighted(rows(T3, 20), 0.7), 0),
    D("Ratio, lognormal over uniform, 20", columns(rows(LOGNORMAL, 20), rows(UNIFORM, 20)),
      2 * LOGNORMAL.mean(), "ratio"),
    D("Mean, exponential, 30, Dirichlet process", rows(EXPONENTIAL, 30), 1,
      options=under("dirichlet_process")),
    D("Maximum, uniform, 200, m of n", rows(UNIFORM, 200), 1, "max",
      under(jb.schemes.MOutOfN(20))),
]
SPARSE = [
    D("Share of 0.01, 100", events(0.01, 100), 0.01),
    D("Share of 0.002, 1,000, counts", counted(events(0.002, 1000)), 0.002),
    D("Share of 0.02, 200, weights", weighted(events(0.02, 200), 1), 0.02),
    D("Share of 0.015, 200, strata", events(0.015, 200), 0.015, options=STRATA),
    D("Share of 0.02, 30 clusters of 20", clustered([20] * 30, 0.6, CHANCE(0.02)), 0.02),
    D("Share of 0.03, survey of 60 clusters", clustered([5] * 60, 0.8, CHANCE(0.03)), 0.03,
      options=SURVEY),
    D("Recall of 0.9, 15 positives", predictions(15, 85, 0.9, 0.1), 0.9, "recall"),
    D("Precision of 0.9, 10 predicted", predictions(10, 200, 0.9, 0.005), 0.9, "precision"),
    D("Difference of shares of 0.01, 100 and 1,500", samples(events(0.01, 100), events(0.01, 1500)),
      0, "difference"),
    D("Lift from 2 conversions in each arm", samples(events(0.002, 1000), events(0.002, 1000)), 0,
      LIFT),
    D("Two models' accuracy, 3 disagreements", two_models(0.85, 0.03, 0, 100), 0.03,
      Difference("accuracy")),
    D("Two models' lift, 8 disagreements", two_models(0.7, 0.035, 0.005, 200), 0.735 / 0.705 - 1,
      Difference("accuracy", relative=True)),
    D("99th percentile, 200, strata", rows(LOGNORMAL, 200), LOGNORMAL.ppf(0.99), P99, STRATA),
    D("99th percentile, 200, logarithm", rows(LOGNORMAL, 200), NORMAL.ppf(0.99), P99,
      transform=np.log),
    D("99th percentile, 120 clusters of 5", clustered([5] * 120, 0.5, LOGNORMAL),
      LOGNORMAL.ppf(0.99), P99),
    D("95th percentile, 200, weights", weighted(rows(EXPONENTIAL, 200), 0.8),
      EXPONENTIAL.ppf(0.95), P95),
    D("Difference of 99th percentiles, 100 and 1,000",
      samples(rows(LOGNORMAL, 100), rows(LOGNORMAL, 1000)), 0, Difference(P99)),
    D("Lift of 95th percentiles, 100 and 400",
      samples(rows(EXPONENTIAL, 100), rows(EXPONENTIAL, 400)), 0, Difference(P95, relative=True)),
    D("Revenue from 4 buyers in 400", with_zeros(0.01, LOGNORMAL, 400), 0.01 * LOGNORMAL.mean()),
    D("Difference in revenue, 3 and 20 buyers",
      samples(with_zeros(0.02, GAMMA, 150), with_zeros(0.02, GAMMA, 1000)), 0, "difference"),
    D("Own difference of shares of 0.01, 200 and 600",
      samples(events(0.01, 200), events(0.01, 600)), 0, own_difference),
    D("Own 98th percentile, 100", rows(EXPONENTIAL, 100), EXPONENTIAL.ppf(0.98), own_percentile),
    D("AUC of 0.95, 10 and 100", scores(10, 100, 0.95), 0.95, "auc"),
    D("Logistic slope, 8 events", responses("logistic", -3.3, 200), 0.5, GLM("logistic"), at=1),
]
DEPENDENT = [
    D("Mean, AR(0.5), 100", series(0.5, 100), 0, options=BLOCKS),
    D("Mean, ARMA(0.7, -0.3), 200", series(0.7, 200, -0.3), 0, options=under("circular_block")),
    D("Mean, AR(0.95), 200", series(0.95, 200), 0, options=BLOCKS),
    D("Mean, AR(0.9), lognormal, 500", series(0.9, 500, margin=LOGNORMAL), LOGNORMAL.mean(),
      options=under("moving_block")),
    D("Variance, AR(0.9), 200", series(0.9, 200), 1 / 0.19, "variance", BLOCKS),
    D("Variance, AR(0.7), 300", series(0.7, 300), 1 / 0.51, "variance", under("circular_block")),
    D("Own lag-one correlation, AR(0.8), 1,000", series(0.8, 1000), 0.8, lag_one,
      under(jb.schemes.MovingBlock(15))),
    D("Correlation of lagged rows, AR(0.8), 1,000", lagged(series(0.8, 1000)), 0.8, "correlation",
      under(jb.schemes.MovingBlock(15))),
    D("95th percentile, AR(0.7), 400", series(0.7, 400, margin=NORMAL), NORMAL.ppf(0.95), P95,
      BLOCKS),
    D("Share of 0.05, AR(0.8), 300", series(0.8, 300, margin=CHANCE(0.05)), 0.05, options=BLOCKS),
    D("Mean, AR(0.6), 200, taken as independent", series(0.6, 200), 0),
    D("Median, AR(0.6), 200", series(0.6, 200), 0, "median", BLOCKS),
    D("Mean, 12 unequal clusters", clustered(UNEQUAL, 0.2), 0),
    D("Median, 12 unequal clusters", clustered(UNEQUAL, 0.2), 0, "median"),
    D("Mean, one of 30 clusters has half the rows", clustered([290] + [10] * 29, 0.3), 0),
    D("Own mean, one of 20 clusters has a third", clustered([95] + [10] * 19, 0.5), 0, own_mean),
    D("Effect in 4 of 12 clusters, wild", treated(UNEQUAL, 4), 0, "ols", under("wild"), 1),
    D("Effect in 3 of 30 clusters", treated([10] * 30, 3), 0, "ols", at=1),
    D("Mean, gamma, survey of 60 clusters", clustered([5] * 60, 0.5, GAMMA), 4, options=SURVEY),
    D("Share of 0.3, 20 clusters of 50", clustered([50] * 20, 0.3, CHANCE(0.3)), 0.3),
]
MODELS = [
    D("Median slope, growing errors, 100", line(UNIFORM, NORMAL, 1, 100), 1, QuantileRegression(),
      at=1),
    D("Slope at 0.9, exponential errors, 200", line(NORMAL, EXPONENTIAL, 0, 200), 1,
      QuantileRegression(0.9), at=1),
    D("Slope, 100 firms crossed with 10 years, wild", panel(100, 10), 1, "ols", under("wild"), 1),
    D("Slope, 40 firms crossed with 25 years", panel(40, 25), 1, "ols", at=1),
    D("Absorbed effects, 30 firms", panel(30, 6, absorbed=True), 1, TWO_WAY),
    D("Absorbed effects, 10 firms, wild", panel(10, 8, absorbed=True), 1, TWO_WAY, under("wild")),
    D("Own lag-one correlation, AR(0.8), 200, sieve", series(0.8, 200), 0.8, lag_one,
      under("sieve")),
    D("Mean, ARMA(0.7, -0.3), 200, sieve", series(0.7, 200, -0.3), 0, options=under("sieve")),
    D("Own rate of decay, residuals, 20", decay(20), 2, rate, under(Residual(decayed))),
    D("Own rate of decay, wild residuals, 40", decay(40), 2, rate,
      under(Residual(decayed, "wild"))),
]
# fmt: on
KINDS = {"mild": MILD, "skewed": SKEWED, "sparse": SPARSE, "dependent": DEPENDENT, "model": MODELS}
