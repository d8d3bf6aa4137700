"""M-estimators against SciPy's optimizers and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize, special

import jaxboot as jb
from jaxboot._core.samples import Sample
from jaxboot._core.tables import Table
from jaxboot.statistics import MEstimator
from jaxboot_kernels.random.resamples import Weights
from support import drawn_weights

N, COUNT = 19, 60
rng = np.random.default_rng(5)
X = np.column_stack([np.ones(N), rng.normal(size=N)])
Y = X @ [1, 2] + rng.standard_t(3, N)
LABELS = (X[:, 1] + rng.logistic(size=N) / 2 > 0).astype(float)


def huber(cutoff):
    cutoff = np.array([cutoff])

    def loss(coefficients, x, y):
        size = abs(y - x @ coefficients)
        return jnp.where(
            size < cutoff, (y - x @ coefficients) ** 2 / 2, cutoff * (size - cutoff / 2)
        )

    return MEstimator(loss, [0, 0])


def logistic(coefficients, data):
    x, y = data
    return jax.nn.softplus(x @ coefficients) - y * (x @ coefficients)


def run(statistic, x=X, y=Y):
    return jb.bootstrap((x, y), statistic, paired=True, n_resamples=COUNT, key=0)


def test_huber_with_a_wide_cutoff_is_least_squares():
    found = run(huber(1e3))
    for weights, replicate in zip(drawn_weights("efron", N, COUNT), found.replicates, strict=True):
        expected = np.linalg.lstsq(X * weights[:, None] ** 0.5, Y * weights**0.5)[0]
        np.testing.assert_allclose(replicate, expected, rtol=1e-9)
    np.testing.assert_allclose(found.estimate, np.linalg.lstsq(X, Y)[0], rtol=1e-12)


def test_huber_equals_scipy():
    found = run(huber(1.0))
    counts = np.rint(N * drawn_weights("efron", N, COUNT)).astype(int)
    for count, value in zip([1, *counts[:10]], [found.estimate, *found.replicates], strict=False):
        x, y = np.repeat(X, count, axis=0), np.repeat(Y, count)
        tight = {"ftol": None, "xtol": 1e-14, "gtol": 1e-12}
        fit = optimize.least_squares(lambda b, x=x, y=y: y - x @ b, [0, 0], loss="huber", **tight)
        np.testing.assert_allclose(value, fit.x, rtol=1e-6)


@pytest.mark.parametrize(
    ("x_unit", "y_unit", "shift"), [(1e-9, 1e12, 0), (1e8, 1e-14, 0), (1, 1e-2, 1.7e9)]
)
def test_units_and_origin_do_not_matter(x_unit, y_unit, shift):
    moved = run(huber(y_unit), X * [1, x_unit], shift + y_unit * Y).replicates
    back = (moved - [shift, 0]) * [1, x_unit] / y_unit
    resolution = 32 * np.spacing(shift) / y_unit
    np.testing.assert_allclose(back, run(huber(1.0)).replicates, rtol=1e-7, atol=resolution)


def test_a_perfect_fit_converges():
    np.testing.assert_allclose(run(huber(1.0), y=X @ [3, 0.1]).replicates, [[3, 0.1]] * COUNT)


def test_logistic_regression_reports_exactly_the_separable_resamples():
    with pytest.warns(UserWarning, match="did not converge"):
        found = run(MEstimator(logistic, [0, 0]), y=LABELS)
    for weights, replicate in zip(drawn_weights("efron", N, COUNT), found.replicates, strict=True):
        zeros, ones = (X[(weights > 0) & (label == LABELS), 1] for label in (0, 1))
        if zeros.max() < ones.min():
            assert np.isnan(replicate).all()
        else:
            score = lambda b, w=weights: (w * (LABELS - special.expit(X @ b))) @ X  # noqa: E731
            np.testing.assert_allclose(replicate, optimize.root(score, [0, 0]).x, rtol=1e-6)


def test_a_failed_fit_on_the_data_is_an_error():
    for x, y in [(X, 1.0 * (X[:, 1] > 0)), (X[:, [1, 1]] * [1, 0.3], LABELS), (X, np.ones(N))]:
        with pytest.raises(ValueError, match="did not converge on the data"):
            run(MEstimator(logistic, [0, 0]), x, y)


def test_a_total_loss_a_dict_and_an_optimizer_give_the_normal_fit_and_its_influence():
    def loss(params, data, weights):
        z = (data - params["mean"]) * jnp.exp(-params["log_scale"])
        return weights @ z**2 / 2 + params["log_scale"]

    statistic = MEstimator(loss, {"mean": 0, "log_scale": 0}, optimizer=optax.sgd(0.5))
    weights = np.arange(N) % 3 / 18
    with jax.enable_x64(True):
        fitted = statistic.fit([Sample((Table(Y),), N)])
        solve = jax.jacrev(lambda w: fitted.prepared[0].from_weights(Weights(w[None]))[0])
        found = np.asarray(jax.jit(solve)(weights))
    assert fitted.layout.unflatten(fitted.estimate()) == pytest.approx(
        {"mean": Y.mean(), "log_scale": np.log(Y.std())}
    )
    centred = Y - weights @ Y
    expected = [centred, (centred**2 / (weights @ centred**2) - 1) / 2]
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    ("loss", "init", "message"),
    [
        (lambda at, y: jnp.sum((y - at) ** 2), 0, "one loss for each of the 19 rows"),
        (lambda at, y: np.square(y - at), 0, "jax.numpy"),
        (lambda at, y: (y - at) ** 2, [np.nan], "init must hold finite"),
        ("huber", 0, "loss must be a function"),
    ],
)
def test_bad_losses_and_starts_are_named(loss, init, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jb.bootstrap(Y, MEstimator(loss, init))
