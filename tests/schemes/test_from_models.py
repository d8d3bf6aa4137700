"""Resamples from a fitted model, and generators that follow the seed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, signal

import jaxboot as jb
from jaxboot.schemes import Parametric, Residual, Sieve
from jaxboot.statistics import Function
from support import example

pytestmark = pytest.mark.filterwarnings("ignore::jaxboot.JaxbootWarning")

ENZYME = example("puromycin").query("state == 'treated'")[["conc", "rate"]]
LAKE = example("huron").level.to_numpy()
X = np.linspace(0, 1, 200)
NOISE = np.random.default_rng(0).normal(size=200)


def curve(conc, top, half):
    return top * conc / (half + conc)


def parameters(frame):
    return optimize.curve_fit(curve, frame["conc"], frame["rate"], [200, 0.1])[0]


def fitted(frame):
    return curve(frame["conc"], *parameters(frame))


def line(x, y):
    return np.polyval(np.polyfit(x, y, 1), x)


@pytest.mark.slow
def test_a_curve_gets_the_errors_of_nonlinear_least_squares():
    fit = jb.bootstrap(ENZYME, parameters, scheme=Residual(fitted), n_resamples=999, key=0)
    # Bates and Watts (1988) give these errors. Residuals have lost 2 of 12 degrees of freedom.
    errors = np.array([6.947, 0.008281])
    assert_allclose(fit.standard_error, errors * (10 / 12) ** 0.5, 0.08)
    assert fit.scheme.n_parameters == pytest.approx(2, abs=0.6)
    low, high = fit.interval(method="best")
    assert_allclose((high - low) / 2, 2.228 * errors, 0.2)


@pytest.mark.parametrize("draw", ["iid", "wild", "block"])
def test_each_draw_has_its_closed_form(draw):
    y = 3 * X + signal.lfilter([1], [1, -0.6], NOISE) * (0.2 + abs(X - 0.5))
    scheme = Residual(line, draw, length=10 if draw == "block" else None)
    fit = jb.bootstrap((X, y), "ols", scheme=scheme, paired=True, key=0)
    pull, errors = (X - X.mean()) / (200 * X.var()), y - line(X, y)
    sums = [np.roll(errors, -at)[:10] @ pull.reshape(20, 10).T for at in range(200)]
    variances = {"iid": pull @ pull * errors.var(), "wild": pull**2 @ errors**2}
    expected = variances.get(draw, np.var(sums, axis=0).sum())
    assert_allclose(fit.standard_error[1], expected**0.5, 0.03)


def test_the_response_may_be_any_column_and_a_mistake_is_named():
    turned, options = ENZYME[["rate", "conc"]], {"n_resamples": 9, "key": 0}
    with pytest.raises(ValueError, match=r"nearer 'rate'.*response="):
        jb.bootstrap(turned, parameters, scheme=Residual(fitted))
    named = jb.bootstrap(turned, parameters, scheme=Residual(fitted, response="rate"), **options)
    last = jb.bootstrap(ENZYME, parameters, scheme=Residual(fitted), **options)
    assert_allclose(named.replicates, last.replicates)
    with pytest.raises(ValueError, match="not its parameters"):
        jb.bootstrap(ENZYME, parameters, scheme=Residual(parameters))


def test_a_predictor_in_the_place_of_the_response_is_warned_of():
    table = np.column_stack([X + NOISE / 7, X])
    with pytest.warns(jb.JaxbootWarning, match="If that column is a predictor"):
        jb.bootstrap(table, scheme=Residual(lambda t: line(t[:, 1], t[:, 0])), n_resamples=9)


def test_the_model_gets_the_weights():
    def weighted_line(x, y, sample_weight):
        return np.polyval(np.polyfit(x, y, 1, w=sample_weight**0.5), x)

    data, options = (X, 4 * X**2 + NOISE / 9), {"paired": True, "weights": np.exp(4 * X), "key": 0}
    fit = jb.bootstrap(data, "ols", scheme=Residual(weighted_line), **options)
    assert (abs(fit.bias) < 0.05 * fit.standard_error).all()
    with pytest.warns(jb.JaxbootWarning, match="no parameter sample_weight"):
        jb.bootstrap(data, "ols", scheme=Residual(line), n_resamples=9, **options)


def test_the_sieve_is_rs_autoregression():
    """`ar(LakeHuron)` has the order 2, and the coefficients 1.0538 and -0.2668."""

    def lagged(x):
        return np.array(
            [np.mean((x[k:] - LAKE.mean()) * (x[: 98 - k] - LAKE.mean())) for k in range(3)]
        )

    fit = jb.bootstrap(LAKE, lagged, scheme="sieve", key=0)
    assert fit.scheme == Sieve(2)
    zero, one, two = fit.replicates.mean(axis=0)
    assert_allclose(
        np.linalg.solve([[zero, one], [one, zero]], [one, two]), [1.0538, -0.2668], atol=0.01
    )


def test_the_sieve_keeps_the_lead_of_one_column_over_another():
    x = np.random.default_rng(0).normal(size=(401, 2))
    table = np.column_stack([x[1:, 0], 1e6 + x[:-1, 0] + x[1:, 1] / 2, np.ones(400)])

    def leads(t):
        return [np.corrcoef(t[:-1, a], t[1:, 1 - a])[0, 1] for a in (0, 1)]

    fit = jb.bootstrap(table, leads, scheme="sieve", n_resamples=300, key=0)
    assert_allclose(fit.replicates.mean(axis=0), fit.estimate, atol=0.02)


def test_a_numpy_sampler_follows_the_seed_and_keeps_every_digit():
    x = 1e9 + np.random.default_rng(0).exponential(size=50)
    scheme = Parametric(lambda rng, data: rng.normal(data.mean(), data.std(), 50), numpy=True)
    fit = jb.bootstrap(x, scheme=scheme, n_resamples=2000, key=0)
    assert_allclose(fit.standard_error, x.std() / 50**0.5, 0.05)
    own = jb.bootstrap(
        x, lambda x: x.sum() / 50, scheme=scheme, n_resamples=30, key=0, batch_size=7
    )
    assert_allclose(own.extend(9).replicates, fit.replicates[:39], 1e-14)


def test_a_numpy_sampler_gets_frames_and_its_faults_are_named():
    def counts(rng, frame):
        return frame.assign(rate=rng.poisson(frame.rate))[["rate", "conc"]]

    fit = jb.bootstrap(ENZYME, scheme=Parametric(counts, numpy=True), n_resamples=500, key=0)
    assert_allclose(fit.standard_error, [0, ENZYME.rate.sum() ** 0.5 / 12], 0.1, 1e-12)
    with pytest.raises(ValueError, match="does not use its generator"):
        jb.bootstrap(X, scheme=Parametric(lambda rng, x: x, numpy=True))
    with pytest.raises(ValueError, match=r"returned shape \(3,\)"):
        jb.bootstrap(X, scheme=Parametric(lambda rng, n: rng.random(3), numpy=True))


def noisy_mean(x, rng):
    return x.mean() + rng.normal()


def test_a_generator_depends_on_the_key_and_the_replicate_alone():
    def noise(key=0, count=40, workers=1, **options):
        statistic = Function(noisy_mean, rng=True, workers=workers)
        return jb.bootstrap(np.zeros(5), statistic, key=key, n_resamples=count, **options)

    expected = noise().replicates
    assert len({*expected, *noise(key=1).replicates, noise().estimate}) == 81
    assert_array_equal(noise(count=13, batch_size=3).extend(27).replicates, expected)
    assert_array_equal(noise(workers=2).replicates, expected)


def test_groups_sides_and_weighted_functions_get_draws_of_their_own():
    statistic, options = Function(noisy_mean, rng=True), {"n_resamples": 500, "key": 0}
    groups = jb.bootstrap(np.zeros(20), jb.statistics.By(np.arange(20) % 2, statistic), **options)
    sides = jb.bootstrap((np.zeros(5), np.zeros(6)), jb.statistics.Difference(statistic), **options)
    for found in (groups.contrast([1, -1]), sides):
        assert_allclose(found.standard_error, 2**0.5, 0.1)
    weighted = jb.statistics.weighted(lambda x, w, draws: w @ x + draws.normal())
    fit = jb.bootstrap(np.zeros(5), Function(weighted, rng=True), scheme="bayesian", **options)
    assert_allclose(fit.standard_error, 1, 0.1)
