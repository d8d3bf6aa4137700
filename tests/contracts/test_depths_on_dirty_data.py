"""The properties that define a depth and a median, on dirty data and on real tables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxboot as jb
from depth_reference import by_columns
from dirty_data import KINDS, SHARE, WITH_OUTLIERS, affine_map, dirty, real_table
from jaxboot.depth._registry import DEPTHS

pytestmark = pytest.mark.filterwarnings("ignore::jaxboot.JaxbootWarning")

TABLES = {kind: lambda kind=kind: dirty(kind, 40, 4) for kind in KINDS} | {
    "more columns than rows": lambda: dirty("normal", 7, 12),
    "wine": lambda: real_table("wine")[::4, :5],
    "breast cancer": lambda: real_table("breast_cancer")[::12, :4],
    "digits": lambda: real_table("digits")[:50, 7:12],
}
# A map leaves a fill value of 1e20 no digits for the other columns.
MAPPED = [kind for kind in TABLES if kind not in ("filled rows", "constant column and fill")]
CENTRES = {
    "median": jb.depth.tukey_median,
    "scatter": lambda data: jb.depth.scatter(data).center,
    "deepest by projection": lambda data: jb.depth.deepest_point(data, depth="projection"),
}


@pytest.fixture(autouse=True)
def on_the_host():
    with jb.backend("auto"):
        yield


def own_depths(name, data):
    options = {"n_simplices": 500, "method": "sampled"} if name in ("simplicial", "oja") else {}
    return DEPTHS[name](data, data, **options)


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("name", list(DEPTHS))
def test_a_depth_is_a_share_and_equal_rows_have_the_same(name, table):
    data = TABLES[table]()
    if name == "peeling" and abs(data).max() > 1e13:
        with pytest.raises(ValueError, match="too far"):
            own_depths(name, data)
        return
    found = own_depths(name, np.vstack([data, data[-1]]))
    assert 0 <= found.min() <= found.max() <= 1
    assert_allclose(found[-1], found[-2], rtol=1e-9)


@pytest.mark.parametrize("table", TABLES)
def test_tukey_depth_lies_between_the_points_own_mass_and_what_a_column_proves(table):
    data = TABLES[table]()
    found, own = own_depths("tukey", data), (data[:, None] == data).all(axis=2).mean(axis=1)
    assert (found >= own - 1e-15).all()
    assert (found <= np.minimum(0.5 + own, by_columns(data, data)) + 1e-15).all()


@pytest.mark.parametrize("table", MAPPED)
@pytest.mark.parametrize("name", list(DEPTHS))
def test_affine_invariance(name, table):
    data = TABLES[table]()
    found, moved = own_depths(name, data), own_depths(name, affine_map(data.shape[1])(data))
    if name == "tukey":
        assert np.mean(abs(found - moved)) * len(data) < 0.25
    elif name == "projection":
        # A MAD of 0 is always seen in a column, and only sometimes in a mixture of them.
        assert np.mean(abs(found - moved) * (found > 0)) < 0.01
    elif name == "oja":
        stretches = (1 / moved - 1) / (1 / found - 1)
        assert_allclose(stretches, stretches[0], rtol=1e-6)
    else:
        assert_allclose(moved, found, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("kind", WITH_OUTLIERS)
@pytest.mark.parametrize("name", ["tukey", "projection"])
def test_outliers_are_shallower_than_the_centre_of_the_bulk(name, kind):
    data = dirty(kind, 100, 4)
    bad = round(SHARE * 100)
    found = DEPTHS[name](np.vstack([data[:bad], np.median(data[bad:], axis=0)]), data)
    assert found[:-1].max() < found[-1]


@pytest.mark.parametrize("kind", WITH_OUTLIERS)
@pytest.mark.parametrize("name", CENTRES)
def test_a_centre_stays_in_the_bulk(name, kind):
    data = dirty(kind, 100, 6)
    assert np.linalg.norm(CENTRES[name](data) - np.median(data[20:], axis=0)) < 2


@pytest.mark.parametrize("table", MAPPED)
@pytest.mark.parametrize("name", ["median", "scatter"])
def test_a_centre_is_in_the_hull_and_moves_with_the_data(name, table):
    data = TABLES[table]()
    move, found = affine_map(data.shape[1]), CENTRES[name](data)
    assert jb.depth.tukey(found, data) > 0
    back = np.linalg.inv(move(np.eye(len(found))) - move(0 * found))
    gaps = (CENTRES[name](move(data)) - move(found)) @ back
    assert (abs(gaps) <= 0.5 * data[round(SHARE * len(data)) :].std(axis=0) + 1e-9).all()
