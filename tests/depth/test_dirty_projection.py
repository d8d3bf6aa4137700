"""Projection depth on dirty data, and the warnings when a depth says nothing."""

import itertools
import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import roc_auc_score

import jaxboot as jb
from dirty_data import SHARE, WITH_OUTLIERS, affine_map, dirty, real_table
from jaxboot.depth import central_region, deepest_point, projection, tukey

pytestmark = pytest.mark.on_the_host


def outlyingness(points, data, **options):
    with np.errstate(divide="ignore"):
        return 1 / projection(points, data, **options) - 1


def brute_force(points, data):
    """In the plane the median and the MAD change their rows only at these directions."""
    sums = np.array([a + b for a, b in itertools.combinations_with_replacement(data, 2)])
    normals = (sums[:, None] - sums[None])[np.triu_indices(len(sums), 1)][:, ::-1] * [1, -1]
    heights = normals[abs(normals).max(axis=1) > 1e-9] @ np.vstack([data, points]).T
    gaps = abs(heights - np.median(heights[:, : len(data)], axis=1, keepdims=True))
    return (gaps[:, len(data) :] / np.median(gaps[:, : len(data)], axis=1, keepdims=True)).max(0)


@pytest.mark.parametrize("kind", ["normal", "skewed", "far cluster"])
def test_it_is_just_below_the_exact_outlyingness_in_the_plane(kind):
    data = dirty(kind, 21, 2)
    ratios = outlyingness(data, data) / brute_force(data, data)
    assert 0.99 < ratios.min() <= ratios.max() < 1 + 1e-9


@pytest.mark.parametrize("kind", WITH_OUTLIERS)
@pytest.mark.parametrize("d", [5, 30])
def test_it_parts_outliers_after_any_map(kind, d):
    data = affine_map(d)(dirty(kind, 300, d))
    assert roc_auc_score(np.arange(300) >= SHARE * 300, projection(data, data)) > 0.99


def test_rows_a_thousand_deviations_out():
    data = dirty("normal", 1000, 20)
    data[:200] += 1000 / np.sqrt(20)
    found = outlyingness(data[::10], data)
    assert found[:20].min() > 1000
    assert found[20:].max() < 12


def test_it_reaches_the_populations_outlyingness_in_fifty_dimensions():
    data = dirty("normal", 5000, 50)
    population = np.linalg.norm(data[:30], axis=1) / 0.6745
    assert (outlyingness(data[:30], data) / population).min() > 0.95


def test_a_zero_mad_gives_depth_zero_off_the_tie_after_any_map():
    data = dirty("rare column", 60, 4)
    within = projection(data[:-1, 1:], data[:-1, 1:])
    for rows in (data, affine_map(4)(data)):
        found = projection(rows, rows)
        assert found[-1] == 0
        assert_allclose(found[:-1], within, rtol=0.3)


def test_every_row_is_off_a_tie_of_three_one_hot_columns():
    data = np.column_stack([real_table("iris"), np.repeat(np.eye(3), 50, axis=0)])
    with pytest.warns(jb.JaxbootWarning, match="100% of the data tie at depth 0"):
        assert not projection(data, data).any()


def test_any_d_of_fewer_than_2d_rows_have_a_zero_mad():
    data = dirty("normal", 15, 8)
    with pytest.warns(jb.JaxbootWarning, match="100% of the data tie at depth 0.*spatial"):
        assert not projection(data, data).any()
    assert projection(data, data, n_refinements=0).all()
    assert projection(data.mean(axis=0), np.vstack([data, -data])) > 0


@pytest.mark.slow
def test_it_has_the_gradient_of_its_best_direction():
    data, point = dirty("normal", 41, 2), np.array([2.0, 1.0])
    with jax.enable_x64(True):
        slope = np.asarray(jax.jit(jax.grad(lambda at: projection(at, data)))(point))
    steps = point + 1e-4 * np.vstack([np.eye(2), -np.eye(2)])
    values = 1 / (1 + brute_force(steps, data))
    assert_allclose(slope, (values[:2] - values[2:]) / 2e-4, rtol=0.02)


def test_tukey_depth_names_projection_depth_when_the_rows_tie():
    wine = real_table("wine")
    calls = [
        lambda: tukey(wine, wine, method="directions"),
        lambda: central_region(wine, 0.5),
        lambda: deepest_point(wine),
        lambda: jb.bootstrap(wine, "deepest_point", n_resamples=2, key=0),
    ]
    for call in calls:
        with warnings.catch_warnings(record=True, action="always") as caught:
            call()
        assert any(
            "tie" in (text := str(one.message)) and "Use projection" in text for one in caught
        )
    assert central_region(wine, 0.5, depth="projection").contains(wine).sum() == 89


def test_the_named_depth_finds_the_bulk_where_all_tukey_depths_tie():
    data = dirty("normal", 100, 30)
    data[0] = 1e6
    with warnings.catch_warnings(record=True, action="always") as caught:
        deepest_point(data)
    assert "Use projection depth" in str(caught[-1].message)
    assert abs(deepest_point(data, depth="projection")).max() < 4


@pytest.mark.parametrize(
    ("data", "remedy"),
    [(dirty("zero inflated", 80, 25), "spatial depth"), (dirty("normal", 9, 20), "fewer columns")],
)
def test_projection_depth_is_not_named_where_it_fails_too(data, remedy):
    with pytest.warns(jb.JaxbootWarning, match=remedy):
        tukey(data, data, method="directions")


def test_no_warning_where_the_depth_orders_the_rows():
    data = dirty("normal", 300, 4)
    assert len(np.unique(tukey(data, data, method="directions"))) > 30
    assert_allclose(central_region(data, 0.5).contains(data).mean(), 0.5, atol=0.05)


def test_a_region_where_most_projection_depths_are_zero():
    data = dirty("zero inflated", 100, 4)
    with pytest.warns(jb.JaxbootWarning) as caught:
        region = central_region(data, 0.5, depth="projection")
    assert "MAD is 0" in str(caught[0].message)
    depths = projection(data, data, n_refinements=0)
    assert_array_equal(region.contains(data), depths >= np.sort(depths)[50])


@pytest.mark.parametrize("kind", ["rare column", "far cluster", "filled rows"])
@pytest.mark.slow
def test_a_tukey_region_holds_the_deep_rows(kind):
    data = dirty(kind, 150, 4)
    held, exact = central_region(data, 0.5).contains(data), tukey(data, data, method="exact")
    assert 0.5 <= held.mean() < 0.75
    assert held[exact > np.quantile(exact, 0.8)].all()
    assert not held[exact == 1 / 150].any()
