"""Outliers, band depth and zonoid depth beside their peers."""

from __future__ import annotations

import numpy as np
from sklearn.covariance import MinCovDet
from sklearn.datasets import load_wine

import jaxboot as jb
from harness import Comparison, PeerMissing, row, timed, timed_in_r


@row
def outliers(n: int = 100_000, d: int = 20) -> list[Comparison]:
    x, bad = np.random.default_rng(0).normal(size=(n, d)), n // 10
    x[:bad] += 4
    peer, found = timed(lambda: MinCovDet(random_state=0).fit(x).dist_, 0), []
    assert peer.value[:bad].min() > peer.value[bad:].max()
    for skewed in (False, True):
        ours = timed(lambda skewed=skewed: jb.depth.outliers(x, skewed=skewed).flags, 1)
        assert ours.value[:bad].mean() > 0.99
        assert ours.value[bad:].mean() < 0.02
        found.append(Comparison(f"Outliers, {n:,} × {d}, {skewed=}", "MinCovDet", ours, peer, 1))
    return found


@row
def band_depth(n: int = 10_000, length: int = 100) -> Comparison:
    try:
        from skfda import FDataGrid
        from skfda.exploratory.depth import ModifiedBandDepth
    except ImportError:
        raise PeerMissing("scikit-fda") from None
    from scipy.integrate import simpson

    x = np.random.default_rng(0).normal(size=(n, length)).cumsum(axis=1)
    ours, grid = timed(lambda: jb.depth.functional(x, x)), FDataGrid(x)
    peer = timed(lambda: ModifiedBandDepth()(grid))
    # The peer weighs the points by Simpson's rule, and we weigh them equally.
    each = np.array([jb.depth.functional(column, column) for column in x.T[..., None]])
    np.testing.assert_allclose(simpson(each, axis=0) / (length - 1), peer.value)
    np.testing.assert_allclose(each.mean(axis=0), ours.value)
    return Comparison(f"Band depth, {n:,} curves of {length} points", "scikit-fda", ours, peer, 1)


@row
def zonoid() -> list[Comparison]:
    found, normal = [], np.random.default_rng(0).normal(size=(1000, 5))
    for x in (normal[:200, :2], normal, load_wine().data):
        ours = timed(lambda x=x: jb.depth.zonoid(x, x), 2)
        peer = timed_in_r("ddalpha", "depth.zonoid(x, x)", 1, x=x)
        np.testing.assert_allclose(ours.value, peer.value, atol=1e-5)
        found.append(Comparison(f"Zonoid depth of all points, {x.shape}", "ddalpha", ours, peer))
    return found
