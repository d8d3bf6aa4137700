"""The wild scheme gives the error of a statistic that is linear in the residuals, or warns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

import jaxboot as jb
from jaxboot.statistics import TrimmedMean

RNG = np.random.default_rng(3)
X = RNG.uniform(0.5, 10, 80)
LINE, CURVE = 1 + X / 2 + RNG.normal(size=80), 20 * X / (1 + X) + RNG.normal(size=80) / 3
SKEWED = RNG.lognormal(size=(200, 2))
WILD = {"scheme": "wild", "n_resamples": 199, "key": 0}


@pytest.mark.parametrize("name", ["slope", "ratio", "mean", "variance", "auc", "max"])
def test_a_functions_name_means_nothing(name):
    def function(x, y):
        return np.polyfit(x, y, 1)[0]

    function.__name__ = name
    found = jb.bootstrap((X, LINE), function, paired=True, **WILD)
    assert_allclose(
        found.replicates, jb.bootstrap((X, LINE), "ols", paired=True, **WILD).replicates[:, 1]
    )


def saturation(x, y):
    return curve_fit(lambda x, top, half: top * x / (half + x), x, y, [20, 1])[0]


@pytest.mark.parametrize(
    ("data", "statistic"),
    [
        (SKEWED[:, 0], "median"),
        (SKEWED[:, 0], np.median),
        (SKEWED[:, 0], TrimmedMean(0.2)),
        (SKEWED, "tukey_median"),
        (SKEWED[:, 0], lambda d: np.sort(d)[100]),
        (SKEWED[:, 0], lambda d: d.var()),
        ((X, CURVE), saturation),
        ((X, LINE + X), lambda x, y: y.mean()),
    ],
)
def test_a_statistic_that_it_misjudges_is_warned_of(data, statistic):
    with pytest.warns(jb.JaxbootWarning, match="may cover .*scheme='efron'") as caught:
        result = jb.bootstrap(data, statistic, paired=True, **WILD)
    assert str(caught[0].message) in result.notes


def test_naming_a_model_lifts_a_refusal_but_not_the_warning():
    with pytest.raises(ValueError, match="size of each residual"):
        jb.bootstrap(X, np.var, **WILD)
    for data, statistic in [(X, "variance"), ((X, LINE), "ols")]:
        with pytest.warns(jb.JaxbootWarning, match="may cover far too seldom"):
            jb.bootstrap(
                data, statistic, scheme=jb.schemes.Wild(model="mean"), paired=True, n_resamples=9
            )


@pytest.mark.parametrize("seed", range(8))
def test_a_linear_function_of_skewed_data_is_not_warned_of(seed):
    x, noise = np.random.default_rng(seed).lognormal(sigma=0.5, size=(2, 40))
    result = jb.bootstrap((x, x * noise), lambda x, y: np.polyfit(x, y, 1), paired=True, **WILD)
    assert not any("seems not" in note for note in result.notes)
