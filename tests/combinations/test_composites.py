"""Dicts of statistics, `By`, and differences of any statistic."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import metrics

import jaxboot as jb
from jaxboot.statistics import F1, OLS, By, Difference, Quantile, weighted
from support import without_native

pytestmark = pytest.mark.filterwarnings("ignore::jaxboot.JaxbootWarning")

RNG, N = np.random.default_rng(0), 180
X, Y = RNG.normal(size=N), RNG.lognormal(sigma=0.6, size=N)
FRAME = pd.DataFrame({"g": RNG.choice(list("cab"), N), "x": X, "y": Y + X / 2})
OPTIONS = {"n_resamples": 399, "key": 3}
DESIGNS = {
    "plain": {},
    "bayesian": {"scheme": "bayesian"},
    "strata": {"strata": np.arange(N) % 4},
    "counts": {"counts": 1 + np.arange(N) % 3},
    "clusters": {"clusters": np.arange(N) // 4},
    "survey": {
        "strata": np.arange(N) // 40,
        "clusters": np.arange(N) // 5,
        "weights": Y,
        "scheme": "rao_wu",
    },
    "blocks": {"scheme": jb.schemes.MovingBlock(4)},
}


def spread(y, sample_weight=None):
    return np.average(abs(y - np.average(y, weights=sample_weight)), weights=sample_weight)


SEVERAL = {"mean": "mean", "p90": Quantile(0.9), "total": "total", "own": spread, "np": np.std}


def table(result, **options):
    return pd.DataFrame(result._columns(0.9, options.pop("method", "best"), **options))


@pytest.mark.parametrize("design", DESIGNS)
def test_each_of_a_dict_is_what_it_is_alone(design):
    together = jb.bootstrap(Y, SEVERAL, **DESIGNS[design], **OPTIONS)
    best = together.interval(0.9, "best")
    assert together.labels == tuple(SEVERAL)
    for name, statistic in SEVERAL.items():
        if design == "counts":  # Beside a plain function, they are written out.
            alone = jb.bootstrap(Y.repeat(DESIGNS[design]["counts"]), statistic, **OPTIONS)
        else:
            alone = jb.bootstrap(Y, statistic, **DESIGNS[design], **OPTIONS)
        assert_allclose(together.replicates[name], alone.replicates, rtol=1e-10)
        own = alone.interval(0.9, "best")
        assert_allclose([best.low[name], best.high[name]], list(own), rtol=1e-8)
        assert together.select(name).interval(0.9, "best").method == own.method


@pytest.mark.parametrize("scheme", ["efron", "multinomial", "dirichlet_process", "wild"])
def test_built_in_statistics_stay_native_and_have_a_jax_form(scheme):
    statistics = {"mean": "mean", "median": "median"}
    found = jb.bootstrap(Y, statistics, scheme=scheme, **OPTIONS)
    assert found.backend == jb.bootstrap(Y, "median", scheme=scheme, **OPTIONS).backend
    with jb.backend("jax"):
        compiled = jb.bootstrap(Y, statistics, scheme=scheme, **OPTIONS)
    for name in statistics:
        assert_allclose(
            found.replicates[name], jb.bootstrap(Y, name, scheme=scheme, **OPTIONS).replicates
        )
        assert_allclose(compiled.replicates[name], found.replicates[name], rtol=1e-6)


def test_a_dict_under_jit():
    statistics = {"mean": "mean", "total": "total"}
    found = jax.jit(lambda y: jb.replicate(0, y, statistics, "efron", 5))(Y)
    assert_allclose(found["total"], N * found["mean"], rtol=1e-5)


def test_a_function_beside_a_built_in_statistic_needs_no_native_kernels():
    expected = jb.bootstrap(Y, SEVERAL, n_resamples=9, key=0)
    with without_native():
        found = jb.bootstrap(Y, SEVERAL, n_resamples=9, key=0)
    assert_allclose(found._flat, expected._flat)


def test_statistics_that_read_the_data_in_other_ways_share_their_rows_and_draws():
    frame = FRAME.assign(z=np.where(np.arange(N) % 9, Y, np.nan))
    models = {"short": OLS("y ~ x"), "long": OLS("y ~ x + z + g")}
    result = jb.bootstrap(frame, models, nan_policy="omit", **OPTIONS)
    assert result.n_omitted == 20
    for name, model in models.items():
        assert_allclose(
            result.replicates[name], jb.bootstrap(frame.dropna(), model, **OPTIONS).replicates
        )
    change = result.contrast("short.x - long.x")
    own = result.replicates["short"][:, 1] - result.replicates["long"][:, 1]
    assert_allclose(change.replicates, own)
    assert change.interval(0.9, "best").method == "expanded"


def by_hand(function, frame, design):
    """Each group's value under the weights of each resample."""
    design = DESIGNS[design]
    drawn = jb.resamples(frame, **design, **OPTIONS)
    inside = [(frame.g == label).to_numpy() for label in "abc"]
    return np.array(
        [[function(frame[rows], one.weights[rows]) for rows in inside] for one in drawn]
    )


def slope(frame, weights):
    return np.polyfit(frame.x, frame.y, 1, w=weights**0.5)[0]


@pytest.mark.parametrize("design", [name for name in DESIGNS if name != "counts"])
@pytest.mark.parametrize(
    ("statistic", "function"),
    [
        ("mean", lambda d, w: np.average(d.y, weights=w)),
        ("total", lambda d, w: d.y @ w),
        ("variance", lambda d, w: np.cov(d.y, aweights=w, ddof=0)),
        (spread, lambda d, w: spread(d.y, w)),
    ],
    ids=["mean", "total", "variance", "function"],
)
def test_by_gives_each_group_from_one_draw_of_the_design(statistic, function, design):
    statistic = (
        (lambda d, sample_weight=None: spread(np.ravel(d), sample_weight))
        if statistic is spread
        else statistic
    )
    result = jb.bootstrap(FRAME[["g", "y"]], By("g", statistic), **DESIGNS[design], **OPTIONS)
    assert result.labels == ("a", "b", "c")
    assert_allclose(result.replicates[:40], by_hand(function, FRAME, design)[:40], rtol=1e-9)
    for method in ("auto", "best"):
        low, high = result.contrast("pairwise").interval(0.9, method)
        assert (low < high).all()


def test_a_model_by_group():
    result = jb.bootstrap(FRAME, By("g", OLS("y ~ x")), **OPTIONS)
    assert_allclose(result.select("x").replicates[:20], by_hand(slope, FRAME, "plain")[:20])
    assert result.contrast("a - b").labels == ("a: Intercept - b: Intercept", "a: x - b: x")


@pytest.mark.parametrize("design", ["plain", "strata", "clusters", "counts"])
@pytest.mark.slow
def test_groups_have_the_same_studentized_intervals_through_jax(design):
    def ends():
        result = jb.bootstrap(FRAME, By("g"), **DESIGNS[design], **OPTIONS)
        both = result, result.contrast("a: y - c: x")
        return np.hstack([np.ravel(list(one.interval(0.9, "studentized"))) for one in both])

    native = ends()
    with jb.backend("jax"):
        assert_allclose(ends(), native, rtol=1e-8)


def test_a_groups_share_has_its_exact_interval():
    frame = pd.DataFrame({"g": ["none"] * 30 + ["some"] * 50, "hit": np.arange(80) >= 70})
    found = jb.bootstrap(frame, By("g"), **OPTIONS).interval(0.95, "best")
    alone = [
        jb.bootstrap(own.hit, **OPTIONS).interval(0.95, "best") for _, own in frame.groupby("g")
    ]
    assert_allclose(np.array(list(found)).T, list(map(list, alone)))


def test_the_ways_to_name_groups():
    expected = jb.bootstrap(FRAME[["g", "y"]], By("g"), **OPTIONS).replicates
    codes = FRAME.g.map({"a": 1, "b": 2, "c": 10})
    for data, column in (
        (FRAME.y, FRAME.g),
        (np.column_stack([codes, FRAME.y]), 0),
        (FRAME.y, list(codes)),
    ):
        assert_allclose(jb.bootstrap(data, By(column), **OPTIONS).replicates, expected)
    frame = FRAME.assign(x=FRAME.x > 0)
    crossed = jb.bootstrap(frame, By(["g", "x"]), **OPTIONS)
    assert crossed.labels[:3] == ("a, False", "a, True", "b, False")
    assert_allclose(crossed.estimate, frame.groupby(["g", "x"]).y.mean())


def test_differences_by_group():
    arms = jb.split(FRAME.assign(x=FRAME.x > 0), "x", [True, False])
    means = FRAME.groupby([FRAME.x > 0, "g"]).y.mean()
    for statistic in (By("g", "difference"), Difference(By("g"))):
        result = jb.bootstrap(arms, statistic, **OPTIONS)
        assert_allclose(result.estimate, means[True] - means[False])
        assert result.interval(0.9, "best").method == "hull"
    test = jb.permutation_test(arms, Difference({"all": "total", "each": By("g")}), **OPTIONS)
    alone = jb.permutation_test(
        tuple(arm.y for arm in arms), lambda a, b: a.sum() - b.sum(), **OPTIONS
    )
    assert_allclose(test.null_distribution["all"].ravel(), alone.null_distribution)


@pytest.mark.parametrize(
    ("data", "statistic", "message"),
    [
        (FRAME, By("h"), "Unknown By column 'h'"),
        (FRAME.assign(g=FRAME.g.where(FRAME.index != 4)), By("g"), "'g' has no label in row 4"),
        (FRAME.assign(g=FRAME.g.where(FRAME.index > 0, "d")), By("g", "ols"), "In the group 'd'"),
        (Y, By("g"), "data is not one frame"),
        (Y, {}, "distinct names"),
    ],
)
def test_bad_input_is_named(data, statistic, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jb.bootstrap(data, statistic if statistic else dict(statistic))


def test_a_scheme_must_suit_them_all():
    with pytest.raises(ValueError, match="one way for 'mean' and in another for 'max'"):
        jb.bootstrap(Y, {"a": "mean", "b": "max"}, scheme="m_out_of_n")
    with pytest.raises(ValueError, match="have no groups"):
        jb.bootstrap(FRAME, By("g"), scheme="wild")
    notes = jb.bootstrap(Y, {"a": "mean", "b": "max"}, **OPTIONS).notes
    assert any("not valid for an extreme such as 'max'" in note for note in notes)


def test_they_save_load_extend_and_calibrate(tmp_path):
    statistics = {"groups": By("g", {"mean": "mean", "median": "median"}), "own": spread}
    frame = FRAME[["g", "y"]]
    result = jb.bootstrap(frame, statistics, **OPTIONS)
    result.save(path := tmp_path / "saved.zip")
    for again in (
        jb.load(path),
        jb.load(path, statistic=statistics),
        pickle.loads(pickle.dumps(result)),
    ):
        for method in ("auto", "best"):
            pd.testing.assert_frame_equal(table(again, method=method), table(result, method=method))
    longer = jb.load(path, statistic=statistics).extend(5)
    assert_allclose(longer._flat, jb.bootstrap(frame, statistics, n_resamples=404, key=3)._flat)
    with pytest.raises(ValueError, match="holds no code"):
        jb.load(path).extend(5)
    sizes = {"level": 0.8, "calibrate": (40, 40)}
    calibrated = jb.bootstrap(Y, {"a": "mean", "b": "std"}, **OPTIONS).interval(**sizes)
    assert calibrated.low["b"] == jb.bootstrap(Y, "std", **OPTIONS).interval(**sizes).low


def test_simultaneous_intervals_and_tests_span_the_statistics():
    result = jb.bootstrap(Y, {"a": "mean", "b": "median", "c": "std"}, n_resamples=4999, key=0)
    single, joint = table(result), table(result, simultaneous=True)
    assert list(joint.method) == ["hull", "binomial", "hull"]
    assert ((joint.low < single.low) & (single.high < joint.high)).all()
    null = dict(zip("abc", joint.low, strict=True))
    assert_allclose(min(result.pvalue(null, "best", adjust="max_t").values()), 0.1, atol=0.02)


@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize("form", ["apart", "paired", "columns"])
@pytest.mark.parametrize(
    "function",
    [
        lambda y: y.std(),
        np.std,
        lambda y, axis=0: np.std(y, axis=axis),
        weighted(lambda y, w: np.cov(y, aweights=w, ddof=0) ** 0.5),
    ],
    ids=["plain", "numpy", "axis", "weighted"],
)
def test_the_difference_of_a_function(function, form, relative):
    data = {"apart": (Y, X[:50]), "paired": (Y, X), "columns": np.column_stack([Y, X])}[form]
    options = OPTIONS | {"paired": form == "paired" or None}
    found, expected = (
        jb.bootstrap(data, Difference(one, relative), **options) for one in (function, "std")
    )
    assert_allclose(found.replicates, expected.replicates, rtol=1e-8, atol=1e-12)
    assert_allclose(list(found.interval()), list(expected.interval()), rtol=1e-6)


def test_a_difference_of_differences_and_of_a_function_with_weights():
    arms = np.column_stack([X, Y])[:100], np.column_stack([X, Y])[100:]
    found = jb.bootstrap(arms, Difference(Difference()), **OPTIONS)
    changes = tuple(arm[:, 0] - arm[:, 1] for arm in arms)
    assert_allclose(found.replicates, jb.bootstrap(changes, "difference", **OPTIONS).replicates)
    mean = lambda y, sample_weight=None: np.average(y, weights=sample_weight)  # noqa: E731
    both = (
        jb.bootstrap(changes, Difference(one), scheme="bayesian", **OPTIONS)
        for one in (mean, "mean")
    )
    assert_allclose(*(one.replicates for one in both))


@pytest.mark.parametrize("design", ["bayesian", "survey"])
def test_a_function_with_sample_weight_takes_any_weights(design):
    data, options = (
        (X > 0, X + Y > 1),
        {"paired": True, **DESIGNS[design], "n_resamples": 30, "key": 0},
    )
    found, expected = (jb.bootstrap(data, one, **options) for one in (metrics.f1_score, F1()))
    assert_allclose(found.estimate, expected.estimate)
    assert_allclose(found.replicates, expected.replicates)


def test_a_number_for_each_column_keeps_the_columns_names():
    frame = FRAME[["x", "y"]]
    assert jb.bootstrap(frame, lambda r: r.mean(0) / r.std(0), **OPTIONS).labels == ("x", "y")
    fitted = jb.bootstrap(frame, lambda r: np.polyfit(r[:, 0], r[:, 1], 1), **OPTIONS)
    assert fitted.labels == ("statistic[0]", "statistic[1]")


def test_sample_weight_may_be_required_and_a_sum_of_it_is_warned_of():
    def mean(y, sample_weight):
        return np.average(y, weights=sample_weight)

    for design in ({}, {"weights": Y}):
        found, expected = (jb.bootstrap(X, one, **design, **OPTIONS) for one in (mean, "mean"))
        assert_allclose(found.replicates, expected.replicates)
    statistics = {"mean": mean, "sum": lambda y, sample_weight: y @ sample_weight}
    notes = jb.bootstrap(Y, statistics, weights=Y, **OPTIONS).notes
    assert ["'statistic'" in note for note in notes if "no total" in note] == [True]


def test_a_group_with_no_complete_row_is_noted():
    frame = FRAME.assign(y=FRAME.y.where(FRAME.g != "b"))
    result = jb.bootstrap(frame[["g", "y"]], By("g"), nan_policy="omit", **OPTIONS)
    assert result.labels == ("a", "c")
    assert any("The group 'b' has no row" in note for note in result.notes)
