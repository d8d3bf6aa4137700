"""The restricted wild bootstrap against refitting by brute force, and against wildboottest."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxboot as jb
from jaxboot.schemes import Wild
from jaxboot.statistics import OLS
from support import compiles_at_most

CLUSTERS = np.repeat(np.arange(8), [3, 9, 4, 12, 5, 7, 2, 6])
ROWS = np.arange(len(CLUSTERS))
X = np.column_stack([CLUSTERS < 3, np.sin(ROWS**2)])
Y = 0.8 * X[:, 0] + np.cos(ROWS**3) + np.sin(3.0 * CLUSTERS)
WEBB = [sign * np.sqrt(k / 2) for sign in (-1, 1) for k in (1, 2, 3)]


def wild(x=X, y=Y, clusters=CLUSTERS, scheme="wild", statistic="ols", **options):
    options = {"paired": True, "scheme": scheme, "clusters": clusters, "key": 0, **options}
    return jb.bootstrap((x, y), statistic, **options)


def brute_force(design, y, clusters, at, null, values=(-1, 1)):
    """The observed t statistic, and those of all the resamples."""
    inverse, others = np.linalg.pinv(design), np.delete(design, at, axis=1)

    def t(y):
        scores = np.bincount(clusters, inverse[at] * (y - design @ (inverse @ y)))
        return (inverse[at] @ y - null) / np.linalg.norm(scores)

    fitted = null * design[:, at] + others @ np.linalg.lstsq(others, y - null * design[:, at])[0]
    choices = itertools.product(values, repeat=clusters.max() + 1)
    return t(y), np.array([t(fitted + (y - fitted) * np.array(v)[clusters]) for v in choices])


@pytest.mark.parametrize("backend", ["auto", "jax"])
@pytest.mark.parametrize("null", [0.0, 0.7])
def test_enumerated_p_values(backend, null):
    design = np.column_stack([np.ones(len(Y)), X])
    with jb.backend(backend):
        result = wild()
        found = [
            result.pvalue(null, "restricted", side) for side in ("two-sided", "less", "greater")
        ]
    for at in range(3):
        t, ts = brute_force(design, Y, CLUSTERS, at, null)
        expected = [abs(ts) >= abs(t) - 1e-9, ts <= t + 1e-9, ts >= t - 1e-9]
        assert_allclose(np.array(found)[:, at], np.mean(expected, axis=1))


def test_wildboottests_values():
    # From tests/peers/wild.py. Its rounding decides whether the two resamples that tie with the
    # data count; here they always do.
    extra = 256 * wild().pvalue(0, "restricted")[1:] - [10.0, 164.0]
    assert set(extra.tolist()) <= {0, 2}


def test_webbs_weights_and_a_model_with_no_intercept():
    clusters = CLUSTERS // 2
    result = wild(clusters=clusters, scheme=Wild("webb"), statistic=OLS(intercept=False))
    t, ts = brute_force(X, Y, clusters, 1, 0.1, WEBB)
    assert result.pvalue(0.1, "restricted")[1] == pytest.approx(np.mean(abs(ts) >= abs(t) - 1e-9))


def test_random_multipliers_come_near_the_enumeration():
    clusters = ROWS // 4
    exact, drawn = (wild(clusters=clusters, n_resamples=count) for count in (4096, 4095))
    assert_allclose(drawn.pvalue(0, "restricted"), exact.pvalue(0, "restricted"), atol=0.03)


@pytest.mark.parametrize("distribution", ["rademacher", "mammen", "webb"])
@pytest.mark.parametrize("clusters", [None, CLUSTERS])
def test_sums_by_cluster_give_the_refitted_coefficients(distribution, clusters):
    options = {"clusters": clusters, "scheme": Wild(distribution, "origin"), "n_resamples": 20}
    refitted = wild(statistic=lambda x, y: np.linalg.lstsq(x, y)[0], **options)
    with compiles_at_most(0):
        found = wild(statistic=OLS(intercept=False), **options)
    assert_allclose(found.replicates, refitted.replicates)


def test_a_term_for_each_cluster():
    x = np.column_stack([X[:, 1], np.eye(8)[CLUSTERS][:, 1:]])
    with pytest.raises(ValueError, match="scheme='wild'"):
        wild(x, scheme="efron")
    t, ts = brute_force(np.column_stack([x, np.ones(len(Y))]), Y, CLUSTERS, 0, 0)
    assert wild(x).pvalue(0, "best")[1] == pytest.approx(np.mean(abs(ts) >= abs(t) - 1e-9))


def test_units_and_origin_change_nothing_else():
    low, high = wild().interval(method="restricted")
    moved = wild(X * [1, 1e-6], 1e5 * Y + 1e9).interval(method="best")
    assert moved.method == "restricted"
    assert_allclose(np.array([*moved])[:, 1:], np.array([low, high])[:, 1:] * [1e5, 1e11], 1e-6)


def test_too_few_signs_leave_it_unbounded():
    with pytest.warns(jb.JaxbootWarning, match="webb"):
        assert np.isinf(wild(clusters=CLUSTERS % 5).interval(method="restricted").low).all()
    with pytest.raises(ValueError, match="scheme='wild'"):
        jb.bootstrap(X).interval(method="restricted")


def test_it_holds_its_level_where_the_default_warns():
    rng, clusters = np.random.default_rng(0), np.repeat(np.arange(12), np.tile([4, 30, 10], 4))
    outcomes = 0.5 * rng.normal(size=(400, 12))[:, clusters] + rng.normal(size=(400, len(clusters)))
    results = [wild(clusters < 4, y, clusters, n_resamples=399) for y in outcomes]
    assert 0.02 < np.mean([one.pvalue(0, "restricted")[1] <= 0.05 for one in results]) < 0.08
    with pytest.warns(jb.JaxbootWarning, match="method='restricted'"):
        results[0].interval()
