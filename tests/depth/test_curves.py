"""Depths of curves and the functional boxplot, against brute force."""

from fractions import Fraction
from itertools import combinations

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from jaxboot.depth import functional, functional_boxplot
from support import drawn_weights, example

RANDOM = np.random.default_rng(0)
TIED = RANDOM.integers(0, 4, (9, 5)).astype(float)


def band(curve, data, weights):
    pairs = [list(pair) for pair in combinations(range(len(data)), 2)]
    inside = [
        np.mean((data[p].min(axis=0) <= curve) & (curve <= data[p].max(axis=0))) for p in pairs
    ]
    return np.average(inside, weights=[weights[pair].prod() for pair in pairs])


def extremal(curve, data, weights):
    def profile(one):
        gaps = abs(weights @ np.sign(data - one).astype(int))
        return sorted(1 - Fraction(int(gap), int(weights.sum())) for gap in gaps)

    return np.average([profile(row) <= profile(curve) for row in data], weights=weights)


@settings(derandomize=True, deadline=None, database=None, max_examples=15)
@given(seed=st.integers(0, 999))
def test_band_and_extremal_depths_with_ties_and_weights(seed):
    random = np.random.default_rng(seed)
    data, weights = random.integers(0, 4, (9, 5)), random.integers(0, 4, 9) + (np.arange(9) < 2)
    others = random.integers(-1, 5, (4, 5))
    for curves in (data, others):
        for name, depth in (("band", band), ("extremal", extremal)):
            expected = [depth(curve, data, weights) for curve in curves]
            assert_allclose(functional(curves, data, weights / 7, name), expected, atol=1e-14)


@pytest.mark.parametrize("shape", [(12, 4), (12, 4, 2)])
@pytest.mark.parametrize("name", ["band", "tukey", "mahalanobis", "zonoid"])
def test_an_integrated_depth_is_the_mean_of_the_pointwise_ones(name, shape):
    data, weights = RANDOM.normal(size=shape).round(1), RANDOM.exponential(size=(2, 12))
    data[:, 0] = 0
    depth = getattr(jb.depth, "simplicial" if name == "band" else name)
    expected = np.mean([depth(data[:5, at], data[:, at], weights) for at in range(4)], axis=0)
    assert_allclose(functional(data[:5], data, weights, name), expected, atol=1e-12)
    assert_allclose(functional(data[0], data, weights[1], name), expected[1, 0], atol=1e-12)


def test_extremal_depth_sees_a_spike_in_one_of_several_coordinates():
    data = RANDOM.normal(size=(40, 1, 2)) + 0.1 * RANDOM.normal(size=(40, 20, 2))
    data[0] = 0
    data[0, 7, 1] = 50
    assert (
        functional(data[0], data, depth="extremal")
        < 0.5
        < functional(0 * data[0], data, depth="extremal")
    )
    assert functional(data, data).argsort()[-5:].tolist().count(0) == 1


@pytest.mark.parametrize("name", ["band", "extremal", "tukey"])
def test_under_jit(name):
    found = jax.jit(lambda data: functional(data[:3] + 1, data, depth=name))(np.float32(TIED))
    assert_allclose(found, functional(TIED[:3] + 1, TIED, depth=name), atol=1e-6)


@pytest.mark.parametrize("name", ["band", "extremal", "tukey"])
def test_a_replicate_is_the_deepest_of_the_curves_drawn(name):
    result = jb.bootstrap(TIED, jb.statistics.DeepestCurve(name), n_resamples=6, key=1)
    counts = np.rint(9 * drawn_weights("efron", 9, 6, key=1)).astype(int)
    for own, replicate in zip(
        [np.ones(9, int), *counts], [result.estimate, *result.replicates], strict=True
    ):
        drawn = TIED.repeat(own, axis=0)
        with jb.backend("auto"):
            depths = functional(drawn, drawn, depth=name)
        assert_allclose(replicate, drawn[np.isclose(depths, depths.max())].mean(axis=0))


def test_the_deepest_curve_is_saved_and_has_percentile_bands(tmp_path):
    data = RANDOM.normal(size=(20, 3, 2))
    with jb.backend("auto"):
        result = jb.bootstrap(data, "deepest_curve", n_resamples=40, key=0)
        result.save(tmp_path / "curve.zip")
        assert_array_equal(
            jb.load(tmp_path / "curve.zip").extend(1).replicates[:40], result.replicates
        )
    assert result.estimate.shape == (3, 2)
    assert result.interval(0.5).method == "percentile"


def test_the_boxplot_of_sea_temperatures():
    years = example("elnino").set_index("year")
    # Sun and Genton (2011) take 1951 to 2007.
    curves = years.loc[1951:2007]
    box = functional_boxplot(curves, ax=(ax := Figure().subplots()))
    half = curves.to_numpy()[np.argsort(-box.depths)[:29]]
    assert_array_equal(box.box, [half.min(axis=0), half.max(axis=0)])
    assert_array_equal(box.median, half[0])
    assert_allclose(box.fence[1], 2.5 * half.max(axis=0) - 1.5 * half.min(axis=0))
    assert 1997 in curves.index[box.outliers]
    assert_array_equal(box.whiskers[1], curves[~box.outliers].max())
    assert len(ax.lines) == 1 + box.outliers.sum()


def test_a_fill_value_in_the_deepest_curve_and_a_row_by_name():
    years = example("elnino").set_index("year")
    assert functional(years.loc[1990].sort_index(), years) == functional(years, years).max()
    assert jb.depth.spatial(years.loc[1990].sort_index(), years) == jb.depth.spatial(
        years.values[40], years
    )
    years.loc[1990, "jun"] = -9999
    assert list(years.index[functional_boxplot(years, draw=False).outliers]) == [1990]


def test_weights_move_the_box_and_each_coordinate_has_a_fence():
    curves = np.arange(10.0)[:, None] + np.zeros(3)
    assert functional_boxplot(curves, weights=np.arange(10) < 5, draw=False).outliers[7:].all()
    paths = RANDOM.normal(size=(40, 1, 2)) + np.zeros((6, 1))
    paths[3, 2, 1] = 99
    assert functional_boxplot(paths, depth="extremal", draw=False).outliers[3]


@pytest.mark.parametrize(
    ("curves", "data", "message"),
    [
        ([[1, 2], [1, 2, 3]], TIED, "from 2 to 3 points.*numpy.interp"),
        (TIED, [np.ones(5), np.ones(4)], "from 4 to 5 points.*numpy.interp"),
        (TIED[:, :4], TIED, "one grid"),
        (TIED, np.where(TIED == 3, np.nan, TIED), "NaN or an infinity at point.*interpolation"),
        (TIED, TIED[:1], "1 of the 2 or more curves"),
        (TIED, TIED[0], "a row for each curve"),
    ],
)
def test_refusals(curves, data, message):
    with pytest.raises(ValueError, match=message):
        functional(curves, data)
