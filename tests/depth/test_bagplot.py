"""The bagplot and contour plots."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

from jaxboot._geometry.shape import signed_area
from jaxboot.depth._bagplot import bagplot
from jaxboot.depth._central import central_region
from jaxboot.depth._contour import contour

INDEX = np.arange(1, 101)
X = stats.norm.ppf(INDEX * 0.6180339887 % 1)
DATA = np.column_stack([X, X + stats.expon.ppf(INDEX**2 * 0.4142135624 % 1)])
DATA[:2, 0] = 6, -5


def test_agrees_with_aplpack():
    # From tests/peers/bagplot.R. Its depth regions come from a finite set of directions.
    found = bagplot(DATA, draw=False)
    np.testing.assert_allclose(found.median, [0.04608483, 0.80184081], atol=1e-3)
    assert signed_area(found.bag) == pytest.approx(3.527876, rel=0.01)
    assert signed_area(found.loop) == pytest.approx(10.41079, rel=1e-6)
    assert np.flatnonzero(found.outliers).tolist() == [0, 1, 46, 54, 88, 93]
    np.testing.assert_allclose(found.fence, found.median + 3 * (found.bag - found.median))


def test_counts_repeat_rows_and_maps_carry_over():
    counts, matrix = INDEX[:30] % 3, np.array([[1, 2], [3, -1]])
    weighted = bagplot(DATA[:30], weights=counts, draw=False)
    moved = bagplot(DATA[:30].repeat(counts, axis=0) @ matrix + 50, draw=False)
    assert signed_area(moved.bag) == pytest.approx(7 * signed_area(weighted.bag))
    np.testing.assert_array_equal(moved.outliers, weighted.outliers.repeat(counts))


@pytest.mark.parametrize(
    ("data", "has_area"),
    [
        (DATA[:3], True),
        (np.column_stack([5e6 + INDEX[:16] % 4 / 10, DATA[:16, 1]]), True),
        (DATA[:9, [0, 0]] * [1, -0.3], False),
        (np.vstack([np.ones((9, 2)), DATA[:4]]), False),
        (np.ones((4, 2)), False),
    ],
)
def test_awkward_data_give_a_finite_bag(data, has_area):
    found = bagplot(data, ax=Figure().subplots())
    assert np.isfinite(np.vstack([found.bag, found.fence, found.loop])).all()
    assert (signed_area(found.bag) > 1e-9) == has_area
    assert found.outliers.mean() < 0.5


def test_collinear_data_give_a_boxplot():
    # [3, 5] holds 3 of the 7 and [2, 6] holds 5, so half of them is a quarter of the way out.
    found = bagplot(np.outer([1, 2, 3, 4, 5, 6, 20], [1, 2]), draw=False)
    np.testing.assert_allclose(np.sort(found.bag[:-1, 0]), [2.75, 5.25])
    assert np.flatnonzero(found.outliers).tolist() == [6]


def test_contour_draws_the_central_regions():
    frame = pd.DataFrame(DATA[:30], columns=["a", "b"])
    ax = contour(frame, levels=[0.5, 0.8], ax=Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a", "b")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["80%", "50%"]
    drawn = ax.patches[1].get_path().vertices
    np.testing.assert_array_equal(drawn, central_region(frame, 0.5).boundary())
    with pytest.raises(ValueError, match="2 columns"):
        contour(X)
