"""The curves among the components of a result, as of a term across quantiles."""

from __future__ import annotations

from collections.abc import Sequence

from jaxboot._bootstrap.replicates import Replicates
from jaxboot.statistics._abilities import grid_of

_MOST_CURVES = 12


def curves_in(run: Replicates, chosen: Sequence[int]) -> dict[str, dict[int, float]]:
    """Each curve's places among those `chosen`, with their points; empty unless all have one."""
    grid = grid_of((run.selected_from[0] if run.selected_from else run).record.statistic)
    found: dict[str, dict[int, float]] = {}
    for place, at in enumerate(chosen):
        point, _, term = run.record.labels[at].partition(": ")
        if point not in grid:
            return {}
        found.setdefault(term, {})[place] = grid[point]
    return found if len(found) <= _MOST_CURVES and min(map(len, found.values())) > 1 else {}
