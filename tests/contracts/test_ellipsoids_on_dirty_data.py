"""The minimum-volume ellipsoid holds its count, resists outliers and follows affine maps."""

import numpy as np
import pytest

import jaxboot as jb
from dirty_data import KINDS, SHARE, WITH_OUTLIERS, affine_map, dirty, real_table
from jaxboot.excess_mass import _covers

pytestmark = pytest.mark.filterwarnings("ignore:Exact fit", "ignore:.*dimension")


def smallest(data, count=None, **options):
    return jb.excess_mass.minimum_volume_ellipsoid(data, count, key=0, **options)


def check_count_and_equivariance(data, count):
    move = affine_map(data.shape[1])
    found, moved = smallest(data, count), smallest(move(data), count)
    held, also = found.contains(data), moved.contains(move(data))
    assert min(held.sum(), also.sum()) >= count
    # With more columns than rows, any rows are an exact fit.
    assert (held == also).mean() > 0.85 or len(data) < data.shape[1]
    assert found.dimension == moved.dimension
    if found.dimension == data.shape[1]:
        # The map keeps volumes.
        assert (moved.volume / found.volume) ** (1 / found.dimension) == pytest.approx(1, abs=0.03)
    return found, held


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "d"), [(120, 3), (300, 12), (12, 20)])
def test_every_kind(kind, n, d):
    data, bad = dirty(kind, n, d), round(SHARE * n)
    found, held = check_count_and_equivariance(data, count := (n + d + 1) // 2 if n > d else 9)
    if kind not in WITH_OUTLIERS or n < d:
        return
    if kind == "tight cluster" and held[:bad].any():
        # A needle from the bulk to a tight cluster can be the true minimum.
        assert found.volume < smallest(data[bad:], count).volume
    else:
        assert not held[:bad].any()
        assert abs(found.center - data[bad:].mean(axis=0)).max() < 0.6


@pytest.mark.parametrize("name", ["iris", "wine", "breast_cancer"])
@pytest.mark.parametrize("share", [0, 0.3])
def test_real_tables(name, share):
    data = real_table(name)
    (n, d), bad, spread = data.shape, round(share * len(data)), data.std(axis=0)
    data[:bad] += 1000 * spread
    found, held = check_count_and_equivariance(data, (n + d + 1) // 2)
    assert not held[:bad].any()
    assert (abs(found.center - data[bad:].mean(axis=0)) < 1.5 * spread).all()


@pytest.mark.parametrize("share", [0.2, 0.4])
@pytest.mark.parametrize("kind", ["far cluster", "diffuse cluster", "filled rows", "filled cells"])
def test_breakdown_where_no_random_subset_is_clean(kind, share):
    data = dirty(kind, 1000, 20, share=share)
    found = smallest(data)
    assert not found.contains(data[: round(1000 * share)]).any()
    assert np.linalg.norm(found.center) < 0.5


def test_the_excess_mass_ellipsoid_finds_the_bulk_too():
    data = dirty("far cluster", 1000, 20)
    found = jb.excess_mass.ellipsoid(data, 1e-14, key=0)
    assert found.level > 0.4
    assert np.linalg.norm(found.center) < 0.5


@pytest.mark.parametrize("kind", ["normal", "skewed", "far cluster", "diffuse cluster"])
def test_the_start_from_the_bulk_never_makes_a_result_larger(kind, monkeypatch):
    def volumes():
        found = smallest(dirty(kind, 200, 16, share=0.3))
        return np.array([found.volume, *(found.covering(k).volume for k in (60, 130, 190))])

    aided = volumes()
    monkeypatch.setattr(_covers, "_SAME_RADIUS", np.inf)
    gains = volumes() - aided
    assert (gains >= 0).all()
    assert gains.any() or kind not in WITH_OUTLIERS
