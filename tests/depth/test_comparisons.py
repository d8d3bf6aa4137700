"""Ranks, the DD-plot, the scale curve and the test of two samples."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial import ConvexHull

import jaxboot as jb
from dirty_data import real_table
from jaxboot.depth import ddplot, ranks, scale_curve, tukey
from jaxboot.depth import test as compare

X, Y = np.random.default_rng(0).normal(size=(2, 60, 2))

pytestmark = pytest.mark.on_the_host


def test_ranks_follow_the_depth_and_then_the_outlyingness():
    points, weights = np.vstack([X, 5 * Y[:9]]), np.arange(60) % 3 + 1
    keys = [-depth(points, X, weights) for depth in (jb.depth.projection, tukey)]
    assert_array_equal(ranks(points, X, weights)[np.lexsort(keys)], np.arange(1, 70))
    assert_array_equal(ranks([[9, 9], [0, 0], [9, 9], [99, 9]], X), [2, 1, 2, 4])
    assert_array_equal(ranks(X * 1e-20, X * 1e-20, depth="oja"), ranks(X, X, depth="oja"))


@pytest.mark.parametrize("n", [20, 60])
def test_ranks_order_rows_whose_depths_all_tie(n):
    wine = real_table("wine")[:n]
    with pytest.warns(jb.JaxbootWarning, match="upper bound"):
        assert sorted(ranks(wine, wine)) == list(range(1, n + 1))


def test_the_ddplot_has_each_rows_depth_in_both():
    x, y = pd.DataFrame(X, columns=["a", "b"]), pd.DataFrame(Y[:, ::-1], columns=["b", "a"])
    weights = np.arange(60)
    found = ddplot(x, y, weights=(None, weights), ax=(ax := Figure().subplots()))
    assert_allclose(found.y, np.column_stack([tukey(Y, X), tukey(Y, Y, weights)]))
    assert_array_equal(ax.lines[1].get_xydata(), found.x)
    with pytest.warns(jb.JaxbootWarning) as caught:
        ddplot(*np.split(real_table("wine")[:60], 2), draw=False)
    assert "says little" in str(caught[0].message)


def test_every_arrangement_by_brute_force():
    pool, weights = np.vstack([X[:4], 3 * Y[:4]]).round(), np.array([1, 2, 2, 3, 3, 2, 2, 1])

    def quality(own, other):
        depths = tukey(pool, pool[own], weights[own])
        signs = np.sign(np.round(depths[other] - depths[own, None], 12))
        home, away = (np.average(depths[one], weights=weights[one]) for one in (own, other))
        index = np.average((signs + 1) / 2, weights=np.outer(weights[own], weights[other]))
        return index, np.log(away / home + 1 / 64)

    splits = [np.isin(range(8), some) for some in combinations(range(8), 4)]
    (first, second), logs = np.transpose(
        [[quality(own, ~own), quality(~own, own)] for own in splits]
    )
    parts = stats.zscore([-first - second, -logs.sum(axis=0), first - second], axis=1)
    null = np.max([*parts, -parts[2]], axis=0)
    found = compare(pool[:4], pool[4:], weights=(weights[:4], 9 * weights[4:]))
    assert found.exact
    assert_allclose(np.sort(found.null_distribution), np.sort(null), atol=1e-9)
    assert_allclose(found.statistic, null[0])
    assert found.pvalue == np.mean(null >= null[0] - 1e-9)


def test_p_values_are_uniform_under_the_null():
    samples = np.random.default_rng(1).poisson(3, (150, 36, 2))
    found = [compare(x[:12], x[12:], n_resamples=99, key=at).pvalue for at, x in enumerate(samples)]
    assert stats.kstest(found, "uniform").pvalue > 0.01


@pytest.mark.parametrize("d", [1, 2, 6])
def test_a_shift_and_either_change_of_scale_are_seen(d):
    x, y = np.random.default_rng(d).normal(size=(2, 50, d))
    for other, finding in [
        (y + 1.2, "0.005 for loc"),
        (3 * y, "y the wider"),
        (y / 3, "x the wider"),
    ]:
        found = compare(x, other[:30], n_resamples=199, key=0)
        assert found.pvalue <= 0.01
        assert finding in found.notes[0] or d == 1


def test_samples_that_are_far_apart_with_few_rows_for_their_columns():
    wine = real_table("wine")
    assert compare(wine[:16], wine[-16:], n_resamples=199, key=0).pvalue < 0.03
    with pytest.warns(jb.JaxbootWarning, match="wholly outside"):
        compare(X[:4], Y[:4] + 100)


def test_whole_clusters_move_and_rows_of_no_weight_are_left_out():
    labels, weights = np.arange(60) // 20, np.arange(60) % 5 > 0
    found = compare(X, Y, clusters=(labels, labels), weights=(weights, None))
    assert found.n_resamples == 20
    assert found.pvalue == compare(X[weights], Y, clusters=(labels[weights], labels)).pvalue


def test_the_scale_curve_is_the_area_of_the_deepest_rows():
    weights, shares = np.arange(60) % 3 + 1, [0.3, 0.6, 1]
    found = scale_curve(X, shares=shares, weights=weights, n_resamples=5, key=3)
    drawn = jb.resamples(X, weights=weights, n_resamples=5, key=3).weights()
    for own, areas in zip([weights, *drawn], [found.volumes, *found.replicates], strict=True):
        depths = np.where(own > 0, tukey(X, X, own).round(12), -1)
        held = (depths >= depths[:, None]) @ own / own.sum()
        cuts = [depths[held >= share - 1e-12].max() for share in shares]
        assert_allclose(areas, [ConvexHull(X[depths >= cut]).volume for cut in cuts])
    assert_array_equal(found.plot(Figure().subplots()).lines[0].get_ydata(), found.volumes)


@pytest.mark.parametrize(("d", "ball"), [(1, 2), (2, np.pi), (3, 4 * np.pi / 3), (4, np.pi**2 / 2)])
def test_the_band_holds_the_normal_curve_and_not_a_wider_one(d, ball):
    data, shares = 10 * np.random.default_rng(d).normal(size=(600, d)), np.array([0.25, 0.5, 0.75])
    found = scale_curve(data, shares=shares, depth="mahalanobis", n_resamples=40, key=0, level=0.99)
    truth = ball * (100 * stats.chi2.ppf(shares, d)) ** (d / 2)
    assert ((found.low < truth) & (truth < found.high)).all()
    assert ((found.low > 0.65**d * truth) & (found.high < 1.35**d * truth)).all()


def test_refusals():
    with pytest.raises(ValueError, match="same columns"):
        compare(X, Y[:, 0])
    with pytest.raises(ValueError, match="y has NaN"):
        ddplot(X, Y * np.nan)
    with pytest.raises(ValueError, match="must be a pair"):
        compare(X, Y, weights=np.ones(120))
    with pytest.raises(ValueError, match="more rows than dimensions"):
        compare(X[:2], Y)
    with pytest.raises(ValueError, match="fewer columns"):
        scale_curve(X[:4])
