"""The faster ways to run a user's function, and that each gives the values of the plain way."""

import functools
import os
import pickle
import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxboot as jb
from jaxboot.statistics import Function, weighted
from support import compiles_at_most, dask_client, drawn_rows, plain_notes

DATA = np.random.default_rng(0).gamma(2, size=(15, 3))
X, Y = DATA[:, 0], DATA[:11, 1]


def run(statistic, data=X, n_resamples=60, **options):
    return jb.bootstrap(data, statistic, n_resamples=n_resamples, key=0, **options)


def counted(function):
    @functools.wraps(function)
    def call(*arguments, **options):
        call.count += 1
        return function(*arguments, **options)

    call.count = 0
    return call


def one_at_a_time(function):
    return lambda *arrays: function(*arrays, axis=0)


@pytest.mark.parametrize(
    ("function", "data"),
    [
        (stats.skew, X),
        (stats.skew, DATA),
        (stats.ttest_ind, (X, Y)),
        (lambda x, axis: np.percentile(x, [10, 50, 90], axis=axis), X),
        (lambda x, axis: np.percentile(x, np.arange(7) * 9, axis=axis), DATA),
        (lambda x, axis: {"low": x.min(axis), "both": np.stack([x.min(axis), x.max(axis)])}, X),
    ],
)
def test_a_function_with_an_axis_is_called_on_batches(function, data):
    function, expected = counted(function), run(one_at_a_time(function), data, 300)
    found = run(function, data, 300)
    ours, theirs = ((one.replicates, tuple(one.interval(0.5))) for one in (found, expected))
    assert function.count < 40
    jax.tree.map(functools.partial(np.testing.assert_allclose, rtol=1e-9), ours, theirs)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, axis: x.mean(),
        lambda x, axis: ((x - x.mean()) ** 2).mean(axis),
        lambda x, axis: x.mean(axis) / x.max(),
        lambda x, axis: x.sum(axis) / len(x),
        lambda x, axis: np.sort(x, axis)[3],
    ],
)
def test_a_function_that_misuses_its_axis_is_called_singly(function):
    expected = [function(X[rows], 0) for rows in drawn_rows(15, 60)]
    np.testing.assert_allclose(run(function).replicates, expected)


TWINS = [
    np.mean,
    np.nanmedian,
    np.std,
    np.cov,
    functools.partial(np.var, ddof=1),
    functools.partial(np.percentile, q=[10, 90]),
]


@pytest.mark.parametrize("function", TWINS)
def test_numpys_functions_become_built_ins(function):
    found, expected = run(function, DATA), run(Function(function, compile=False), DATA)
    assert found.labels == expected.labels
    np.testing.assert_allclose(found.replicates, expected.replicates, rtol=1e-11)
    np.testing.assert_allclose(found.interval(0.5), expected.interval(0.5), rtol=1e-9)
    traced = jax.jit(lambda x: jb.replicate(0, x, function, "efron", 60))(np.float32(DATA))
    np.testing.assert_allclose(traced, expected.replicates, rtol=1e-3, atol=1e-5)
    assert run(function, DATA, scheme="bayesian").replicates.shape == found.replicates.shape


def test_options_that_no_built_in_has_are_kept():
    lower = functools.partial(np.quantile, q=0.3, method="lower")
    np.testing.assert_array_equal(run(lower).replicates, lower(X[drawn_rows(15, 60)], axis=1))


def test_small_jobs_of_many_sizes_share_their_programs():
    def spread(x):
        return x.max() - x.mean()

    x = np.random.default_rng(1).normal(size=48)
    run(spread, x).interval(0.5)
    with compiles_at_most(0):
        for n in range(33, 48):
            run(spread, x[:n]).interval(0.5)


def test_what_is_compiled():
    def calls(function, count, **options):
        function = counted(function)
        replicates = run(Function(function, **options), n_resamples=count).replicates
        np.testing.assert_allclose(replicates[:9], X[drawn_rows(15, 9)].var(axis=1))
        return function.count

    assert calls(lambda x: x.var(), 500) > 500
    assert calls(lambda x: x.var(), 10**6) < 500
    assert calls(lambda x: x.var(), 500, compile=True) < 50
    assert calls(lambda x: jnp.var(x), 500) < 50
    assert calls(lambda x: jnp.var(x), 500, compile=False) > 500


def test_forcing_a_compilation_that_is_wrong_or_impossible():
    def least(x):
        x.sort()
        return x[0]

    with pytest.warns(jb.JaxbootWarning, match="not those of Python"):
        run(Function(least, compile=True))
    with pytest.raises(TypeError, match="compile=True, but JAX cannot trace it"):
        run(Function(lambda x: np.unique(x)[0], compile=True))
    with pytest.raises(TypeError, match="cannot be used under jit"):
        jax.jit(lambda x: jb.replicate(0, x, Function(jnp.mean, compile=False), "efron", 5))(X)


def test_function_and_weighted_nest_either_way_and_pickle():
    for statistic in (
        Function(weighted(np.average), on_error="skip"),
        weighted(Function(np.average, on_error="skip")),
    ):
        copy = pickle.loads(pickle.dumps(statistic))
        assert (copy.on_error, copy.name) == ("skip", "average")
        found, expected = (run(one, scheme="bayesian").replicates for one in (copy, "mean"))
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    "options",
    [{"compile": "yes"}, {"workers": 0}, {"workers": -2}, {"workers": 1.5}, {"on_error": "omit"}],
)
def test_bad_options_are_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        Function(np.mean, **options)


@pytest.mark.slow
def test_workers_give_the_same_replicates_in_other_processes():
    frame, shift = pd.DataFrame({"arm": list("abc") * 5, "y": X}), 2

    def where(d):
        return d["y"][d["arm"] != "a"].sum() + shift, os.getpid()

    found, expected = (run(Function(where, workers=count), frame) for count in (2, 1))
    np.testing.assert_array_equal(found.replicates[:, 0], expected.replicates[:, 0])
    assert os.getpid() not in found.replicates[:, 1]


@pytest.mark.slow
def test_a_workers_exception_names_its_resample_or_is_skipped():
    class Local(Exception):
        def __init__(self, first, second):
            super().__init__(f"{first} {second}")

    def fragile(x):
        if x[0] == X[9]:
            raise Local("no", "fit")
        return x.mean()

    bad = drawn_rows(15, 60)[:, 0] == 9
    with pytest.raises(Local, match=f"resample {bad.argmax()} "):
        run(Function(fragile, workers=2))
    with pytest.warns(jb.JaxbootWarning, match="raised an exception"):
        result = run(Function(fragile, workers=2, on_error="skip"))
    np.testing.assert_array_equal(np.isnan(result.replicates), bad)
    assert "no fit" in result.notes[0]


def test_workers_do_not_repeat_a_generators_draws():
    noise = np.random.default_rng(0)
    result = run(Function(lambda x: noise.normal(), workers=2))
    assert len(set(result.replicates)) == 60
    assert "ran in one process" in result.notes[1]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
def test_workers_on_a_dask_cluster(tmp_path):
    import joblib

    with dask_client(tmp_path, 2) as client, client.as_current():
        with joblib.parallel_config(backend="dask"):
            found = run(Function(lambda x: (x.mean(), os.getpid()), workers=-1)).replicates
        assert set(found[:, 1]) <= set(client.run(os.getpid).values())
    np.testing.assert_allclose(found[:, 0], run("mean").replicates)


def test_only_a_long_job_is_told_of_workers(monkeypatch):
    def slow(x):
        time.sleep(0.002)
        return x.mean()

    assert plain_notes(run(slow)) == ()
    monkeypatch.setattr("jaxboot.statistics._own.fitted._LONG_SECONDS", 0.1)
    monkeypatch.setattr("jaxboot.statistics._own.fitted.core_count", lambda: 2)
    assert "workers=-1" in run(slow).notes[0]
