"""The normal and Hotelling ellipsoids, and what all the regions for a mean share."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxboot.regions import empirical_likelihood, hotelling, normal
from support import DATA

every_function = pytest.mark.parametrize("function", [normal, hotelling, empirical_likelihood])
PROBES = DATA.mean(axis=0) + np.random.default_rng(0).normal(0, 0.3, (100, 2))


def test_one_column_gives_the_z_and_t_intervals():
    x = DATA[:, 0]
    np.testing.assert_allclose(
        hotelling(x, 0.9).boundary(), stats.ttest_1samp(x, 0).confidence_interval(0.9)
    )
    np.testing.assert_allclose(
        normal(x).boundary(), stats.norm.interval(0.95, x.mean(), stats.sem(x))
    )


@pytest.mark.parametrize("n", [12, 500])
def test_boundary_and_volume(n):
    data = np.random.default_rng(1).lognormal(size=(n, 3)).cumsum(axis=1)
    covariance = np.cov(data.T) / n
    cuts = stats.chi2.ppf(0.95, 3), 3 * (n - 1) / (n - 3) * stats.f.ppf(0.95, 3, n - 3)
    for region, cut in zip([normal(data), hotelling(data)], cuts, strict=True):
        steps = region.boundary() - data.mean(axis=0)
        np.testing.assert_allclose((steps @ np.linalg.inv(covariance) * steps).sum(axis=1), cut)
        assert region.threshold == pytest.approx(cut)
        assert region.volume == pytest.approx(
            4 / 3 * np.pi * np.linalg.det(cut * covariance) ** 0.5
        )


@pytest.mark.slow
def test_hotelling_is_exact_for_normal_data():
    samples = np.random.default_rng(2).normal(size=(400, 5, 2))
    covered = np.mean([hotelling(sample, 0.8).contains([0, 0]) for sample in samples])
    assert covered == pytest.approx(0.8, abs=3.5 * (0.16 / 400) ** 0.5)


@every_function
@pytest.mark.parametrize(("scale", "origin"), [([1e-150, 1e150], 0), ([0.01, -0.01], 1.7e9)])
def test_units_and_origin(function, scale, origin):
    plain, moved = function(DATA), function(DATA * scale + origin)
    assert moved.volume == pytest.approx(plain.volume * abs(np.prod(scale)), rel=1e-4, abs=0)
    np.testing.assert_array_equal(moved.contains(PROBES * scale + origin), plain.contains(PROBES))


@every_function
@pytest.mark.parametrize("lift", [[[0, 1]], [[1, -0.3]], [[1, 2, 0, 0], [0, 0, 0, 1]]])
def test_constant_and_proportional_columns(function, lift):
    lift, rank = np.array(lift), len(lift)
    own, region = function(DATA[:, :rank]), function(DATA[:, :rank] @ lift + 0.1)
    assert (region.dimension, region.threshold) == (rank, own.threshold)
    assert "plane" in region.notes[0]
    assert region.volume == pytest.approx(own.volume * np.linalg.det(lift @ lift.T) ** 0.5)
    probes = PROBES[:, :rank] @ lift + 0.1
    np.testing.assert_array_equal(region.contains(probes), own.contains(PROBES[:, :rank]))
    assert not region.contains(probes + 1e-6 * np.linalg.svd(lift)[2][-1]).any()


@every_function
def test_equal_rows_in_a_frame(function):
    region = function(pd.DataFrame({"a": [0.1] * 4, "b": 2}))
    assert (region.names, region.method, region.volume) == (("a", "b"), function.__name__, 0)
    assert region.contains([[0.1, 2], [0.1, 2.001]]).tolist() == [True, False]


@every_function
@pytest.mark.parametrize(
    ("data", "level", "message"),
    [
        ([], 0.95, "empty"),
        ([1.0], 0.95, "at least 2 rows"),
        (DATA.T, 0.95, "at least 20 rows"),
        (np.ones((4, 2, 2)), 0.95, "one row for each"),
        ([[1, 2], [3, np.nan]], 0.95, "column 1, row 1"),
        (DATA, 95, "pass 0.95"),
    ],
)
def test_bad_input(function, data, level, message):
    with pytest.raises(ValueError, match=message):
        function(data, level)
