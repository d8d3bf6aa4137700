"""Absorbed effects and offsets, against pyfixest's and R's values and a dummy for each level."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxboot as jb
from jaxboot.statistics import GLM, OLS, QuantileRegression
from support import example, in_each_variant, without_native

pytestmark = pytest.mark.filterwarnings("ignore::jaxboot.JaxbootWarning")

CASTLE = example("castle")
PANEL = CASTLE[(CASTLE.state * 7 + CASTLE.year * 3) % 11 > 2].assign(band=lambda d: d.state % 4)
MODEL = OLS("homicide ~ law + unemployment | state + year")
DUMMIES = OLS("homicide ~ law + unemployment + C(state) + C(year)")


def by_dummies(weights):
    terms = PANEL[["law", "unemployment", "state", "year"]]
    design = pd.get_dummies(terms, columns=["state", "year"]).to_numpy(float)
    roots = np.sqrt(weights)
    return np.linalg.lstsq(roots[:, None] * design, roots * PANEL.homicide.to_numpy())[0][:2]


@pytest.mark.parametrize(
    ("effects", "weights", "expected"),
    [
        ("state + year", None, [0.13403175, -0.145363685]),
        ("state + year", "population", [0.339177907, -0.090121097]),
        ("state + band^year", None, [0.295311831, -0.127640661]),
        ("C(state) + `band`:year", "population", [0.223626492, -0.085426447]),
    ],
)
def test_estimates_are_pyfixests(effects, weights, expected):
    model = OLS(f"homicide ~ law + unemployment | {effects}")
    fit = jb.bootstrap(PANEL, model, weights=weights, n_resamples=2, key=0)
    assert fit.labels == ("law", "unemployment")
    assert_allclose(fit.estimate, expected, atol=1e-9)


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"clusters": "state"},
        {"clusters": "state", "weights": "population", "scheme": "bayesian"},
        {"clusters": "year"},
        {"clusters": ["state", "year"]},
    ],
    ids=str,
)
@pytest.mark.slow
def test_each_replicate_fits_the_effects_again(design):
    options = {"n_resamples": 5, "key": 0, **design}
    expected = list(map(by_dummies, jb.resamples(PANEL, **options).weights()))
    fits = in_each_variant(lambda: jb.bootstrap(PANEL, MODEL, **options))
    with without_native():
        fits.append(jb.bootstrap(PANEL, MODEL, **options))
    for fit in fits:
        assert_allclose(fit.replicates, expected, 1e-7)


@pytest.mark.parametrize("weights", [None, "population"])
def test_wild_replicates_and_errors_are_those_with_dummies(weights):
    options = {"scheme": "wild", "clusters": "state", "weights": weights, "key": 0}
    ours, theirs = (jb.bootstrap(PANEL, m, n_resamples=99, **options) for m in (MODEL, DUMMIES))
    theirs = theirs.select("law", "unemployment")
    assert_allclose(ours.replicates, theirs.replicates, 1e-7)
    assert_allclose([*ours.interval(0.9, "best")], [*theirs.interval(0.9, "best")], 1e-6)
    widths = (np.diff([*one.interval(0.9, "expanded")], axis=0) for one in (ours, theirs))
    assert_allclose(*widths, 0.03)


@pytest.mark.slow
def test_studentized_ends_are_those_with_dummies():
    few = PANEL[PANEL.state < 13]
    for design in ({"scheme": "bayesian"}, {"scheme": "wild", "weights": "population"}):
        options = {"clusters": "state", "n_resamples": 99, "key": 0, **design}
        ours, theirs = (jb.bootstrap(few, one, **options) for one in (MODEL, DUMMIES))
        ends = (one.select("law").interval(0.8, "studentized") for one in (ours, theirs))
        assert_allclose(*map(list, ends), 1e-6)


def test_a_chain_of_levels_converges():
    rng, rows = np.random.default_rng(0), np.arange(900)
    frame = pd.DataFrame({"worker": rows // 6, "firm": (rows + 3) // 6, "x": rng.normal(size=900)})
    frame["y"] = 2 * frame.x + 1e6 * np.sin(frame.worker) + frame.firm**2
    fit = jb.bootstrap(frame, OLS("y ~ x | worker + firm"), n_resamples=9, key=0)
    assert_allclose([fit.estimate, *fit.replicates], 2, 1e-8)


def test_a_resample_without_the_treated_has_no_fit_and_names_the_term():
    frame = CASTLE.assign(law=CASTLE.law * (CASTLE.state == 1))
    model = OLS("homicide ~ law | state + year")
    for clusters in ("state", ["state", "year"]):
        options = {"clusters": clusters, "n_resamples": 60, "key": 0}
        with pytest.warns(jb.JaxbootWarning, match="singular.*law"):
            fit = jb.bootstrap(frame, model, **options)
        weights = jb.resamples(frame, **options).weights()
        assert (np.isnan(fit.replicates[:, 0]) == (weights @ frame.law.to_numpy() == 0)).all()


def test_the_main_effects_of_an_interaction_are_left_out():
    frame = PANEL.assign(treated=PANEL.state < 9, after=PANEL.year > 2005)
    fit = jb.bootstrap(frame, OLS("homicide ~ treated * after | state + year"), n_resamples=9)
    assert fit.labels == ("treated:after",)
    assert any("absorb treated, after" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("homicide ~ law + population | state", "absorb the term 'population'"),
        ("homicide ~ law + I(law + band + year) | state + year", r"'I\(law \+ band \+ year\)' is"),
        ("homicide ~ law | stat", "'stat' is no column.*state"),
        ("homicide ~ 1 | state", "no term besides"),
        ("homicide ~ law | state[year]", "not the name of a column"),
        ("homicide ~ year | state | law ~ band", "instruments"),
        ("homicide ~ law - offset(year)", "must be added alone"),
    ],
)
def test_a_bad_formula_is_named(formula, message):
    with pytest.raises(ValueError, match=message):
        jb.bootstrap(PANEL, OLS(formula))


def test_what_cannot_hold_effects_is_refused():
    with pytest.raises(ValueError, match=r"C\(firm\)"):
        GLM("poisson", "y ~ x | firm")
    with pytest.raises(ValueError, match="no levels of the absorbed"):
        jb.bootstrap(PANEL, MODEL, scheme="dirichlet_process")
    with pytest.raises(ValueError, match="absorbed effects"):
        jb.permutation_test(PANEL, MODEL, permute="residuals")


def test_gaps_groups_and_saving(tmp_path):
    dirty = PANEL.assign(state=PANEL.state.astype(str).mask(PANEL.band == 0))
    options = {"nan_policy": "omit", "scheme": "wild", "n_resamples": 99, "key": 0}
    fit = jb.bootstrap(dirty, MODEL, clusters="year", **options)
    rest = jb.bootstrap(PANEL[PANEL.band > 0], MODEL, clusters="year", **options)
    assert_allclose(fit.replicates, rest.replicates)
    fit.save(tmp_path / "fit.zip")
    assert_allclose(jb.load(tmp_path / "fit.zip").extend(9).replicates, fit.extend(9).replicates)
    each = jb.bootstrap(PANEL, jb.statistics.By("band", MODEL), clusters="state", n_resamples=9)
    assert_allclose(each.estimate[2], by_dummies(1.0 * (PANEL.band.to_numpy() == 2)))


def test_an_offset_gives_rates_as_in_r():
    frame = CASTLE.assign(deaths=(CASTLE.homicide * CASTLE.population / 1e5).round())
    model = GLM("poisson", "deaths ~ offset(log(population)) + law + unemployment")
    fit = jb.bootstrap(frame, model, n_resamples=3, key=0)
    assert_allclose(fit.estimate, [-9.755080810685, 0.1540789420106, -0.0119229799974], 1e-8)
    for rows, found in zip(jb.resamples(frame, n_resamples=3, key=0), fit.replicates, strict=True):
        assert_allclose(
            jb.bootstrap(frame.iloc[rows.indices], model, n_resamples=2).estimate, found
        )


@pytest.mark.parametrize("model", [OLS, lambda formula: QuantileRegression(0.3, formula)])
def test_offsets_are_taken_from_a_linear_response(model):
    texts = (
        "homicide ~ offset(band) - 1 + year + offset(2*law)",
        "I(homicide-band-2*law) ~ year - 1",
    )
    ours, plain = (jb.bootstrap(PANEL, model(text), n_resamples=9, key=0) for text in texts)
    assert_allclose(ours.replicates, plain.replicates)


def test_negative_replicate_weights_are_warned_of():
    weights = np.random.default_rng(0).uniform(-0.01, 2.01, (len(PANEL), 8))
    with pytest.warns(jb.JaxbootWarning, match="negative, and were taken as 0"):
        fit = jb.bootstrap(PANEL, MODEL, scheme=jb.schemes.ReplicateWeights(weights, 1))
    assert_allclose(fit.replicates, list(map(by_dummies, weights.clip(0).T)), 1e-7)
