"""A saved result keeps what inference knew of its statistic and its scheme."""

import json
import pickle
import zipfile
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxboot as jb

SAVED = Path(__file__).parents[1] / "bootstrap"
Y = np.exp(np.sin(np.arange(30.0) ** 2) * 2)
OWN_SCHEME = jb.schemes.weighted(lambda key, n: jax.random.exponential(key, (n,)))


def reloaded(result, folder):
    result.save(folder / "saved.zip", overwrite=True)
    return jb.load(folder / "saved.zip")


def assert_same_intervals(found, expected):
    for method in ("auto", "best"):
        ours, theirs = found.interval(0.8, method), expected.interval(0.8, method)
        assert (ours.method, ours.notes) == (theirs.method, theirs.notes)
        assert_allclose(list(ours), list(theirs))


def mean(x):
    return np.median(x)


@pytest.mark.filterwarnings("ignore:.*not valid for an extreme")
@pytest.mark.parametrize(
    ("statistic", "scheme"),
    [
        (np.mean, "efron"),
        (np.median, "efron"),
        (np.max, "efron"),
        (np.max, jb.schemes.MOutOfN(8)),
        (mean, "efron"),
        (jb.statistics.weighted(lambda x, w: np.asarray(w) @ np.log(x)), "bayesian"),
        ("skewness", OWN_SCHEME),
        ("median", OWN_SCHEME),
    ],
)
def test_saving_changes_no_interval(statistic, scheme, tmp_path):
    result = jb.bootstrap(Y, statistic, scheme=scheme, n_resamples=199, key=1)
    loaded = reloaded(result, tmp_path)
    assert_same_intervals(loaded, result)
    assert_same_intervals(reloaded(loaded, tmp_path), result)
    assert loaded.notes == result.notes


def test_a_method_that_needs_absent_code_is_given_up_with_a_warning(tmp_path):
    result = jb.bootstrap(Y, scheme=OWN_SCHEME, n_resamples=199, key=1)
    with pytest.warns(jb.JaxbootWarning, match="best method is 'hull'.* pass scheme="):
        assert reloaded(result, tmp_path).interval(0.8, "best").method == "expanded"
    assert_same_intervals(jb.load(tmp_path / "saved.zip", scheme=OWN_SCHEME), result)
    logged = jb.bootstrap(Y, "median", n_resamples=199, key=1).transform(np.log)
    with pytest.warns(jb.JaxbootWarning, match="best method is 'binomial'.* transform it after"):
        assert_allclose(
            list(reloaded(logged, tmp_path).interval(0.8, "best")),
            list(logged.interval(0.8, "expanded")),
        )


def test_an_old_files_function_is_known_by_its_replicates_and_not_by_its_name():
    assert_same_intervals(
        jb.load(SAVED / "format_1_numpy.zip"), jb.bootstrap(Y, np.median, n_resamples=199, key=1)
    )
    namesake = jb.load(SAVED / "format_1_namesake.zip")
    assert (namesake.labels, namesake.estimate) == (("median",), np.median(Y))
    assert namesake.interval(0.8, "best").method == "expanded"


def test_the_second_releases_pickles_open():
    pairs = pickle.loads((SAVED / "release_2.pickle").read_bytes())
    for result, ends in pairs:
        assert_allclose(list(result.interval(0.8)), ends)
    methods = [result.interval(0.8, "best").method for result, _ in pairs]
    assert methods == ["binomial", "expanded", "expanded", "binomial"]


def test_the_saved_sample_of_format_4_opens_and_extends():
    with zipfile.ZipFile(SAVED / "format_4.zip") as archive:
        assert json.loads(archive.read("result.json"))["format_version"] == 4
    rows = np.arange(30)
    design = {"strata": rows % 2, "weights": 1 + rows % 3, "nan_policy": "omit", "key": 1}
    fresh = jb.bootstrap(np.where(rows % 5, Y, np.nan), np.mean, n_resamples=199, **design)
    assert_same_intervals(jb.load(SAVED / "format_4.zip"), fresh)
    longer = jb.load(SAVED / "format_4.zip", statistic=np.mean).extend(9)
    assert_allclose(longer.replicates, fresh.extend(9).replicates)


def survey_contrast():
    rows = np.arange(30)
    statistics = jb.statistics.By(rows % 3, {"total": "total", "mean": "mean"})
    design = {"strata": rows % 2, "weights": 1 + rows % 4, "scheme": jb.schemes.Jackknife(fpc=90)}
    return jb.bootstrap(Y, statistics, **design).select("total").contrast("pairwise")


def test_the_saved_contrast_of_a_survey_opens():
    assert_same_intervals(jb.load(SAVED / "format_4_contrast.zip"), survey_contrast())


def test_a_log_concave_regressions_bootstrap_pickles_and_saves(tmp_path):
    fit = jb.logconcave.regression(np.arange(30.0), Y, n_candidates=5, key=0)
    result = fit.bootstrap(59, key=0)
    for again in (pickle.loads(pickle.dumps(result)), reloaded(result, tmp_path)):
        assert_same_intervals(again, result)
