"""The native searches of directions equal their definitions, in every variant."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from dirty_data import dirty
from jaxboot_kernels import native
from jaxboot_kernels.depth import directions

pytestmark = [
    pytest.mark.filterwarnings("ignore::jaxboot.JaxbootWarning"),
    pytest.mark.skipif(native.kernels is None, reason="The native kernels were not built."),
]
KINDS = ["skewed", "rare column", "heavy ties", "filled cells", "constant column and fill"]
RANDOM = np.random.default_rng(0)
WEIGHTS = np.vstack([RANDOM.poisson(1, 70), RANDOM.exponential(size=70)])


@pytest.fixture
def both(monkeypatch):
    """A function's value by the definition in NumPy, and by each variant."""

    def values(function):
        found = []
        for kernels in (None, *map(native.load, native.variants())):
            monkeypatch.setattr(native, "kernels", kernels)
            with jb.backend("native" if kernels else "auto"):
                found.append(function())
        return np.array(found[1:]), np.array(found[:1] * (len(found) - 1))

    return values


@pytest.mark.parametrize("kind", KINDS)
def test_tukey_depth(both, kind):
    data = dirty(kind, 70, 5)
    points = np.vstack([data[::3], data[-9:] / 2 + data[-18:-9] / 2])
    assert_array_equal(*both(lambda: jb.depth.tukey(points, data, WEIGHTS, n_directions=99)))


@pytest.mark.parametrize("sample", [256, 1024])
def test_tukey_depth_among_many_rows(both, monkeypatch, sample):
    monkeypatch.setattr(directions, "SAMPLE", sample)
    data, counts = dirty("far cluster", 2500, 4), np.random.default_rng(1).poisson(1, 2500)
    assert_array_equal(*both(lambda: jb.depth.tukey(data[::36], data, counts, n_directions=99)))


# Beside rows at 1e20, the last digit of a direction decides which side of the median they fall on.
@pytest.mark.parametrize("kind", [*KINDS[:-1], "constant column", "far cluster"])
def test_projection_depth(both, kind):
    data = dirty(kind, 70, 4)
    assert_allclose(*both(lambda: jb.depth.projection(data, data, WEIGHTS, n_directions=99)), 1e-9)


def test_projection_depth_among_many_rows(both):
    data = dirty("heavy ties", 9000, 2) + dirty("skewed", 9000, 2).round(1)
    options = {"n_directions": 20, "n_refinements": 3}
    assert_allclose(*both(lambda: jb.depth.projection(data[:9], data, **options)), rtol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_the_median(both, kind):
    data = dirty(kind, 70, 4)
    assert_allclose(*both(lambda: jb.depth.tukey_median(data, WEIGHTS)), atol=1e-8)
