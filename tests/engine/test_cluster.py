"""Work that is shared among real worker processes gives the results of one machine."""

import os
import pickle
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import jaxboot as jb
from jaxboot._engine.cluster import sharing
from support import DATA, dask_client

X, Y = DATA[:, 0], DATA[:11, 1]
FRAME = pl.DataFrame({"x": np.r_[X, X**2, 1.0], "shop": [*"abcd" * 9, "a", "b", "lone"]})


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with dask_client(tmp_path_factory.mktemp("dask"), 2) as made:
        yield made


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(3) as pool:
        yield pool


@pytest.fixture(params=["client", "processes", "threads"])
def executor(request):
    return request.getfixturevalue(request.param)


def both(call, executor, *arguments, **options):
    return (call(*arguments, key=5, **options, executor=one) for one in (None, executor))


@pytest.mark.parametrize(
    ("data", "statistic", "options"),
    [
        (X, "median", {"scheme": "stationary"}),
        (DATA, "mean", {"weights": np.arange(19) + 1, "clusters": np.arange(19) // 2}),
        ((X, Y), "difference", {"scheme": "bayesian"}),
        (X.round(), "std", {"scheme": "multinomial"}),
        (FRAME, lambda rows: rows["x"].max() - rows["x"].median(), {"strata": np.arange(39) % 2}),
    ],
)
def test_a_bootstrap_and_its_extension(executor, data, statistic, options):
    alone, shared = both(jb.bootstrap, executor, data, statistic, n_resamples=300, **options)
    assert_array_equal(shared.extend(41).replicates, alone.extend(41).replicates)
    assert (shared.notes, shared.backend) == (alone.notes, alone.backend)


def test_a_compiled_job_reports_the_back_end_of_the_workers(client):
    with jb.backend("jax"):
        alone, shared = both(jb.bootstrap, client, X, n_resamples=3000)
    assert_array_equal(shared.replicates, alone.replicates)
    assert shared.backend == "jax"


@pytest.mark.parametrize(
    ("data", "options"),
    [((X, Y), {"studentize": True}), ((X[:5], Y[:4]), {}), (X, {"permute": "signs"})],
)
def test_a_permutation_test(executor, data, options):
    statistic = "mean" if "permute" in options else "difference"
    alone, shared = both(jb.permutation_test, executor, data, statistic, n_resamples=500, **options)
    assert_array_equal(shared.null_distribution, alone.null_distribution)
    assert (shared.pvalue, shared.exact) == (alone.pvalue, alone.exact)


def test_calibration(executor, monkeypatch):
    alone, shared = both(jb.bootstrap, executor, X, n_resamples=400)
    expected, sent, send = alone.interval(0.7, calibrate=(60, 99)), [], sharing._Post.send
    monkeypatch.setattr(sharing._Post, "send", lambda *a, **k: sent.append(a[1]) or send(*a, **k))
    found = shared.interval(0.7, calibrate=(60, 99))
    assert (tuple(found), found.adjusted_level) == (tuple(expected), expected.adjusted_level)
    assert {number for part in sent for number in part} == set(range(60))


def test_a_coverage_study(executor):
    def sampler(rng, n):
        return rng.gamma(2, size=n)

    options = {"intervals": ["bca", "basic"], "n_trials": 30, "n_resamples": 99}
    alone, shared = both(jb.coverage, executor, sampler, 2.0, [8, 12], **options)
    assert shared.rows == alone.rows


def test_groups_with_their_failures_and_warnings(executor):
    found = []
    for one in (None, executor):
        with pytest.warns(jb.JaxbootWarning, match="1 of 5 groups have no result"):
            found.append(
                jb.bootstrap_groups(FRAME, lambda x: x.mean(), by="shop", key=1, executor=one)
            )
    assert found[1].failures == found[0].failures
    assert found[1].to_frame().equals(found[0].to_frame())


def test_an_exception_keeps_its_type_and_its_resample(executor):
    class Unpicklable(Exception):
        def __init__(self, first, second):
            super().__init__(f"{first} {second}")

    def fussy(x):
        if (x == x.min()).sum() > 4:
            raise Unpicklable("too", "many")
        return x.mean()

    texts = []
    for one in (None, executor):
        with pytest.raises(Unpicklable, match="failed on resample") as raised:
            jb.bootstrap(X, fussy, key=0, executor=one)
        texts.append(str(raised.value))
    assert texts[0] == texts[1]
    with pytest.warns(jb.JaxbootWarning):
        alone, shared = both(
            jb.bootstrap, executor, X, jb.statistics.Function(fussy, on_error="skip")
        )
    assert shared.notes == alone.notes
    assert any("too many" in note for note in shared.notes)


def test_the_data_leave_once_and_both_workers_share_the_work(client, monkeypatch):
    packed, pack = [], sharing.Cluster._parcel
    monkeypatch.setattr(sharing.Cluster, "_parcel", lambda *a: packed.append(1) or pack(*a))

    def slow(x):
        time.sleep(0.002)
        return float(x.mean())

    def count_calls(dask_worker):
        return dask_worker.state.executed_count

    before = client.run(count_calls)
    jb.bootstrap(X, slow, n_resamples=600, key=0, executor=client)
    assert len(packed) == 1
    assert all(after - before[name] > 3 for name, after in client.run(count_calls).items())


@pytest.mark.slow
def test_workers_may_join_and_be_killed(tmp_path):
    log, driver = tmp_path / "pids", os.getpid()

    def logged(x):
        if os.getpid() != driver:
            with log.open("a") as file:
                print(os.getpid(), file=file)
            if len(log.read_text().split()) == 150:
                os.kill(os.getpid(), signal.SIGKILL)  # Its nanny starts another.
        return float(x.mean())

    with dask_client(tmp_path, 1) as client:
        found = jb.bootstrap(X, logged, n_resamples=900, key=2, executor=client)
    assert len(set(log.read_text().split())) == 2
    expected = jb.bootstrap(X, lambda x: x.mean(), n_resamples=910, key=2).replicates
    # The client is closed by now.
    assert_array_equal(found.extend(10).replicates, expected)
    with pytest.raises(ValueError, match="has been shut down"):
        jb.bootstrap(X, executor=client)


def test_a_result_pickles_without_its_executor(client):
    result = jb.bootstrap(X, n_resamples=50, key=0, executor=client)
    again = pickle.loads(pickle.dumps(result))
    assert_array_equal(again.extend(5).replicates, result.extend(5).replicates)


def test_a_function_that_differs_on_the_workers_is_refused(client):
    here = os.getpid()
    with pytest.raises(ChildProcessError, match="same copy of each module"):
        jb.bootstrap(X, lambda x: x.mean() + (os.getpid() == here), executor=client)


def test_a_function_with_a_generator_stays_here(client):
    rng = np.random.default_rng(0)
    with pytest.warns(jb.JaxbootWarning, match="this process alone"):
        found = jb.bootstrap(X, lambda x: x[0] * 0 + rng.random(), n_resamples=99, executor=client)
    assert len(set(found.replicates)) == 99


def test_a_modules_generator_counts_and_a_fresh_one_does_not(client):
    def legacy(x):
        return x[0] * 0 + np.random.normal()  # noqa: NPY002

    with pytest.warns(jb.JaxbootWarning, match="this process alone"):
        jb.bootstrap(X, {"own": legacy}, n_resamples=9, executor=client)
    jb.bootstrap(X, lambda x: np.random.default_rng().normal(), n_resamples=9, executor=client)


def test_workers_have_the_callers_settings(client):
    inverse = jb.statistics.Function(lambda x: 1 / x.sum(), compile=False, on_error="skip")
    options = {"data": np.arange(10) // 9 * 1.0, "statistic": inverse, "n_resamples": 60, "key": 1}
    with np.errstate(divide="raise"), pytest.warns(jb.JaxbootWarning, match="raised an exception"):
        here, there = (jb.bootstrap(**options, executor=one) for one in (None, client))
    assert_array_equal(there.replicates, here.replicates)


def test_what_cannot_be_sent_or_used_is_named(client):
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"cannot be sent to the workers.*lock"):
        jb.bootstrap(X, lambda x: x.mean() + lock.locked(), executor=client)
    with pytest.raises(TypeError, match=r"dask\.distributed\.Client"):
        jb.bootstrap(X, executor="tcp://127.0.0.1:1")
