"""The radii, against Samworth (2005), quadrature of the densities, and whole simulated vectors."""

from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import jaxboot as jb
from jaxboot.stein._model import Model, draw_errors
from jaxboot_kernels.random.stream import Stream
from jaxboot_kernels.sets import stein as kernel
from support import assert_lowers_at_full_precision, compiles_at_most

BOOTSTRAP = {"method": "bootstrap", "key": 0}
LAWS = {
    "normal": {},
    "t": {"errors": "t", "df": 10},
    "double_exponential": {"errors": "double_exponential"},
}


def along_axis(lengths, k=10):
    return np.outer(lengths, np.eye(1, k))


def squared_radii(lengths, k=10, **options):
    return jb.stein.balls(along_axis(lengths, k), **options).radius ** 2


def density(law, k):
    """The density of the errors as a function of the squared length, normalized by quadrature."""
    shape = {
        "normal": lambda s: np.exp(-s / 2),
        "t": lambda s: (1 + s / 10) ** (-(10 + k) / 2),
        "double_exponential": lambda s: np.exp(-np.sqrt((k + 1) * s)),
    }[law]
    mass = integrate.quad(lambda r: r ** (k - 1) * shape(r * r), 0, np.inf, epsabs=0)[0]
    return lambda s: shape(s) / mass


def exact_quantile(law, k, length):
    """The 95% point of the loss at a mean near the origin, over the length and angle of x."""
    f, a = density(law, k), k - 2
    nodes, weights = np.polynomial.legendre.leggauss(80)

    def mass(low, high, widest):
        r = low + (high - low) * (nodes + 1) / 2
        limits = widest(r)
        angles = limits[:, None] * (nodes + 1) / 2
        squares = r[:, None] ** 2 - 2 * r[:, None] * length * np.cos(angles) + length**2
        inner = (f(squares) * np.sin(angles) ** (k - 2)) @ weights * limits / 2
        return (inner * r ** (k - 1)) @ weights * (high - low) / 2 / special.beta(0.5, (k - 1) / 2)

    def probability(w):
        # The estimate's length is r - a / r; all angles count up to `near`, and none beyond `far`.
        near, far = ((s + np.sqrt(s * s + 4 * a)) / 2 for s in (w**0.5 - length, w**0.5 + length))

        def widest(r):
            return np.arccos(((r - a / r) ** 2 + length**2 - w) / (2 * length * (r - a / r)))

        return mass(0, near, lambda r: np.full_like(r, np.pi)) + mass(near, far, widest)

    return optimize.brentq(lambda w: probability(w) - 0.95, 1, 100, xtol=1e-13)


def whole_errors(rng, law, count, k):
    normal = rng.standard_normal((count, k))
    if law == "t":
        return normal * np.sqrt(10 / rng.chisquare(10, (count, 1)))
    if law == "double_exponential":
        lengths = rng.gamma(k, (k + 1) ** -0.5, (count, 1))
        return lengths * normal / np.linalg.norm(normal, axis=1, keepdims=True)
    return normal


@pytest.mark.parametrize(
    ("brett", "distance", "squares", "ratios"),
    [
        (True, 15.50, (18.31, 16.04, 12.83), (0.516, 0.169)),
        (False, 7.96, (16.92, 10.80, 9.29), (0.133, 0.067)),
    ],
)
def test_baseball(brett, distance, squares, ratios):
    path = Path(__file__).parents[2] / "configs" / "baseball.csv"
    rows = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2, 3))
    at_bats, average, career = (rows if brett else np.delete(rows, 7, axis=0)).T
    x, origin, truth = (np.sqrt(at_bats) * np.arcsin(2 * p - 1) for p in (average, 0.275, career))
    assert np.sum((x - origin) ** 2) == pytest.approx(distance, abs=0.005)
    usual = jb.stein.region(x, method="usual", origin=origin)
    analytic = jb.stein.region(x, origin=origin)
    bootstrap = jb.stein.region(x, origin=origin, n_resamples=1e6, **BOOTSTRAP)
    assert [usual.radius**2, analytic.radius**2] == pytest.approx(squares[:2], abs=0.005)
    assert analytic.volume / usual.volume == pytest.approx(ratios[0], abs=0.0005)
    # A million resamples leave a standard error near 0.012.
    assert bootstrap.radius**2 == pytest.approx(squares[2], abs=0.05)
    assert bootstrap.volume_ratio == pytest.approx(ratios[1], rel=0.025)
    np.testing.assert_array_equal(usual.center, x)
    shrunk = origin + (1 - (len(x) - 2) / np.sum((x - origin) ** 2)) * (x - origin)
    for ball, square in zip((analytic, bootstrap), squares[1:], strict=True):
        np.testing.assert_allclose(ball.center, shrunk, rtol=1e-14)
        assert ball.contains(truth) == (np.sum((truth - shrunk) ** 2) <= square)


def test_taylor_coefficients_of_the_normal():
    start, next_ = squared_radii([0, 1])
    assert start == pytest.approx(5.803, abs=5e-4)
    assert next_ - start == pytest.approx(0.6605, abs=5e-5)


@pytest.mark.parametrize("k", [3, 10])
@pytest.mark.parametrize("law", LAWS)
def test_closed_forms_equal_quadrature(law, k):
    usual, f = squared_radii([0], k, method="usual", **LAWS[law])[0], density(law, k)
    held = integrate.quad(lambda r: r ** (k - 1) * f(r * r), 0, usual**0.5)[0]
    assert held == pytest.approx(0.95, abs=1e-8)
    start, near, far = squared_radii([0, 0.03, 1e3], k, **LAWS[law])
    assert exact_quantile(law, k, 0.03) - start == pytest.approx(near - start, rel=2e-3)
    assert far == usual


def test_exact_row_of_table_2():
    def excess(length):
        return jb.stein.region(along_axis([length])).volume_ratio - (1 - 1e-12)

    full = optimize.bisect(excess, 0, 10, xtol=1e-6)
    chances = stats.ncx2.cdf(full**2, 10, np.arange(7.0) ** 2)
    assert chances.round(2).tolist() == [0.96, 0.93, 0.81, 0.54, 0.23, 0.05, 0.01]


def test_a_row_of_table_4():
    lengths, options = [0, 1, 2, 3, 4, 6, 10, 20], {"scale": 0.8**0.5, "scale_df": 100}
    usual = squared_radii(lengths, method="usual", **options)
    np.testing.assert_allclose(usual, 0.8 * 10 * stats.f.ppf(0.95, 10, 100))
    ratios = np.sqrt(squared_radii(lengths, **options, **BOOTSTRAP) / usual)
    np.testing.assert_allclose(ratios, [0.57, 0.6, 0.67, 0.77, 0.85, 0.91, 0.95, 0.97], atol=0.012)


@pytest.mark.filterwarnings("ignore:With a scale estimated")
@pytest.mark.parametrize("scale_df", [None, pytest.param(6, marks=pytest.mark.slow)])
@pytest.mark.parametrize("law", LAWS)
def test_table_agrees_with_a_bootstrap_of_whole_vectors(law, scale_df):
    k, count, rng = 5, 100_000, np.random.default_rng(1)
    errors, shrinkage = whole_errors(rng, law, count, k + (scale_df or 0)), 3
    if scale_df:
        errors *= 0.8**0.5 if law == "t" else 1
        shrinkage = 3 * 6 / 8 * np.mean(errors[:, k:] ** 2, axis=1)
    means = np.outer([0, 0.77, 1.9, 4.3, 11, 1e6], np.ones(k) / k**0.5)
    radii = jb.stein.balls(means, scale=1, scale_df=scale_df, **LAWS[law], **BOOTSTRAP).radius
    for mean, radius in zip(means, radii, strict=True):
        x = mean + errors[:, :k]
        shrunk = np.maximum(1 - shrinkage / np.sum(x**2, axis=1), 0)[:, None] * x
        held = np.mean(np.linalg.norm(shrunk - mean, axis=1) <= radius)
        assert held == pytest.approx(0.95, abs=4 * np.sqrt(2 * 0.95 * 0.05 / count))


@pytest.mark.parametrize("k", [10, *(pytest.param(k, marks=pytest.mark.slow) for k in (3, 1000))])
def test_interpolation_equals_the_quantile_of_the_same_resamples(k):
    model = Model.of(k, "normal", None, None, None)
    errors = np.asarray(draw_errors(model, 19_999, 0)[0], np.float64)[:, :19_999]
    lengths = np.geomspace(0.01, 1e4, 150)
    direct = [np.sort(kernel.losses(errors, length, k - 2))[18_999] for length in lengths]
    found = squared_radii(lengths, k, n_resamples=19_999, **BOOTSTRAP)
    np.testing.assert_allclose(np.sqrt(found), np.sqrt(direct), rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "paper"), [(0, 0.996), (3, 0.974), (4, 0.944), (20, 0.937)])
def test_coverage_of_table_3(length, paper):
    rng, mean = np.random.default_rng(2), along_axis([length])[0]
    x, scale = mean + rng.standard_normal((200_000, 10)), np.sqrt(rng.chisquare(100, 200_000) / 100)
    balls = jb.stein.balls(x, scale=scale, scale_df=100, **BOOTSTRAP)
    assert balls.contains(mean).mean() == pytest.approx(paper, abs=0.004)


@pytest.mark.slow
def test_a_poorly_estimated_scale_warns_of_its_coverage():
    with pytest.warns(jb.JaxbootWarning, match="probability 0.82") as caught:
        ball = jb.stein.region(np.ones(10), scale=1, scale_df=10, **BOOTSTRAP)
    assert stats.f.cdf(stats.chi2.ppf(0.95, 10) / 10, 10, 10) == pytest.approx(0.823, abs=5e-4)
    assert str(caught[0].message) in ball.notes


@pytest.mark.parametrize(
    ("options", "golden"),
    [
        ({}, 3.2548439),
        (LAWS["t"], 4.1057455),
        ({"errors": "double_exponential", "scale": 1, "scale_df": 1000}, 3.2685363),
    ],
)
def test_golden_stream(options, golden):
    ball = jb.stein.region(np.arange(5.0), n_resamples=999, **options, **BOOTSTRAP)
    assert ball.radius == pytest.approx(golden, rel=1e-5)


def test_other_settings_compile_nothing():
    jb.stein.region(np.ones(4), method="bootstrap", n_resamples=999)
    with compiles_at_most(0):
        jb.stein.balls(np.ones((3, 7)), 0.9, method="bootstrap", n_resamples=40_000, **LAWS["t"])


def test_kernel_lowers_for_accelerators():
    law = Model.of(10, "t", 10, 20, None).law()

    def loss(law, stream, distance):
        return kernel.losses(kernel.draw_errors(law, stream), distance, 8.0)

    stream = Stream(np.zeros(2, np.uint32), np.arange(64, dtype=np.uint32))
    assert_lowers_at_full_precision(loss, law, stream, np.float32(2))


def test_casella_and_hwangs_ball_gives_table_1():
    """Where the analytic radius does not depend on w″, which the table and theorem differ on."""
    x = np.outer([0, 5, 6, 8, 10], np.eye(1, 10))
    ours, theirs = (jb.stein.balls(x, method=one).radius for one in ("analytic", "casella_hwang"))
    np.testing.assert_allclose((ours / theirs) ** 2, [0.43, 1.21, 1.13, 1.07, 1.04], atol=0.0051)
    with pytest.raises(ValueError, match="known scale"):
        jb.stein.balls(x, method="casella_hwang", scale=1, scale_df=9)
