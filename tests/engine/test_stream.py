"""The random stream, against JAX's own Threefry and Python's exact integers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

import jaxboot as jb
from jaxboot._core.keys import key_words
from jaxboot_kernels.random.resamples import interleaved
from jaxboot_kernels.random.stream import Stream, root_key, threefry, to_uniform

KEY = np.array([0x13198A2E, 0x03707344], np.uint32)


def stream(*replicates):
    return Stream(jnp.asarray(KEY), jnp.array(replicates, jnp.uint32))


def test_threefry_is_jaxs():
    counters = np.random.default_rng(0).integers(2**32, size=(2, 500), dtype=np.uint32)
    expected = threefry_2x32(KEY, counters.ravel())
    np.testing.assert_array_equal(np.concatenate(threefry(KEY, *counters)), expected)


def test_a_position_is_a_word_of_the_block_counted_by_replicate_and_half_the_position():
    blocks = [threefry_2x32(KEY, np.array([9, half], np.uint32)) for half in range(3)]
    np.testing.assert_array_equal(stream(4, 9).bits(5)[1], np.concatenate(blocks)[:5])


@pytest.mark.parametrize("size", [2, 6, 24, 34, 254, 256])
def test_a_short_row_starts_a_long_one(size):
    own = stream(4, 9)
    np.testing.assert_array_equal(own.bits(size), own.bits(600)[:, :size])
    short, long = (np.stack(own.integers(slots, 1000, wide=False)) for slots in (size, 600))
    np.testing.assert_array_equal(short, long[..., : size // 2])


@pytest.mark.parametrize("bound", [1, 3, 1000, 65_535, 65_536])
def test_narrow_integers_are_the_exact_product(bound):
    parts = stream(0).integers(2000, bound, wide=False)
    expected = [int(word) * bound >> 32 for word in np.asarray(stream(0).bits(2000)[0])]
    assert np.stack(parts, axis=-1).ravel().tolist() == expected


@pytest.mark.parametrize("bound", [65_537, 1_000_003, 2**30])
def test_wide_integers_take_two_words(bound):
    (drawn,) = stream(0).integers(1000, bound, wide=True)
    pairs = np.reshape(stream(0).bits(2000), (-1, 2)).tolist()
    assert drawn[0].tolist() == [(high << 32 | low) * bound >> 64 for high, low in pairs]


def test_a_float32_uniform_is_never_zero_or_one():
    ends = to_uniform(jnp.array([0, 2**32 - 1], jnp.uint32), jnp.float32)
    assert 0 < ends[0] < ends[1] < 1


def test_forks_are_unrelated_and_exponential():
    base = stream(0)
    forks = [base, base.fork("a"), base.fork("a").fork("b"), base.fork("b").fork("a")]
    draws = np.concatenate([fork.exponential(40_000, jnp.float32) for fork in forks])
    assert abs(np.corrcoef(draws) - np.eye(4)).max() < 4 / np.sqrt(40_000)
    assert stats.kstest(draws.ravel(), "expon").pvalue > 1e-3


def test_the_stream_shares_no_block_with_jax_random_on_the_same_key():
    theirs = jax.random.key_data(jax.random.split(jax.random.key(5), 50))
    ours = Stream(root_key(key_words(5)), jnp.zeros(1, jnp.uint32)).bits(100)
    assert not np.intersect1d(theirs, ours).size


def test_every_spelling_of_a_seed_gives_the_same_draws():
    expected = jb.schemes.Bayesian().weights(7, 6)
    for key in (np.int64(7), jax.random.key(7), jax.random.PRNGKey(7), jnp.int32(7)):
        np.testing.assert_array_equal(jb.schemes.Bayesian().weights(key, 6), expected)
    traced = jax.jit(lambda seed: jb.schemes.Bayesian().weights(seed, 6))(7)
    np.testing.assert_allclose(traced, expected, rtol=1e-6)


def test_rbg_keys_under_vmap_each_count():
    keys = jax.vmap(lambda seed: jax.random.key(seed, impl="rbg"))(jnp.arange(3))
    weights = jax.vmap(lambda key: jb.schemes.Bayesian().weights(key, 6))(keys)
    np.testing.assert_allclose(weights[2], jb.schemes.Bayesian().weights(keys[2], 6), rtol=1e-6)
    assert len(np.unique(weights[:, 0])) == 3


@pytest.mark.parametrize("key", ["0", 1.5, True, -1, 2**64, np.arange(3)])
def test_a_bad_key_is_named(key):
    with pytest.raises((TypeError, ValueError), match="key must"):
        key_words(key)


@pytest.mark.parametrize("n_parts", [1, 2])
def test_the_tpu_form_of_rows_in_order(n_parts):
    rows = np.arange(24, dtype=np.int32).reshape(3, 8)
    parts = tuple(rows[:, at::n_parts] for at in range(n_parts))
    np.testing.assert_array_equal(interleaved(parts), rows)
