"""The depth of given points as a statistic."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from jaxboot.depth._registry import DEPTHS
from jaxboot.statistics import Depth
from support import DATA, drawn_weights

POINTS = np.array([[0.1, 1.2], [0.5, 0.7], [9.0, 9.0]])


@pytest.mark.filterwarnings("ignore:.* depth runs on the host")
@pytest.mark.parametrize("name", list(DEPTHS))
def test_each_replicate_is_the_depth_among_the_rows_drawn(name):
    result = jb.bootstrap(DATA, Depth(POINTS, name), n_resamples=5, key=3)
    assert_allclose(result.estimate, DEPTHS[name](POINTS, DATA), atol=1e-12)
    counts = np.rint(len(DATA) * drawn_weights("efron", len(DATA), 5, key=3)).astype(int)
    with jb.backend("auto"):
        expected = [DEPTHS[name](POINTS, np.repeat(DATA, row, axis=0)) for row in counts]
    assert_allclose(result.replicates, expected, atol=1e-9)


def test_bayesian_replicates_are_the_depths_under_its_weights():
    found = jb.bootstrap(DATA, Depth(POINTS), scheme="bayesian", n_resamples=5, key=3).replicates
    weights = drawn_weights("bayesian", len(DATA), 5, key=3)
    assert_allclose(found, jb.depth.tukey(POINTS, DATA, weights), atol=1e-7)


def test_frames_are_matched_by_name_and_the_result_saves_and_extends(tmp_path):
    data, points = (pl.DataFrame(x, schema=["a", "b"]) for x in (DATA, POINTS))
    result = jb.bootstrap(data, Depth(points.select("b", "a")), n_resamples=5, key=3)
    result.save(tmp_path / "saved.zip")
    longer = jb.load(tmp_path / "saved.zip").extend(4)
    expected = jb.bootstrap(DATA, Depth(POINTS), n_resamples=9, key=3)
    assert_array_equal(longer.replicates, expected.replicates)


@pytest.mark.slow
def test_one_point_gives_one_number_and_an_approximation_is_noted():
    assert jb.bootstrap([1, 2, 3, 4], Depth(2), n_resamples=5, key=0).estimate == 0.5
    result = jb.bootstrap(DATA, Depth(POINTS, "projection"), n_resamples=5, key=3)
    assert any("upper bound" in note for note in result.notes)


@pytest.mark.parametrize(
    ("points", "message"),
    [([], "one or more points"), ([[0, np.nan]], "NaN"), ([[1, 2, 3]], r"shape \(m, 2\)")],
)
def test_bad_points_are_refused(points, message):
    with pytest.raises(ValueError, match=message):
        jb.bootstrap(DATA, Depth(points))
