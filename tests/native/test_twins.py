"""Every registered scheme and statistic gives natively what its JAX twin does."""

import numpy as np
import pytest
from jax.random import normal
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from jaxboot.statistics._registry import STATISTICS
from support import (
    DATA,
    RANDOM_SCHEMES,
    compiles_at_most,
    data_for,
    drawn_weights,
    in_each_variant,
    scheme_named,
    statistic_named,
    without_native,
)

BLOCKS = {"moving_block", "circular_block", "stationary"}
DRAWN_NATIVELY = {
    "efron",
    "bayesian",
    "bayesian_clone",
    "poisson",
    "multinomial",
    "rao_wu",
    "m_out_of_n",
    "subsample",
    *BLOCKS,
}
WITH_ATOMS = {"dirichlet_process", "muliere_secchi"}
# Exponential and gamma weights are float32, and agree to their rounding.
SINGLE = {"bayesian", "bayesian_clone", *WITH_ATOMS}
LEFT_TO_JAX = {"m_estimator"}
STRATA, CLUSTERS = np.arange(19) % 2, np.arange(19) % 14
DESIGNS = {
    "plain": {},
    "strata": {"strata": STRATA},
    "clusters": {"clusters": CLUSTERS},
    "both": {"strata": STRATA, "clusters": CLUSTERS},
}


def run(statistic, scheme="efron", data=DATA, count=41, **options):
    return jb.bootstrap(data, statistic, scheme=scheme, n_resamples=count, key=2**40 + 5, **options)


def assert_twins(call, covered=True, tolerance=1e-10):
    with without_native():
        expected = call()
    assert expected.backend == "jax"
    with compiles_at_most(0 if covered else np.inf):
        results = in_each_variant(call)
    for found in results:
        assert found.backend == ("native" if covered else "jax")
        assert found.replicates.dtype == expected.replicates.dtype
        assert_allclose(found.estimate, expected.estimate, tolerance, tolerance)
        assert_allclose(found.replicates, expected.replicates, tolerance, tolerance)


@pytest.mark.parametrize("name", RANDOM_SCHEMES)
def test_every_scheme(name):
    tolerance = 3e-7 if name in SINGLE else 1e-13
    scheme = scheme_named(name)
    assert_twins(lambda: run("mean", scheme), name in DRAWN_NATIVELY | WITH_ATOMS, tolerance)


@pytest.mark.parametrize(
    ("name", "design"),
    [
        (name, design)
        for name in sorted(DRAWN_NATIVELY - BLOCKS)
        for design in ("strata", "clusters", "both")
        if name != "poisson" or design == "clusters"
    ],
)
def test_strata_and_clusters(name, design):
    tolerance = 3e-7 if name in SINGLE else 1e-13
    assert_twins(lambda: run("mean", scheme_named(name), **DESIGNS[design]), True, tolerance)


@pytest.mark.filterwarnings("ignore:.*not valid for an extreme")
@pytest.mark.parametrize("scheme", ["efron", "bayesian"])
@pytest.mark.parametrize("name", sorted(set(STATISTICS) - LEFT_TO_JAX))
def test_every_statistic(name, scheme):
    tolerance = 1e-6 if scheme == "bayesian" else 1e-10
    assert_twins(lambda: run(statistic_named(name), scheme, data_for(name)), True, tolerance)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*not valid for an extreme")
@pytest.mark.parametrize("scheme", ["poisson", "bayesian"])
@pytest.mark.parametrize("name", sorted(set(STATISTICS) - LEFT_TO_JAX))
def test_every_statistic_in_float32(name, scheme):
    assert_twins(lambda: run(statistic_named(name), scheme, np.float32(data_for(name))), True, 2e-5)


@pytest.mark.parametrize("name", sorted(DRAWN_NATIVELY - SINGLE - {"poisson"}))
@pytest.mark.parametrize("n", [19, pytest.param(2**16 + 1, marks=pytest.mark.slow)])
def test_a_function_gets_the_same_rows_in_the_same_order_and_nothing_compiles(name, n):
    rows = jb.statistics.Function(lambda x, y: np.resize(np.r_[x, y], 2 * n + 2), compile=False)

    def drawn():
        data = np.arange(n), np.arange(n + 2)
        return np.asarray(jb.replicate(7, data, rows, scheme_named(name), 3, start=2**32 - 5))

    with without_native():
        expected = drawn()
    with compiles_at_most(0):
        for found in in_each_variant(drawn):
            assert_array_equal(found, expected)


def test_exponential_weights_agree_to_their_rounding():
    expected = drawn_weights("bayesian", 3000, 100)
    keep = jb.statistics.Function(jb.statistics.weighted(lambda _, w: w), compile=False)
    for found in in_each_variant(lambda: jb.replicate(0, np.zeros(3000), keep, "bayesian", 100)):
        assert_allclose(found, expected, rtol=2 * np.finfo(np.float32).eps)


COUNTS = {
    "ones": np.r_[2, np.ones(18, int)],
    "few, some zero": np.arange(19, 0, -1) % 4 - (np.arange(19) == 18),
    "1 to 1e12": np.geomspace(1, 1e12, 19).astype(np.int64),
    "all vast": np.r_[10**12, np.full(18, 4 * 10**11)],
}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("design", ["plain", "strata"])
@pytest.mark.parametrize("counts", COUNTS)
@pytest.mark.parametrize("scheme", ["bayesian", "bayesian_clone"])
def test_bayesian_schemes_with_counts(scheme, counts, design, dtype):
    options = {"counts": COUNTS[counts], **DESIGNS[design]}
    assert_twins(lambda: run("mean", scheme, DATA.astype(dtype), **options), True, 1e-13)


def test_every_gamma_weight_of_counts_agrees():
    # Enough draws to reach both tails of the normal score, and several rejections in a row.
    counts = np.r_[np.ones(800, int), np.geomspace(1, 1e12, 200).astype(np.int64)]
    keep = jb.statistics.Function(jb.statistics.weighted(lambda _, w: w), compile=False)

    def weights():
        return run(keep, "bayesian", np.zeros(1000), 300, counts=counts).replicates

    with without_native():
        expected = weights()
    with compiles_at_most(0):
        for found in in_each_variant(weights):
            assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("name", "scheme"),
    [
        ("deepest_point", scheme_named("subsample")),
        ("depth", scheme_named("weighted")),
        ("tukey_median", jb.schemes.DirichletProcess(1, lambda key, n: normal(key, (n, 2)))),
        ("tukey_median", scheme_named("parametric")),
    ],
)
def test_a_costly_statistic_is_native_under_the_draws_of_jax(name, scheme):
    statistic = statistic_named(name)
    with without_native():
        expected = run(statistic, scheme)
    for found in in_each_variant(lambda: run(statistic, scheme)):
        assert found.backend == "native"
        assert_allclose(found.replicates, expected.replicates, rtol=0, atol=1e-10)


WIDE = np.c_[DATA, np.cos(np.arange(19) ** 3)]
SMOOTH = {
    "mean of strata of clusters": ("mean", DATA, DESIGNS["both"]),
    "means of two samples": ("mean", (DATA, DATA[3:] ** 2), {}),
    "variance": (jb.statistics.Variance(ddof=1), DATA, DESIGNS["strata"]),
    "std": (jb.statistics.Std(ddof=1), DATA, {"scheme": "poisson"}),
    "covariance": ("covariance", DATA, {}),
    "correlation": ("correlation", DATA, {}),
    "correlations": ("correlation", WIDE, {}),
    "trimmed mean": (jb.statistics.TrimmedMean(0.13), DATA, {}),
    "ols": ("ols", WIDE, DESIGNS["clusters"]),
    "paired difference": (jb.statistics.Difference("std"), DATA, {}),
    "difference": ("difference", (DATA, DATA[3:] ** 2), {}),
}


@pytest.mark.parametrize("case", SMOOTH)
def test_standard_errors_from_influence_values(case):
    statistic, data, options = SMOOTH[case]

    def errors():
        found = run(statistic, data=data, **options)._replicates.errors
        return np.vstack([found.of_estimate, found.of_replicates])

    with without_native():
        expected = errors()
    with compiles_at_most(0):
        for found in in_each_variant(errors):
            assert_allclose(found, expected, rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("case", ["means of two samples", "ols", "difference"])
def test_studentized_regions(case):
    statistic, data, options = SMOOTH[case]

    def volume():
        return run(statistic, data=data, count=99, **options).region(0.8, "studentized").volume

    with without_native():
        expected = volume()
    assert_allclose(in_each_variant(volume), expected, rtol=1e-9)


@pytest.mark.parametrize("method", ["bca", "studentized"])
def test_the_jackknife_and_inner_resamples(method):
    def interval():
        result = run("deepest_point" if method == "bca" else "median", count=99, strata=STRATA)
        return np.array(list(result.interval(0.5, method)))

    with without_native():
        expected = interval()
    with compiles_at_most(0):
        for found in in_each_variant(interval):
            assert_allclose(found, expected, rtol=1e-10)
