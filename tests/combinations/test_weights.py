"""Weights and counts keep what inference knows of a statistic."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxboot as jb
from jaxboot.statistics import GLM, Variance

RNG = np.random.default_rng(4)
CLUSTERS = np.arange(150) // 5
TREATED = np.column_stack([CLUSTERS < 3, RNG.normal(size=150), RNG.normal(size=150)])
WEIGHTS, COUNTS = RNG.lognormal(size=150), RNG.integers(1, 4, 150)


def satterthwaite(design, weights, clusters, column):
    """The degrees of freedom of a coefficient's sandwich variance, from its n × n matrix."""
    solver = np.linalg.solve(design.T * weights @ design, design.T * weights)
    scores = (clusters == np.unique(clusters)[:, None]) * solver[column]
    scores = scores @ (np.eye(len(design)) - design @ solver)
    values = np.linalg.eigvalsh(scores @ scores.T)
    return values.sum() ** 2 / (values**2).sum()


@pytest.mark.parametrize("clusters", [CLUSTERS, None])
@pytest.mark.parametrize(
    "design",
    [
        {"weights": np.ones(150)},
        {"weights": WEIGHTS},
        {"weights": WEIGHTS * (np.arange(150) % 4 > 0)},
        {"counts": COUNTS},
        {"weights": WEIGHTS, "counts": COUNTS},
    ],
)
def test_a_coefficient_has_the_degrees_of_freedom_of_its_weighted_fit(design, clusters):
    result = jb.bootstrap(
        TREATED, "ols", clusters=clusters, scheme="bayesian", n_resamples=9, **design
    )
    rows = np.repeat(np.arange(150), design.get("counts", 1))
    columns = np.column_stack([np.ones(150), TREATED[:, :2]])[rows]
    units = np.arange(len(rows)) if clusters is None else clusters[rows]
    expected = satterthwaite(columns, design.get("weights", np.ones(150))[rows], units, 1)
    assert_allclose(result._replicates.freedom[1, 1], expected, rtol=1e-8)


@pytest.mark.filterwarnings("ignore:.*design is singular")
def test_few_treated_clusters_are_doubted_under_any_weights():
    def notes(**design):
        return jb.bootstrap(TREATED, "ols", clusters=CLUSTERS, key=0, **design).notes

    assert notes(weights=np.full(150, 7.0)) == notes()
    assert "rests on few of the 30 clusters" in notes(weights=WEIGHTS)[-1]
    assert "rests on few of the 30 clusters" in notes(counts=COUNTS)[-1]


def test_a_stratified_means_degrees_of_freedom_are_those_of_its_quadratic_form():
    strata, weights = CLUSTERS // 3, WEIGHTS * (CLUSTERS % 4 > 0)
    result = jb.bootstrap(
        TREATED[:, 2], strata=strata, clusters=CLUSTERS, weights=weights, scheme="rao_wu"
    )
    sizes = np.bincount(CLUSTERS, weights**2)
    within = np.eye(30) - np.kron(np.eye(10), np.full((3, 3), 1 / 3))
    scores = within @ (np.eye(30) - sizes[:, None] / sizes.sum()) * np.sqrt(sizes)
    values = np.linalg.eigvalsh(scores @ scores.T)
    expected = values.sum() / sizes.sum(), values.sum() ** 2 / (values**2).sum()
    assert_allclose(result._replicates.freedom[:, 0], expected)


@pytest.mark.parametrize(
    "statistic", ["ols", GLM("logistic"), "skewness", "correlation", Variance(ddof=1)]
)
@pytest.mark.parametrize("fill", [9999999, -1e30])
def test_a_row_of_weight_zero_changes_nothing(statistic, fill):
    x = TREATED[:, 1]
    rows = np.column_stack([x, x + TREATED[:, 2] > 0])
    expected = jb.bootstrap(rows, statistic, weights=WEIGHTS, key=0)
    found = jb.bootstrap(np.vstack([rows, [fill, 7]]), statistic, weights=[*WEIGHTS, 0], key=0)
    assert_allclose(found.estimate, expected.estimate, rtol=1e-9)
    assert_allclose(found.standard_error, expected.standard_error, rtol=0.05)
    assert found.n_failed == 0


@pytest.mark.parametrize("backend", ["auto", "jax"])
@pytest.mark.parametrize("q", [0.5, [0.25, 0.5, 0.75]])
def test_a_weighted_quantile_at_an_exact_tie_is_the_inverse_of_the_distribution_function(
    q, backend
):
    x = np.arange(12.0)
    for weights in np.random.default_rng(0).choice([1, 3, 7], (40, 12)):
        with jb.backend(backend):
            found = jb.bootstrap(
                x, jb.statistics.Quantile(q), weights=weights, n_resamples=9, key=0
            )
        assert_allclose(found.estimate, np.quantile(x, q, weights=weights, method="inverted_cdf"))


def test_a_term_that_only_rows_of_weight_zero_have_is_warned_of():
    with pytest.warns(jb.JaxbootWarning) as caught:
        jb.bootstrap(TREATED, "ols", weights=CLUSTERS >= 3, n_resamples=9)
    assert "not finite on the data" in str(caught[0].message)


@pytest.mark.parametrize("statistic", ["median", lambda x: x.mean(axis=0)])
@pytest.mark.parametrize("scheme", ["efron", "rao_wu"])
def test_replicate_takes_counts(statistic, scheme):
    def replicates(data):
        return jb.replicate(3, data, statistic, scheme, 20, counts=COUNTS)

    expected = jb.bootstrap(TREATED, statistic, scheme=scheme, n_resamples=20, key=3, counts=COUNTS)
    assert_allclose(replicates(TREATED), expected.replicates)
    with jax.enable_x64(True):
        assert_allclose(jax.jit(replicates)(TREATED), expected.replicates)


def test_replicate_takes_weights_and_columns_by_name():
    import polars as pl

    weights = WEIGHTS * (np.arange(150) > 3)
    frame = pl.DataFrame({"y": TREATED[:, 2], "w": weights})
    expected = jb.bootstrap(frame, n_resamples=20, key=3, weights="w").replicates
    assert_allclose(jb.replicate(3, frame, "mean", "efron", 20, weights="w"), expected)
    with jax.enable_x64(True):
        traced = jax.jit(lambda y: jb.replicate(3, y, "mean", "efron", 20, weights=weights))
        assert_allclose(traced(TREATED[:, 2:]), expected)
