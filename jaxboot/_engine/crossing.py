"""Several columns of clusters, such as firms and years: reading them, and which of them cross."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxboot._core.notes import warn
from jaxboot._core.originals import columns_of
from jaxboot._core.samples import distinct_labels, is_within
from jaxboot._core.tables import is_frame
from jaxboot._engine import row_labels
from jaxboot_kernels.base.arrays import is_traced

# The key of each of several columns among the labels of the rows, as messages name it.
_KEY = "clusters {}"


def cluster_columns(clusters: Any, data: Any) -> dict[str, Any]:
    """A user's `clusters`, with a key for each column if there are several."""
    parts = data if isinstance(data, tuple) else (data,)
    found: dict[str, Any] = {}
    if isinstance(clusters, tuple) and parts[1:] and len(clusters) == len(parts):
        each = list(map(cluster_columns, clusters, parts))
        if are_several(each[0]) and all(own.keys() == each[0].keys() for own in each):
            return {"clusters": None} | {
                key: tuple(own[key] for own in each) for key in each[0] if key != "clusters"
            }
    if isinstance(clusters, list) or (isinstance(clusters, tuple) and not parts[1:]):
        if 0 < len(clusters) < 9 and (len(clusters),) not in {np.shape(part)[:1] for part in parts}:
            found = {
                repr(one) if isinstance(one, str) else f"column {at}": one
                for at, one in enumerate(clusters)
                if isinstance(one, str) or np.ndim(one) == 1
            }
        elif len(clusters) and isinstance(clusters[0], list | tuple) and len(clusters[0]) > 1:
            return cluster_columns(np.array(clusters, object), data)
    elif is_frame(clusters) and hasattr(clusters, "columns"):
        columns = columns_of(clusters).items()
        found = {repr(one.name): one.to_native() for at, one in columns if at >= 0}
    elif (
        getattr(clusters, "ndim", 0) == 2
        and not is_traced(clusters)
        and clusters.shape[1] < len(clusters)
    ):
        found = {f"column {at}": clusters[:, at] for at in range(clusters.shape[1])}
    elif getattr(clusters, "nlevels", 1) > 1 and clusters.is_unique:
        warn(
            "clusters is an index whose combinations of levels each have one row, so no rows are "
            "clustered. To cross its levels pass index.to_frame(), or else pass one of them."
        )
    if len(found) < 2:
        return {"clusters": next(iter(found.values()), clusters)}
    return {"clusters": None} | {_KEY.format(name): own for name, own in found.items()}


def are_several(labels: Mapping[str, Any]) -> bool:
    """Whether the rows have several columns of clusters."""
    return any(key.startswith(_KEY.format("")) for key in labels)


def labels_drawn(
    labels: Mapping[str, np.ndarray], clusters: np.ndarray | None, crossed: np.ndarray | None
) -> list[np.ndarray]:
    """The user's labels of the clusters that are drawn, which a function may find in the data."""
    each = [own for key, own in labels.items() if key.startswith("clusters")]
    if crossed is not None or clusters is None or len(each) == 1:
        return each
    return [
        min(
            each,
            key=lambda own: len(names := distinct_labels(own)[0]) + len(own) * (len(names) == 1),
        )
    ]


def crossed_codes(
    labels: Mapping[str, np.ndarray], rows: Sequence[int] | np.ndarray
) -> tuple[np.ndarray, np.ndarray | None, tuple[str, ...]]:
    """The codes of the column with the fewest clusters, those of any that cross it, and notes."""
    each = {
        key.removeprefix(_KEY.format("")): row_labels.as_codes(own, key, rows)[0]
        for key, own in labels.items()
        if are_several({key: own})
    }
    kept: dict[str, np.ndarray] = {}
    notes = []
    for name in sorted(each, key=lambda name: each[name].max()):
        if not each[name].any():
            notes.append(f"The clusters {name} have one label for all rows, and were left out.")
        elif outer := [other for other, codes in kept.items() if is_within(each[name], codes)]:
            notes.append(
                f"The clusters {name} are nested in {outer[0]}, and do not cross them. Resampling "
                f"{outer[0]} allows for both, so {name} is not drawn apart."
            )
        else:
            kept[name] = each[name]
    first, *others = kept.values() or each.values()
    if others and kept and "strata" in labels:
        raise ValueError(
            "Crossed clusters cannot each lie within one stratum. Leave out strata, or use one "
            "column of clusters."
        )
    return first, np.column_stack(others) if others else None, tuple(map(warn, notes))
