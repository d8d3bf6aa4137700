"""`column=` and `permute="residuals"`, against refits of every arrangement."""

import itertools
import pickle

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from jaxboot.statistics import GLM, OLS
from support import compiles_at_most

permuted = jb.permutation_test
TRIAL = pd.DataFrame(
    {
        "base": [10, 13, 8, 18, 16, 10, 14, 18, 8, 12],
        "treat": [1] * 5 + [0] * 5,
        "y": [12, 15, 10, 21, 18, 10, 14, 18, 8, 13],
    }
)
MODEL = OLS("y ~ base + treat")
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "site": list("aabbabab"),
        "arm": list("ppqqqrpq"),
        "dose": [1.0, 1, 1, 1, 1, 2, 2, 5],
        "x": RNG.uniform(1, 3, size=8),
        "y": RNG.normal(size=8),
    }
)


def t_values(design, y, groups=None, robust=False):
    if np.linalg.matrix_rank(design) < design.shape[1]:
        return np.full(design.shape[1], np.nan)
    if groups is not None:
        return sm.OLS(y, design).fit(cov_type="cluster", cov_kwds={"groups": groups}).tvalues
    return sm.OLS(y, design).fit(cov_type="HC1" if robust else "nonrobust").tvalues


def distinct_orders(values):
    """The data's own comes first."""
    return list(dict.fromkeys(itertools.permutations(values)))


def assert_enumerates(found, values, tested, by_size=True):
    """`values` has the statistic of every arrangement, and first of the data."""
    values = np.array(values)
    assert found.exact
    assert_allclose(found.statistic, values[0], rtol=1e-7, atol=1e-9)
    values, null = values[:, tested], found.null_distribution[:, tested]
    assert_allclose(np.sort(null, 0), np.sort(values, 0), rtol=1e-7, atol=1e-9)
    tails = np.minimum((values <= values[0] + 1e-9).sum(0), (values >= values[0] - 1e-9).sum(0))
    extreme = (abs(values) >= abs(values[0]) - 1e-9).sum(0) if by_size else 2 * tails
    assert_allclose(found.pvalue[tested], np.minimum(extreme / (values == values).sum(0), 1))
    assert np.isfinite(found.pvalue).sum() == values.shape[1]


def test_a_shuffled_response_is_warned_of_and_keeps_its_numbers():
    with pytest.warns(jb.JaxbootWarning, match="no term matters.*column=.*'residuals'"):
        found = permuted(TRIAL, MODEL, permute="pairs", key=0)
    assert found.pvalue[2] == pytest.approx(0.476, abs=0.03)
    assert_allclose(
        found.statistic, sm.OLS(TRIAL.y, sm.add_constant(TRIAL.iloc[:, :2])).fit().params
    )
    assert permuted(FRAME, OLS("y ~ arm"), permute="pairs", n_resamples=9, key=0).notes == ()


@pytest.mark.parametrize(
    ("data", "model", "column"),
    [
        (TRIAL, MODEL, "treat"),
        (pl.DataFrame(TRIAL.to_dict("list")), MODEL, 1),
        (TRIAL, "ols", "treat"),
        (TRIAL.to_numpy(np.float32), "ols", -2),
        ((TRIAL.to_numpy()[:, :2], TRIAL.y.to_numpy()), "ols", 1),
        (TRIAL * [1e-150, 3e100, 1e150] + [1e-142, 1e109, 1e158], MODEL, "treat"),
    ],
)
def test_the_treatment_alone_moves(data, model, column):
    with compiles_at_most(0):
        found = permuted(data, model, permute="pairs", column=column)
    assert (found.exact, found.n_resamples, found.backend) == (True, 252, "native")
    assert_allclose(found.pvalue, [np.nan, np.nan, 2 / 252])
    assert "no p-value for" in found.notes[0]


@pytest.mark.filterwarnings("ignore:.*arrangements give NaN")
@pytest.mark.parametrize(
    ("formula", "column", "robust"),
    [
        ("y ~ x + arm", "arm", False),
        ("y ~ x * np.log(dose)", "dose", True),
        ("y ~ 0 + site + I((x + dose) ** 2) + center(dose)", "dose", False),
        ("y ~ x + site * I(dose > 1)", "dose", False),
    ],
)
def test_every_term_of_the_column_is_made_afresh(formula, column, robust):
    frame = FRAME.iloc[1:7] if column == "arm" else FRAME.assign(dose=[1, 2, 1, 1, 1, 2, 1, 1])
    frame = frame.assign(dose=[1, 1, 1, 1, 1, 1, 2, 5]) if "center" in formula else frame
    spec = formulaic.model_matrix(formula, frame).rhs.model_spec
    designs = (
        spec.get_model_matrix(frame.assign(**{column: order})).to_numpy(float)
        for order in distinct_orders(frame[column])
    )
    expected = [t_values(design, frame.y.to_numpy(), robust=robust) for design in designs]
    dirty = pd.concat([frame.iloc[:1].assign(x=np.nan), frame, frame.iloc[:1].assign(y=np.inf)])
    options = {"column": column, "studentize": robust, "nan_policy": "omit"}
    found = permuted(dirty, OLS(formula), permute="pairs", **options)
    assert_enumerates(found, expected, [column in name for name in found.labels])


def test_an_arrangement_that_repeats_a_covariate_is_left_out():
    frame = TRIAL.assign(base=[1, 1, 1, 1, 0, 1, 0, 0, 0, 0])
    with pytest.warns(jb.JaxbootWarning, match="2 of 252 arrangements give NaN"):
        permuted(frame, MODEL, permute="pairs", column="treat")


def test_a_treatment_moves_by_uneven_clusters_within_strata():
    clusters, sites = (
        np.repeat(np.arange(7), [2, 1, 3, 2, 1, 4, 2]),
        np.array([0, 1, 0, 1, 0, 1, 1]),
    )
    (x, y), treated = RNG.normal(size=(2, 15)), np.array([1, 1, 0, 0, 0, 1, 0])
    orders = (np.array(one) for one in distinct_orders(treated))
    expected = [
        t_values(np.column_stack([x**0, x, one[clusters]]), y, clusters)
        for one in orders
        if one @ sites == 2
    ]
    frame = pd.DataFrame({"id": clusters, "site": sites[clusters], "x": x, "t": treated[clusters]})
    options = {"column": 3, "clusters": "id", "strata": "site", "studentize": True}
    assert_enumerates(
        permuted(frame.assign(y=y), "ols", permute="pairs", **options), expected, [2], by_size=False
    )


def freedman_lane(design, y, orders, **options):
    """As the paper has it: fit without the term, permute, add the fit back, and fit in full."""
    found = np.empty((len(orders), design.shape[1]))
    for j in range(design.shape[1]):
        reduced = sm.OLS(y, np.delete(design, j, axis=1)).fit()
        for at, order in enumerate(orders):
            response = reduced.fittedvalues + reduced.resid[list(order)]
            found[at, j] = t_values(design, response, **options)[j]
    return found


DESIGN = np.column_stack([np.ones(8), FRAME.x, FRAME.dose])
BLOCKS = [np.arange(8).reshape(4, 2)[list(one)].ravel() for one in distinct_orders(range(4))]
IN_STRATA = [
    (*a, *b, *c)
    for a, b, c in itertools.product(*map(distinct_orders, [(0, 1), (2, 3, 4), (5, 6, 7)]))
]


@pytest.mark.parametrize(
    ("options", "orders", "errors"),
    [
        ({"strata": list("aabbbccc")}, IN_STRATA, {}),
        ({"strata": list("aabbbccc"), "studentize": True}, IN_STRATA, {"robust": True}),
        (
            {"clusters": np.arange(8) // 2, "studentize": True},
            BLOCKS,
            {"groups": np.arange(8) // 2},
        ),
    ],
)
def test_residuals_are_freedman_and_lanes(options, orders, errors):
    found = permuted(FRAME, OLS("y ~ x + dose"), permute="residuals", **options)
    expected = freedman_lane(DESIGN, FRAME.y.to_numpy(), orders, **errors)
    # The model has no term for the strata, so with those t is not centred at 0.
    assert_enumerates(found, expected, [1, 2], by_size="strata" not in options)
    assert "no p-value for Intercept" in found.notes[0]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(*[st.integers(0, 2)] * 3), min_size=5, max_size=5),
    st.sampled_from([(0.3, 0.1), (1e6, 7e-120), (-40.0, 1e130)]),
)
@pytest.mark.filterwarnings("ignore:The statistic is the same")
def test_residuals_keep_their_ties_in_any_units(rows, frame):
    data = np.array(rows)
    design = np.column_stack([np.ones(5, int), data[:, :2]])
    assume(np.linalg.matrix_rank(design) == 3)

    def left(columns, values):
        """The residuals, times a determinant that makes them whole."""
        hat = np.linalg.det(columns.T @ columns) * (np.eye(5) - columns @ np.linalg.pinv(columns))
        return values @ np.rint(hat).astype(int)

    expected = []
    for j in (1, 2):
        others = np.delete(design, j, axis=1)
        moved = np.array(list(itertools.permutations(left(others, data[:, 2]))))
        tops, bottoms = moved @ left(others, design[:, j]), (left(design, moved) ** 2).sum(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            squares = np.where(tops == 0, 0, tops * abs(tops) / bottoms)
        expected.append(np.mean(squares >= squares[0]))
    moved = (data + frame[0]) * frame[1]
    found = permuted(moved, "ols", permute="residuals", alternative="greater")
    assert_allclose(found.pvalue[1:], expected)


def test_residuals_hold_the_level_beside_a_strong_and_correlated_covariate():
    rng, trials = np.random.default_rng(1), 400
    z, own, errors = rng.exponential(size=(3, trials, 25))
    data = np.stack([z, z + own / 3, 5 * z + errors], axis=2)
    found = [
        permuted(one, "ols", permute="residuals", n_resamples=99, key=0).pvalue for one in data
    ]
    rejected = np.mean(np.array(found) <= 0.1, axis=0)
    assert rejected[1] > 0.9
    assert abs(rejected[2] - 0.1) < 3 * np.sqrt(0.1 * 0.9 / trials)


def test_terms_without_a_p_value_do_not_count_in_an_adjustment():
    options = {"permute": "residuals", "key": 0, "n_resamples": 999}
    raw = permuted(FRAME, OLS("y ~ x + site"), strata="site", **options)
    assert np.isnan(raw.pvalue).tolist() == [True, False, True]
    for adjust in ("holm", "max_t"):
        found = permuted(FRAME, OLS("y ~ x + site"), strata="site", adjust=adjust, **options)
        assert_array_equal(pickle.loads(pickle.dumps(found)).pvalue, raw.pvalue)


@pytest.mark.parametrize(
    "options",
    [
        {
            "permute": "residuals",
            "studentize": True,
            "clusters": np.arange(10) // 2,
            "n_resamples": 99,
        },
        {"permute": "pairs", "column": "treat", "strata": np.arange(10) % 2},
        {"permute": "pairs", "column": "base", "n_resamples": 99, "adjust": "max_t"},
    ],
)
def test_back_ends_agree_and_the_native_one_compiles_nothing(options):
    model = OLS("y ~ base * treat")
    with compiles_at_most(0):
        found = permuted(TRIAL, model, key=1, **options)
    with jb.backend("jax"):
        expected = permuted(TRIAL, model, key=1, **options)
    assert (found.backend, expected.backend) == ("native", "jax")
    assert_allclose(found.null_distribution, expected.null_distribution, atol=1e-9)
    assert_array_equal(found.pvalue, expected.pvalue)


@pytest.mark.parametrize("column", [0, 1, 2])
def test_any_one_column_of_a_correlation_moves(column):
    data = np.column_stack([[1, 1, 2, 3, 3], FRAME.x[:5], [0, 1, 1, 0, 1]])
    expected = [
        np.corrcoef(np.where(np.arange(3) == column, np.array(order)[:, None], data).T)
        for order in distinct_orders(data[:, column])
    ]
    with compiles_at_most(0):
        found = permuted(data, "correlation", permute="pairs", column=column)
    assert_allclose(np.sort(found.null_distribution, 0), np.sort(expected, 0), atol=1e-12)


@pytest.mark.parametrize("library", [pd, pl])
def test_a_function_gets_its_frame_with_one_column_moved(library):
    def total(frame):
        assert list(frame["arm"]) == list(FRAME.arm)
        return np.array(frame["y"])[np.array(frame["site"]) == "a"].sum()

    frame = library.DataFrame(FRAME.to_dict("list"))
    found = permuted(frame, total, permute="pairs", column="site")
    expected = list(map(sum, itertools.combinations(FRAME.y, 4)))
    assert_allclose(np.sort(found.null_distribution), np.sort(expected))


def test_a_function_of_arrays_gets_one_column_moved():
    x, y = np.column_stack([FRAME.x[:5], FRAME.dose[3:]]), FRAME.y.to_numpy()[:5]
    found = permuted((x, y), lambda x, y: x.prod(axis=1) @ y, permute="pairs", column=1)
    expected = [(x[:, 0] * y) @ order for order in distinct_orders(x[:, 1])]
    assert_allclose(np.sort(found.null_distribution), np.sort(expected))


def test_a_poisson_coefficient_is_refitted():
    frame = TRIAL.iloc[2:8]
    found = permuted(frame, GLM("poisson", "y ~ base + treat"), permute="pairs", column="treat")
    designs = (
        np.column_stack([np.ones(6), frame.base, one]) for one in distinct_orders(frame.treat)
    )
    fits = [sm.GLM(frame.y.to_numpy(), one, sm.families.Poisson()).fit().params for one in designs]
    assert_enumerates(found, fits, [2], by_size=False)
    assert "assigned at random" in found.notes[1]


def moving(column, data=TRIAL, model=MODEL, **options):
    return lambda: permuted(data, model, **{"permute": "pairs", "column": column, **options})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (moving("treet"), "Did you mean 'treat'"),
        (moving(3), "at most 2"),
        (moving("treat", permute="residuals"), "Use 'pairs'"),
        (moving("treat", TRIAL.to_numpy(), "ols"), "Pass a position"),
        (moving("base", model=OLS("y ~ treat")), "does not use the column 'base'"),
        (moving("base", model=OLS("I(y - base) ~ treat")), "a column of its own"),
        (moving("base", model=OLS("y ~ I(base / base[treat == 1].sum())")), "other rows"),
        (moving("treat", strata=TRIAL.treat), "differ in the column"),
        (moving("base", clusters=np.arange(10) // 3), "same throughout each cluster"),
        (moving(0, np.column_stack([np.ones(10), TRIAL]), "ols"), "is constant"),
        (moving(None, permute="residuals", model="difference"), "for least squares"),
        (moving(None, permute="residuals", model=GLM("poisson")), "column="),
        (moving(None, permute="residuals", clusters=np.arange(10) // 3), "scheme='wild'"),
        (moving(None, model=OLS("y ~ 1"), permute="residuals"), "permute='signs'"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
