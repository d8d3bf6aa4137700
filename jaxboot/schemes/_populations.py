"""What the schemes for surveys share: finite populations, and strata that can show a variance."""

from __future__ import annotations

from typing import Any

import numpy as np

from jaxboot._core.checks import check_number
from jaxboot._core.row_values import Column, RowValues
from jaxboot._core.samples import Sample
from jaxboot.schemes._reweighting import Units


def as_fpc(fpc: Any) -> str | float | RowValues | None:
    """A user's `fpc`, as a scheme keeps it."""
    if fpc is None or isinstance(fpc, str | RowValues):
        return fpc
    return (
        RowValues(fpc)
        if isinstance(fpc, tuple) or np.ndim(fpc)
        else check_number("fpc", fpc, minimum=0)
    )


def fpc_columns(fpc: Any) -> dict[str, tuple[Column, ...]]:
    """The `columns` of a scheme that has this option."""
    return {} if fpc is None else {"fpc": (RowValues(fpc) if isinstance(fpc, float) else fpc,)}


def check_strata(sample: Sample, fpc: Any, scheme: str) -> None:
    """Refuse a population that does not fit the sample, and a lone unit that was not certain."""
    if fpc is not None and sample.fpc is None:
        raise ValueError("fpc describes the population of one sample. Use bootstrap, or no fpc.")
    units = Units.of(sample)
    names = sample.stratum_labels or range(len(units.stratum_sizes))

    def place(at: Any) -> str:
        return "the sample" if sample.strata is None else f"the stratum {names[at]!r}"

    if sample.fpc is not None:
        layers = np.zeros(sample.n, int) if sample.strata is None else sample.strata
        own = sample.fpc[np.unique(layers, return_index=True)[1]]
        if (varies := abs(sample.fpc - own[layers]) > 1e-6 * sample.fpc).any():
            raise ValueError(
                f"fpc varies within {place(layers[varies.argmax()])}. It must have one value in "
                f"each stratum: the {sample.unit}s in its population, or the share sampled."
            )
        if (short := units.fractions > 1).any():
            at = short.argmax()
            raise ValueError(
                f"fpc gives {place(at)} a population of {own[at]:g}, and it has "
                f"{units.stratum_sizes[at]:,} {sample.unit}s. Give sizes or shares, and not both."
            )
    if len(lone := np.flatnonzero((units.stratum_sizes == 1) & (units.fractions < 1))):
        others = f", as do {len(lone) - 1:,} more" if len(lone) > 1 else ""
        raise ValueError(
            f"The stratum {names[lone[0]]!r} has one {sample.unit}{others}, and {scheme} needs "
            "at least two in each to see how they vary. Merge it with a like stratum."
        )
