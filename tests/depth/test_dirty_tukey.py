"""Approximate Tukey depth and its median on dirty and real data, against exact depths."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls

import jaxboot as jb
from depth_reference import by_columns
from dirty_data import KINDS, SHARE, WITH_OUTLIERS, affine_map, dirty, real_table
from jaxboot._core import backend
from jaxboot.depth import tukey, tukey_median
from jaxboot.depth._tukey import approximate_median
from jaxboot.depth._tukey.median import medians
from jaxboot_kernels.depth import directions, space_medians
from support import assert_lowers_at_full_precision, compiles_at_most, drawn_weights

pytestmark = [pytest.mark.on_the_host, pytest.mark.filterwarnings("ignore::jaxboot.JaxbootWarning")]


def rows_inside(points, data, weights=None, method="directions"):
    total = len(data) if weights is None else weights.sum()
    return np.rint(total * tukey(points, data, weights, method=method))


@pytest.mark.parametrize("kind", [*KINDS, "wine", "breast_cancer"])
@pytest.mark.parametrize(("n", "d"), [(80, 4), (35, 5)])
def test_the_bound_is_close_above_the_exact_depth(kind, n, d):
    data = dirty(kind, n, d) if kind in KINDS else real_table(kind)[:n, :d]
    points = np.vstack([data[::4], (data[-6:] + data[-12:-6]) / 2])
    excess = rows_inside(points, data) - rows_inside(points, data, method="exact")
    assert excess.min() >= 0
    assert excess.mean() < 0.75


@pytest.mark.parametrize("n", [100, 200])
def test_a_rare_column(n):
    data = np.random.default_rng(0).normal(size=(n, 4))
    data[:, 0] = np.arange(n) == 0
    # The other rows lie on a face of the hull, where depth is that within the face.
    exact = [1, *rows_inside(data[1:6, 1:], data[1:, 1:], method="exact")]
    assert_allclose(rows_inside(data[:6], data), exact, atol=1)


@pytest.mark.parametrize("steps", [0, 20])
def test_no_digit_is_deeper_than_one_pixel_proves(steps):
    data = real_table("digits")
    points = np.vstack([data[:40], (data[:10] + data[10:20]) / 2, np.median(data, axis=0)])
    found = tukey(points, data, n_refinements=steps)
    assert (found <= by_columns(points, data)).all()
    assert found[:40].min() >= 1 / len(data)


def test_the_vertices_of_the_breast_cancer_hull():
    data = real_table("breast_cancer")[:, :10]
    lifted = np.column_stack([(data - data.mean(axis=0)) / data.std(axis=0), np.ones(569)])
    gaps = [nnls(np.delete(lifted, at, axis=0).T, row)[1] for at, row in enumerate(lifted)]
    vertex, found = np.array(gaps) > 1e-8, rows_inside(data, data)
    assert np.mean(found[vertex] > 1) < 0.1
    assert found[~vertex].min() > 1


def test_among_many_rows_it_turns_on_some_and_counts_all(monkeypatch):
    monkeypatch.setattr(directions, "SAMPLE", 512)
    data = dirty("skewed", 2000, 3)
    excess = rows_inside(data[:30], data) - rows_inside(data[:30], data, method="exact")
    assert excess.min() >= 0
    assert excess.mean() < 4


def test_weights_that_leave_out_most_rows_get_a_frame_of_their_own():
    data = dirty("normal", 200, 4)
    data[60:] *= [1e6, 1, 1e-3, 1]
    weights = (np.arange(200) < 60) * 1
    exact = rows_inside(data[:20] / 2, data[:60], method="exact")
    assert 0 <= np.mean(rows_inside(data[:20] / 2, data, weights) - exact) < 0.75


@pytest.mark.parametrize("kind", WITH_OUTLIERS)
@pytest.mark.parametrize(("n", "d"), [(300, 5), (400, 20)])
@pytest.mark.slow
def test_a_fifth_of_outliers_leave_the_median_in_the_bulk_after_any_map(kind, n, d):
    data, move = dirty(kind, n, d), affine_map(d)
    centre = np.median(data[round(SHARE * n) :], axis=0)
    back = np.linalg.inv(move(np.eye(d)) - move(np.zeros(d)))
    for found in (tukey_median(data), (tukey_median(move(data)) - move(np.zeros(d))) @ back):
        assert np.linalg.norm(found - centre) < 1.5


def test_a_long_tail_does_not_help_fill_values_to_a_third():
    data = dirty("skewed", 300, 4)
    data[:90] = 9999
    assert tukey_median(data).max() < 4
    assert jb.bootstrap(data[45:], "tukey_median", n_resamples=100, key=0).replicates.max() < 4


def test_weights_too_small_to_be_normal_floats():
    data = dirty("normal", 50, 4)
    assert_array_equal(tukey(data[:3], data, np.full(50, 2.0**-1040)), tukey(data[:3], data))


@pytest.mark.parametrize("kind", ["normal", "skewed", "heavy tails", "heavy ties", "dummies"])
def test_the_median_is_nearly_as_deep_as_the_exact_one(kind):
    sets = [dirty(kind, 100, 3, seed) for seed in range(4)]
    found = [medians(data[None], np.ones((1, 100)), 0.0)[0] for data in sets]
    short = [
        rows_inside(tukey_median(data), data, method="exact")
        - rows_inside(point, data, method="exact")
        for data, point in zip(sets, found, strict=True)
    ]
    assert 0 <= min(short) <= max(short) <= 2
    assert np.mean(short) <= 1.25


@pytest.mark.parametrize("kind", KINDS)
def test_no_row_is_deeper_than_the_median(kind):
    data = dirty(kind, 50, 4, seed=1)
    depths = rows_inside(np.vstack([tukey_median(data), data]), data, method="exact")
    assert depths[0] == depths.max()


def test_the_median_keeps_to_the_planes_of_rare_columns():
    data = dirty("normal", 300, 6)
    data[:, :3] = np.random.default_rng(1).random((300, 3)) < [0.005, 0.03, 0.1]
    result = jb.bootstrap(data, "tukey_median", n_resamples=30, key=0)
    assert not result.estimate[:3].any()
    assert not result.replicates[:, :3].any()
    assert tukey(result.estimate, data) > 0.35


def test_a_point_with_much_of_the_weight_is_the_median():
    data = dirty("normal", 100, 5)
    data[:45] = 99
    assert_array_equal(tukey_median(data), 99)
    assert_array_equal(tukey_median(data[44:], [45] + [1] * 55), 99)


@pytest.mark.parametrize("d", [4, 10])
def test_the_search_adds_little_noise(d, monkeypatch):
    data, shape, found = dirty("normal", 200, d), space_medians.starts_for(d).shape, []
    for seed in range(6):
        starts = np.random.default_rng(seed).normal(size=shape)
        for module in (approximate_median, space_medians):
            monkeypatch.setattr(module, "starts_for", lambda _, starts=starts: starts)
        found.append(tukey_median(data))
    # The standard error of a coordinate is over that of the mean.
    assert 0 < np.sqrt(np.var(found, axis=0, ddof=1).mean()) < 0.25 / np.sqrt(200)


@pytest.mark.parametrize("kind", ["skewed", "far cluster"])
def test_counts_are_repeated_rows_for_the_median(kind):
    data, counts = dirty(kind, 80, 4), np.random.default_rng(1).poisson(1.5, 80)
    expected = tukey_median(np.repeat(data, counts, axis=0))
    assert_allclose(tukey_median(data, counts), expected, atol=1e-8)


def test_a_first_bootstrap_compiles_nothing_and_gives_the_medians_of_its_weights():
    data = dirty("far cluster", 120, 5)
    with compiles_at_most(0 if backend.natively() else np.inf):
        found = jb.bootstrap(data, "tukey_median", n_resamples=6, key=3).replicates
        for statistic in (jb.statistics.Depth(data[-2:]), "deepest_point"):
            jb.bootstrap(data, statistic, n_resamples=2, key=3)
    # A bootstrap judges the outliers once, so the two differ by the search's noise.
    expected = tukey_median(data, drawn_weights("efron", 120, 6, key=3))
    assert np.sqrt(np.mean((found - expected) ** 2)) < 0.5 / np.sqrt(120)


@pytest.mark.slow
def test_the_programs_give_the_hosts_values():
    data = dirty("rare column and cluster", 60, 4)
    weights = np.vstack([np.ones(60), np.arange(60) < 16, np.random.default_rng(0).poisson(1, 60)])

    def both():
        result = jb.bootstrap(data, "tukey_median", n_resamples=4, key=0)
        return tukey(data[::4], data, weights, n_directions=99), result.replicates

    depths, replicates = both()
    with jb.backend("jax"):
        compiled = both()
    assert np.mean(compiled[0] == depths) > 0.95
    assert_allclose(compiled[1], replicates, atol=1e-6)
    assert_lowers_at_full_precision(jax.jit(tukey_median), np.float32(data))
