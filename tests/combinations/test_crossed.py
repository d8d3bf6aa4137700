"""Crossed clusters, and the restricted wild test under every design against brute force."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxboot as jb
from jaxboot._engine import restricted
from jaxboot.statistics import OLS
from support import example, in_each_variant, without_native

pytestmark = pytest.mark.filterwarnings("ignore::jaxboot.JaxbootWarning")

CASTLE = example("castle")
BOTH = ["state", "year"]
ROWS = np.arange(32)
SMALL = pd.DataFrame({"g": ROWS // 4, "t": 1 * (ROWS < 16), "x": 3 * ROWS % 5})
SMALL["y"] = 2 * SMALL.t + SMALL.x + 5 * SMALL.g % 4 + 7 * ROWS % 3
SMALL = SMALL.assign(w=1 + SMALL.g % 3, h=ROWS * 5 % 11, period=ROWS % 3, z=np.sin(ROWS**2))


def enumerated_p(design, y, weights, contrast, null, clusters):
    """Fits the model again for every choice of signs of the first clusters."""
    design, y = np.sqrt(weights)[:, None] * design, np.sqrt(weights) * y
    inverse = np.linalg.pinv(design)
    pull = contrast @ inverse
    signed = [(1, codes) for codes in clusters]
    signed += [(-1, np.unique(clusters[0] * 99 + clusters[-1], return_inverse=True)[1])] * (
        len(clusters) - 1
    )

    def t(response):
        scores = pull * (response - design @ (inverse @ response))
        sums = [(sign, np.bincount(codes, scores)) for sign, codes in signed]
        variance = sum(sign * own @ own * len(own) / (len(own) - 1) for sign, own in sums)
        return abs(pull @ response - null) / np.sqrt(variance) if variance > 0 else np.inf

    fitted = design @ (inverse @ y) - pull * (pull @ y - null) / (pull @ pull)
    signs = itertools.product([-1, 1], repeat=clusters[0].max() + 1)
    found = [t(fitted + np.array(own)[clusters[0]] * (y - fitted)) for own in signs]
    return np.mean(np.array(found) >= t(y) * (1 - 1e-9))


def test_known_p_values_with_weights_and_of_a_contrast():
    options = {"scheme": "wild", "clusters": "g", "key": 0}
    weighted = jb.bootstrap(SMALL, OLS("y ~ t + x"), weights="w", **options)
    assert weighted.select("t").pvalue(0, "restricted") == 0.0625
    plain = jb.bootstrap(SMALL, OLS("y ~ t + x"), **options)
    assert plain.contrast("t - x").pvalue(0, "restricted") == 90 / 256


@pytest.mark.parametrize("weights", [None, "w", "x"])
@pytest.mark.parametrize("clusters", [["g"], ["g", "h"]], ids=str)
@pytest.mark.parametrize("effects", ["", "g", "period", "g + period", "h"])
@pytest.mark.parametrize("room", [0, 2**24])
def test_enumerated_p_values_are_brute_forces(weights, clusters, effects, room, monkeypatch):
    monkeypatch.setattr(restricted, "_MOST_HELD", room)
    model = OLS("y ~ z + I(z * t)" + f" | {effects}" * bool(effects))
    fit = jb.bootstrap(SMALL, model, scheme="wild", clusters=clusters, weights=weights, key=0)
    dummies = (pd.get_dummies(SMALL[name]) for name in effects.split(" + ") if name)
    design = np.column_stack([SMALL.z, SMALL.z * SMALL.t, np.ones(32), *dummies])
    contrast = np.r_[1, 2, np.zeros(design.shape[1] - 2)]
    own = SMALL[weights].to_numpy() if weights else np.ones(32)
    found = fit.contrast("z + 2 * `I(z * t)`")
    for null in (0, found.estimate + 1.5 * found.standard_error):
        labels = [SMALL[name].to_numpy() for name in clusters]
        expected = enumerated_p(design, SMALL.y.to_numpy(), own, contrast, null, labels)
        assert found.pvalue(null, "restricted") == pytest.approx(expected)


def test_a_wild_mean_takes_weights():
    x, w = CASTLE.homicide.to_numpy(), CASTLE.population.to_numpy()
    fit = jb.bootstrap(x, weights=w, scheme="wild", key=0)
    assert_allclose(fit.estimate, mean := np.average(x, weights=w))
    assert_allclose(fit.standard_error, np.linalg.norm(w * (x - mean)) / w.sum(), 0.03)
    assert abs(fit.bias) < 0.04 * fit.standard_error


@pytest.mark.parametrize("scheme", ["efron", "bayesian", "poisson"])
def test_weights_are_products_on_every_route(scheme):
    options = {"clusters": BOTH, "scheme": scheme, "n_resamples": 20, "key": 0}
    weights = jb.resamples(CASTLE, **options).weights()
    assert (np.linalg.matrix_rank(weights.reshape(20, 50, 11), rtol=1e-9) == 1).all()
    frame = CASTLE[[*BOTH, "homicide"]]
    fits = in_each_variant(lambda: jb.bootstrap(frame, **options))
    with without_native():
        fits.append(jb.bootstrap(frame, **options))
    for fit in fits:
        assert_allclose(fit.replicates[:, 0], weights @ frame.homicide / weights.sum(axis=1))


@pytest.mark.parametrize("scheme", ["efron", "bayesian", "wild"])
def test_errors_are_near_the_two_way_sandwich(scheme):
    rng, (firm, year) = np.random.default_rng(0), np.divmod(np.arange(3000), 20)
    x, y = (
        rng.normal(size=(3, 3000))[[[0], [1], [2]], [firm, year, firm * 20 + year]].sum(0)
        for _ in "xy"
    )
    design = np.column_stack([np.ones(3000), x])
    scores = np.linalg.pinv(design)[1] * (y - design @ np.linalg.lstsq(design, y)[0])
    variance = (
        sum(np.square(np.bincount(own, scores)).sum() for own in (firm, year)) - scores @ scores
    )
    fit = jb.bootstrap((x, y), "ols", paired=True, clusters=[firm, year], scheme=scheme, key=0)
    assert 0.9 < fit.standard_error[1] / variance**0.5 < 1.2


def test_the_restricted_test_is_studentized_by_sandwichs_error():
    model = OLS("log(homicide) ~ unemployment")
    fit = jb.bootstrap(CASTLE, model, clusters=BOTH, scheme="wild", key=0)
    errors = [test.error for test in fit._replicates.restricted([0, 1])]
    assert_allclose(errors, [0.1750434914656, 0.0293472507701])


def test_every_way_to_give_them_agrees_and_is_saved(tmp_path):
    x, options = CASTLE.homicide, {"n_resamples": 99, "key": 0}
    named = jb.bootstrap(CASTLE[[*BOTH, "homicide"]], "median", clusters=BOTH[::-1], **options)
    texts = CASTLE[BOTH].astype(str).to_numpy()
    for labels in (CASTLE[BOTH], texts, texts.tolist(), [CASTLE.state, CASTLE.year]):
        found = jb.bootstrap(x, "median", clusters=labels, **options)
        assert_allclose(found.replicates, named.replicates[:, 0])
    own = jb.bootstrap(x, lambda x: np.sort(x)[len(x) // 2], clusters=texts, **options)
    assert_allclose(own.replicates, found.replicates, atol=0.2)
    found.save(tmp_path / "fit.zip")
    loaded = jb.load(tmp_path / "fit.zip")
    assert "11 × 50 clusters" in str(loaded)
    assert_allclose(loaded.extend(9).replicates, found.extend(9).replicates)
    assert loaded.interval(method="best").method == "expanded"


def test_a_nested_column_is_named_and_the_outer_one_drawn():
    frame = CASTLE[["state", "homicide"]].assign(region=CASTLE.state // 4)
    with pytest.warns(jb.JaxbootWarning, match="'state' are nested in 'region'"):
        both = jb.bootstrap(frame, clusters=["state", "region"], key=0)
    outer = jb.bootstrap(frame.homicide, clusters=frame.region, key=0)
    assert_allclose(both.replicates[:, 0], outer.replicates)


def test_groups_keep_their_crossing():
    frame = CASTLE[[*BOTH, "homicide"]].assign(odd=CASTLE.state % 2)
    alone = jb.bootstrap(frame[frame.odd == 1].drop(columns="odd"), clusters=BOTH, key=0)
    by = jb.bootstrap(frame, jb.statistics.By("odd"), clusters=BOTH, key=0).select("1")
    apart = jb.bootstrap_groups(frame, "mean", by="odd", clusters=BOTH, key=0)[1]
    for other in (by, apart):
        assert_allclose(other.standard_error, alone.standard_error, 0.06)


def test_what_needs_independent_units_is_refused():
    options = {"clusters": CASTLE[BOTH], "n_resamples": 99, "key": 0}
    fit = jb.bootstrap(CASTLE.law, **options)
    calls = [
        lambda: fit.interval(method="studentized"),
        lambda: fit.interval(method="binomial"),
        lambda: fit.interval(calibrate=True),
        lambda: jb.bootstrap(CASTLE.law, scheme="jackknife", **options),
        lambda: jb.bootstrap(CASTLE.law, strata=CASTLE.law, **options),
        lambda: jb.permutation_test(CASTLE.homicide, permute="signs", **options),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=r"[Cc]rossed"):
            call()


def test_labels_that_cannot_mean_what_they_seem_to_are_warned_of():
    frame, options = CASTLE[[*BOTH, "homicide"]], {"n_resamples": 9, "key": 0}
    for name in BOTH:
        with pytest.warns(jb.JaxbootWarning, match="merges those copies"):
            jb.bootstrap(
                frame,
                lambda d, by=name: d.groupby(by).homicide.sum().max(),
                clusters=BOTH,
                **options,
            )
    with pytest.warns(jb.JaxbootWarning, match=r"index\.to_frame"):
        jb.bootstrap(frame.homicide, clusters=frame.set_index(BOTH).index, **options)


def test_a_wild_line_through_the_origin_has_its_sandwich_error():
    x = np.random.default_rng(0).normal(size=200)
    frame = pd.DataFrame({"x": x, "y": 10 + x + np.sin(9 * x)})
    error = np.linalg.norm(x * (frame.y - x * (x @ frame.y) / (x @ x))) / (x @ x)
    for model in (
        OLS("y ~ x - 1"),
        OLS(intercept=False),
        {"a": OLS(intercept=False), "b": OLS(intercept=False)},
    ):
        fit = jb.bootstrap(frame, model, scheme="wild", key=0)
        assert_allclose(fit.to_frame()["standard_error"], error, 0.03)
