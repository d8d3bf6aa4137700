"""The engine's contracts that do not depend on the scheme or the statistic."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

import jaxboot as jb
from jaxboot._core.devices import padded_size
from jaxboot._engine.chunks import Chunking
from support import assert_variance_near, compiles_at_most, drawn_weights

X = np.random.default_rng(0).gamma(2, size=21)


def in_new_process(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("n", [21, 65_536, 65_537])
def test_efron_rows_follow_the_documented_stream(n):
    key = threefry_2x32(np.array([0, 11], np.uint32), np.full(2, 2**32 - 1, np.uint32))
    counters = np.stack([np.full(n, 2), np.arange(n)]).astype(np.uint32)
    first, second = np.asarray(threefry_2x32(key, counters)).astype(object)
    if n > 65_536:
        rows = (first << 32 | second) * n >> 64
    else:
        rows = np.stack([first, second], axis=1).ravel()[:n] * n >> 32
    data = np.arange(n) ** 0.5
    drawn = np.asarray(jb.replicate(11, data, "mean", "efron", 1, start=2))
    np.testing.assert_allclose(drawn, data[rows.astype(int)].mean(), rtol=1e-12)


def test_the_bayesian_mean_follows_its_exact_law():
    x = np.array([0.0, 0.7, 1.0, 2.5, 6.0])
    products = [np.prod(value - np.delete(x, at)) for at, value in enumerate(x)]

    def cdf(t):
        return 1 - (np.maximum(x - t[:, None], 0) ** (len(x) - 1) / products).sum(axis=1)

    result = jb.bootstrap(x, scheme="bayesian", n_resamples=200_000, key=0)
    assert stats.kstest(result.replicates, cdf).pvalue > 1e-3


def test_the_bayesian_mean_of_a_triangle_is_uniform_on_it():
    triangle = [[0, 0], [1, 0], [0, 1]]
    x, y = jb.bootstrap(triangle, scheme="bayesian", n_resamples=100_000, key=0).replicates.T
    square = np.histogram2d((x + y) ** 2, x / (x + y), bins=10, range=[[0, 1], [0, 1]])[0]
    assert stats.chisquare(square.ravel()).pvalue > 1e-3


@pytest.mark.parametrize(("scheme", "divisor"), [("efron", 21), ("bayesian", 22)])
def test_the_variance_of_the_mean(scheme, divisor):
    result = jb.bootstrap(X, scheme=scheme, n_resamples=400_000, key=1)
    assert_variance_near(result.replicates, X.var() / divisor)


@pytest.mark.parametrize("scheme", [jb.schemes.Efron(), jb.schemes.Bayesian()])
def test_weights_are_those_behind_the_replicates(scheme):
    weights = jax.vmap(lambda index: scheme.weights(5, len(X), index=index))(jnp.arange(4))
    np.testing.assert_allclose(weights.sum(axis=1), 1, rtol=1e-6)
    np.testing.assert_allclose(weights @ X, jb.replicate(5, X, "mean", scheme, 4), rtol=1e-5)


def test_medians_equal_numpys_on_tied_columns_of_odd_and_even_length():
    for n in (2, 7, 24):
        data = np.random.default_rng(n).integers(6, size=(n, 2)) ** 2
        counts = np.rint(n * drawn_weights("efron", n, 200)).astype(int)
        expected = [np.median(np.repeat(data, row, axis=0), axis=0) for row in counts]
        np.testing.assert_array_equal(jb.replicate(0, data, "median", "efron", 200), expected)


def test_the_bayesian_median_inverts_the_weighted_cdf():
    weights = drawn_weights("bayesian", len(X), 200)
    expected = [np.quantile(X, 0.5, weights=row, method="inverted_cdf") for row in weights]
    np.testing.assert_array_equal(jb.replicate(0, X, "median", "bayesian", 200), expected)


def test_many_blocks_join_in_order():
    whole = jb.bootstrap(X, n_resamples=300_001, key=0).replicates
    tail = jb.replicate(0, X, "mean", "efron", 3, start=299_998)
    np.testing.assert_array_equal(whole[-3:], tail)


def test_like_sizes_share_a_program_and_padding_is_slight():
    sizes = {padded_size(n) for n in range(20, 2001)}
    assert len(sizes) <= 15
    assert all(n <= padded_size(n) <= 1.125 * n for n in range(2049, 200_000, 997))
    jb.bootstrap(X, key=0)
    with compiles_at_most(0):
        jb.bootstrap(X[:9], key=0)


@pytest.mark.slow
def test_fifty_groups_of_fifty_sizes_compile_at_most_fifteen_times():
    rng = np.random.default_rng(0)
    with compiles_at_most(15):
        for n in np.geomspace(20, 2000, 50).round().astype(int):
            jb.bootstrap(rng.normal(size=n), n_resamples=999 + n, key=n).interval()


def test_replicates_can_be_differentiated():
    slope = jax.grad(lambda x: jb.replicate(0, x, "mean", "bayesian", 1)[0])(jnp.float32(X))
    np.testing.assert_allclose(slope, jb.schemes.Bayesian().weights(0, len(X)), atol=1e-6)


def test_jobs_that_cannot_fit_are_refused_at_once():
    with pytest.raises(ValueError, match=r"4,000,000,000 replicates of 900 numbers.*GB"):
        jb.bootstrap(np.eye(900)[:3], n_resamples=4e9)
    with pytest.raises(ValueError, match=r"n_resamples must be at most 4,294,967,295"):
        jb.bootstrap(X, n_resamples=2**32)


def test_progress_goes_to_standard_error(capsys):
    jb.bootstrap(X, n_resamples=5000, progress=True)
    shown = capsys.readouterr()
    assert "5000/5000" in shown.err
    jb.bootstrap(X, n_resamples=5000)
    assert shown.out + "".join(capsys.readouterr()) == ""


def test_devices_and_shard_map_give_the_same_replicates_and_no_setting_changes():
    in_new_process(
        """
import sys, jax, numpy as np
jax.config.update("jax_num_cpu_devices", 4)
settings, errors = dict(jax.config.values), np.geterr()
import jaxboot as jb
assert not {"scipy", "matplotlib", "pandas", "polars", "pydantic", "optax"} & set(sys.modules)
x = np.arange(30.0) ** 2
one = jb.bootstrap(x, n_resamples=20_000, key=1, devices=2).replicates
four = jb.bootstrap(x, n_resamples=20_000, key=1, devices=jax.devices()).replicates
np.testing.assert_array_equal(four, one)
np.testing.assert_allclose(jb.bootstrap(x, n_resamples=20_000, key=1).replicates, one, rtol=1e-15)

def shard(data):
    return jb.replicate(1, data, "median", "efron", 5, start=5 * jax.lax.axis_index("d"))

mesh = jax.sharding.Mesh(np.array(jax.devices()), ("d",))
sharded = jax.jit(jax.shard_map(shard, mesh=mesh, in_specs=jax.P(), out_specs=jax.P("d")))(x)
np.testing.assert_array_equal(sharded, jb.replicate(1, x, "median", "efron", 20))
assert dict(jax.config.values) == settings and np.geterr() == errors
"""
    )


@pytest.mark.parametrize("count", [1, 7, 8, 9, 500, 12_345])
@pytest.mark.parametrize("workers", [1, 2, 32])
def test_blocks_cover_every_replicate_once_in_whole_chunks(count, workers):
    spans = list(Chunking(8, 64, workers, 0).spans(range(5, 5 + count), workers))
    assert [at for span in spans for at in span] == list(range(5, 5 + count))
    assert all(len(span) % 8 == 0 for span in spans[:-1])
    assert all(0 < len(span) <= 8 * 64 for span in spans)


def test_replicate_takes_the_name_of_a_column_as_bootstrap_does():
    frame = pd.DataFrame({"x": np.arange(12.0) ** 2, "site": list("abc") * 4})
    named = jb.replicate(0, frame, "mean", "efron", 20, strata="site")
    given = jb.bootstrap(frame[["x"]], n_resamples=20, key=0, strata=frame["site"])
    np.testing.assert_array_equal(named, given.replicates)
