"""Arguments, invariances and the results' geometry."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import jaxboot as jb
from jaxboot.regions import Region
from jaxboot.stein._model import _table

X = np.array([1.0, -2.0, 0.5, 2.5])
ROOT = np.array([[2, 0, 0, 0], [1, 1, 0, 0], [-3, 0.5, 4, 0], [0, 1, 1, 0.5]])
METHODS = ["usual", "analytic", "bootstrap"]
QUICK = {"key": 3, "n_resamples": 999}


def test_estimate_by_hand():
    x = [[3, 0, 4], [0.5, 0.5, 0.5], [0, 0, 0]]
    np.testing.assert_allclose(jb.stein.estimate(x), [[2.88, 0, 3.84], [0, 0, 0], [0, 0, 0]])
    np.testing.assert_allclose(jb.stein.estimate([4, 1, 5], origin=1, shrinkage=5), [3.4, 1, 4.2])
    np.testing.assert_allclose(jb.stein.estimate(x[0], scale=2, scale_df=2), [2.76, 0, 3.68])
    np.testing.assert_array_equal(jb.stein.estimate([1e200, 0, 1]), [1e200, 0, 1])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from(METHODS), st.integers(-200, 200), st.floats(-1e4, 1e4), st.integers(0, 99))
def test_units_origin_and_rotation(method, power, shift, seed):
    unit, turn = 10.0**power, np.linalg.qr(np.random.default_rng(seed).normal(size=(4, 4)))[0]
    plain = jb.stein.region(X, method=method, **QUICK)
    x = unit * (turn @ X + shift)
    moved = jb.stein.region(x, method=method, origin=unit * shift, scale=unit, **QUICK)
    np.testing.assert_allclose(moved.center / unit - shift, turn @ plain.center, atol=1e-9)
    assert moved.radius / unit == pytest.approx(plain.radius, rel=1e-9)
    assert moved.contains(x)


@pytest.mark.parametrize("root", [ROOT, np.diag([1e-6, 1, 5, 1e6])], ids=["matrix", "variances"])
def test_a_covariance_maps_the_ball_to_an_ellipsoid(root):
    covariance = root @ root.T if root is ROOT else np.diag(root) ** 2
    plain, ball = jb.stein.region(X), jb.stein.region(3 * root @ X, covariance=covariance, scale=3)
    assert isinstance(ball, Region)
    np.testing.assert_allclose(ball.center, 3 * root @ plain.center)
    volume = np.pi**2 / 2 * (3 * plain.radius) ** 4 * np.linalg.det(root)
    assert [ball.volume, Region.volume.fget(ball)] == pytest.approx([volume] * 2)
    np.testing.assert_allclose(ball.bounds, Region._bounds.func(ball))
    edge = np.linalg.solve(3 * root, ball.boundary().T).T
    np.testing.assert_allclose(np.linalg.norm(edge - plain.center, axis=1), plain.radius)
    points = 2 * np.random.default_rng(0).normal(size=(200, 4))
    inside = np.linalg.norm(points - plain.center, axis=1) <= plain.radius
    assert 20 < inside.sum() < 180
    np.testing.assert_array_equal(ball.contains(3 * points @ root.T), inside)
    np.testing.assert_array_equal(Region.contains(ball, 3 * points @ root.T), inside)
    assert not ball.contains([np.nan, 0, 0, np.inf])


@pytest.mark.parametrize("method", METHODS)
def test_many_balls_equal_one_at_a_time(method):
    rng = np.random.default_rng(0)
    x, origin, points = 2 * rng.normal(size=(3, 12, 4))
    scale, options = rng.uniform(0.5, 2, 12), {"method": method, **QUICK}
    balls = jb.stein.balls(x, origin=origin, scale=scale, **options)
    held = balls.contains(points)
    assert 0 < held.sum() < len(balls) == len(list(balls)) == 12
    for row in range(12):
        _table.cache_clear()
        one = jb.stein.region(x[row], origin=origin[row], scale=scale[row], **options)
        assert one.radius == balls.radius[row] == balls[row].radius
        np.testing.assert_array_equal(one.center, balls.center[row])
        assert one.contains(points[row]) == held[row]
    assert f"12 95% {method} balls in 4 dimensions" in repr(balls)


def test_the_seed_is_recorded():
    first, second = (jb.stein.region(X, method="bootstrap", n_resamples=999) for _ in range(2))
    _table.cache_clear()
    again = jb.stein.region(X, method="bootstrap", n_resamples=999, key=first.seed)
    assert again.radius == first.radius != second.radius
    assert jb.stein.region(X).seed is None


@pytest.mark.parametrize("method", METHODS)
def test_float32_stays_float32(method):
    x = (X * 1e-25).astype(np.float32)
    balls = jb.stein.balls(x, method=method, scale=1e-25, **QUICK)
    assert balls.center.dtype == balls.radius.dtype == np.float32
    wide = jb.stein.balls(X, method=method, **QUICK)
    np.testing.assert_allclose(balls.center, 1e-25 * wide.center, rtol=1e-5)
    np.testing.assert_allclose(balls.radius, 1e-25 * wide.radius, rtol=1e-5)


def test_labels_reach_the_region():
    x = pd.Series(X, index=list("abcd"))
    ball = jb.stein.region(x)
    assert ball.summary()["names"] == list("abcd")
    assert ball.plot(Figure().subplots(), columns=["b", "d"]).get_ylabel() == "d"
    point = pd.Series(ball.center + np.eye(4)[0] * 0.99 * ball.radius, index=x.index)
    assert ball.contains(point[::-1])
    with pytest.raises(ValueError, match="origin has the labels of x in another order"):
        jb.stein.region(x, origin=x[::-1])
    balls = jb.stein.balls(x.to_frame().T)
    assert balls.names == tuple("abcd")
    with pytest.raises(ValueError, match="points has the labels of x in another order"):
        balls.contains(point[::-1])


def test_a_low_level_gives_the_origin_alone():
    ball = jb.stein.region(np.zeros(20), 0.2, method="bootstrap", **QUICK)
    assert ball.radius == ball.volume == 0
    assert ball.contains([np.zeros(20), np.full(20, 1e-30)]).tolist() == [True, False]


def test_too_few_resamples_warn():
    with pytest.warns(jb.JaxbootWarning, match="at least 1,000"):
        jb.stein.region(X, 0.99, method="bootstrap", n_resamples=50)


@pytest.mark.parametrize("function", [jb.stein.estimate, jb.stein.region, jb.stein.balls])
@pytest.mark.parametrize("x", [1.0, [], [1, 2], np.ones((9, 2))], ids=str)
def test_fewer_than_three_dimensions(function, x):
    with pytest.raises(ValueError, match="at least 3 dimensions"):
        function(x)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": [1, np.nan, 3]}, r"x\[1\] is nan"),
        ({"x": np.ones((5, 4))}, "use stein.balls"),
        ({"level": 95}, "pass 0.95"),
        ({"level": 0.1}, "needs shrinkage below"),
        ({"method": "analytical"}, "Did you mean 'analytic'"),
        ({"origin": [0, 0]}, r"origin has shape \(2,\)"),
        ({"scale": 0}, "scale must be greater than 0"),
        ({"scale": np.ones(4)}, "go in covariance"),
        ({"scale_df": 9}, "needs scale"),
        ({"scale": 1, "scale_df": 9}, "needs a known scale"),
        ({"errors": "t"}, "needs df"),
        ({"df": 9}, "pass scale_df"),
        ({"errors": "t", "df": 2, "scale": 1, "scale_df": 9, "method": "bootstrap"}, "no variance"),
        ({"shrinkage": 0}, "shrinkage must be greater than 0"),
        ({"covariance": 2}, "pass scale"),
        ({"covariance": [1, 1, 0, 1]}, "coordinate 2"),
        ({"covariance": ROOT}, "not symmetric"),
        ({"covariance": np.ones((4, 4))}, "not positive definite"),
        ({"n_resamples": 0}, "at least 1"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        jb.stein.region(**{"x": X, **options})
