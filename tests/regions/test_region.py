"""The measures, boundary, input handling and plots of a region."""

import json
import pickle

import matplotlib as mpl
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.path import Path

from jaxboot._geometry.cells import CellUnion, cell_keys
from jaxboot._geometry.polytope import Polytope
from jaxboot._geometry.shape import signed_area
from jaxboot.regions import from_points
from jaxboot.regions._cloud import Cloud
from jaxboot.regions._figure import plot_distribution, plot_replicates
from jaxboot.regions._registry import OF_POINTS, build_region

RNG = np.random.default_rng(0)
POINTS = RNG.gamma(4, size=(3_000, 4)) @ RNG.normal(size=(4, 4))
NAMES = ("cost $x^$", "b")


def inside_rings(rings, points):
    return sum(np.sign(signed_area(r)) * Path(r).contains_points(points) for r in rings) > 0


@pytest.fixture(scope="module")
def named():
    return from_points(pd.DataFrame(POINTS[:, :2], columns=NAMES), 0.8)


@pytest.mark.parametrize(
    ("method", "d"), [(m, d) for m in OF_POINTS for d in (1, 2, 3, 4) if m != "convex" or d < 3]
)
def test_measures_agree_with_contains(method, d):
    region = from_points(POINTS[:, :d], 0.8, method)
    low, high = region.bounds
    margin = 0.03 * (high - low)
    probes = np.random.default_rng(1).uniform(low - margin, high + margin, (60_000, d))
    hits = probes[region.contains(probes)]
    box = np.prod(high - low + 2 * margin)
    assert region.volume == pytest.approx(box * len(hits) / len(probes), rel=4 / len(hits) ** 0.5)
    assert (abs(region.center - hits.mean(axis=0)) < 4 * hits.std(axis=0) / len(hits) ** 0.5).all()
    assert ((low <= hits) & (hits <= high)).all()
    assert json.loads(json.dumps(region.summary(), allow_nan=False))["volume"] == region.volume
    assert pickle.loads(pickle.dumps(region)).contains(hits[:50]).all()
    if d == 2:
        rings = region.boundary(pieces=True)
        assert all((ring[0] == ring[-1]).all() for ring in rings)
        # An ellipse is outlined by the 360-gon inscribed in it, which holds the ellipse shrunk.
        curved = method in {"ellipsoid", "minimum_volume"}
        share, shrunk = (np.sinc(1 / 180), np.cos(np.pi / 360)) if curved else (1, 1)
        assert sum(map(signed_area, rings)) == pytest.approx(share * region.volume)
        inside = inside_rings(rings, probes)
        assert region.contains(probes[inside]).all()
        assert not region.contains(region.center + (probes[~inside] - region.center) / shrunk).any()
    if d > 2:
        rings = region.boundary(columns=(2, 0), pieces=True)
        assert inside_rings(rings, hits[:, [2, 0]]).mean() > 0.995
        corners = np.concatenate(rings)
        extent = [corners.min(axis=0), corners.max(axis=0)]
        assert (abs(extent - region.bounds[:, [2, 0]]) < margin[[2, 0]] / 2).all()
    if d > 1 and method == "depth":
        edge = region.boundary()
        assert region.contains(edge).all()
        assert not region.contains(edge + 1e-4 * (edge - region.center)).any()


@pytest.mark.parametrize("rank", [2, 3, 5])
def test_cube(rank):
    normals = np.concatenate([np.eye(rank), -np.eye(rank)])
    cube = Polytope(normals, np.repeat([3.0, -1.0], rank), 0)
    assert np.exp(cube.log_volume()) == pytest.approx(2**rank, rel=1e-9 if rank < 4 else 0.02)
    np.testing.assert_allclose(cube.centroid(), 2)
    np.testing.assert_allclose(cube.intervals(np.ones(rank) / rank**0.5) / rank**0.5, [[1, 3]])
    assert signed_area(cube.outline(np.eye(rank)[:, :2])[0]) == pytest.approx(4)


def test_rings_of_cells_with_a_hole_and_a_touching_corner():
    squares = np.array([(x, y) for x in range(3) for y in range(3) if (x, y) != (1, 1)] + [(3, 3)])
    rings = CellUnion(cell_keys(squares, 1), 1, 2).outline(np.eye(2))
    assert [signed_area(ring) for ring in rings] == [9, 1, -1]


def test_two_modes_give_two_pieces():
    points = np.random.default_rng(2).normal(size=(4_000, 2))
    points[::2, 0] += 10
    line = from_points(points[:, 0], 0.9, "histogram")
    np.testing.assert_allclose(line.boundary(), [-1.64, 1.64, 8.36, 11.64], atol=0.9)
    assert line.contains([0, 5, 10]).tolist() == [True, False, True]
    assert line.contains(0.0) is True
    assert np.isnan(from_points(points, 0.9, "histogram").boundary()[:, 0]).sum() == 1


def test_contains_takes_points_in_many_forms(named):
    points = POINTS[:40, :2]
    expected = named.contains(points)
    assert 0 < expected.sum() < 40
    assert named.contains(tuple(named.center)) is True
    assert named.contains(points.reshape(4, 10, 2)).shape == (4, 10)
    assert named.contains([]).shape == (0,)
    assert not named.contains([[np.nan, 0], [np.inf, 0], [1e308, -1e308]]).any()
    columns = {"note": ["text"] * 40, "b": points[:, 1], NAMES[0]: points[:, 0]}
    for frame in (pd.DataFrame(columns), pl.DataFrame(columns), pd.DataFrame(points)):
        np.testing.assert_array_equal(named.contains(frame), expected)
    assert named.contains(pd.Series(named.center[::-1], NAMES[::-1])) is True


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda r: r.contains([1, 2, 3]), ValueError, "2 columns"),
        (lambda r: r.contains(pd.DataFrame({"b": [1], "c": [2]})), ValueError, "no column 'cost"),
        (lambda r: r.boundary(columns=(0, 0)), ValueError, "two different"),
        (lambda r: r.boundary(columns=(0, 2)), ValueError, "at most 1"),
        (lambda r: r.boundary(columns="B"), ValueError, "Did you mean 'b'"),
        (lambda r: r.plot("left"), TypeError, "ax must be"),
        (lambda _: from_points(POINTS, 95), ValueError, "pass 0.95"),
        (lambda _: from_points(POINTS, method="histogramm"), ValueError, "mean 'histogram'"),
        (lambda _: from_points(POINTS, depth="tuckey"), ValueError, "mean 'tukey'"),
        (lambda _: from_points(POINTS, bins=3), TypeError, "no option 'bins'"),
        (lambda _: from_points(POINTS, names=["a"]), ValueError, "each of 4 columns"),
        (lambda _: from_points([[1, np.nan]]), ValueError, "NaN in column 1"),
        (lambda _: from_points(np.ones((9, 2, 2))), ValueError, "one row for each"),
        (lambda _: from_points(POINTS.reshape(-1, 8), 0.9, "histogram"), ValueError, "up to 6"),
    ],
)
def test_bad_input(named, call, error, message):
    with pytest.raises(error, match=message):
        call(named)


def test_plots_show_the_sets_and_keep_names_as_text(named):
    settings = dict(mpl.rcParams)
    figure = Figure(dpi=30)
    first, second, third = figure.subplots(1, 3)
    named.plot(first, columns=("b", 0), lw=3)
    np.testing.assert_array_equal(
        first.patches[0].get_path().vertices, named.boundary(columns=(1, 0))
    )
    cloud = Cloud(POINTS[:, :2], POINTS[:, :2].mean(axis=0), NAMES)
    plot_replicates(cloud, [named, build_region(cloud, 0.95, "depth")], second)
    plot_distribution(POINTS[:, 0], 1.0, [(0.9, -np.inf, 2.0)], NAMES[0], third)
    FigureCanvasAgg(figure).draw()
    assert first.get_ylabel() == second.get_xlabel() == third.get_xlabel() == NAMES[0]
    legend = [text.get_text() for text in second.get_legend().get_texts()]
    assert legend == ["3,000 replicates", "95% region", "80% region", "Estimate"]
    assert dict(mpl.rcParams) == settings


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("points", [np.ones((50, 2)), POINTS[:99, [0, 0]], POINTS.round()])
def test_degenerate_clouds_are_in_view(points, d):
    cloud = Cloud(points[:, :d], points[0, :d])
    region = build_region(cloud, 0.9, "depth")
    left, right = plot_replicates(cloud, [region], Figure().subplots()).get_xlim()
    assert left < region.bounds[0, 0] <= region.bounds[1, 0] < right
