"""Lo's scheme, and Muliere and Secchi's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxboot as jb
from jaxboot._core.distributions import Normal
from jaxboot.schemes._dirichlet import DirichletProcess, MuliereSecchi
from support import DATA, assert_mean_near, assert_variance_near

X = DATA[:, 1]
BASE = {"name": "normal", "loc": 4, "scale": 2}


@jb.statistics.weighted
def everything(data, weights):
    """The resample at a fixed length, and a function of it."""
    room = (0, 200 - len(data))
    return jnp.pad(data, room), jnp.pad(weights, room), (weights * jnp.cos(data)).sum()


def draws(scheme, statistic="mean", data=X, count=8000, **options):
    return jax.tree.map(np.asarray, jb.replicate(3, data, statistic, scheme, count, **options))


def posterior_moments(data, concentration, loc=4, scale=2):
    total = len(data) + concentration
    mean = (data.sum() + concentration * loc) / total
    return mean, ((data**2).sum() + concentration * (loc**2 + scale**2)) / total - mean**2


@pytest.mark.parametrize("concentration", [0, 0.01, 5])
def test_los_mean_has_the_posterior_moments(concentration):
    mean, variance = posterior_moments(X, concentration)
    means = draws(DirichletProcess(concentration, BASE))
    assert_mean_near(means, mean)
    assert_variance_near(means, variance / (concentration + len(X) + 1))


@pytest.mark.parametrize(("concentration", "m"), [(0, 30), (0.01, 7), (5, 7), (5, None)])
def test_muliere_and_secchis_mean_has_the_stated_moments(concentration, m):
    mean, variance = posterior_moments(X, concentration)
    means = draws(MuliereSecchi(concentration, BASE, m))
    m = m or 20 * (len(X) + concentration)
    assert_mean_near(means, mean)
    assert_variance_near(means, variance * (1 / m + (1 - 1 / m) / (concentration + len(X) + 1)))


def test_merged_repeats_have_the_law_of_the_papers_steps():
    rng, shape = np.random.default_rng(0), (20_000, 7)
    points = np.where(rng.random(shape) < 5 / 24, rng.normal(4, 2, shape), rng.choice(X, shape))
    literal = (points * rng.dirichlet([24 / 7] * 7, shape[0])).sum(axis=1)
    assert stats.ks_2samp(draws(MuliereSecchi(5, BASE, 7)), literal).pvalue > 1e-3


def test_no_prior_gives_rubins_draws():
    np.testing.assert_array_equal(draws(DirichletProcess(0)), draws("bayesian"))


def test_the_default_base_keeps_the_datas_moments_and_follows_its_units():
    data = stats.norm.ppf((np.arange(200) + 0.5) / 200)
    data = np.stack([data, data + np.cos(np.arange(200)), 3 * data, np.ones(200)], axis=1)
    data[:, 0] /= data[:, 0].std()
    result = jb.bootstrap(data, scheme=DirichletProcess(10), key=0)
    means = result.replicates
    # The thesis's appendix gives 0.30 here.
    assert means[:, 0].std() == pytest.approx(0.070, abs=0.001 + 4.5 * 0.07 / np.sqrt(2 * 9999))
    assert_variance_near(means[:, 1] - means[:, 0], np.var(data[:, 1] - data[:, 0]) / 211)
    np.testing.assert_allclose(means[:, 2], means[:, 0] * data[0, 2] / data[0, 0], atol=1e-12)
    np.testing.assert_allclose(means[:, 3], 1, rtol=1e-14)
    assert "data's mean and covariance" in " ".join(result.notes)
    units = np.array([1e-9, 1, 1e9, 2])
    moved = jb.bootstrap((data + 100) * units, scheme=DirichletProcess(10), key=0)
    np.testing.assert_allclose(moved.replicates / units - 100, means, atol=1e-9)


@pytest.mark.parametrize(
    "scheme", [DirichletProcess(5, BASE), MuliereSecchi(5, BASE)], ids=["lo", "ms"]
)
def test_statistics_equal_numpys_on_the_same_draws(scheme):
    points, weights, cosines = draws(scheme, everything, count=2000)
    np.testing.assert_allclose(cosines, (np.cos(points) * weights).sum(1), atol=1e-12)
    np.testing.assert_array_equal(points[:, : len(X)], np.tile(X, (2000, 1)))
    with jb.backend("jax"):  # Native weights have other float32 roundings.
        means = draws(scheme, count=2000)
    np.testing.assert_allclose(means, (points * weights).sum(1), rtol=1e-9)
    medians = np.quantile(points, 0.5, axis=1, weights=weights, method="inverted_cdf")
    np.testing.assert_allclose(draws(scheme, "median", count=2000), medians, rtol=1e-9)
    assert_mean_near(weights[:, len(X) :].sum(axis=1), 5 / 24)


def test_the_note_states_the_mass_on_the_last_atom():
    scheme = DirichletProcess(5, BASE, tolerance=0.1)
    last = jb.statistics.weighted(lambda _, w: jnp.stack([w[-1], w[len(X) :].sum()]))
    result = jb.bootstrap(X, last, scheme=scheme, key=0)
    assert_mean_near(result.replicates[:, 0], 5 / 24 * (5 / 6) ** 13)
    assert "14 atoms" in result.notes[0]
    assert "1.9e-02" in result.notes[0]
    assert stats.kstest(result.replicates[:, 1], stats.beta(5, 19).cdf).pvalue > 1e-3


def test_paired_tables_share_out_the_columns_of_a_function():
    def base(key, n):
        return jax.random.uniform(key, (n, 1)) + np.array([10, 20, 30])

    keep = jb.statistics.weighted(lambda data, weights: (data[0][-1], data[1][-1]))
    left, right = draws(DirichletProcess(1, base), keep, (DATA, X), 50, paired=True)
    assert len(set(right)) == 50
    np.testing.assert_allclose(left, right[:, None] - [20, 10], rtol=1e-6)


def test_every_way_to_name_a_base_gives_one_object():
    assert DirichletProcess(1, "normal") == DirichletProcess(1.0, Normal())
    assert MuliereSecchi(1, {"name": "normal", "loc": [0, 1]}).base == Normal(loc=(0, 1))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((-1,), {}, "concentration must be at least 0"),
        ((1e12,), {}, r"e\+13.*the limit is"),
        ((1, "norml"), {}, "Did you mean 'normal'"),
        ((1, {"loc": 0}), {}, "base needs a name"),
        ((1, stats.norm(0, 1)), {}, "base must be a function"),
        ((1, {"name": "normal", "loc": [0, 1]}), {}, "base has 2 columns, and the data have 1"),
        ((1, lambda key, n: jax.random.normal(key, (n, 2))), {}, r"\(n, 2\).*need \(n,\)"),
        ((1, lambda key, n: jax.random.normal(key, (3,))), {}, "n draws along axis 0"),
        ((1, lambda key, n: np.ones(n)), {}, "does not depend on key"),
        ((), {"strata": np.arange(19) % 2}, "cannot take strata"),
        ((), {"clusters": np.arange(19) // 2}, "cannot take clusters"),
    ],
)
@pytest.mark.parametrize("kind", [DirichletProcess, MuliereSecchi])
def test_bad_input_is_named(kind, arguments, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        draws(kind(*arguments), **options)


@pytest.mark.parametrize("backend", ["auto", "jax"])
@pytest.mark.parametrize("scheme", ["dirichlet_process", "muliere_secchi"])
def test_ddof_counts_the_rows_and_not_the_atoms(scheme, backend):
    with jb.backend(backend):
        plain, corrected = (draws(scheme, jb.statistics.Variance(ddof=k), count=5) for k in (0, 1))
    np.testing.assert_allclose(corrected, plain * len(X) / (len(X) - 1), rtol=1e-12)
