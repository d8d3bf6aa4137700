"""A region from a million replicates, against the cost of sorting one of their columns."""

from __future__ import annotations

import numpy as np

import jaxboot as jb
from harness import Comparison, row, timed

B, LEVEL, MOST_SORTS = 1_000_000, 0.95, 200


@row
def depth_region() -> Comparison:
    points, fresh = np.random.default_rng(0).gamma(4, size=(2, B, 2)).cumsum(axis=2)
    column = points[:, 0].copy()

    def build() -> jb.regions.Region:
        region = jb.regions.from_points(points, LEVEL, "depth")
        region.summary()
        return region

    ours, peer = timed(build, repeats=3), timed(lambda: np.sort(column))
    content = ours.value.contains(fresh).mean()
    assert abs(content - LEVEL) < 5 * np.sqrt(2 * LEVEL * (1 - LEVEL) / B), content
    remark = f"costs {ours.warm / peer.warm:.0f} sorts; at most {MOST_SORTS} are allowed"
    work = f"Depth region, 2 columns, B = {B:,}"
    return Comparison(work, "one NumPy sort", ours, peer, 1 / MOST_SORTS, remark)
