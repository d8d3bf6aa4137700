"""What every registered statistic must do."""

import jax
import numpy as np
import pytest

import jaxboot as jb
from jaxboot._engine.intake import as_samples
from jaxboot._engine.problem import Problem
from jaxboot.schemes._base import Form, Sampler
from jaxboot.statistics._registry import STATISTICS
from jaxboot_kernels.random.resamples import Points
from support import (
    DATA,
    assert_lowers_at_full_precision,
    assert_traces_under_shard_map,
    data_for,
    drawn_weights,
    statistic_named,
    without_native,
)

pytestmark = pytest.mark.parametrize("name", list(STATISTICS))


def problem(name, data):
    statistic = statistic_named(name)
    return Problem(as_samples(data, statistic)[0], statistic, jb.schemes.Efron())


def ordinary(name, data):
    return problem(name, data).estimate


def replicates(name, scheme, data=None, key=3, **options):
    data = data_for(name) if data is None else data
    return jb.replicate(key, data, statistic_named(name), scheme, 9, **options)


def test_counts_give_the_statistic_of_the_expanded_resample(name):
    counts = np.rint(len(DATA) * drawn_weights("efron", len(DATA), 9, key=3)).astype(int)
    for row, replicate in zip(counts, np.asarray(replicates(name, "efron")), strict=True):
        expanded = np.repeat(data_for(name), row, axis=0)
        np.testing.assert_allclose(
            replicate.ravel(), ordinary(name, expanded), rtol=1e-7, atol=1e-9
        )


@pytest.mark.slow(unless=["mean", "quantile", "ols", "proportion"])
def test_new_observations_give_their_own_statistic(name):
    new = DATA[::-1] * [1.5, 0.5] + np.cos(np.arange(len(DATA)))[:, None]
    new = data_for(name, np.abs(new) if name == "glm" else new)
    sampler = Sampler(None, Form.POINTS, len(new), len(new))
    if name == "proportion":
        with pytest.raises(ValueError, match="counts the labels of the data"):
            problem(name, data_for(name)).job_for([sampler])
        return
    evaluate = problem(name, data_for(name)).job_for([sampler]).evaluator.evaluate
    with jax.enable_x64(True):
        found = jax.jit(lambda evaluate, points: evaluate([points]))(evaluate, Points((new[None],)))
    np.testing.assert_allclose(np.asarray(found)[0], ordinary(name, new), rtol=1e-7, atol=1e-9)


@without_native()
@pytest.mark.slow(unless=["mean", "quantile", "ols"])
def test_jit_vmap_and_batch_size_keep_float64_values(name):
    # The caller has 64-bit types off; the data are a NumPy constant.
    function = jax.vmap(lambda key: replicates(name, "bayesian", key=key, batch_size=2))
    batched = jax.jit(function)(np.array([3, 4]))
    assert batched.dtype == np.float64
    np.testing.assert_allclose(np.asarray(batched)[0], replicates(name, "bayesian"), rtol=1e-9)


def test_traced_float32_data_agree_and_lower_at_full_precision(name):
    def function(data):
        return replicates(name, "efron", data)

    if name == "proportion":
        with pytest.raises(TypeError, match="Traced labels"):
            jax.jit(function)(data_for(name))
        return
    traced = jax.jit(function)(np.float32(data_for(name)))
    assert traced.dtype == np.float32
    np.testing.assert_allclose(traced, replicates(name, "efron"), rtol=1e-3, atol=1e-3)
    assert_lowers_at_full_precision(function, np.float32(data_for(name)))


@pytest.mark.slow(unless=["mean", "quantile", "ols"])
def test_continuous_weights_lower_at_full_precision_and_work_under_shard_map(name):
    def function(key):
        return replicates(name, "bayesian", np.float32(data_for(name)), key)

    assert_lowers_at_full_precision(function, np.int32(0))
    assert_traces_under_shard_map(function, np.int32(0))


@pytest.mark.filterwarnings("ignore:.*not valid for an extreme")
def test_counts_and_whole_weights_are_repeated_rows(name):
    counts, data, options = np.arange(19) % 4, data_for(name), {"n_resamples": 9, "key": 1}
    expanded, statistic = np.repeat(data, counts, axis=0), statistic_named(name)
    counted = jb.bootstrap(data, statistic, counts=counts, **options)
    expected = jb.bootstrap(expanded, statistic, scheme="multinomial", **options)
    np.testing.assert_allclose(
        counted.estimate,
        np.reshape(ordinary(name, expanded), np.shape(counted.estimate)),
        atol=1e-7,
    )
    np.testing.assert_allclose(counted.replicates, expected.replicates, atol=1e-9)
