"""What the Dirichlet schemes and `jaxboot.processes` share: truncation, and the posterior."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from jaxboot._core.bases import Base, atoms_like
from jaxboot._core.checks import check_number
from jaxboot._core.samples import Sample
from jaxboot_kernels.base.arrays import bind, namespace
from jaxboot_kernels.random import posteriors
from jaxboot_kernels.random.gamma import gamma_sampler
from jaxboot_kernels.random.resamples import Points
from jaxboot_kernels.random.stream import Stream

# The default for the mean share of the prior's mass that stick breaking lumps on its last atom.
TOLERANCE = 1e-6
# The most atoms in one draw, which bounds its memory.
MAX_ATOMS = 2**22
# Dividing by less would overflow float32.
MIN_CONCENTRATION = 1e-20


def check_concentration(value: Any, *, allow_zero: bool = True) -> float:
    """Check and return the concentration: the prior's weight, in observations."""
    concentration = check_number("concentration", value, minimum=0, above=None if allow_zero else 0)
    if 0 < concentration < MIN_CONCENTRATION:
        raise ValueError(
            f"concentration is {concentration:g}, too small to compute with. "
            f"Use {'0 or ' if allow_zero else ''}at least {MIN_CONCENTRATION:g}."
        )
    return concentration


def check_tolerance(value: Any) -> float:
    """Check and return a tolerance: a share of the mass, strictly between 0 and 1."""
    tolerance = check_number("tolerance", value, above=0)
    if tolerance >= 1:
        raise ValueError(f"tolerance is a share and must be below 1, not {tolerance:g}. Try 1e-6.")
    return tolerance


def check_atoms(count: float, cause: str, remedy: str) -> int:
    """Round `count` up, or raise if it is more than `MAX_ATOMS`."""
    if count > MAX_ATOMS:
        raise ValueError(
            f"{cause} needs {count:.3g} atoms in each draw; the limit is {MAX_ATOMS:,}. {remedy}"
        )
    return math.ceil(count)


def atoms_for(concentration: float, tolerance: float) -> int:
    """The fewest atoms that leave the last a mean share of at most `tolerance`.

    After k breaks the stick has the mean length (c / (c + 1))^k, for the concentration c.
    """
    sticks = -math.log(tolerance) / math.log1p(1 / concentration)
    cause = f"concentration={concentration:g} with tolerance={tolerance:g}"
    return check_atoms(max(sticks, 1) + 1, cause, "Lower the first or raise the second.")


def lo_weights(sample: Sample, concentration: float, count: int) -> Callable[[Stream], Array]:
    """A sampler of weights for the padded rows of `sample`, then for `count` atoms of the prior."""
    options = {"size": sample.size, "count": count, "dtype": sample.dtype}
    return bind(posteriors.lo_weights, np.int32(sample.n), gamma_sampler(concentration), **options)


def truncation_note(concentration: float, count: int, n: int) -> str:
    """The note on the mass that `lo_weights` lumps on the last of `count` atoms."""
    left = math.exp(-(count - 1) * math.log1p(1 / concentration))
    return (
        f"The prior's part of each draw is cut to {count:,} atoms. The last takes the mass that "
        f"is left, on average {left * concentration / (concentration + n):.1e} of the whole."
    )


def with_atoms(
    sample: Sample, weights: Callable[[Stream], Array], base: Base | None, count: int
) -> Callable[[Stream], Points]:
    """A sampler of the rows of `sample` and `count` atoms from `base`, under `weights`."""
    # Padding repeats a row, since zeros would spoil a statistic's centring.
    tables = [
        namespace(array).pad(
            array, [(0, sample.size - sample.n)] + [(0, 0)] * (array.ndim - 1), mode="edge"
        )
        for array in sample.arrays
    ]
    return bind(posteriors.draw_points, tables, weights, atoms_like(base, sample, count))
