"""Seeded values of depths and regions, as the first release gave them. Never write them again."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import jaxboot as jb

STEPS = np.arange(1, 241).reshape(40, 6)
CLOUD = np.sin(STEPS**2) * np.exp(np.cos(3.0 * STEPS))
WEIGHTS = np.exp(np.cos(np.arange(80.0) ** 2)).reshape(2, 40) * (np.arange(40) % 7 > 0)
DATA = {
    "line": CLOUD[:, :1],
    "plane": CLOUD[:, :2],
    "lattice": np.round(2 * CLOUD[:, :2]),
    "space": CLOUD[:, :3],
    "flat": CLOUD[:, :2] @ [[1, 0, 2], [0, 1, -1]],
    "six": CLOUD,
}
DEPTHS = ["tukey", "simplicial", "oja", "mahalanobis", "peeling", "projection", "spatial"]


def depths(name, data, **options):
    points = np.concatenate([data[:3], data[3:6] / 2 + data[6:9] / 2])
    return getattr(jb.depth, name)(points, data, WEIGHTS, **options)


def region(method, data):
    found = jb.bootstrap(data, n_resamples=500, key=0).region(0.9, method)
    return [found.volume, *found.center]


def replicates(statistic, data):
    return [
        jb.bootstrap(data, statistic, scheme=scheme, n_resamples=3, key=0).replicates
        for scheme in ("efron", "bayesian")
    ]


def centres(_, data):
    return [jb.depth.tukey_median(data, WEIGHTS), jb.depth.deepest_point(data, WEIGHTS)]


CASES = {
    f"{function.__name__}/{name}/{kind}": (function, name, DATA[kind])
    for function, names, kinds in [
        (depths, DEPTHS, ["plane", "flat", "space"]),
        (depths, ["tukey"], ["line", "lattice", "six"]),
        (region, ["depth", "box", "ellipsoid"], ["plane", "flat", "space"]),
        (replicates, ["deepest_point", "tukey_median"], ["plane", "lattice"]),
        (centres, ["tukey"], ["line", "plane", "lattice", "space"]),
    ]
    for name in names
    for kind in kinds
}
# These may only come closer to the exact depth, which the depths' own tests keep them above.
UPPER_BOUNDS = ["depths/tukey/six", *(case for case in CASES if "projection" in case)]


def values(case):
    function, *arguments = CASES[case]
    with warnings.catch_warnings(action="ignore", category=jb.JaxbootWarning):
        return np.ravel(function(*arguments)).tolist()


@pytest.mark.parametrize("case", CASES)
def test_values_are_those_released(case):
    pinned = json.loads(Path(__file__).with_name("pinned.json").read_text())
    # The first release's median in space was not the deepest: see test_polytopes.py.
    kept = slice(6 * (case == "centres/tukey/space"), None)
    if case in UPPER_BOUNDS:
        assert (np.subtract(values(case), pinned[case]) < 1e-11).all()
    else:
        np.testing.assert_allclose(values(case)[kept], pinned[case][kept], rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("kind", ["plane", "flat", "space"])
def test_projection_depth_without_turns_is_as_released(kind):
    pinned = json.loads(Path(__file__).with_name("pinned.json").read_text())
    found = depths("projection", DATA[kind], n_refinements=0).ravel()
    np.testing.assert_allclose(found, pinned[f"depths/projection/{kind}"], rtol=1e-9, atol=1e-11)
