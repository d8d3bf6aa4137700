"""Excess-mass and minimum-volume ellipsoids, against brute force, theory and MASS."""

import itertools
import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxboot as jb
from jaxboot.excess_mass import ellipsoid, minimum_volume_ellipsoid
from jaxboot.regions._covering import candidates, search
from jaxboot_kernels.sets import ellipsoids as kernels
from support import DATA, assert_lowers_at_full_precision

UNIT_DISC = math.exp(-0.5) / (2 * math.pi)
METHODS = ["subsets", "spheres", "whitened_spheres"]
SKEWED = np.random.default_rng(0).gamma(3, size=(60, 2)).cumsum(axis=1)


def ball(d):
    return math.pi ** (d / 2) / math.gamma(d / 2 + 1)


@pytest.mark.parametrize(
    "method", ["subsets", *(pytest.param(name, marks=pytest.mark.slow) for name in METHODS[1:])]
)
def test_the_normal_contour_is_the_unit_disc(method):
    x = np.random.default_rng(1).normal(size=(8_000, 2))
    region = ellipsoid(x, UNIT_DISC, key=0, method=method)
    # The errors are of the order n^(-1/3) = 0.05; that of the excess mass is near 0.005.
    np.testing.assert_allclose(np.linalg.norm(region.boundary(), axis=1), 1, atol=0.15)
    assert region.excess_mass == pytest.approx(1 - 1.5 * math.exp(-0.5), abs=0.02)
    assert region.excess_mass >= np.mean(np.hypot(*x.T) <= 1) - UNIT_DISC * math.pi
    squares = np.sum((x - region.center) @ np.linalg.inv(region.matrix) * (x - region.center), 1)
    assert region.count == (squares <= 1 + 1e-9).sum() == round(region.level * len(x))


def enclosing_radius(points):
    """By the dual programme: the greatest variance of any weights on the points."""
    squares, m = (points**2).sum(axis=1), len(points)
    found = optimize.minimize(
        lambda w: ((w @ points) @ (w @ points) - w @ squares, 2 * points @ (w @ points) - squares),
        np.full(m, 1 / m),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * m,
        constraints=optimize.LinearConstraint(np.ones(m), 1, 1),
        options={"ftol": 1e-14},
    )
    return math.sqrt(max(-found.fun, 0))


@pytest.mark.parametrize(
    ("method", "d", "ties"),
    [
        ("spheres", 2, False),
        ("spheres", 2, True),
        ("spheres", 3, False),
        ("whitened_spheres", 2, False),
        ("subsets", 1, True),
    ],
)
def test_spheres_equal_brute_force(method, d, ties):
    x = np.random.default_rng(2).normal(size=(7, d)).cumsum(axis=1) * np.arange(1, d + 1)
    x = np.rint(x) if ties else x
    root = np.linalg.cholesky(np.cov(x.T)).T if method == "whitened_spheres" else np.eye(d)
    y = x @ np.linalg.inv(root)
    radii = [
        min(enclosing_radius(np.array(rows)) for rows in itertools.combinations(y, k))
        for k in range(1, 8)
    ]
    volumes = ball(d) * np.linalg.det(root) * np.array(radii) ** d
    region = minimum_volume_ellipsoid(x, 5, method=method)
    np.testing.assert_allclose(region.volumes, volumes, rtol=1e-6, atol=1e-6)
    assert region.volume == pytest.approx(volumes[4])
    assert region.notes == ()
    density = 0.25 / volumes[4]
    best = (np.arange(1, 8) / 7 - density * volumes).max()
    assert ellipsoid(x, density, method=method).excess_mass == pytest.approx(best)


def test_all_subsets_agree_with_mass():
    # From tests/peers/ellipsoids.R.
    region = minimum_volume_ellipsoid(DATA, n_candidates=1000, refine=False)
    assert 2 * math.log(2 * region.volume / math.pi) == pytest.approx(-0.14901110205086)
    covered = np.flatnonzero(region.contains(DATA)) + 1
    assert covered.tolist() == [2, 4, 6, 10, 11, 12, 13, 14, 15, 17, 19]


@pytest.mark.parametrize("host_products", [0, 2**18])
@pytest.mark.parametrize("d", [2, 7])
def test_one_search_serves_every_count(d, host_products, monkeypatch):
    monkeypatch.setattr(search, "_MOST_HOST_PRODUCTS", host_products)
    x, least = np.random.default_rng(3).standard_t(3, size=(60, d)), np.inf
    for group in x[candidates.subsets(60, d + 1, 200, seed=5)]:
        scatter, steps = np.cov(group.T), x - group.mean(axis=0)
        squares = np.sort(np.sum(steps @ np.linalg.inv(scatter) * steps, axis=1))
        least = np.minimum(least, ball(d) * np.sqrt(squares**d * np.linalg.det(scatter)))
    least[:d] = 0
    region = minimum_volume_ellipsoid(x, key=5, n_candidates=200, refine=False)
    np.testing.assert_allclose(region.volumes, least, rtol=1e-5)
    for count in (20, 45, 60):
        assert region.covering(count).volume == pytest.approx(least[count - 1], rel=1e-5)


def test_subsets_are_uniform_and_frozen():
    assert candidates.subsets(1000, 3, 2, seed=7).tolist() == [[251, 354, 780], [844, 716, 375]]
    drawn = np.concatenate([candidates.subsets(12, 4, 400, seed) for seed in range(25)])
    distinct, counts = np.unique(np.sort(drawn), axis=0, return_counts=True)
    np.testing.assert_array_equal(distinct, list(itertools.combinations(range(12), 4)))
    assert stats.chisquare(counts).pvalue > 1e-3


@settings(derandomize=True, deadline=None, database=None, max_examples=8)
@given(st.integers(0, 2**32 - 1), st.integers(12, 60), st.booleans())
@pytest.mark.filterwarnings("ignore:Exact fit")
def test_refining_is_never_worse(seed, count, rounded):
    x = np.random.default_rng(seed).standard_t(2, size=(60, 2))
    x = x.round(1) if rounded else x
    plain, refined = (minimum_volume_ellipsoid(x, count, key=seed, refine=r) for r in (False, True))
    assert refined.count >= count
    assert (refined.volumes <= plain.volumes).all()
    assert refined.volume <= plain.volume * (1 + 1e-9)
    plain, refined = (ellipsoid(x, 0.03, key=seed, refine=r) for r in (False, True))
    assert refined.excess_mass >= plain.excess_mass - 1e-9


def test_refining_finds_the_ellipsoid_around_a_box():
    rng = np.random.default_rng(4)
    corners = list(itertools.product([-1, 1], repeat=3))
    x = np.vstack([corners, rng.uniform(-1, 1, (40, 3))]) * [1, 2, 5]
    least = ball(3) * 3**1.5 * 10
    assert least <= minimum_volume_ellipsoid(x, 48, key=0).volume < 1.03 * least


def test_outliers_are_left_out_in_five_dimensions():
    x = np.random.default_rng(5).normal(size=(500, 5))
    x[:200] = 8 + 3 * x[:200]
    region = minimum_volume_ellipsoid(x, key=0)
    assert not region.contains(x[:200]).any()
    assert region.volume < ball(5) * np.sort(np.linalg.norm(x, axis=1))[region.count - 1] ** 5


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("method", ["subsets", "spheres"])
def test_it_does_not_matter_how_far_the_outliers_are(method, dtype):
    volumes = []
    for far in (1e2, 1e12):
        x = np.vstack([SKEWED[:14], far * SKEWED[14:20]]).astype(dtype)
        region = minimum_volume_ellipsoid(x, method=method, n_candidates=2000, refine=False)
        volumes += [region.volume, region.volumes[10]]
    np.testing.assert_allclose(volumes, volumes[0], rtol=1e-4)


@pytest.mark.parametrize(
    ("matrix", "shift", "dtype"),
    [
        ([[1e-16, 0], [0, 1e14]], 0, np.float64),
        ([[2, 1], [-3, 0.5]], 1.7e9, np.float64),
        ([[2, 1], [-3, 0.5]], 10, np.float32),
    ],
)
def test_affine_maps(matrix, shift, dtype):
    moved, stretch = (SKEWED @ matrix + shift).astype(dtype), abs(np.linalg.det(matrix))
    plain, region = ellipsoid(SKEWED, 0.01, key=0), ellipsoid(moved, 0.01 / stretch, key=0)
    assert region.volume == pytest.approx(plain.volume * stretch, rel=1e-3)
    np.testing.assert_array_equal(region.contains(moved), plain.contains(SKEWED))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("lift", [[[1, 0, 0], [0, 0, 1]], [[1, -0.3, 0], [0, 0, 1]]])
def test_constant_and_proportional_columns(method, lift):
    x = SKEWED[:25] @ lift + 0.1
    flat = SKEWED[:25] * np.linalg.norm(lift, axis=1)
    region, own = (ellipsoid(rows, 0.01, key=0, method=method) for rows in (x, flat))
    assert (region.dimension, region.exact_fit, region.count) == (2, False, own.count)
    assert region.volume == pytest.approx(own.volume)
    assert not region.contains(region.center + np.array([0, 0.01, 0]))
    assert "span 2 of 3" in region.notes[0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("d", [1, 2])
def test_seven_of_ten_equal_is_an_exact_fit(method, d):
    x = np.vstack([SKEWED[:3, :d], np.full((7, d), 0.3)])
    with pytest.warns(jb.JaxbootWarning, match="Exact fit: 7 of 10 rows are equal"):
        region = minimum_volume_ellipsoid(x, key=0, method=method)
    assert (region.exact_fit, region.volume, region.count) == (True, 0, 7)
    np.testing.assert_array_equal(region.center, 0.3)
    assert not region.matrix.any()
    assert not region.volumes[:7].any()
    assert not region.covering(10).exact_fit


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_most_rows_on_a_line_is_an_exact_fit(dtype):
    x = SKEWED.copy()
    x[:40, 1] = 0.7 * x[:40, 0] - 0.1
    with pytest.warns(jb.JaxbootWarning, match="31 of 60 rows lie on a line"):
        region = minimum_volume_ellipsoid(x.astype(dtype), key=0)
    along = np.sort(x[:40, 0]) * math.hypot(1, 0.7)
    assert region.volume == pytest.approx((along[30:] - along[:-30]).min(), rel=1e-5)
    np.testing.assert_array_equal(region.volumes == 0, np.arange(60) < 40)
    with pytest.warns(jb.JaxbootWarning, match="No solid ellipsoid"):
        assert region.at_density(1).excess_mass == 40 / 60


def test_equal_rows_and_one_row():
    for x in (np.ones((5, 2)), [[1.0, 1.0]]):
        with pytest.warns(jb.JaxbootWarning, match="Exact fit"):
            region = ellipsoid(x, 1)
        assert (region.excess_mass, region.center.tolist()) == (1, [1, 1])


def test_the_result_repeats_saves_and_keeps_names():
    region = ellipsoid(pd.DataFrame(SKEWED, columns=["a", "b"]), 0.01)
    assert ellipsoid(SKEWED, 0.01, key=region.seed).volume == pytest.approx(region.volume)
    assert json.loads(json.dumps(region.summary(), allow_nan=False))["names"] == ["a", "b"]
    assert pickle.loads(pickle.dumps(region)).covering(50).names == ("a", "b")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ellipsoid(DATA, 0), "density must be greater than 0"),
        (lambda: ellipsoid(DATA, 1, method="sphere"), "Did you mean 'spheres'"),
        (lambda: ellipsoid(DATA * [1, np.nan], 1), "NaN in column 1"),
        (lambda: ellipsoid(DATA[None], 1), "one row for each point"),
        (lambda: ellipsoid(DATA, 1, n_candidates=0), "n_candidates must be at least 1"),
        (lambda: minimum_volume_ellipsoid(DATA, 20), "count must be at most 19"),
        (lambda: minimum_volume_ellipsoid(DATA, 0.5), "Pass 10 for that share"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("d", [2, 7])
def test_kernels_lower(d):
    def both(*inputs):
        radii = kernels.squared_radii(*inputs)
        return kernels.least_by_rank(radii), kernels.count_within(*inputs, 1.0)

    columns, centers, metrics = (np.ones(s, np.float32) for s in [(d, 24), (5, d), (5, d, d)])
    assert_lowers_at_full_precision(both, columns, np.int32(20), centers, metrics)
