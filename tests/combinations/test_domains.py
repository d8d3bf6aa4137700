"""Groups, splits and omitted rows of a survey are domains of its whole design.

The data and the standard errors are from R's survey package: see tests/peers/survey.R.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import jaxboot as jb
from jaxboot._cli import app
from jaxboot.statistics import Function, weighted

API = pd.read_csv(Path(__file__).with_name("api.csv"))
STRAT = API[API["sample"] == "strat"][["stype", "pw", "sch.wide", "enroll"]]
CLUS = API[API["sample"] == "clus"][["dnum", "pw", "sch.wide", "api00"]]
BY_STRATA = {"strata": "stype", "weights": "pw", "scheme": "rao_wu", "key": 1}
BY_CLUSTERS = {"clusters": "dnum", "weights": "pw", "scheme": "rao_wu", "key": 1}
# A ratio's bootstrap exceeds its linearization by about 1 / units, here 2%; and 9,999 replicates
# have a Monte Carlo error of 0.8%.
NEAR = 0.045


def only_no(frame):
    """With the other schools' values missing."""
    rest = frame.drop(columns="sch.wide")
    return rest.assign(**{rest.columns[-1]: rest.iloc[:, -1].where(frame["sch.wide"] == "No")})


def test_groups_splits_and_omitted_rows_have_the_errors_of_svyby():
    groups = jb.bootstrap_groups(STRAT, by="sch.wide", **BY_STRATA)
    both = jb.bootstrap(jb.split(STRAT, "sch.wide", ["No", "Yes"]), **BY_STRATA)
    omitted = jb.bootstrap(only_no(STRAT), nan_policy="omit", **BY_STRATA)
    for found in (groups["No"], omitted):
        assert_allclose(found.estimate, 950.6211, rtol=1e-6)
        assert_allclose(found.standard_error, 96.71498, rtol=NEAR)
    assert_allclose(groups["Yes"].standard_error, 19.12134, rtol=NEAR)
    assert_allclose(both.standard_error.ravel(), [96.71498, 19.12134], rtol=NEAR)
    assert both.labels == ("No: enroll", "Yes: enroll")
    assert "n = 48 + 152" in repr(both)
    assert omitted.n_omitted == 152


def test_a_difference_keeps_the_covariance_of_domains_that_share_their_clusters():
    found = jb.bootstrap(jb.split(CLUS, "sch.wide", ["No", "Yes"]), "difference", **BY_CLUSTERS)
    assert_allclose(found.estimate, -41.319, rtol=1e-4)
    # Resampled apart, the two would give √(29.3² + 23.7²) = 37.6. There are 15 clusters.
    assert_allclose(found.standard_error, 19.789, rtol=0.15)
    assert found.labels == ("No - Yes: api00",)
    # Influence values give the linearization itself, but for its factor of G / (G - 1).
    for backend in ("native" if jb.bootstrap([1, 2]).backend == "native" else "auto", "jax"):
        with jb.backend(backend):
            options = {**BY_CLUSTERS, "scheme": "efron", "n_resamples": 99}
            run = jb.bootstrap(jb.split(CLUS, "sch.wide"), "difference", **options)._replicates
            assert_allclose(run.errors.of_estimate * (15 / 14) ** 0.5, 19.789, rtol=1e-4)
            assert run.freedom[1, 0] < 14


def mean_in_python(rows, weights):
    return np.asarray(weights) @ np.asarray(rows)


@pytest.mark.parametrize("scheme", ["efron", "bayesian", "rao_wu", "multinomial"])
@pytest.mark.parametrize(("frame", "design"), [(STRAT, BY_STRATA), (CLUS, BY_CLUSTERS)])
def test_omitted_rows_are_rows_of_weight_zero(frame, design, scheme):
    options = {**design, "scheme": scheme, "n_resamples": 999}
    zeroed = frame.assign(pw=frame.pw * (frame["sch.wide"] == "No")).drop(columns="sch.wide")
    expected = jb.bootstrap(zeroed, **options)
    for statistic in ("mean", np.mean, weighted(mean_in_python)):
        found = jb.bootstrap(only_no(frame), statistic, nan_policy="omit", **options)
        assert_allclose(found.standard_error, expected.standard_error, rtol=0.1)
        if scheme != "multinomial":  # Its draws follow the order of the values.
            assert_allclose(found.replicates, expected.replicates, rtol=1e-9)


def test_a_domain_that_misses_one_of_a_stratums_two_clusters_has_an_interval():
    rng, rows = np.random.default_rng(0), np.arange(200)
    frame = pd.DataFrame({"y": rng.normal(size=200), "s": rows // 20, "c": rows // 10})
    frame["inside"] = (frame.c % 4 > 0) & (rows % 3 > 0)
    options = {"strata": "s", "clusters": "c", "scheme": "rao_wu", "key": 0}
    found = jb.bootstrap_groups(frame, by="inside", **options)[True]
    mine = frame[frame.inside]
    totals = np.bincount(mine.c, mine.y - mine.y.mean(), 20).reshape(10, 2) / len(mine)
    assert_allclose(found.standard_error, np.linalg.norm(np.diff(totals)), rtol=NEAR)
    low, high = found.interval(method="best")
    assert 4 * found.standard_error < high - low < 6.5 * found.standard_error

    def spread(rows):
        return np.ptp(np.asarray(rows))

    assert jb.bootstrap_groups(frame, spread, by="inside", n_resamples=99, **options)[True].bias < 0
    compiled = Function(lambda rows: rows.max(), compile=True)
    frame, options = (
        frame.assign(inside=rows % 2 > 0).drop(columns="c"),
        options | {"clusters": None},
    )
    with pytest.warns(jb.JaxbootWarning, match="resampled apart .* may cover"):
        jb.bootstrap_groups(frame, compiled, by="inside", n_resamples=9, **options)


def test_an_omitted_row_needs_no_place_in_the_design():
    frame = only_no(STRAT).reset_index(drop=True)
    gap = frame.enroll.isna().idxmax()
    holed = frame.assign(
        stype=frame.stype.mask(frame.index == gap), pw=frame.pw.mask(frame.enroll.isna())
    )
    found, expected = (
        jb.bootstrap(one, nan_policy="omit", **BY_STRATA) for one in (holed, frame.drop(gap))
    )
    assert_allclose(found.replicates, expected.replicates)


def test_counts_outside_a_domain_are_drawn_too():
    frame = only_no(STRAT).assign(times=1 + np.arange(200) % 3)
    options = {**BY_STRATA, "scheme": "efron", "nan_policy": "omit"}
    written = frame.loc[frame.index.repeat(frame.times)].drop(columns="times")
    found, expected = (
        jb.bootstrap(frame, counts="times", **options),
        jb.bootstrap(written, **options),
    )
    assert_allclose(found.estimate, expected.estimate)
    assert_allclose(found.standard_error, expected.standard_error, rtol=NEAR)


def test_groups_that_are_strata_and_groups_of_no_survey_are_resampled_alone():
    frame, options = STRAT.drop(columns="sch.wide"), {"n_resamples": 99, "scheme": "rao_wu"}
    own = jb.bootstrap_groups(frame, by="stype", strata="stype", weights="pw", key=1, **options)[
        "H"
    ]
    alone = jb.bootstrap(frame.enroll[frame.stype == "H"], key=own.seed, **options)
    assert_allclose(own.replicates.ravel(), alone.replicates.ravel())
    plain = STRAT.drop(columns="pw")
    own = jb.bootstrap_groups(plain, by="sch.wide", strata="stype", key=1)["No"]
    alone = plain[plain["sch.wide"] == "No"].drop(columns="sch.wide")
    assert_allclose(own.replicates, jb.bootstrap(alone, strata="stype", key=own.seed).replicates)


def test_domains_are_saved_extended_and_calibrated(tmp_path):
    split = jb.split(STRAT, "sch.wide")
    result, longer = (
        jb.bootstrap(split, "difference", n_resamples=n, **BY_STRATA) for n in (299, 399)
    )
    result.save(tmp_path / "saved.zip")
    for again in (jb.load(tmp_path / "saved.zip"), pickle.loads(pickle.dumps(result))):
        assert again.labels == result.labels
        assert_allclose(list(again.interval(0.8, "best")), list(result.interval(0.8, "best")))
        assert_allclose(again.extend(100).replicates, longer.replicates)
    unweighted = {**BY_STRATA, "weights": None, "nan_policy": "omit"}
    found = jb.bootstrap(only_no(STRAT).drop(columns="pw"), **unweighted)
    assert_allclose(
        list(found.interval(0.8, calibrate=(99, 99))), list(found.interval(0.8)), rtol=0.05
    )


def test_a_config_gives_the_same_errors(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    STRAT.to_csv("schools.csv", index=False)
    keys = (
        "data.by=sch.wide",
        "data.strata=stype",
        "data.weights=pw",
        "scheme.name=rao_wu",
        "seed=1",
    )
    outcome = CliRunner().invoke(
        app, ["run", "--data=schools.csv", "--json", *(f"--set={k}" for k in keys)]
    )
    errors = [row["standard_error"] for row in json.loads(outcome.stdout)["groups"]]
    assert_allclose(errors, [96.71498, 19.12134], rtol=NEAR)


def test_the_parts_of_a_split_in_a_plain_tuple_are_warned_of():
    for frame, design in [(STRAT, BY_STRATA), (CLUS, BY_CLUSTERS)]:
        with pytest.warns(jb.JaxbootWarning, match="as independent surveys.* jaxboot.split"):
            jb.bootstrap(jb.split(frame, "sch.wide")[::-1], "difference", **design)


def test_without_strata_or_clusters_the_complete_rows_are_drawn_alone():
    frame, options = only_no(STRAT).drop(columns="stype"), {"weights": "pw", "key": 1}
    found = jb.bootstrap(frame, nan_policy="omit", **options)
    assert_allclose(found.replicates, jb.bootstrap(frame.dropna(), **options).replicates)
