"""What every registered scheme must do."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxboot as jb
from support import (
    DATA,
    RANDOM_SCHEMES,
    assert_lowers_at_full_precision,
    assert_traces_under_shard_map,
    compiles_at_most,
    scheme_named,
)

GOLDEN = json.loads(Path(__file__).with_name("golden.json").read_text())
FAR = 4_000_000_000

pytestmark = pytest.mark.parametrize("name", RANDOM_SCHEMES)


def means(name, count=20, data=DATA, key=2026, **options):
    return np.asarray(jb.replicate(key, data, "mean", scheme_named(name), count, **options))


def test_the_stream_is_frozen(name):
    # Never regenerate these: a released seed keeps its draws.
    drawn = [*means(name, 2), *means(name, 1, start=FAR)]
    np.testing.assert_allclose(drawn, GOLDEN[name], rtol=0, atol=1e-6)


def test_batch_size_and_start_change_nothing(name):
    expected = means(name)
    for batch_size in (1, 7):
        np.testing.assert_allclose(means(name, batch_size=batch_size), expected, rtol=1e-12)
    np.testing.assert_array_equal(means(name, 7, start=13), expected[13:])


@pytest.mark.slow(unless=["efron", "bayesian", "stationary"])
def test_jit_and_vmap_over_key_data_and_start_in_float32(name):
    def replicates(key, data, start):
        return jb.replicate(key, data, "mean", scheme_named(name), 5, start=start)

    keys = jax.vmap(jax.random.key)(jnp.array([1, 2026]))
    arguments = keys, np.float32([DATA[::-1], DATA]), jnp.array([0, 3])
    batched = jax.jit(jax.vmap(replicates))(*arguments)
    assert batched.dtype == np.float32
    np.testing.assert_allclose(batched[0], means(name, 5, DATA[::-1], key=1), atol=2e-5)
    np.testing.assert_allclose(batched[1], means(name, 5, start=3), atol=2e-5)
    assert_lowers_at_full_precision(jax.vmap(replicates), *arguments)
    assert_traces_under_shard_map(replicates, np.int32(0), np.float32(DATA), np.int32(0))


def test_other_data_keys_and_counts_compile_nothing(name):
    means(name)
    with compiles_at_most(0):
        means(name, 3000, DATA + 1, key=1)


def test_strata_are_kept_or_refused(name):
    """Strata far apart add nothing to the spread of a mean, nor do the rows that pad them."""
    strata = np.arange(91) % 7
    values = np.random.default_rng(0).normal(size=91) + 1000 * (1 + strata)
    try:
        drawn, refusal = means(name, 200, values, strata=strata), ""
    except ValueError as error:
        drawn, refusal = [values.mean()], str(error)
    assert "strata" in refusal or np.std(drawn) > 0.02
    np.testing.assert_allclose(drawn, values.mean(), atol=3)
