"""A transformed result keeps the methods that still hold, and says so where it loses one."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.datasets import grunfeld

import jaxboot as jb
from jaxboot.statistics import Quantile

FIRMS = grunfeld.load_pandas().data
SKEWED = np.random.default_rng(2).lognormal(size=(40, 2))


def wild(table):
    return jb.bootstrap(table, "ols", scheme="wild", clusters=FIRMS.firm, key=0)


@pytest.fixture(scope="module")
def fit():
    return wild(FIRMS[["value", "capital", "invest"]].to_numpy())


def test_a_selection_keeps_the_restricted_test(fit):
    part = fit.transform(lambda b: b[1:3])
    assert part.interval(method="best").method == "restricted"
    assert_allclose(part.pvalue(method="best"), fit.pvalue(method="best")[1:3])
    assert 0.01 < part.pvalue(method="best")[1] < 0.03
    assert_allclose(list(part.interval(0.9, "best")), np.array(fit.interval(0.9, "best"))[:, 1:3])


def test_a_contrast_is_the_coefficient_of_a_model_written_for_it(fit):
    value, capital, invest = FIRMS[["value", "capital", "invest"]].to_numpy().T
    written = wild(np.column_stack([value, 2 * value + capital, invest]))
    contrast = fit.transform(lambda b: b[1] - 2 * b[2])
    assert_allclose(
        list(contrast.interval(0.9, "best")),
        np.array(written.interval(0.9, "best"))[:, 1],
        rtol=1e-6,
    )
    assert contrast.pvalue(-0.1, "best") == written.pvalue(-0.1, "best")[1]
    chained = fit.transform(lambda b: b[1:]).transform(lambda b: b[0] - 2 * b[1]).transform(np.exp)
    assert_allclose(
        np.log(list(chained.interval(0.9, "best"))), list(contrast.interval(0.9, "best")), rtol=1e-6
    )


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_a_monotone_function_maps_the_ends_and_the_null(fit, alternative):
    other = {"less": "greater"}.get(alternative, alternative)
    rising, falling = fit.transform(lambda b: np.exp(b[2])), fit.transform(lambda b: np.exp(-b[2]))
    assert rising.pvalue(1, "best", alternative) == fit.pvalue(0, "best", alternative)[2]
    assert falling.pvalue(math.exp(-0.3), "best", other) == fit.pvalue(0.3, "best", alternative)[2]
    high = fit.interval(0.9, "best", alternative).high[2]
    assert_allclose(rising.interval(0.9, "best", alternative).high, np.exp(high))
    assert_allclose(falling.interval(0.9, "best", other).low, np.exp(-high))
    assert fit.transform(np.exp).interval(0.9, "best").method == "restricted"


@pytest.mark.parametrize(
    "function",
    [
        lambda b: b[1] / b[2],
        lambda b: b[2] ** 2,
        lambda b: (b[1], 1 / b[2]),
        lambda b: math.log(b[1]),
    ],
)
def test_any_other_function_warns_that_it_loses_the_test(fit, function):
    changed = fit.transform(function)
    with pytest.warns(jb.JaxbootWarning, match="'restricted' holds for .* may cover"):
        assert changed.interval(method="best").method == "expanded"
    with pytest.warns(jb.JaxbootWarning, match="'restricted' holds for"):
        changed.pvalue(method="best")
    with pytest.raises(ValueError, match="'restricted' holds for"):
        changed.interval(method="restricted")


def test_a_monotone_function_of_a_quantile_has_that_function_of_its_ends():
    source = jb.bootstrap(SKEWED, Quantile(0.3), key=0)
    ends = np.array([*source.interval(0.9, "best")])
    for function, q in [(np.log, 0.3), (np.reciprocal, 0.7)]:
        found = source.transform(function).interval(0.9, "best")
        assert found.method == "binomial"
        assert_allclose(list(found), np.sort(function(ends), axis=0))
        # The changed data have the same order statistics, but interpolate on their own scale.
        changed = jb.bootstrap(function(SKEWED), Quantile(q)).interval(0.9, "best")
        ranks = ((function(SKEWED)[:, None] < [*one]).sum(axis=0) for one in (found, changed))
        assert_allclose(*ranks)
    assert source.transform(lambda q: q[0] * q[1]).interval(0.9, "best").method == "expanded"


@pytest.mark.parametrize("statistic", ["mean", "variance", np.mean])
@pytest.mark.parametrize("origin", [0, 1e7])
def test_a_change_of_units_keeps_the_method_and_the_range(statistic, origin):
    source = jb.bootstrap(origin + SKEWED, statistic, key=0)
    found = source.transform(lambda value: -100 * value[1]).interval(method="best")
    assert found.method == "hull"
    expected = np.array(source.interval(method="best"))[:, 1]
    assert_allclose(np.array(found)[::-1] / -100, expected, rtol=1e-5)
    shifted = source.transform(lambda value: value[1] + 1).interval(method="best")
    assert_allclose(np.array(shifted) - 1, expected, rtol=1e-5)


def test_counts_have_the_order_statistics_of_the_rows_so_repeated():
    counts = np.arange(40) % 5
    found = jb.bootstrap(SKEWED, Quantile([0.2, 0.5]), counts=counts).interval(method="best")
    expected = jb.bootstrap(SKEWED.repeat(counts, axis=0), Quantile([0.2, 0.5])).interval(
        method="best"
    )
    assert found.method == "binomial"
    assert_allclose(list(found), list(expected))
    huge = jb.bootstrap([1.0, 2, 3], "median", counts=[10**12, 5, 10**12]).interval(method="best")
    assert list(huge) == [1, 3]
