"""Users' functions as statistics."""

import collections
import functools
import pickle
import statistics
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxboot as jb
from jaxboot.statistics import weighted
from support import assert_traces_under_shard_map, compiles_at_most

DATA = np.random.default_rng(0).gamma(2, size=(15, 2))
X = DATA[:, 0]


def replicates(statistic, data=X, **options):
    return jb.bootstrap(data, statistic, n_resamples=50, key=0, **options).replicates


def test_every_way_to_write_a_mean_sees_the_same_resamples():
    expected = replicates("mean", DATA)
    plain = np.mean, jnp.mean, lambda x: x.mean(axis=0), lambda x, axis: x.mean(axis)
    by_weight = weighted(lambda x, w: w @ x), weighted(np.average), weighted(jnp.average)
    for statistic in (*plain, *by_weight):
        np.testing.assert_allclose(replicates(statistic, DATA), expected, rtol=1e-13)


def test_weighted_functions_run_under_the_bayesian_scheme_and_plain_ones_are_refused():
    expected = replicates("mean", scheme="bayesian")
    found = replicates(weighted(lambda x, w: w @ x), scheme="bayesian")
    np.testing.assert_allclose(found, expected, rtol=1e-13)
    np.testing.assert_allclose(replicates(weighted(np.average), scheme="bayesian"), expected)
    with pytest.raises(TypeError, match=r"continuous weights.*weighted"):
        replicates(jnp.mean, scheme="bayesian")


def test_an_axis_that_the_user_fixed_is_kept():
    assert replicates(functools.partial(jnp.mean, axis=None), DATA).shape == (50,)


def test_a_changed_closure_gives_the_new_answer():
    shift, table = 1.0, np.ones(15)

    def statistic(x):
        return jnp.mean(x * table) + shift

    before = replicates(statistic)
    table *= 2
    with compiles_at_most(0):
        doubled = replicates(statistic)
    shift = 1 + 1e-12
    np.testing.assert_allclose(doubled - 1, 2 * (before - 1), rtol=1e-14)
    np.testing.assert_allclose(replicates(statistic) - doubled, 1e-12, rtol=0.01)


def test_constants_inside_a_users_own_jit_are_not_confused():
    def scaled_by(table):
        return jax.jit(lambda x: (x * table).mean())

    once, twice = (replicates(scaled_by(np.full(15, factor))) for factor in (1.0, 2.0))
    np.testing.assert_allclose(twice, 2 * once)


def test_a_fresh_lambda_compiles_nothing():
    replicates(lambda x: jnp.std(x))
    with compiles_at_most(0):
        replicates(lambda x: jnp.std(x), X + 1)


def test_a_function_may_close_over_the_callers_tracer():
    def total(scale):
        return jb.replicate(0, np.float32(X), lambda x: scale * x.mean(), "efron", 50)

    np.testing.assert_allclose(jax.jit(total)(3.0), 3 * replicates("mean"), rtol=1e-5)


def test_a_function_works_under_shard_map_in_either_precision():
    def varying_data(x):
        return jb.replicate(0, x, lambda x: x @ jnp.arange(15.0), "efron", 5)

    def varying_closure(scale):
        return jb.replicate(0, X, lambda x: scale * x.mean(), "efron", 5)

    assert_traces_under_shard_map(varying_data, np.float32(X))
    assert_traces_under_shard_map(varying_closure, np.float32(2))


def test_a_host_function_cannot_spoil_the_data():
    def sort_in_place(x):
        np.asarray(x).sort()
        return x.mean()

    np.testing.assert_allclose(replicates(sort_in_place), replicates("mean"))


def test_a_function_of_frames_gets_frames():
    frame = pd.DataFrame(DATA, columns=["a", "b"])
    np.testing.assert_allclose(replicates(lambda rows: rows["a"].mean(), frame), replicates("mean"))


def test_a_bug_in_the_function_surfaces_as_itself():
    with pytest.raises(ZeroDivisionError):
        replicates(lambda x: 1 // 0)


@pytest.mark.parametrize("value", [None, "text", 1j])
def test_a_value_that_is_not_real_is_refused(value):
    with pytest.raises(TypeError, match="must return real numbers"):
        replicates(lambda x: value)


def test_a_value_whose_shape_changes_is_refused():
    with pytest.raises(ValueError, match="same shape"):
        replicates(lambda x: np.unique(np.asarray(x)))


def test_a_host_function_is_refused_under_jit():
    with pytest.raises(TypeError, match="cannot be used under jit"):
        jax.jit(lambda key: jb.replicate(key, X, statistics.median, "efron", 5))(0)


def test_integers_vectors_matrices_tuples_and_dicts_equal_one_run_per_component():
    pair = collections.namedtuple("pair", "low high")
    parts = {
        "integer": lambda x: (x > 2).sum(),
        "vector": lambda x: x.mean(axis=0),
        "matrix": lambda x: x.T @ x,
        "like": lambda x: pair(x.mean(), x.std()),
        "unlike": lambda x: (x.mean(), x.std(axis=0)),
    }
    whole = jb.bootstrap(DATA, lambda x: {name: part(x) for name, part in parts.items()}, key=0)
    assert list(whole.estimate) == list(parts)
    assert whole.replicates["matrix"].shape == (9999, 2, 2)
    assert whole.labels[6:10] == ("matrix[1, 1]", "like.low", "like.high", "unlike[0]")
    low = whole.interval().low
    for name, part in parts.items():
        alone = jb.bootstrap(DATA, part, key=0)
        found = low[name], whole.standard_error[name]
        jax.tree.map(
            np.testing.assert_allclose, found, (alone.interval().low, alone.standard_error)
        )


def test_a_function_that_refuses_arrays_in_its_own_way_gets_frames():
    def by_formula(rows):
        if not isinstance(rows, pd.DataFrame):
            warnings.warn("Only frames are supported.", DeprecationWarning, stacklevel=1)
            raise RuntimeError("There is no column a.")
        return rows.eval("a").mean()

    frame = pd.DataFrame(DATA, columns=["a", "b"])
    np.testing.assert_allclose(replicates(by_formula, frame), replicates("mean"))


def test_a_function_that_means_something_else_on_a_frame_is_warned_of():
    with pytest.warns(jb.JaxbootWarning, match=rf"{X.std():.5f}.*pandas.*{X.std(ddof=1):.5f}"):
        found = replicates(lambda x: x.std(), pd.Series(X))
    np.testing.assert_array_equal(found, replicates(lambda x: x.std()))
    np.testing.assert_array_equal(found, replicates(lambda x: x.std(ddof=0), pd.Series(X)))
    with pytest.warns(jb.JaxbootWarning, match="axis=0"):
        replicates(lambda x: x.mean(), pd.DataFrame(DATA))
    replicates(lambda x: x.mean(), pd.Series(X - X.mean()))


def test_labels_that_change_order_are_refused_and_fixed_ones_are_kept():
    kinds = pd.Series(np.arange(15) % 3 // 2 + np.arange(15) % 2)
    with pytest.raises(ValueError, match=r"labels.*reindex"):
        replicates(lambda s: s.value_counts().reindex([0, 1, 2]).sort_values(), kinds)
    found = replicates(lambda s: s.value_counts().reindex([2, 0], fill_value=0), kinds)
    rows = replicates(lambda x: np.asarray(x), kinds.to_numpy())
    np.testing.assert_array_equal(found.T, [(rows == 2).sum(axis=1), (rows == 0).sum(axis=1)])


def test_a_returned_frame_names_the_components():
    frame = pd.DataFrame(DATA, columns=["a", "b"])
    result = jb.bootstrap(frame, lambda d: d.agg(["min", "max"]), n_resamples=2, key=0)
    found = dict(zip(result.labels, result.estimate.ravel(), strict=True))
    assert found["max, a"] == X.max()


def test_a_polars_row_names_the_components():
    frame = pl.DataFrame(DATA, schema=["a", "b"])
    result = jb.bootstrap(frame, lambda d: d.select("b", "a").max(), n_resamples=2, key=0)
    assert dict(zip(result.labels, result.estimate.ravel(), strict=True))["a"] == X.max()


def test_column_labels_that_are_not_text_are_kept():
    nested = pd.DataFrame(DATA, columns=pd.MultiIndex.from_tuples([("a", "x"), ("b", "x")]))
    found = replicates(lambda d: d["a"]["x"].median(), nested)
    np.testing.assert_allclose(found, replicates("median"))
    frame = pd.DataFrame(DATA)
    np.testing.assert_allclose(replicates(lambda d: d[0].median(), frame), replicates("median"))
    # On an array the same words mean the first row.
    with pytest.warns(jb.JaxbootWarning, match=f"pandas object it would return .{X.mean():.5f}"):
        replicates(lambda d: d[0].mean(), frame)


def test_numpy_is_told_that_the_columns_are_the_variables():
    expected = replicates(jb.statistics.Covariance(ddof=1), DATA)
    np.testing.assert_allclose(replicates(np.cov, DATA), expected, rtol=1e-12)
    np.testing.assert_allclose(replicates(np.cov, tuple(DATA.T), paired=True), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("statistic", "data", "message"),
    [
        (lambda d, i: d[i].mean(), X, r"\(d, i\).*needs no indices.*weighted"),
        (lambda both: both[0].mean(), (X, X[1:]), "2 arrays in data, one argument for each"),
        (np.median, (X, X[1:]), "A name such as 'mean'"),
        (weighted(lambda x: x.mean()), X, "then their weights"),
        (lambda x: len(x, x), X, "^len.. takes exactly one argument"),
        (lambda rows: X[rows].mean(), np.arange(15.0), r"float64 with the shape \(15,\)"),
        (lambda d: d["b"].mean(), pd.DataFrame({"a": X}), r"the columns \('a',\)"),
    ],
)
def test_a_function_that_expects_other_arguments_is_told_what_it_gets(statistic, data, message):
    with pytest.raises((TypeError, LookupError), match=message):
        replicates(statistic, data)


@weighted
def decorated_mean(x, weights):
    return weights @ x


def test_a_result_of_a_decorated_function_pickles():
    result = jb.bootstrap(X, decorated_mean, n_resamples=20, key=0)
    for _ in range(2):
        copy = pickle.loads(pickle.dumps(result))
        np.testing.assert_allclose(copy.extend(30).replicates, replicates("mean"), rtol=1e-13)
        assert copy.labels == ("decorated_mean",)
