"""Bayesian bootstraps with a proper prior: Lo's, and Muliere and Secchi's."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from jax import Array

from jaxboot._core import priors
from jaxboot._core.bases import DEFAULT_BASE_NOTE, LABELS_BASE_NOTE, BaseLike, as_base
from jaxboot._core.checks import check_count
from jaxboot._core.samples import Sample
from jaxboot.schemes._base import Assumptions, Form, Sampler, Scheme, Setting
from jaxboot.schemes._bayesian import Bayesian
from jaxboot_kernels.base.arrays import bind
from jaxboot_kernels.random.posteriors import muliere_secchi_weights, on_rows
from jaxboot_kernels.random.stream import NARROW_LIMIT, Stream

# The default m over n + concentration. It adds 1/20 to the variance of a mean.
_DRAWS_PER_OBSERVATION = 20
# m is held in an int32.
_MAX_DRAWS = 2**31 - 1
# The chance allowed that a replicate needs more atoms from the base than it has slots for.
_OVERFLOW = 1e-9


@dataclass(frozen=True)
class _WithPrior(Scheme):
    concentration: float = 1.0
    base: BaseLike | None = None

    assumptions = Assumptions("prior", posterior=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "concentration", priors.check_concentration(self.concentration))
        if self.base is not None:
            object.__setattr__(self, "base", as_base(self.base))

    def _refuse_groups(self, sample: Sample) -> None:
        for argument in ("strata", "clusters"):
            if getattr(sample, argument) is not None:
                raise ValueError(
                    f"{type(self).__name__} cannot take {argument}: it draws single observations "
                    "from one posterior, and those from the base belong to no group. "
                    "Use scheme='bayesian'."
                )

    def _sampler(
        self, sample: Sample, weights: Callable[[Stream], Array], count: int, notes: list[str]
    ) -> Sampler:
        base = None if self.base is None else as_base(self.base)
        if base is None:
            notes = [LABELS_BASE_NOTE if sample.has_labels else DEFAULT_BASE_NOTE, *notes]
        draw = priors.with_atoms(sample, weights, base, count)
        return Sampler(draw, Form.WEIGHTED_POINTS, sample.size + count, notes=tuple(notes))


@dataclass(frozen=True)
class DirichletProcess(_WithPrior):
    """Draw from the posterior under a Dirichlet process prior (Lo, 1987).

    The prior and the rows share the mass as Dirichlet(concentration, 1, ..., 1), and the prior's
    part is spread over new observations from `base` by stick breaking.

    Attributes:
        concentration: The prior's weight, in observations. 0 gives the draws of `Bayesian`.
        base: The prior's mean: a function `(key, n) -> (n, ...)`, a distribution's name, or a
            mapping such as `{"name": "normal", "scale": 2}`. By default, a normal with the data's
            mean and covariance; for a metric of class labels, the rows themselves.
        tolerance: The mean share of the prior's part that may be lumped on its last atom.

    Example:
        >>> x = np.arange(20.0) ** 2
        >>> result = jb.bootstrap(x, scheme=jb.schemes.DirichletProcess(5), key=0)
        >>> print(f"{result.standard_error:.0f}")
        22
    """

    tolerance: float = field(default=priors.TOLERANCE, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "tolerance", priors.check_tolerance(self.tolerance))

    def prepare(self, sample: Sample) -> Sampler:
        if self.concentration == 0:
            return Bayesian().prepare(sample)
        self._refuse_groups(sample)
        count = priors.atoms_for(self.concentration, self.tolerance)
        weights = priors.lo_weights(sample, self.concentration, count)
        note = priors.truncation_note(self.concentration, count, sample.n)
        return self._sampler(sample, weights, count, [note])


@dataclass(frozen=True)
class MuliereSecchi(_WithPrior):
    """Give Dirichlet weights to `m` draws from the posterior mean (Muliere and Secchi, 1996).

    As `m` grows this tends to `DirichletProcess`; the variance of a mean is larger by the factor
    `1 + (n + concentration) / m`. Repeats of a row are merged, which leaves the law as it is.

    Attributes:
        concentration, base: As for `DirichletProcess`.
        m: The number of draws; by default `20 * (n + concentration)`.

    Example:
        >>> x = np.arange(20.0) ** 2
        >>> result = jb.bootstrap(x, scheme=jb.schemes.MuliereSecchi(5), key=0)
        >>> print(f"{result.standard_error:.0f}")
        23
    """

    m: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.m is not None:
            object.__setattr__(self, "m", check_count("m", self.m, maximum=_MAX_DRAWS))

    def settle(self, setting: Setting) -> Scheme:
        sizes = {self._draws(sample.n) for sample in setting.samples}
        return replace(self, m=sizes.pop()) if len(sizes) == 1 else self

    def prepare(self, sample: Sample) -> Sampler:
        self._refuse_groups(sample)
        m, total = self._draws(sample.n), sample.n + self.concentration
        count = self._atom_slots(m, m * self.concentration / total)
        weights = bind(
            muliere_secchi_weights,
            np.int32(sample.n),
            np.int32(m),
            np.float32(math.log1p(self.concentration / sample.n)),
            np.asarray(total / m, sample.dtype),
            size=sample.size,
            count=count,
            wide=sample.n > NARROW_LIMIT,
        )
        notes = [
            f"With m = {m:,} draws, the variance of a mean is {100 * total / m:.3g}% above that "
            "of the Dirichlet process posterior."
        ]
        if count == 0:
            return Sampler(bind(on_rows, weights), Form.WEIGHTS, sample.size, notes=tuple(notes))
        if count < m:
            notes.append(
                f"At most {count:,} of the draws come from the base; the chance that a replicate "
                f"calls for more is under {_OVERFLOW:g}."
            )
        return self._sampler(sample, weights, count, notes)

    def _draws(self, n: int) -> int:
        wanted = self.m or _DRAWS_PER_OBSERVATION * (n + self.concentration)
        if wanted > _MAX_DRAWS:
            raise ValueError(
                f"With {n:,} rows and concentration={self.concentration:g} the default m is "
                f"{wanted:.3g}; the limit is {_MAX_DRAWS:,}. Pass a smaller m."
            )
        return math.ceil(wanted)

    def _atom_slots(self, m: int, expected: float) -> int:
        """Slots for the binomial number of new atoms, by Bernstein's inequality."""
        if expected == 0:
            return 0
        third = -math.log(_OVERFLOW) / 3
        enough = min(m, expected + third + math.sqrt(third**2 + 6 * third * expected))
        cause = f"concentration={self.concentration:g} with m={m:,}"
        return priors.check_atoms(enough, cause, "Lower either.")
