import jax
import numpy as np
import pytest
from scipy import stats

from jaxboot._core.distributions import DISTRIBUTIONS

LAWS = {
    "normal": (stats.norm, {}),
    "cauchy": (stats.cauchy, {}),
    "exponential": (stats.expon, {}),
    "lognormal": (stats.lognorm, {"shape": [0.5, 2]}),
    "uniform": (stats.uniform, {}),
    "gamma": (stats.gamma, {"shape": [0.5, 3]}),
    "t": (stats.t, {"df": [1, 8]}),
    "multivariate_normal": (stats.norm, {}),
}


@pytest.mark.parametrize("name", list(LAWS))
def test_draws_under_jit_and_vmap_follow_scipys_law(name):
    law, options = LAWS[name]
    distribution = DISTRIBUTIONS.call(name, loc=[0, -5], scale=3, **options)
    draw = jax.jit(jax.vmap(lambda key: distribution.sample(key, (1000, 2), np.float32)))
    draws = np.asarray(draw(jax.random.split(jax.random.key(0), 4))).reshape(-1, 2)
    assert draws.dtype == np.float32
    for column, loc in enumerate([0, -5]):
        expected = law(*(values[column] for values in options.values()), loc=loc, scale=3)
        assert stats.kstest(draws[:, column], expected.cdf).pvalue > 1e-3


def test_the_multivariate_t_has_scipys_radial_law():
    distribution = DISTRIBUTIONS.call("multivariate_t", df=1, correlation=-0.4)
    draws = np.asarray(distribution.sample(0, (8000, 3), np.float32))
    radii = (draws @ np.linalg.inv(1.4 * np.eye(3) - 0.4) * draws).sum(axis=1)
    assert stats.kstest(radii / 3, stats.f(3, 1).cdf).pvalue > 1e-3
    with pytest.raises(ValueError, match=r"between -0\.333 and 1 for 4 columns"):
        distribution.sample(0, (5, 4))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("normal", {"scale": [1, 0]}, "scale must be greater than 0"),
        ("normal", {"loc": "one"}, "loc must be a number"),
        ("normal", {"loc": [0, 0], "scale": [1, 1, 1]}, "loc has 2 and scale has 3"),
        ("gamma", {}, "needs a value for shape"),
    ],
)
def test_bad_options_are_named(name, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        DISTRIBUTIONS.call(name, **options)
