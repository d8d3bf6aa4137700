"""Draws from the processes, against their closed-form laws."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import jaxboot as jb
from jaxboot import processes
from jaxboot.schemes._dirichlet import DirichletProcess
from jaxboot_kernels.random.gamma_process import log_inverse_exponential_integral
from support import (
    DATA,
    assert_lowers_at_full_precision,
    assert_mean_near,
    assert_traces_under_shard_map,
    assert_variance_near,
)

METHODS = ["stick_breaking", "ferguson", "bondesson", "zarepour_al_labadi"]
SEEDS = np.arange(4000, dtype=np.int32)
ATOMS = 60


def follows(values, law):
    return stats.kstest(values, law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_masses_follow_their_laws(method):
    def draw(seed, concentration):
        return processes.gamma(seed, concentration, "uniform", method=method, n_atoms=ATOMS)

    many = jax.jit(jax.vmap(draw, (0, None)))
    measure = many(SEEDS, 3.0)
    total, low = measure.total(), measure.cdf(0.3)
    assert follows(total, stats.gamma(3))
    if method == "zarepour_al_labadi":
        np.testing.assert_allclose(measure.truncation_error, 3 / ATOMS, rtol=1e-6)
        assert_variance_near(low / total, 0.21 / 4 * (1 + 3 / ATOMS))
    else:
        assert follows(low, stats.gamma(0.9))
        assert follows(low / total, stats.beta(0.9, 2.1))
    if method in {"ferguson", "zarepour_al_labadi"}:
        assert (np.diff(np.asarray(measure.weights)[:, :-1]) <= 0).all()

    # So few atoms leave much of the mass to the last.
    measure = jax.tree.map(np.asarray, many(SEEDS, 40.0))
    assert_mean_near(measure.total(), 40)
    left, stated = measure.truncation_error * measure.total(), 40 * (40 / 41) ** (ATOMS - 1)
    if method == "ferguson":
        assert 0 < left.mean() < stated
    elif method != "zarepour_al_labadi":
        assert_mean_near(left, stated)

    small = many(SEEDS, 0.01)
    assert np.isfinite(np.asarray(small.truncation_error)).all()
    assert_mean_near(small.total() < 1e-20, stats.gamma(0.01).cdf(1e-20))
    assert np.isnan(many(SEEDS, -1.0).total()).all()
    assert_lowers_at_full_precision(lambda *x: draw(*x).cdf(0.3), SEEDS[0], np.float32(3))
    assert_traces_under_shard_map(draw, SEEDS[0], np.float32(3))


def test_a_dirichlet_process_of_small_concentration_has_the_right_moments():
    def draw(seed):
        measure = processes.dirichlet(seed, 0.01, {"name": "normal", "loc": [0, 5]})
        return measure, measure.mean(), measure.cdf([0, 5])

    measure, means, masses = jax.tree.map(np.asarray, jax.jit(jax.vmap(draw))(SEEDS))
    np.testing.assert_allclose(measure.total(), 1, rtol=1e-6)
    np.testing.assert_allclose(measure.mean(), means, atol=1e-5)
    np.testing.assert_allclose(measure.cdf([0, 5]), masses, atol=1e-6)
    assert measure.weights.shape[1] == 4  # (1/101)³ is the first power under 1e-6.
    assert_mean_near(means, [0, 5])
    assert_variance_near(means, 1 / 1.01)
    assert_mean_near(masses, 0.25)


def test_the_levy_measure_is_inverted_to_full_precision():
    x = np.geomspace(1e-200, 40, 4000)
    with jax.enable_x64(True):
        logs = np.asarray(jax.jit(log_inverse_exponential_integral)(special.exp1(x)))
    np.testing.assert_allclose(logs, np.log(x), rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("concentration", [0, 5])
def test_the_posterior_is_the_schemes_first_replicate(concentration):
    base = {"name": "normal", "loc": 4, "scale": 2}
    measure = processes.posterior(3, DATA[:, 1], concentration, base)
    with jb.backend("jax"):  # Native weights have other float32 roundings.
        first = jb.replicate(3, DATA[:, 1], "mean", DirichletProcess(concentration, base), 1)
    assert measure.mean() == pytest.approx(np.asarray(first)[0], rel=1e-9)
    assert (np.asarray(measure.truncation_error) > 0) == (concentration > 0)
    assert_lowers_at_full_precision(
        lambda key, data: processes.posterior(key, data, concentration).mean(), 0, np.float32(DATA)
    )


@pytest.mark.parametrize(
    ("concentration", "options", "message"),
    [
        (0, {}, "concentration must be greater than 0"),
        (1e9, {}, r"1.38e\+10 atoms"),
        (1, {"method": "fergusson"}, "Did you mean 'ferguson'"),
        (1, {"n_atoms": 9, "tolerance": 0.1}, "Pass one"),
        (1, {"tolerance": 5}, "must be below 1"),
    ],
)
def test_bad_input_is_named(concentration, options, message):
    with pytest.raises(ValueError, match=message):
        processes.dirichlet(0, concentration, "normal", **options)
