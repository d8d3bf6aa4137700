"""The estimate is f(data) and each replicate is f(resample), for the data as they were passed."""

import datetime
import decimal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxboot as jb
from function_reference import MASK, B, N, assert_keeps_meaning
from jaxboot.statistics import weighted
from support import drawn_rows

G = np.random.default_rng(0)
X, K = G.exponential(size=N), G.integers(0, 4, N)
ARM = np.array(["control", "treated"] * (N // 2))
IDS = 2**60 + np.arange(N)
DAYS = np.datetime64("2024-03-01") + (np.arange(N) % 2).astype("m8[D]")


def gini(s):
    s = s.copy()
    s.sort()
    return (2 * np.arange(1, len(s) + 1) - len(s) - 1) @ s / (len(s) * s.sum())


def test_a_sort_in_place_sorts_however_long_the_job():
    x = np.random.default_rng(0).exponential(size=101)
    result = jb.bootstrap(x, gini, n_resamples=150_000, key=0)
    assert result.estimate == pytest.approx(0.4955, abs=5e-5)
    expected = [gini(x[rows]) for rows in drawn_rows(101, 5)]
    np.testing.assert_allclose(result.replicates[:5], expected)


def centred_in_place(x):
    x -= x.mean()
    return (x**2).mean()


def with_new_column(d):
    d["z"] = d["y"] * 2
    d.loc[d["y"] > 1, "y"] = 0
    return d["z"].mean() + d["y"].mean()


def popped(cells):
    return sum(cell.pop() for cell in cells)


PANDAS = pd.DataFrame({"m": MASK, "k": K, "y": X})
MIXED = PANDAS.assign(
    arm=ARM,
    kind=pd.Categorical(ARM, ["treated", "control"], ordered=True),
    day=pd.to_datetime(DAYS).tz_localize("Europe/Oslo"),
    id=IDS,
)
POLARS = pl.DataFrame({"m": MASK, "k": K, "y": X, "arm": ARM, "day": DAYS, "id": IDS})
RECORDS = np.rec.fromarrays([ARM, X], names="arm,y")
CASES = {
    "a mask in a frame": (lambda d: d.loc[d["m"], "y"].mean(), PANDAS),
    "a mask": (lambda s, m: s[m].mean(), (X, MASK)),
    "masks combined": (lambda a, b: (a & ~b).sum() / a.sum(), (MASK, X > 1)),
    "booleans add as or": (lambda a, b: (a + b).mean(), (MASK, X > 1)),
    "bincount": (lambda k: np.bincount(k, minlength=4), K),
    "a lookup": (lambda k: X[k].mean(), K),
    "a list of integers": (lambda k: X[np.asarray(k)].mean(), K.astype(np.uint8)),
    "large ids": (lambda t, p: (t == p).mean(), (IDS, IDS + K % 2)),
    "large ids in a frame": (lambda d: d["id"].nunique(), MIXED[["id", "y"]]),
    "large ids in a series": (lambda s: len(np.unique(s)), pd.Series(IDS)),
    "overflow": (lambda k: (k * k * 50).mean(), K.astype(np.int8)),
    "text": (lambda d: d.groupby("arm")["y"].median(), MIXED),
    "categories": (lambda d: d.groupby("kind", observed=False)["y"].median(), MIXED),
    "ordered categories": (lambda d: (d["kind"] > "treated").mean(), MIXED),
    "dates": (lambda d: d.groupby(d["day"].dt.day)["y"].median(), MIXED),
    "text in an array": (lambda arm, y: y[arm == "treated"].mean(), (ARM, X)),
    "text in a series": (lambda arm: arm.str.startswith("t").mean(), pd.Series(ARM)),
    "dates in an array": (lambda days: (days - days.min()).astype(int).mean(), DAYS),
    "complex numbers": (lambda z: abs(z.mean()), np.exp(1j * X)),
    "records": (lambda r: r.y[r.arm == "control"].sum(), RECORDS),
    "decimals": (lambda c: float(sum(c)), np.array([decimal.Decimal(int(k)) / 10 for k in K])),
    "polars": (lambda d: d.filter(pl.col("m") & (pl.col("arm") == "control"))["y"].sum(), POLARS),
    "polars dates": (lambda d: (d["day"] == datetime.date(2024, 3, 1)).mean(), POLARS),
    "polars ids": (lambda s: s.n_unique(), POLARS["id"]),
    "a change in place": (centred_in_place, X),
    "a frame changed in place": (with_new_column, PANDAS),
    "alignment": (lambda s: (s - s.sort_values()).abs().sum() + s.iloc[0], pd.Series(X)),
    "the same estimate by chance": (lambda s: s[0] + s[1:].sum(), pd.Series(X)),
    "a branch": (lambda x: x.mean() if x[0] > x[1] else x.max(), X),
    "for JAX": (lambda k: jnp.bincount(k, length=4), K),
}


@pytest.mark.parametrize("case", CASES)
def test_functions_of_typed_data(case):
    function, data = CASES[case]
    before = repr(data)
    assert_keeps_meaning(function, data)
    assert repr(data) == before


@pytest.mark.parametrize("scheme", [jb.schemes.MOutOfN(12), jb.schemes.CircularBlock(3)])
def test_types_are_kept_under_other_schemes(scheme):
    assert_keeps_meaning(lambda d: (d["arm"] == "control").mean(), MIXED, scheme=scheme)


def test_types_are_kept_within_strata_and_under_weights():
    assert_keeps_meaning(CASES["text"][0], MIXED, strata=ARM)
    share = weighted(lambda d, w: w[d["arm"] == "control"].sum())
    found = jb.bootstrap(MIXED, share, scheme="bayesian", n_resamples=B, key=0)
    expected = jb.bootstrap(ARM == "control", scheme="bayesian", n_resamples=B, key=0)
    np.testing.assert_allclose(found.replicates, expected.replicates)


def test_cells_that_are_lists_are_the_functions_own():
    cells = pd.Series([[k] for k in K])
    result = jb.bootstrap(cells, popped, n_resamples=B, key=0)
    np.testing.assert_array_equal(result.replicates, K[drawn_rows(N, B)].sum(axis=1))
    assert cells.tolist() == [[k] for k in K]


def test_a_later_change_to_the_data_does_not_reach_the_result():
    frame, function = MIXED.copy(), CASES["a mask in a frame"][0]
    result = jb.bootstrap(frame, function, n_resamples=5, key=0)
    frame.loc[:, "y"] = 0.0
    expected = jb.bootstrap(MIXED, function, n_resamples=10, key=0)
    np.testing.assert_array_equal(result.extend(5).replicates, expected.replicates)


def test_an_index_stays_if_the_function_reads_it():
    series = pd.Series(X, index=pd.Index(ARM, name="arm"))

    def with_labels(parts, rows):
        return (parts[0].iloc[rows],)

    assert_keeps_meaning(lambda s: s.groupby(level="arm").mean(), series, take=with_labels)
    assert_keeps_meaning(lambda s: s.groupby(s.index).mean().max(), series, take=with_labels)
    unique = PANDAS.set_axis(np.arange(N) + 100)
    assert_keeps_meaning(lambda d: d.loc[d["y"].idxmax(), "k"], unique)


def test_an_index_out_of_range_is_numpys_error():
    for data in (np.ones((9, 2)), jnp.ones((9, 2))):
        with pytest.raises(IndexError, match="out of bounds"):
            jb.bootstrap(data, lambda s: s[:, 2].mean())
    with pytest.raises(IndexError, match="resample 0"):
        jb.bootstrap(X, lambda s: jnp.log(s[N - 1]), scheme=jb.schemes.MOutOfN(5))


def test_a_function_that_needs_floats_gets_them():
    found = jb.bootstrap(K, centred_in_place, n_resamples=B, key=0)
    np.testing.assert_allclose(found.replicates, K[drawn_rows(N, B)].var(axis=1))
    found = jb.bootstrap((MASK, X > 1), lambda a, b: (a - b).mean(), paired=True, key=0)
    assert found.estimate == pytest.approx(MASK.mean() - (X > 1).mean())


def test_functions_for_jax_keep_their_precision_and_their_methods():
    for data in (MASK, K.astype(np.int32)):
        found = jb.bootstrap(data, lambda x: jnp.mean(x) / 3, n_resamples=B, key=0).replicates
        np.testing.assert_allclose(found, data[drawn_rows(N, B)].mean(axis=1) / 3, rtol=1e-14)
    found = jb.bootstrap(X, lambda x: x.at[0].set(0).sum(), n_resamples=B, key=0).replicates
    np.testing.assert_allclose(found, X[drawn_rows(N, B)][:, 1:].sum(axis=1))


def test_jax_arrays_keep_jaxs_meaning_with_a_warning():
    with pytest.warns(jb.JaxbootWarning, match="numpy.asarray"):
        result = jb.bootstrap(jnp.asarray(X), gini, n_resamples=5, key=0)
    assert result.estimate == pytest.approx(float(gini(jnp.asarray(X))), abs=1e-6)


def test_a_function_that_changes_when_traced_is_refused_under_jit():
    with pytest.raises(TypeError, match=r"other values.*cannot be used under jit"):
        jax.jit(lambda key: jb.replicate(key, X, gini, "efron", 5))(0)


def test_integers_stay_integers_under_jit():
    def run(k):
        return jb.replicate(0, k, lambda k: jnp.asarray(X)[k].sum(), "efron", B)

    expected = X[K[drawn_rows(N, B)]].sum(axis=1)
    np.testing.assert_allclose(jax.jit(run)(K), expected, rtol=1e-5)


def test_fresh_noise_reaches_every_replicate():
    x, noise = np.random.default_rng(0).normal(size=100), np.random.default_rng(1)
    result = jb.bootstrap(x, lambda s: s.mean() + 0.2 * noise.normal(), n_resamples=4000, key=0)
    assert result.standard_error == pytest.approx(np.sqrt(x.var() / 100 + 0.04), rel=0.05)
    assert "cannot reproduce" in result.notes[0]
    assert result.interval().low < result.interval().high


def test_missing_values_reach_a_function_that_is_to_keep_them():
    x = np.random.default_rng(0).normal(size=(60, 20))
    x[np.random.default_rng(1).random(x.shape) < 0.1] = np.nan
    for data in (x, pd.DataFrame(x)):
        assert_keeps_meaning(lambda x: np.nanmean(x, axis=0), data, np.nanmean, nan_policy="keep")
    gaps = MIXED.assign(arm=MIXED["arm"].where(K > 0))
    assert_keeps_meaning(lambda d: d["arm"].isna().mean(), gaps, nan_policy="keep")
    assert_keeps_meaning(lambda s: s.mean(), pd.Series(x[:, 0]), nan_policy="keep")
    assert_keeps_meaning(lambda s: s.mean(), np.ma.masked_invalid(x[:, 0]), nan_policy="keep")
    assert jb.bootstrap(gaps, len, nan_policy="omit", n_resamples=2).estimate == (K > 0).sum()
    with pytest.raises(ValueError, match=r"column 'arm', row.*'keep'"):
        jb.bootstrap(gaps, len)
    with pytest.raises(ValueError, match="function of your own"):
        jb.bootstrap(x, "mean", nan_policy="keep")


def test_a_scheme_that_draws_new_numbers_refuses_text():
    with pytest.raises(ValueError, match=r"'arm'.*wild scheme needs finite numbers"):
        jb.bootstrap(MIXED, len, scheme="wild")


def test_new_observations_keep_the_types_that_can_hold_them():
    def sampler(key, data):
        return data.at[:, 2].add(jax.random.normal(key, (N,)))

    scheme = jb.schemes.Parametric(sampler)
    found = jb.bootstrap(
        PANDAS, lambda d: d.loc[d["m"], "y"].mean(), scheme=scheme, key=0, n_resamples=B
    )
    expected = jb.bootstrap(
        PANDAS.to_numpy(float), lambda a: a[MASK, 2].mean(), scheme=scheme, key=0, n_resamples=B
    )
    np.testing.assert_allclose(found.replicates, expected.replicates)


CLUSTERED = pd.DataFrame({"id": np.repeat(np.arange(8), [1, 2, 3, 4, 5, 4, 3, 2]), "y": X})
CLUSTER_MEANS = CLUSTERED.groupby("id").y.mean().to_numpy()


def mean_of_means(d):
    return d.groupby("id", observed=True).y.mean().mean()


@pytest.mark.parametrize("scheme", ["efron", "poisson"])
@pytest.mark.parametrize("kind", [int, str, "category"])
def test_each_copy_of_a_cluster_has_its_own_label(kind, scheme):
    frame, options = CLUSTERED.astype({"id": kind}), {"scheme": scheme, "n_resamples": B, "key": 0}
    expected = jb.bootstrap(CLUSTER_MEANS, **options)
    for clusters in ("id", frame["id"]):
        found = jb.bootstrap(frame, mean_of_means, clusters=clusters, **options)
        np.testing.assert_allclose(found.replicates, expected.replicates)


def test_copies_of_clusters_are_labelled_in_arrays_in_polars_and_in_a_calibration():
    ids, options = CLUSTERED["id"].to_numpy(), {"n_resamples": 99, "key": 0}
    expected = jb.bootstrap(CLUSTER_MEANS, **options)

    def of_arrays(ids, y):
        return np.mean([y[ids == one].mean() for one in np.unique(ids)])

    def of_polars(d):
        return d.group_by("id").agg(pl.col("y").mean())["y"].sort().mean()

    frame = pl.DataFrame({"id": ids.astype(str), "y": X})
    found = jb.bootstrap(frame, of_polars, clusters="id", **options)
    np.testing.assert_allclose(found.replicates, expected.replicates)
    found = jb.bootstrap((ids, X), of_arrays, paired=True, clusters=ids, **options)
    np.testing.assert_allclose(found.replicates, expected.replicates)
    ours, theirs = (
        one.interval(0.5, "percentile", calibrate=(30, 30)) for one in (found, expected)
    )
    np.testing.assert_allclose(ours.adjusted_level, theirs.adjusted_level)


def test_labels_that_the_function_uses_as_values_stay():
    def mean_id(d):
        return d["id"].mean()

    options = {"clusters": CLUSTERED["id"], "n_resamples": B, "key": 0}
    found = jb.bootstrap(CLUSTERED, mean_id, **options)
    np.testing.assert_allclose(
        found.replicates, jb.bootstrap(CLUSTERED["id"], **options).replicates
    )
    assert "share its label" in found.notes[0]


def test_a_named_column_is_left_out_unless_the_function_needs_it():
    assert jb.bootstrap(CLUSTERED, lambda d: d.shape[1], clusters="id", key=0).estimate == 1


def test_calibration_and_studies_keep_types():
    def table(k):
        return X[k].mean()

    options = {"level": 0.5, "method": "percentile", "calibrate": (30, 30)}
    found = jb.bootstrap(K, table, n_resamples=99, key=0).interval(**options)
    expected = jb.bootstrap(X[K], n_resamples=99, key=0).interval(**options)
    np.testing.assert_allclose(found, expected)
    options = {"truth": X[:4].mean(), "sizes": 15, "n_trials": 12, "n_resamples": 99, "key": 0}
    found = jb.coverage(lambda rng, n: rng.integers(4, size=n), statistic=table, **options)
    expected = jb.coverage(lambda rng, n: X[rng.integers(4, size=n)], **options)
    assert found.rows[0]["coverage"] == expected.rows[0]["coverage"]
