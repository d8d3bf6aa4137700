"""`depth.outliers`, against its definition, classic tables and the known truth of simulations."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxboot as jb
from dirty_data import SHARE, WITH_OUTLIERS, WITHOUT_OUTLIERS, affine_map, dirty
from jaxboot.depth import outliers

TABLES = json.loads(Path(__file__).with_name("classic_tables.json").read_text())
# Counting from 1, as the sources do: see tests/peers/outliers.R.
KNOWN = {
    "hbk": range(1, 15),
    "stars": [7, 11, 14, 20, 30, 34],
    "wood": [4, 6, 8, 19],
    "bushfire": [*range(7, 12), *range(31, 39)],
    "animals": [6, 16, 26],
}
allows_ties = pytest.mark.filterwarnings("ignore:Over half of the rows have one value")

pytestmark = pytest.mark.on_the_host


@pytest.mark.parametrize("name", KNOWN)
def test_the_known_outliers_of_classic_tables(name):
    flagged = set(outliers(TABLES[name]["rows"]).flags.nonzero()[0] + 1)
    assert flagged >= set(KNOWN[name])
    assert len(flagged - set(TABLES[name]["mcd"])) <= 1


def test_a_score_is_the_distance_from_the_others_along_the_direction():
    data = np.random.default_rng(0).normal(size=(30, 4)) * [1, 1e3, 1e-3, 5]
    found = outliers(data)
    for at, (row, direction) in enumerate(zip(data, found.directions, strict=True)):
        others = np.delete(data, at, axis=0)
        gap, heights = row - others.mean(axis=0), others @ direction
        square = gap @ np.linalg.solve(np.cov(others.T, ddof=0), gap)
        assert_allclose(found.scores[at], [square**0.5, gap @ direction / heights.std()])
    assert_allclose(found.cutoff**2, 30 * 4 / 25 * stats.f.ppf(0.99, 4, 25))
    assert_allclose(np.linalg.norm(found.directions, axis=1), 1)


@pytest.mark.parametrize(
    ("n", "d", "trials", "options"),
    [
        (50, 2, 20, {}),
        (50, 20, 8, {}),
        (100, 50, 3, {}),
        (1000, 3, 1, {}),
        (60, 5, 12, {"weights": np.arange(1, 61)}),
        (200, 3, 5, {"skewed": True}),
    ],
)
@pytest.mark.slow
def test_the_share_of_clean_rows_that_is_flagged(n, d, trials, options):
    samples = np.random.default_rng(1).normal(size=(trials, n, d))
    assert 0.025 < np.mean([outliers(x, 0.95, **options).flags for x in samples]) < 0.1


@pytest.mark.parametrize(
    ("n", "d", "share", "spread", "sides"),
    [(100, 5, 0.4, 1, 1), (100, 5, 0.4, 0.1, 1), (100, 20, 0.3, 0.1, 1), (200, 2, 0.3, 1, 2)],
)
def test_clusters_that_hide_each_other(n, d, share, spread, sides):
    data, k = np.random.default_rng(2).normal(size=(n, d)), int(share * n)
    signs = np.resize([1, -1][:sides], k)[:, None]
    data[:k] = spread * data[:k] + signs * 2.2 * np.sqrt(stats.chi2.ppf(0.99, d) / d)
    flags = outliers(affine_map(d)(data)).flags
    assert flags[:k].all()
    assert flags[k:].mean() < 0.06


@allows_ties
@pytest.mark.parametrize("skewed", [False, True])
@pytest.mark.parametrize("kind", WITH_OUTLIERS)
def test_dirty_data_with_outliers(kind, skewed):
    flags, bad = outliers(dirty(kind, 150, 4), skewed=skewed).flags, round(SHARE * 150)
    # With no gap before it, a diffuse cluster passes for the tail of skewed data.
    assert flags[:bad].all() or (skewed and kind == "diffuse cluster")
    assert flags[bad:].mean() < 0.05


@allows_ties
@pytest.mark.parametrize("kind", sorted(set(WITHOUT_OUTLIERS) - {"heavy tails"}))
def test_dirty_data_without_outliers(kind):
    skewed = kind in ("skewed", "zero inflated")
    assert outliers(dirty(kind, 300, 4), skewed=skewed).flags.mean() < 0.07


@pytest.mark.parametrize("skewed", [False, True])
@pytest.mark.parametrize("kind", ["uniform", "ratings", "counts", "rounded total"])
def test_clean_data_that_are_flat_or_on_a_grid_have_no_groups(kind, skewed):
    for random in map(np.random.default_rng, (0, 5, 6)):
        parts = random.normal(size=(200, 3))
        data = {
            "uniform": random.random((200, 2)),
            "ratings": random.integers(1, 6, (200, 3)),
            "counts": random.poisson(1, (200, 2)),
            "rounded total": np.column_stack([parts, parts.sum(axis=1)]).round(2),
        }[kind]
        assert outliers(data, skewed=skewed).flags.mean() < 0.06


@pytest.mark.parametrize(("n", "d", "seed"), [(50, 2, 0), (50, 2, 77), (100, 2, 81), (60, 3, 62)])
def test_a_chance_gap_does_not_halve_few_uniform_rows(n, d, seed):
    assert outliers(np.random.default_rng(seed).random((n, d))).flags.mean() < 0.06


def test_a_tight_cluster_counts_though_uniform_rows_could_be_parted_as_well():
    data = np.random.default_rng(0).normal(size=(30, 2))
    data[:12] = 0.02 * data[:12] + [3.3, 0]
    assert outliers(data).flags[:12].all()


@pytest.mark.parametrize("fill", [-9999, 1e20])
def test_skewed_data_with_many_fill_values(fill):
    data = np.random.default_rng(0).lognormal(size=(200, 3))
    data[:70, 1] = fill
    flags = outliers(data, skewed=True).flags
    assert flags[:70].all()
    assert flags[70:].mean() < 0.1


def test_skewed_data_keep_their_tail_and_lose_a_row_on_the_short_side():
    data = np.random.default_rng(0).exponential(size=(500, 2))
    data[0] = 1, -3
    found = outliers(data, skewed=True)
    assert found.flags[0]
    assert found.directions[0, 1] < -0.9
    with pytest.warns(jb.JaxbootWarning, match="Pass skewed=True"):
        assert found.flags.mean() < 0.03 < 0.08 < outliers(data).flags.mean()


@settings(derandomize=True, deadline=None, database=None, max_examples=5)
@given(seed=st.integers(0, 999), d=st.integers(1, 4), skewed=st.booleans())
def test_weights_have_no_scale_and_a_row_without_any_is_only_scored(seed, d, skewed):
    data, weights = dirty("far cluster", 40, d, seed), np.random.default_rng(seed).random(40) + 0.5
    found = outliers(data, skewed=skewed, weights=weights)
    more = outliers(np.vstack([data, data[0]]), skewed=skewed, weights=np.append(4 * weights, 0))
    assert_allclose(more.scores[:40], found.scores, rtol=1e-6)
    assert_array_equal(more.flags, [*found.flags, True])


def test_weights_say_which_rows_are_the_bulk():
    data = dirty("far cluster", 100, 3, share=0.3)
    flags = outliers(data, weights=np.where(np.arange(100) < 30, 10, 1)).flags
    assert flags[30:].all()
    assert flags[:30].sum() <= 2


def test_a_sample_stands_for_many_rows():
    flags = outliers(dirty("tight cluster", 6000, 3)).flags
    assert flags[:1200].all()
    assert 0.005 < flags[1200:].mean() < 0.02


def test_flat_data_and_rows_off_their_plane():
    data = np.random.default_rng(0).normal(size=(61, 2))
    flat = np.column_stack([data, data.sum(axis=1)])
    assert_allclose(outliers(flat).scores, outliers(data).scores, rtol=1e-6)
    flat[0, 2] += 0.01
    for weights in (None, np.arange(61) > 0):
        found = outliers(flat, weights=weights)
        assert found.scores[0] > 1e4
        assert_allclose(found.directions[0], np.array([-1, -1, 1]) / 3**0.5, atol=1e-4)
    assert not outliers(np.ones((9, 2))).flags.any()


def test_the_table_and_the_plot_name_rows_and_columns():
    rows = np.random.default_rng(0).normal(size=(40, 3)) * [1e-3, 1e3, 1]
    rows[7, 1] += 2e4
    found = outliers(pd.DataFrame(rows, [f"r{at}" for at in range(40)], list("abc")), 0.999)
    assert found.to_frame()[["row", "label", "column"]].values.tolist() == [[7, "r7", "b"]]
    assert repr(found).startswith("1 of 40 rows")
    from matplotlib.figure import Figure

    assert [text.get_text() for text in found.plot(Figure().subplots()).texts] == ["r7"]


def test_refusals_and_warnings():
    with pytest.raises(ValueError, match=r"50 rows in 50 columns.*fewer columns"):
        outliers(dirty("normal", 50, 50))
    with pytest.raises(ValueError, match="NaN in column 1, row 0"):
        outliers([[0, np.nan]] * 9)
    with pytest.raises(ValueError, match=r"pass 0\.99"):
        outliers(np.arange(9), 99)
    with pytest.warns(jb.JaxbootWarning, match="one value in x0, x1"):
        outliers(dirty("dummies", 100, 4))
