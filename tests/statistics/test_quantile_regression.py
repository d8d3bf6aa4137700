"""Quantile regression against quantreg's values and SciPy's linear programs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import jaxboot as jb
from jaxboot.statistics import QuantileRegression
from support import drawn_weights, example, in_each_variant, without_native

ENGEL = example("engel")


def loss(design, y, weights, q, fit):
    residuals = y - design @ fit
    return weights @ (residuals * (q - (residuals < 0)))


def least_loss(design, y, weights, q):
    bounds = np.column_stack([(q - 1) * weights, q * weights])
    return -linprog(-y, A_eq=design.T, b_eq=np.zeros(design.shape[1]), bounds=bounds).fun


def test_engels_data_give_quantregs_fits_and_errors():
    model = QuantileRegression([0.1, 0.5, 0.9], "foodexp ~ income")
    fit = jb.bootstrap(ENGEL, model, key=0)
    intercepts = [110.141574295691, 81.482247652302, 67.350871886452]
    slopes = [0.401765759214, 0.560180550908, 0.686299480735]
    assert_allclose(fit.estimate.T, [intercepts, slopes], 1e-10)
    assert_allclose(fit.standard_error[1], [27.1496, 0.0348435], 0.04)
    assert fit.labels[:2] == ("10%: Intercept", "10%: income")
    assert fit.contrast("`90%: income` - `10%: income`").interval(method="best").low > 0.1


def test_weights_give_quantregs_fit():
    model, weights = (
        QuantileRegression(0.25, "log(foodexp) ~ log(income)"),
        1 + np.arange(1, 236) % 5,
    )
    for design in ({"weights": weights}, {"counts": weights}):
        fit = jb.bootstrap(ENGEL, model, n_resamples=9, key=0, **design)
        assert_allclose(fit.estimate, [0.365549799292, 0.867263106746], 1e-10)


@pytest.mark.filterwarnings("ignore::jaxboot.JaxbootWarning")
@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 99),
    kind=st.sampled_from(["cauchy", "tied", "mostly zero", "dummies"]),
    q=st.sampled_from([0.05, 0.25, 0.5, 0.8]),
    scheme=st.sampled_from(["efron", "bayesian"]),
)
def test_every_replicate_has_the_least_loss(seed, kind, q, scheme):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(300, 3)), rng.standard_cauchy(300)
    x = x if kind == "cauchy" else 1.0 * (x > 0) if kind == "dummies" else x.round()
    y = y + x[:, 0] if kind == "cauchy" else y.round() * (kind != "mostly zero" or y > 1.5)
    design, weights = np.column_stack([np.ones(300), x]), drawn_weights(scheme, 300, 4)
    options = {"scheme": scheme, "n_resamples": 4, "key": 0}
    for fit in in_each_variant(lambda: jb.bootstrap((x, y), QuantileRegression(q), **options)):
        for own, found in zip(
            [np.ones(300), *weights], [fit.estimate, *fit.replicates], strict=True
        ):
            assert (
                loss(design, y, own, q, found) <= least_loss(design, y, own, q) * (1 + 1e-7) + 1e-9
            )


def test_ties_have_one_answer_on_every_route_and_in_any_order():
    rng = np.random.default_rng(1)
    table = np.column_stack([rng.integers(0, 2, (80, 2)), rng.integers(0, 6, 80)])
    native = jb.bootstrap(table, QuantileRegression(), n_resamples=60, key=0)
    with without_native():
        other = jb.bootstrap(table, QuantileRegression(), n_resamples=60, key=0)
    assert_allclose(other.estimate, native.estimate, atol=1e-12)
    assert_allclose(other.replicates, native.replicates, atol=1e-12)
    turned = jb.bootstrap(table[::-1], QuantileRegression(), n_resamples=2, key=0)
    assert_allclose(turned.estimate, native.estimate, atol=1e-12)


def test_a_fill_value_and_a_far_origin_cost_no_digits():
    plain = jb.bootstrap(ENGEL, QuantileRegression(), n_resamples=50, key=0)
    dirty = ENGEL + np.array([1e6, 1e8])
    dirty.loc[ENGEL.foodexp.sub(0.7 * ENGEL.income).idxmax(), "foodexp"] = 1e20
    found = jb.bootstrap(dirty, QuantileRegression(), n_resamples=50, key=0)
    assert_allclose(found.replicates[:, 1], plain.replicates[:, 1], 1e-7)


def test_a_rare_level_and_a_far_quantile_are_named():
    frame = ENGEL.assign(rare=np.arange(235) == 3)
    with pytest.warns(jb.JaxbootWarning, match="rare"):
        jb.bootstrap(frame, QuantileRegression(0.5, "foodexp ~ income + rare"), key=0)
    with pytest.warns(jb.JaxbootWarning, match="beyond the quantile at 0.99.*may cover"):
        jb.bootstrap(ENGEL, QuantileRegression([0.5, 0.99]), n_resamples=99, key=0)


def test_several_quantiles_plot_as_curves():
    import matplotlib.pyplot as plt

    levels = [0.25, 0.5, 0.75]
    fit = jb.bootstrap(ENGEL, QuantileRegression(levels), n_resamples=199, key=0)
    assert [ax.get_ylabel() for ax in fit.plot().figure.axes] == ["intercept", "income"]
    (line,) = fit.select("income").plot().lines
    assert_allclose(line.get_xydata().T, [levels, fit.estimate[:, 1]])
    plt.close("all")


@pytest.mark.parametrize("q", [0, 1, 50, [0.5, 0.5], "y ~ x"])
def test_bad_levels_are_refused(q):
    with pytest.raises((TypeError, ValueError), match=r"q must|level comes first"):
        QuantileRegression(q)


@pytest.mark.filterwarnings("ignore::jaxboot.JaxbootWarning")
@pytest.mark.parametrize("far", [1e5, 1e6, 1e7, 1e9])
def test_beside_a_far_predictor_a_replicate_is_right_or_failed(far):
    x, y = np.random.default_rng(0).normal(size=(2, 101))
    x[0] = far
    fit = jb.bootstrap((x, y), QuantileRegression(), n_resamples=20, key=0)
    assert (fit.n_failed == 0) == (far < 1e7) or far == 1e7
    for one, found in zip(jb.resamples(x, n_resamples=20, key=0), fit.replicates, strict=True):
        rows = x[one.indices], y[one.indices]
        if np.isfinite(found).all():
            alone = jb.bootstrap(rows, QuantileRegression(), n_resamples=2, key=0)
            assert_allclose(found, alone.estimate, 1e-6)
