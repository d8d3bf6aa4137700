"""The `depth` method honours every depth."""

import numpy as np
import pytest

from jaxboot._core.notes import JaxbootWarning
from jaxboot.depth._registry import DEPTHS
from jaxboot.regions import _depth, _tukey_ends, from_points

POINTS, FRESH = np.random.default_rng(0).gamma(2, size=(2, 12_000, 2)).cumsum(axis=2)


@pytest.mark.parametrize("depth", [name for name in DEPTHS if name != "tukey"])
def test_level_of_fresh_points(depth, monkeypatch):
    # 0.01 is 3.5 standard errors. The level holds for a reference of any size.
    monkeypatch.setattr(_depth, "_REFERENCE", 200)
    inside = from_points(POINTS, 0.95, depth=depth).contains(FRESH)
    assert inside.mean() == pytest.approx(0.95, abs=0.01)
    assert (inside != from_points(POINTS, 0.95).contains(FRESH)).any()


def test_too_tied_for_the_depth_warns():
    points = np.where(np.arange(400)[:, None] % 4, 1, POINTS[:400])
    with pytest.warns(JaxbootWarning, match="by Tukey depth"):
        assert from_points(points, 0.9, depth="projection").contains(points).mean() >= 0.9


@pytest.mark.parametrize(("d", "level"), [(1, 0.5), (2, 0.3), (2, 0.95), (2, 0.998), (3, 0.9)])
def test_small_clouds_get_the_same_region_without_the_loop(d, level, monkeypatch):
    points = np.random.default_rng(d).gamma(2, size=(1_000, d))
    quick = from_points(points, level)
    monkeypatch.setattr(_tukey_ends, "_AT_ONCE", 0)
    monkeypatch.setattr(_tukey_ends, "_PILOT_ROWS", 100)
    monkeypatch.setattr(_tukey_ends, "_PILOT_FROM", 500)
    np.testing.assert_allclose(quick._shape.offsets, from_points(points, level)._shape.offsets)
