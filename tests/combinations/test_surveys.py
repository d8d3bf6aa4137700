"""Totals, shares and domains under the schemes for surveys.

The values are from R's survey package: see tests/peers/replicate_designs.R.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxboot as jb
from jaxboot.schemes import Jackknife, RaoWu, ReplicateWeights
from jaxboot.statistics import OLS, By, Difference

API = pd.read_csv(Path(__file__).with_name("api.csv"))
R = json.loads(Path(__file__).with_name("survey.json").read_text())
STRAT = API[API["sample"] == "strat"].assign(
    N=lambda d: d.stype.map({"E": 4421, "H": 755, "M": 1018})
)
CLUS = API[API["sample"] == "clus"].assign(N=757)
PATTERN = 1 + 0.5 * (-1.0) ** (np.outer(np.arange(1, 201), np.arange(1, 17)) // 3)
POSITIVE = PATTERN * STRAT[["pw"]].to_numpy()
PATTERN[range(4), range(4)] = -0.2
SUPPLIED = PATTERN * STRAT[["pw"]].to_numpy()
JOBS = {
    "total": ("total", ["enroll"]),
    "mean": ("mean", ["enroll"]),
    "proportion": ("proportion", ["sch.wide"]),
    "ratio": ("ratio", ["enroll", "api00"]),
    "ols": (OLS("api00 ~ enroll"), ["enroll", "api00"]),
    "totals_by": (By("sch.wide", "total"), ["sch.wide", "enroll"]),
    "means_by": (By("sch.wide", "mean"), ["sch.wide", "api00"]),
    "contrast": (By("sch.wide", "mean"), ["sch.wide", "api00"]),
}


def run(job, design, scheme, **options):
    statistic, columns = JOBS[job]
    frame, unit = (
        (STRAT, {"strata": "stype"}) if "strat" in design else (CLUS, {"clusters": "dnum"})
    )
    is_finite = design.endswith("fpc")
    frame = frame[[*columns, "pw", *unit.values(), *["N"] * is_finite]]
    options |= {"scheme": scheme(fpc="N" if is_finite else None), "weights": "pw", "key": 0}
    result = jb.bootstrap(frame, statistic, **unit, **options)
    return result.contrast("No - Yes") if job == "contrast" else result


def assert_equals_r(result, expected, rtol=1e-8):
    assert_allclose(np.ravel(result.estimate), expected[0], rtol=1e-8)
    assert_allclose(np.ravel(result.standard_error), expected[1], rtol=rtol)


@pytest.mark.parametrize("design", ["strat", "strat_fpc", "clus", "clus_fpc"])
@pytest.mark.parametrize("job", JOBS)
def test_the_jackknife_equals_r(job, design):
    result = run(job, design, Jackknife)
    assert_equals_r(result, R[f"jackknife {design}"][job])
    assert result.n_resamples == (200 if "strat" in design else 15)


@pytest.mark.parametrize("design", ["strat_fpc", "clus_fpc"])
@pytest.mark.parametrize("job", ["totals_by", "proportion"])
def test_the_jackknife_through_jax_equals_r(job, design):
    with jb.backend("jax"):
        assert_equals_r(run(job, design, Jackknife), R[f"jackknife {design}"][job])


@pytest.mark.parametrize("design", ["strat", "strat_fpc", "clus", "clus_fpc"])
@pytest.mark.parametrize("job", ["total", "totals_by"])
def test_rao_wu_gives_a_total_the_error_of_taylors_method(job, design):
    # 4.5 times the Monte Carlo error of a standard deviation, for a kurtosis of up to 4.
    result = run(job, design, RaoWu, n_resamples=40_000)
    assert_equals_r(result, R[f"taylor {design}"][job], rtol=4.5 * (3 / 4 / 40_000) ** 0.5)


def test_a_finite_population_has_the_same_draws_through_jax():
    native = run("totals_by", "clus_fpc", RaoWu, n_resamples=50)
    with jb.backend("jax"):
        compiled = run("totals_by", "clus_fpc", RaoWu, n_resamples=50)
    assert (native.backend, compiled.backend) == ("native", "jax")
    assert_allclose(compiled.replicates, native.replicates, rtol=1e-12)


@pytest.mark.parametrize("job", [job for job in JOBS if job != "ols"])
def test_supplied_weights_equal_r(job):
    statistic, columns = JOBS[job]
    frame = STRAT[[*columns, "pw"]].assign(**{f"pw{at}": SUPPLIED[:, at] for at in range(16)})
    result = jb.bootstrap(frame, statistic, scheme=ReplicateWeights("pw*", 4 / 16), weights="pw")
    assert_equals_r(result.contrast([1, -1]) if job == "contrast" else result, R["supplied"][job])


def test_least_squares_takes_negative_weights():
    """R's glm drops their rows, so this solves the normal equations."""
    x, scheme = np.column_stack([np.ones(200), STRAT.enroll]), ReplicateWeights(SUPPLIED, 1)
    result = jb.bootstrap(STRAT[["enroll", "api00"]], "ols", scheme=scheme, weights=STRAT.pw)
    expected = [np.linalg.solve(x.T * w @ x, x.T * w @ STRAT.api00) for w in SUPPLIED.T]
    assert_allclose(result.replicates, expected)


def test_groups_splits_and_omitted_rows_are_domains_of_supplied_weights():
    names = [f"r{at}" for at in range(16)]
    frame = STRAT[["sch.wide", "enroll", "pw"]].assign(**dict(zip(names, POSITIVE.T, strict=True)))
    options = {"scheme": ReplicateWeights(names, 0.25), "weights": "pw"}
    values = STRAT.enroll.to_numpy() * (STRAT["sch.wide"].to_numpy() == [["No"], ["Yes"]])
    deviations = values @ (POSITIVE - STRAT[["pw"]].to_numpy())
    errors = np.sqrt(0.25 * (deviations**2).sum(axis=1))
    groups = jb.bootstrap_groups(frame, "total", by="sch.wide", **options)
    assert_allclose(groups.to_frame()["standard_error"], errors)
    both = jb.bootstrap(jb.split(frame, "sch.wide", ["No", "Yes"]), Difference("total"), **options)
    assert_allclose(both.standard_error, np.sqrt(0.25 * (np.diff(deviations, axis=0) ** 2).sum()))
    gaps = frame.assign(enroll=frame.enroll.where(frame["sch.wide"] == "No")).drop(
        columns="sch.wide"
    )
    assert_allclose(
        jb.bootstrap(gaps, "total", nan_policy="omit", **options).standard_error, errors[0]
    )


def test_a_total_of_two_strata():
    y, w = np.array([4, 7, 5, 9, 6, 8]), np.array([10, 30, 20, 50, 15, 25])
    options = {"weights": w, "strata": [0, 0, 0, 1, 1, 1]}
    result = jb.bootstrap(y, "total", scheme="jackknife", **options)
    assert_allclose([result.estimate, result.standard_error], [1090, 353], atol=0.5)


@pytest.mark.parametrize("scheme", ["efron", "bayesian", "poisson", "rao_wu", "m_out_of_n"])
def test_the_total_of_a_subgroup_varies_with_its_size(scheme):
    """Its values are all 1, so that is its whole error. Equal weights keep their scale."""
    inside = np.arange(400) % 4 == 0
    options = {"weights": np.full(400, 5), "scheme": scheme, "key": 0, "nan_policy": "omit"}
    result = jb.bootstrap(np.where(inside, 1, np.nan), "total", **options)
    assert_allclose(result.estimate, 500)
    assert_allclose(result.standard_error, 5 * (400 * 0.25 * 0.75) ** 0.5, rtol=0.04)


def test_a_total_with_counts_is_that_of_the_rows_written_out():
    values, counts = np.arange(6.0) ** 2, np.array([30, 10, 5, 40, 2, 9])
    result = jb.bootstrap(values, "total", counts=counts, key=0)
    assert_allclose(result.estimate, values @ counts)
    assert_allclose(result.standard_error, values.repeat(counts).std() * 96**0.5, rtol=0.03)


def test_the_jackknife_of_a_mean_gives_students_interval_and_test():
    x = np.random.default_rng(0).normal(size=12)
    result, exact = jb.bootstrap(x, scheme="jackknife"), stats.ttest_1samp(x, 0.9)
    assert_allclose(list(result.interval(0.95, "best")), exact.confidence_interval())
    assert_allclose(result.pvalue(0.9, "best"), exact.pvalue, rtol=1e-6)
    assert_allclose(list(result.interval()), stats.norm.interval(0.95, x.mean(), stats.sem(x)))
    assert_allclose(result.interval().monte_carlo_error, 0, atol=1e-12)
    assert_allclose(jb.bootstrap(x, np.var, scheme="jackknife").bias, -x.var(ddof=1) / 12)


def test_independent_samples_take_turns():
    x, y = np.random.default_rng(0).normal(size=(2, 30))
    for statistic in ("difference", lambda a, b: a.mean() - b.mean()):
        result = jb.bootstrap((x, y[:20]), statistic, scheme="jackknife")
        assert result.n_resamples == 50
        assert_allclose(result.standard_error, np.hypot(stats.sem(x), stats.sem(y[:20])))


def test_listed_replicates_give_normal_regions_and_simultaneous_intervals():
    rows = np.random.default_rng(0).normal(size=(900, 2))
    result = jb.bootstrap(rows, scheme="jackknife")
    assert_allclose(result.covariance, np.cov(rows.T) / 900)
    area = np.pi * stats.chi2.ppf(0.95, 2) * np.linalg.det(result.covariance) ** 0.5
    assert_allclose(result.region(0.95, "ellipsoid").volume, area, rtol=0.05)
    reach = (result.interval(simultaneous=True).high - result.estimate) / result.standard_error
    assert_allclose(reach, stats.norm.ppf((1 + 0.95**0.5) / 2), rtol=0.02)


def test_a_share_under_supplied_weights_has_the_width_of_their_variance():
    """The clusters are seen only through the jackknife's weights."""
    rng, cluster = np.random.default_rng(0), np.arange(4000) // 40
    hit = rng.random(4000) < rng.beta(2, 2, 100)[cluster]
    scheme = ReplicateWeights((cluster[:, None] != np.arange(100)) * 100 / 99, 0.99)
    result = jb.bootstrap(hit, scheme=scheme)
    best = result.interval(0.95, "best")
    assert best.method == "binomial"
    assert_allclose(best.high - best.low, 2 * 1.984 * result.standard_error, rtol=0.04)


def test_a_certain_unit_adds_no_variance():
    y, strata = np.array([90.0, 1, 2, 6]), [0, 1, 1, 1]
    options = {"strata": strata, "weights": [1, 10, 10, 10], "key": 0}
    expected = (30**2 * 0.9 * y[1:].var(ddof=1) / 3) ** 0.5
    for scheme, rtol in ((Jackknife, 1e-12), (RaoWu, 0.03)):
        result = jb.bootstrap(y, "total", scheme=scheme(fpc=[1, 30, 30, 30]), **options)
        assert_allclose(result.standard_error, expected, rtol=rtol)


@pytest.mark.parametrize(
    "scheme", [ReplicateWeights(POSITIVE, 0.25), Jackknife(STRAT.N), RaoWu(STRAT.N.to_numpy())]
)
def test_they_save_and_load(scheme, tmp_path):
    frame = STRAT[["sch.wide", "enroll", "pw", "stype"]]
    statistics = {"all": "total", "each": By("sch.wide", "total")}
    options = {"weights": "pw", "strata": "stype", "n_resamples": 400, "key": 0}
    result = jb.bootstrap(frame, statistics, scheme=scheme, **options)
    result.save(tmp_path / "saved.zip")
    for again in (jb.load(tmp_path / "saved.zip"), pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(again.to_frame(method="best"), result.to_frame(method="best"))
        if isinstance(scheme, RaoWu):
            assert_allclose(again.extend(9).replicates["each"], result.extend(9).replicates["each"])


def test_what_a_variance_cannot_give_is_refused():
    result = jb.bootstrap(np.arange(30.0), scheme="jackknife")
    for call in (
        lambda: result.interval(method="percentile"),
        lambda: result.interval(calibrate=True),
        lambda: result.extend(5),
        lambda: result.region(method="studentized"),
        lambda: jb.coverage("normal", 0, 20, schemes="jackknife"),
    ):
        with pytest.raises(ValueError, match="fixed list of replicates"):
            call()
    with pytest.warns(jb.JaxbootWarning, match="jackknife misjudges"):
        jb.bootstrap(np.arange(30.0), "median", scheme="jackknife")


def test_negative_weights_are_cut_for_a_quantile():
    options = {"weights": STRAT.pw}
    with pytest.warns(jb.JaxbootWarning, match="4 replicate weights are negative"):
        found = jb.bootstrap(
            STRAT.enroll, "median", scheme=ReplicateWeights(SUPPLIED, 1), **options
        )
    cut = jb.bootstrap(
        STRAT.enroll, "median", scheme=ReplicateWeights(SUPPLIED.clip(0), 1), **options
    )
    assert_allclose(found.replicates, cut.replicates)


GAP = np.where(np.outer(np.arange(200) == 7, np.arange(16) == 3), np.nan, POSITIVE)


@pytest.mark.parametrize(
    ("scheme", "options", "message"),
    [
        (ReplicateWeights(GAP, 1), {}, "gap in row 7 of replicate 3"),
        (ReplicateWeights(POSITIVE.T, 1), {}, r"a row for each of the data's 200, not shape \(16"),
        (ReplicateWeights(POSITIVE, [1, 1]), {}, "scale has 2 numbers, for 16"),
        (ReplicateWeights(POSITIVE, 1), {"weights": None}, "Pass the survey's own weights"),
        (ReplicateWeights(["enrol", "pw"], 1), {}, "Did you mean 'enroll'"),
        (RaoWu(fpc=60), {"strata": STRAT.stype}, "stratum 'E' a population of 60, and it has 100"),
        (Jackknife(fpc=STRAT.N), {}, "fpc varies within the sample"),
    ],
)
def test_bad_designs_are_named(scheme, options, message):
    with pytest.raises(ValueError, match=message):
        jb.bootstrap(STRAT[["enroll"]], scheme=scheme, **{"weights": STRAT.pw, **options})


def test_factors_in_place_of_whole_weights_are_warned_of():
    with pytest.warns(jb.JaxbootWarning, match="pass whole weights"):
        jb.bootstrap(STRAT.enroll, scheme=ReplicateWeights(abs(PATTERN), 1), weights=STRAT.pw)


@pytest.mark.filterwarnings("ignore::jaxboot.JaxbootWarning")
def test_shares_of_labels():
    frame = pl.DataFrame({"q": list("baca") * 10, "r": [2, 10, None, 2] * 10})
    result = jb.bootstrap(frame, "proportion", nan_policy="omit", key=0)
    assert result.labels == ("q: a", "q: b", "q: c", "r: 2", "r: 10")
    assert_allclose(result.estimate, [2 / 3, 1 / 3, 0, 2 / 3, 1 / 3])
    exact = stats.binomtest(10, 30).proportion_ci()
    assert_allclose(list(result.select("q: b").interval(0.95, "best")), exact)
    with pytest.raises(ValueError, match=r"0\.5 is not one"):
        jb.bootstrap([0.5, 1, 2], "proportion")


def test_a_pattern_takes_its_series_and_mild_weights_must_match():
    x, w = np.arange(30.0), np.where(np.arange(30) > 14, 1.2, 0.8)
    factors = (1 - np.eye(30)) * 30 / 29
    frame = pd.DataFrame({"wave": x, "w": w} | {f"w{r}": w * factors[r] for r in range(30)})
    result = jb.bootstrap(frame, scheme=ReplicateWeights("w*", 29 / 30), weights="w")
    assert (result.labels, result.n_resamples) == (("wave",), 30)
    with pytest.raises(ValueError, match="Pass the survey's own weights"):
        jb.bootstrap(x, scheme=ReplicateWeights(factors * w[:, None], 29 / 30))
    with pytest.warns(jb.JaxbootWarning, match="pass whole weights"):
        jb.bootstrap(x, scheme=ReplicateWeights(factors, 29 / 30), weights=w)
