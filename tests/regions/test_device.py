"""Depth regions on an accelerator's route, against the host's and against brute force."""

import pickle

import jax
import numpy as np
import pytest

import jaxboot as jb
from jaxboot._core.ranks import n_outside
from jaxboot.regions import _depth, _tukey_batch
from jaxboot.regions._tukey_batch import TukeyBatch
from jaxboot_kernels.base.rowwise import select

M, LEVELS = 600, [0.9, 0.95, 0.999]
TARGET = np.array([1.9, -0.7])


def regular_clouds():
    rng = np.random.default_rng(0)
    normal = rng.normal(size=(M, 2))
    return {
        "normal": normal,
        "skewed": rng.exponential(size=(M, 2)),
        "heavy": rng.standard_t(2, size=(M, 2)),
        "repeats": normal[rng.integers(M // 2, size=M)],
        "lattice": np.round(12 * normal) / 12,
        "thin": normal @ [[1, 1], [0, 1e-3]],
        "tiny": 1e-100 * normal,
        "far": 1e4 + normal * [1, 1e3],
    }


def irregular_clouds():
    normal = regular_clouds()["normal"]
    first = np.arange(M)[:, None] == 0
    return {
        "line": normal[:, :1] * [1, 2],
        "constant": normal * [1, 0],
        "point": np.ones((M, 2)),
        "flat core": normal * np.where(np.arange(M)[:, None] < 20, 1, [1, 0]),
        "outlier": np.where(first, 1e9, normal),
        "few values": np.round(normal),
        "nan": np.where(first, np.nan, normal),
        "infinite": np.where(first, np.inf, normal),
    }


REGULAR, IRREGULAR = regular_clouds(), irregular_clouds()


def region(backend, points, level=0.95):
    with jb.backend(backend):
        return jb.regions.from_points(points, level)


def no_host(*_):
    raise AssertionError("The region was made on the host.")


@pytest.fixture(scope="module")
def batch():
    with jb.backend("jax"):
        return TukeyBatch.of(np.array([*REGULAR.values(), *IRREGULAR.values()]), LEVELS, TARGET)


def test_selection_agrees_with_sorting():
    normal = np.random.default_rng(2).normal(size=50)
    values = np.concatenate([normal, normal[:9], 1 + 1e-11 * normal, [0, np.inf, np.inf, -np.inf]])
    with jax.enable_x64(True):
        found = jax.jit(jax.vmap(select, (None, 0)))(values, np.arange(len(values)))
    np.testing.assert_array_equal(found, np.sort(values))


def test_irregular_clouds_alone_are_left_to_the_host(batch):
    assert batch.done.tolist() == [True] * len(REGULAR) + [False] * len(IRREGULAR)


@pytest.mark.filterwarnings("ignore:Too few points")
@pytest.mark.parametrize(("at", "name"), list(enumerate(REGULAR)))
def test_many_clouds_at_many_levels_are_the_hosts(batch, at, name):
    hosts = [region("auto", REGULAR[name], level) for level in LEVELS]
    np.testing.assert_allclose(
        batch.found.offsets[at], [one._shape.offsets for one in hosts], rtol=1e-9
    )
    assert batch.found.holds[at].tolist() == [one.contains(TARGET) for one in hosts]
    assert batch.volumes()[at] == pytest.approx(hosts[0].volume, rel=1e-9)


@pytest.mark.parametrize("name", ["normal", "skewed", "heavy"])
def test_the_order_is_the_largest_that_leaves_out_no_more_than_allowed(batch, name):
    at = list(REGULAR).index(name)
    frame, shape = batch.region(at)
    values, order = frame.whiten(REGULAR[name]) @ shape.normals.T, batch.found.orders[at, 0]

    def ends(rows, order):
        top = -np.sort(-rows, axis=0)[int(order) - 1 : int(order) + 1]
        return top[0] + order % 1 * (top[1] - top[0])

    def left_out(order):
        outer = np.flatnonzero((values >= ends(values, order + 2)).any(axis=1))
        return sum((values[i] > ends(np.delete(values, i, 0), order)).any() for i in outer)

    np.testing.assert_allclose(shape.offsets, ends(values, order), rtol=1e-10)
    assert left_out(order - 1e-6) <= n_outside(LEVELS[0], M) < left_out(order + 1e-6)


@pytest.mark.parametrize(
    ("m", "d", "dtype"),
    [
        (M, 1, np.float64),
        (M, 2, np.float64),
        (M, 3, np.float32),
        pytest.param(M, 5, np.float64, marks=pytest.mark.slow),
        pytest.param(50_000, 2, np.float64, marks=pytest.mark.slow),
    ],
)
def test_a_region_is_the_hosts(monkeypatch, m, d, dtype):
    points = np.random.default_rng(1).gamma(4, size=(m, d)).cumsum(axis=1).astype(dtype)
    host = region("auto", points)
    monkeypatch.setattr(_depth, "fit_ends", no_host)
    found = pickle.loads(pickle.dumps(region("jax", points)))
    assert found.notes == host.notes
    np.testing.assert_allclose(found._shape.offsets, host._shape.offsets, rtol=1e-9)
    np.testing.assert_allclose([found.volume, *found.center], [host.volume, *host.center], 1e-9)
    np.testing.assert_array_equal(found.contains(points), host.contains(points))


@pytest.mark.parametrize("name", list(IRREGULAR)[:-2])
def test_an_irregular_cloud_gets_the_hosts_region(name):
    assert region("jax", IRREGULAR[name]).summary() == region("auto", IRREGULAR[name]).summary()


def test_a_cloud_too_large_for_the_device_gets_the_hosts_region(monkeypatch):
    def exhausted(*_, **__):
        raise ValueError("RESOURCE_EXHAUSTED: Out of memory")

    monkeypatch.setattr(_tukey_batch, "_regions", exhausted)
    found = region("jax", REGULAR["normal"])
    assert found.summary() == region("auto", REGULAR["normal"]).summary()
