"""Zonoid depth, against its definition as a linear program and against ddalpha."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from dirty_data import KINDS, dirty
from jaxboot.depth import _zonoid, zonoid
from support import example


def by_definition(point, data, weights):
    """1 / the least t for which the point is a mixture of the rows, up to t times their shares."""
    n = len(data)
    caps = {"A_ub": np.column_stack([np.eye(n), -weights / weights.sum()]), "b_ub": np.zeros(n)}
    means = np.pad(np.vstack([data.T, np.ones(n)]), [(0, 0), (0, 1)])
    found = linprog(np.eye(n + 1)[n], A_eq=means, b_eq=[*point, 1], **caps)
    return 1 / found.fun if found.success else 0


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"filled rows", "constant column and fill"}))
def test_the_definition_on_dirty_data(kind):
    data, weights = dirty(kind, 30, 3), np.arange(30) % 4
    points = np.vstack([data[::5], (data[:3] + data[-3:]) / 2, 3 * data[-1]])
    expected = [by_definition(point, data, weights) for point in points]
    assert_allclose(zonoid(points, data, weights), expected, atol=1e-8)


def test_ddalpha_on_the_air_quality():
    data = example("airquality")[["Wind", "Temp", "Day"]]
    expected = [0.006535947712, 0.03378872608, 0.048684630785, 0.026192227702, 0.006535947712]
    assert_allclose(zonoid(data[:5], data), expected, rtol=1e-8)


def test_a_fill_value_is_a_ray():
    data = np.array([[0, 0], [1, 0], [0, 1], [1, 1], [1e20, 0]])
    assert_allclose(zonoid([[7, 0.5], [1, 2], [1e20, 0]], data), [0.8, 0, 0.2])


def test_points_that_run_out_of_passes_get_the_same_depth(monkeypatch):
    data = dirty("heavy ties", 20, 2)
    expected = zonoid(data[:6], data)
    monkeypatch.setattr(_zonoid, "_MOST_PASSES_PER_DIMENSION", 0)
    assert_allclose(zonoid(data[:6], data), expected, atol=1e-9)
