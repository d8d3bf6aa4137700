"""Tukey depth in three or more columns."""

import re

import jax
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from depth_reference import (
    AWKWARD,
    AWKWARD_IN_SPACE,
    COUNTS,
    by_columns,
    exact_depths,
    exact_depths_in_space,
)
from jaxboot._core import chunks
from jaxboot._core.notes import JaxbootWarning
from jaxboot.depth import tukey
from jaxboot.depth._tukey import depth as _tukey
from jaxboot.depth._tukey import directions as _tukey_directions
from jaxboot.depth._tukey import exact as _tukey_exact
from jaxboot_kernels.base.arrays import _sum_of_products
from support import assert_lowers_at_full_precision

PROBES = np.array([[1, 1, 1], [0, 0, 0], [1, 2, 0], [2, 1, 1], [1, 0, 2], [9, 9, 9]])
ONES = np.ones((1, 20), int)
NORMAL = np.random.default_rng(0).normal(size=(60, 5))
jitted = jax.jit(tukey)


def bound(points, data, weights=None, **options):
    return tukey(points, data, weights, method="directions", **{"n_directions": 40, **options})


@pytest.mark.parametrize("name", AWKWARD_IN_SPACE)
def test_equals_rational_brute_force(name):
    data = AWKWARD_IN_SPACE[name]
    points = np.concatenate([data, PROBES])
    real = np.random.default_rng(1).integers(1, 2**48, (2, 20))
    weights = np.concatenate([ONES, COUNTS, real])
    expected = exact_depths_in_space(points, data, weights).astype(float)
    assert_allclose(tukey(points, data, weights), expected, rtol=1e-14)
    for change in (lambda x: x, lambda x: x * 1e-9, lambda x: x / 10 + 5e6):
        assert_array_equal(tukey(change(points), change(data)), expected[0])
    typed = [(values / 10 + 0.7).astype(np.float32) for values in (points, data)]
    for function in (tukey, jitted):
        assert_allclose(function(*typed, COUNTS), expected[1:7], rtol=3e-7)
    assert (bound(points / 10 + 0.7, data / 10 + 0.7) >= expected[0]).all()
    assert (bound(*typed, COUNTS) >= expected[1:7].astype(np.float32)).all()


def test_agrees_with_ddalpha():
    i = np.arange(1, 61)
    data = np.stack([np.sin(i**2), np.cos(3 * i) + np.sin(i**2) / 2, np.sin(i**3 / 7)], axis=1)
    points = np.concatenate([data[:12], [[0, 0, 0], [0.3, -0.2, 0.1], [-0.7, 0.1, 0.4], [2] * 3]])
    counts = [1, 1, 3, 5, 3, 1, 1, 3, 8, 1, 1, 1, 19, 8, 6, 0]  # tests/peers/depth.R
    assert_array_equal(tukey(points, data), np.divide(counts, 60))


@settings(derandomize=True, deadline=None, database=None, max_examples=8)
@given(st.integers(0, 2**32), st.sampled_from(list(AWKWARD_IN_SPACE)))
def test_affine_invariance(seed, name):
    entries = np.random.default_rng(seed).integers(-30, 31, (4, 3))
    assume(round(np.linalg.det(entries[:3])) != 0)
    data = AWKWARD_IN_SPACE[name]
    moved = (data @ entries[:3] + entries[3]) / 10
    assert_array_equal(tukey(moved, moved, COUNTS), tukey(data, data, COUNTS))


@pytest.mark.parametrize("d", [2, 3])
def test_every_route_on_the_host_agrees(d, monkeypatch):
    # Mostly in general position, with a collinear triple and a repeat.
    data = NORMAL[:20, :d].round(3)
    data[:4] = np.outer([1, 2, 3, 3], [0.1, 0.3, 0.7][:d])
    brute = exact_depths if d == 2 else exact_depths_in_space
    whole = np.rint(1000 * data).astype(int)
    weights = np.concatenate([ONES, COUNTS, COUNTS + 1, COUNTS + 2])
    expected = brute(whole, whole, weights).astype(float)
    for count in (1, 3, 19):
        assert_array_equal(tukey(data, data, weights[:count]), expected[:count])
    monkeypatch.setattr(_tukey_exact, "_MERGE_FROM", np.inf)
    assert_array_equal(tukey(data, data), expected[0])
    monkeypatch.undo()
    monkeypatch.setattr(chunks, "CACHE_BYTES", 32 * 100)
    assert_array_equal(tukey(data[:6], data, weights[:3]), expected[:3, :6])


def test_an_outlier_blurs_nothing():
    data = NORMAL[:30, :3]
    near, far = (np.concatenate([data, [[size] * 3]]) for size in (1e7, 1e30))
    assert_array_equal(tukey(data, far), tukey(data, near))
    assert 0 <= (bound(data, near) - tukey(data, near)).mean() < 1 / 31


@pytest.mark.parametrize(
    "data",
    [AWKWARD["wide grid"][:, :1], AWKWARD["wide grid"], AWKWARD_IN_SPACE["wider grid"]],
    ids=["line", "plane", "space"],
)
def test_data_in_a_flat_are_exact_among_any_columns(data):
    embedding = np.random.default_rng(2).integers(-9, 10, (data.shape[1], 7))
    embedding[:, 0] = 0
    wide = (data @ embedding) / 10 + 0.3
    assert_array_equal(tukey(wide, wide, COUNTS, method="exact"), tukey(data, data, COUNTS))
    for column in (0, 6):
        assert not tukey(wide + 1e-9 * np.eye(7)[column], wide).any()


def test_refinement_tightens_the_bound():
    data = NORMAL[:, :3]
    exact = tukey(data, data)
    rough, refined = bound(data, data, n_refinements=0), bound(data, data)
    assert (rough >= refined).all()
    assert (refined >= exact).all()
    assert (refined - exact).mean() < (rough - exact).mean() / 2


def test_directions_are_seeded_and_move_with_the_data():
    points, weights = NORMAL / 3, np.random.default_rng(3).exponential(size=(2, 60))
    found = bound(points, NORMAL, weights)
    assert_array_equal(bound(points, NORMAL, weights[1], key=jax.random.key(0)), found[1])
    assert (bound(points, NORMAL, weights, key=1) != found).any()
    matrix = NORMAL[:5] * [1e-6, 1, 1, 1e3, 1e9]
    moved = [(values + 7) @ matrix for values in (points, NORMAL)]
    # The columns do not move with the data, so both sides get those of both.
    columns = np.minimum(by_columns(*moved), by_columns(points, NORMAL))
    rough = [np.minimum(bound(*one, n_refinements=0), columns) for one in (moved, (points, NORMAL))]
    assert_array_equal(*rough)
    assert np.mean(bound(*moved, weights) == found) > 0.9


def test_directions_in_chunks_and_threads(monkeypatch):
    points = NORMAL[:9] / 3
    rough, refined = bound(points, NORMAL, n_refinements=0), bound(points, NORMAL)
    monkeypatch.setattr(chunks, "CACHE_BYTES", 32 * 100)
    monkeypatch.setattr(_tukey_directions, "_PRODUCTS_FOR_THREAD", 0)
    assert_array_equal(bound(points, NORMAL, n_refinements=0), rough)
    assert_array_equal(bound(points, NORMAL), refined)


@pytest.mark.slow
def test_directions_under_vmap_over_weights_and_keys():
    data = AWKWARD_IN_SPACE["wider grid"].astype(np.float32)
    mapped = jax.jit(jax.vmap(lambda weights, key: bound(data, data, weights, key=key)))
    excess = np.asarray(mapped(COUNTS, np.arange(6))) - tukey(data, data, COUNTS)
    assert excess.min() >= -np.finfo(np.float32).eps
    assert np.mean(excess) < 1 / 20
    assert_lowers_at_full_precision(mapped, COUNTS, np.arange(6))


def test_exact_depth_lowers_for_accelerators():
    points, data = np.zeros((26, 3), np.float32), np.zeros((20, 3), np.float32)
    assert_lowers_at_full_precision(jitted, points, data, COUNTS)


def test_float64_depth_asks_a_tpu_for_no_product_of_64_bit_integers():
    # The v5e's compiler refuses one as unimplemented, though it lowers.
    with jax.enable_x64(True):
        traced = jitted.trace(np.zeros((26, 3)), np.zeros((20, 3)), COUNTS)
        texts = [traced.lower(lowering_platforms=(name,)).as_text() for name in ("cuda", "tpu")]
    assert [bool(re.search(r"dot_general.*xi64>", text)) for text in texts] == [True, False]


@pytest.mark.parametrize("left", [(4,), (3, 4), (2, 3, 4)])
@pytest.mark.parametrize("right", [(4,), (4, 5), (2, 4, 5)])
def test_the_integer_product_that_a_tpu_gets(left, right):
    rng = np.random.default_rng(0)
    left, right = rng.integers(2**50, size=left), rng.integers(-9, 9, size=right)
    with jax.enable_x64(True):
        assert_array_equal(jax.jit(_sum_of_products)(left, right), left @ right, strict=True)


def test_auto_warns_once_and_exact_refuses(monkeypatch):
    with pytest.warns(JaxbootWarning, match="5 dimensions.*method=.exact.*upper bound") as caught:
        assert_array_equal(tukey(NORMAL, NORMAL, n_directions=40), bound(NORMAL, NORMAL))
    assert len(caught) == 1
    wide = np.random.default_rng(4).normal(size=(20, 6))
    with pytest.raises(ValueError, match=r"6 columns.*method='directions'"):
        tukey(wide, wide, method="exact")
    large = np.random.default_rng(4).normal(size=(5000, 3))
    with pytest.raises(ValueError, match=r"5,000 points among 5,000 rows.*method='directions'"):
        tukey(large, large, method="exact")
    assert _tukey.auto_is_exact(1000, 1000, 3)
    assert not _tukey.auto_is_exact(1001, 1000, 3)
    monkeypatch.setattr(_tukey, "_AUTO_LIMIT", 10)
    with pytest.warns(JaxbootWarning, match="1 points among 60 rows"):
        assert tukey([0, 0, 0], large[:60], n_directions=9) >= tukey(
            [0, 0, 0], large[:60], method="exact"
        )
