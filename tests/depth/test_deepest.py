import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from depth_reference import AWKWARD, COUNTS, exact_deepest
from jaxboot._core import devices
from jaxboot._core.notes import JaxbootWarning
from jaxboot._core.samples import Sample
from jaxboot._core.tables import Table
from jaxboot.depth import deepest_point, tukey
from jaxboot.depth._registry import DEPTHS
from jaxboot.statistics._deepest import DeepestPoint
from jaxboot_kernels.random.resamples import Weights
from support import drawn_weights


def prepare(data, depth="tukey"):
    return DeepestPoint(depth).prepare(Sample((Table(data),), devices.padded_size(len(data))))


@jax.jit
def evaluate(prepared, weights):
    padding = devices.padded_size(weights.shape[1]) - weights.shape[1]
    return prepared.from_weights(Weights(jax.numpy.pad(weights, [(0, 0), (0, padding)])))


@pytest.mark.parametrize("name", AWKWARD)
def test_counts_give_the_value_of_the_expanded_resample(name):
    data = AWKWARD[name] + 20
    expected = exact_deepest(data, COUNTS)
    assert_allclose(deepest_point(np.repeat(data, COUNTS[0], axis=0)), expected[0], rtol=1e-15)
    for weights in (COUNTS, COUNTS / 20, COUNTS.astype(np.float32) / 7):
        assert_allclose(deepest_point(data, weights), expected, rtol=1e-7)
    for dtype in (np.float32, np.float64):
        with jax.enable_x64(dtype == np.float64):
            found = evaluate(prepare(data.astype(dtype)), (COUNTS / 20).astype(dtype))
        assert_allclose(found, expected, rtol=4 * np.finfo(dtype).eps)


@pytest.mark.parametrize("n", [19, 20])
def test_one_dimension_without_ties_is_the_median(n):
    data = np.random.default_rng(n).normal(size=n) + 5
    assert_allclose(deepest_point(data), np.median(data), rtol=1e-15)
    found = evaluate(prepare(data.astype(np.float32)), np.ones((1, n), np.float32))
    assert_allclose(found, [[np.median(data)]], rtol=1e-6)


@pytest.mark.parametrize("decimals", [1, 15])
def test_pruned_equals_unpruned_whatever_else_is_in_the_chunk(decimals):
    random = np.random.default_rng(5)
    data = random.normal(10, size=(150, 2)).round(decimals)
    # Under the lopsided weights of a small shape, the deepest point may be anywhere.
    weights = np.concatenate(
        [random.gamma(shape, size=(32, 150)) for shape in (1, 0.2, 0.02)]
        + [random.multinomial(150, np.full(150, 1 / 150), size=32)]
    )
    expected, prepared = deepest_point(data, weights), prepare(data)
    with jax.enable_x64(True):
        assert_allclose(evaluate(prepared, weights), expected, rtol=1e-14)
        alone = [evaluate(prepared, row[None])[0] for row in weights]
    assert_allclose(alone, expected, rtol=1e-14)


def test_traced_data_under_vmap_and_on_accelerators():
    datasets = np.float32(list(AWKWARD.values())) + 20
    weights = COUNTS[:2].astype(np.float32)
    both = jax.jit(jax.vmap(lambda x: (evaluate(prepare(x), weights), deepest_point(x, weights))))
    for found in both(datasets):
        assert_allclose(found, [deepest_point(x, COUNTS[:2]) for x in datasets], rtol=1e-6)
    text = jax.export.export(both, platforms=["cuda", "tpu"])(datasets).mlir_module()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products
    assert all("HIGHEST" in line for line in products)


def test_any_registered_depth_serves(monkeypatch):
    monkeypatch.setitem(DEPTHS._entries, "squared", lambda *arguments: tukey(*arguments) ** 2)
    data = np.float32(AWKWARD["wide grid"] + 20)
    expected = deepest_point(data, COUNTS[:2])
    assert_array_equal(deepest_point(data, COUNTS[:2], depth="squared"), expected)
    assert_allclose(evaluate(prepare(data, "squared"), np.float32(COUNTS[:2])), expected, rtol=1e-6)


def test_refusals():
    with pytest.raises(ValueError, match="Did you mean 'tukey'"):
        DeepestPoint("tuckey")


@pytest.mark.parametrize(
    ("depth", "d"), [(name, d) for name in DEPTHS for d in (1, 2, 3) if name != "tukey" or d == 3]
)
def test_every_depth_under_counts_gives_the_value_of_the_expanded_resample(depth, d):
    data = np.random.default_rng(d).normal(10, size=(20, d)).round(1)[:12]
    counts = COUNTS[:3, :12]
    found = prepare(data, depth).from_weights(Weights(np.float64(counts), counts=True))
    expected = [deepest_point(np.repeat(data, row, axis=0), depth=depth) for row in counts]
    assert_allclose(found, expected, rtol=1e-13)
    # Oja's depths all round to 1 in these units, but their order stands.
    tiny = deepest_point(data * 1e-20, depth=depth)
    assert_allclose(tiny, deepest_point(data, depth=depth) * 1e-20, rtol=1e-13)


@pytest.mark.parametrize("depth", sorted(set(DEPTHS) - {"projection"}))
def test_symmetric_rows_tie(depth):
    half = np.random.default_rng(0).normal(size=(9, 2))
    assert_allclose(deepest_point(np.vstack([half, -half]) + 3, depth=depth), [3, 3], rtol=1e-13)


def test_peeled_replicates_are_the_deepest_points_of_the_rows_drawn():
    data = np.random.default_rng(1).normal(10, size=(20, 2))
    counts = np.rint(20 * drawn_weights("efron", 20, 8)).astype(int)
    expected = [deepest_point(np.repeat(data, row, axis=0), depth="peeling") for row in counts]
    with pytest.warns(JaxbootWarning, match="on the host"):
        found = jb.replicate(0, data, DeepestPoint("peeling"), "efron", 8)
    assert_allclose(found, expected, rtol=1e-6)


def test_approximations_are_recorded_or_warned_of():
    data = np.random.default_rng(2).normal(size=(60, 4))
    assert "upper bound" in prepare(data).notes()[0]
    assert "20,000 random simplices" in prepare(data, "oja").notes()[0]
    assert prepare(data[:, [0, 1, 1, 0]], "oja").notes() == prepare(data[:, :3]).notes() == ()
    with pytest.warns(JaxbootWarning, match="upper bound"):
        deepest_point(data)
