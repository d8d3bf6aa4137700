"""The simultaneous band for a distribution function."""

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from jaxboot import processes
from support import DATA, assert_mean_near

TIED = np.round(DATA[:, 1] * 2)
PRIOR = {"concentration": 4, "base": lambda key, n: jax.random.bernoulli(key, 0.5, (n,)) * 4.5 + 2}


@pytest.mark.parametrize("prior", [{}, PRIOR], ids=["flat", "prior"])
def test_the_band_holds_its_level_of_fresh_draws(prior):
    # One atom of the base is among the data, and one is beyond them.
    band = processes.cdf_band(TIED, 0.8, key=0, n_resamples=40_000, **prior)
    atoms = np.append(TIED, [2, 6.5] if prior else [])
    weights = np.random.default_rng(0).dirichlet([1] * 19 + [2] * (len(atoms) - 19), 5000)
    grid = np.arange(-1, 8, 0.25)
    low, high = band.at(grid)
    curves = weights @ (atoms[:, None] <= grid)
    inside = ((low <= curves) & (curves <= high + 1e-12)).all(axis=1)
    assert_mean_near(inside, 0.8)
    measures = processes.Measure(np.tile(atoms, (5000, 1)), weights, np.zeros(5000))
    np.testing.assert_array_equal(band.contains(measures), inside)


def test_the_radius_tends_to_kolmogorovs():
    data = stats.norm.ppf((np.arange(2000, dtype=np.float32) + 0.5) / 2000).astype(np.float32)
    band = processes.cdf_band(data, key=0)
    # Watching a bridge at n points lowers its maximum by 0.5826 / sqrt(n).
    level = stats.kstwobign.cdf(band.radius * np.sqrt(2000) + 0.5826 / np.sqrt(2000))
    assert level == pytest.approx(0.95, abs=4.5 * np.sqrt(0.95 * 0.05 / 9999))
    assert band.contains(stats.norm) is True
    assert band.contains(stats.norm(0.1).cdf) is False


def test_order_units_and_batches_change_nothing():
    band = processes.cdf_band(TIED)
    other = processes.cdf_band(TIED[::-1] * 1e-3 + 1e9, key=band.seed, batch_size=77)
    np.testing.assert_allclose([other.lower, other.upper], [band.lower, band.upper], atol=1e-12)


def test_the_plot_shows_the_edges():
    band = processes.cdf_band(TIED, key=0)
    ax = band.plot(Figure().subplots())
    np.testing.assert_array_equal(ax.lines[0].get_ydata()[1:-1], band.ecdf)
    assert {*band.lower, *band.upper} <= set(ax.collections[0].get_paths()[0].vertices[:, 1])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA, {}, "one column"),
        ([1.0], {}, "at least 2"),
        ([1, np.nan], {}, "NaN in row 1"),
        (TIED, {"level": 95}, "pass 0.95"),
        (TIED, {"n_resamples": 10}, "at least 19"),
        (TIED, {"base": "normal"}, "no effect"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        processes.cdf_band(data, **options)
