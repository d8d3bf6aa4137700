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
    drawn_weights,
    statistic_named,
    without_native,
)

pytestmark = pytest.mark.parametrize("name", list(STATISTICS))


def problem(name, data):
    return Problem(as_samples(data)[0], statistic_named(name), jb.schemes.Efron())


def ordinary(name, data):
    return problem(name, data).estimate


def replicates(name, scheme, data=DATA, key=3, **options):
    return jb.replicate(key, data, statistic_named(name), scheme, 9, **options)


def test_counts_give_the_statistic_of_the_expanded_resample(name):
    counts = np.rint(len(DATA) * drawn_weights("efron", len(DATA), 9, key=3)).astype(int)
    for row, replicate in zip(counts, np.asarray(replicates(name, "efron")), strict=True):
        expanded = np.repeat(DATA, row, axis=0)
        np.testing.assert_allclose(
            replicate.ravel(), ordinary(name, expanded), rtol=1e-7, atol=1e-9
        )


def test_new_observations_give_their_own_statistic(name):
    new = DATA[::-1] * [1.5, 0.5] + np.cos(np.arange(len(DATA)))[:, None]
    sampler = Sampler(None, Form.POINTS, len(new), len(new))
    evaluate = problem(name, DATA).job_for([sampler]).evaluator.evaluate
    with jax.enable_x64(True):
        found = jax.jit(lambda evaluate, points: evaluate([points]))(evaluate, Points((new[None],)))
    np.testing.assert_allclose(np.asarray(found)[0], ordinary(name, new), rtol=1e-7, atol=1e-9)


@without_native()
def test_jit_vmap_and_batch_size_keep_float64_values(name):
    # The caller has 64-bit types off; the data are a NumPy constant.
    function = jax.vmap(lambda key: replicates(name, "bayesian", key=key, batch_size=2))
    batched = jax.jit(function)(np.array([3, 4]))
    assert batched.dtype == np.float64
    np.testing.assert_allclose(np.asarray(batched)[0], replicates(name, "bayesian"), rtol=1e-9)


def test_traced_float32_data_agree_and_lower_at_full_precision(name):
    def function(data):
        return replicates(name, "efron", data)

    traced = jax.jit(function)(np.float32(DATA))
    assert traced.dtype == np.float32
    np.testing.assert_allclose(traced, replicates(name, "efron"), rtol=1e-3, atol=1e-3)
    assert_lowers_at_full_precision(function, np.float32(DATA))


def test_continuous_weights_lower_at_full_precision_and_work_under_shard_map(name):
    def function(key):
        return replicates(name, "bayesian", np.float32(DATA), key)

    assert_lowers_at_full_precision(function, np.int32(0))
    assert_traces_under_shard_map(function, np.int32(0))
