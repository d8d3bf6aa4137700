"""`studentize=True` for labels and signs: each arrangement's value over its own standard error.

The test stays exact if the rows are exchangeable. In large samples it also holds its level if only
the statistic's value is the same (Janssen, 1997; Chung and Romano, 2013).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._core.devices import precision
from jaxboot._core.keys import key_words
from jaxboot._core.samples import Sample
from jaxboot._engine.errors import influence_design
from jaxboot._engine.job import Job
from jaxboot._engine.run import Execution, run
from jaxboot._permutation.likeness import Arrange, first_values, like_means
from jaxboot._permutation.plan import (
    Arrangements,
    Pool,
    as_observed,
    by_stratum,
    by_t_statistics,
    pooled_job,
)
from jaxboot._policy import permutations as wording
from jaxboot.schemes._base import Form, Sampler
from jaxboot.schemes._reweighting import Units
from jaxboot.statistics._abilities import native_influence
from jaxboot.statistics._base import equivalent_of
from jaxboot.statistics._evaluators import (
    Cost,
    Evaluator,
    Native,
    NativeEvaluator,
    PythonEvaluator,
    native_twin,
)
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import AnyArray, bind, pad_rows, row_sums
from jaxboot_kernels.estimators.influence import Design, influence_terms
from jaxboot_kernels.estimators.t_statistics import Groups, noise, stratified_welch_t, t_ratio
from jaxboot_kernels.random.draws import keep_counts, sums_by
from jaxboot_kernels.random.resamples import Weights


def studentized(found: Arrangements, samples: Sequence[Sample], arrange: Arrange) -> Arrangements:
    """The same arrangements of `samples`, with t statistics. `arrange` is what made them."""
    observed = found.observed
    statistic = equivalent_of(observed.statistic, observed.given)
    if statistic is not observed.statistic:
        return replace(_studentized(arrange(samples, statistic), 1), observed=observed)
    if statistic.inputs.function:
        values = np.vstack([observed.estimate, first_values(found)])
        if like := like_means(samples, arrange, values):
            note = wording.of_stand_in(statistic.name, like[0].observed.statistic.name)
            return replace(_studentized(*like), observed=observed, notes=(*found.notes, note))
    return _studentized(found, 1)


def _studentized(found: Arrangements, sign: int) -> Arrangements:
    pool, statistic = found.pool, found.observed.statistic
    traits, is_function = statistic.traits, bool(statistic.inputs.function)
    assert pool
    if not traits.smooth:
        raise ValueError(wording.cannot_studentize(statistic.name, traits, is_function))
    compares = traits.derivation in {"difference", "lift"}
    if not (compares or is_function) and (pool.samples[1:] or pool.samples[0].tables[1:]):
        raise ValueError(
            f"studentize=True needs a statistic that compares the samples, and {statistic.name!r} "
            "is one of each. Wrap it in jaxboot.statistics.Difference."
        )
    if pool.strata is not None and (traits.kind, traits.derivation) == ("mean", "difference"):
        return replace(_means_within_strata(found, pool, sign), notes=found.notes)
    return _by_influence(found, pool, sign, compares)


def _means_within_strata(found: Arrangements, pool: Pool, sign: int) -> Arrangements:
    """Welch's t, for strata that may give the samples different shares, or one unit each."""
    rows, strata = pool.samples[0], pool.strata
    assert strata is not None
    values = rows.matrix.astype(np.float64)
    values = values - values[np.unique(strata, return_index=True)[1]][strata]
    values = values - (sums_by(strata, values) / np.bincount(strata)[:, None])[strata]
    sums = sums_by(rows.clusters, values).T
    sums = sums / np.where(sums.any(axis=1), abs(sums).max(axis=1), 1)[:, None]
    sums = sums / np.linalg.norm(sums, axis=1, keepdims=True).clip(min=1)
    sizes = sums_by(rows.clusters, np.ones((rows.n, 1)))[:, 0]
    leaders = (np.arange(rows.n) if rows.clusters is None else rows.leaders).astype(np.int32)
    reals = (sign * sums).astype(rows.dtype), sizes.astype(rows.dtype)
    own: Any = pool.held[0].astype(rows.dtype)[None]
    return by_t_statistics(
        found.observed,
        found.count,
        lambda enumerated: pool.samplers(enumerated)[:1],
        bind(stratified_welch_t, *reals, leaders, Groups.of(strata[leaders])),
        [Weights(own, counts=True)],
        np.arange(len(sums)),
        4 * rows.n + 3 * sums.size,
    )


def _by_influence(found: Arrangements, pool: Pool, sign: int, compares: bool) -> Arrangements:
    """Standard errors from the influence values in each arrangement: the sandwich estimate."""
    observed, dtype = found.observed, pool.samples[0].dtype
    statistic, k = observed.statistic, observed.fitted.layout.size
    is_function = bool(statistic.inputs.function)
    refusal = wording.cannot_studentize(statistic.name, statistic.traits, is_function)
    # Under the null hypothesis each sample is like the pool.
    centre = np.zeros(k, dtype) if compares else as_observed(pool.samples, statistic).estimate
    finish = bind(_t_values, centre, _least_values(found), sign=sign)
    errors = _Errors([replace(one, strata=pool.strata) for one in pool.samples], _inflations(pool))

    def job(samplers: Sequence[Sampler]) -> Job:
        plain = pooled_job(observed, pool.samples, samplers)
        weighted = [sampler.as_form(Form.WEIGHTS) for sampler in samplers]
        smooth = pooled_job(observed, pool.samples, weighted).planned(math.inf).evaluator
        if isinstance(smooth, PythonEvaluator):
            raise ValueError(refusal)
        inputs = list(map(influence_design, errors.pools)), errors.inflations, finish
        evaluate = bind(_in_jax, smooth.evaluate, *inputs)

        def twin() -> Native | None:
            return None if is_function else errors.natively(found, smooth, finish)

        cost = Cost((k + 1) * plain.numbers_per_replicate)
        return plain.evaluating(NativeEvaluator(evaluate, cost, twin=cache(twin)), k)

    unmoved = [
        Sampler(
            bind(keep_counts, pad_rows(held, one.size).astype(dtype), np.int32(one.n)),
            Form.COUNTS,
            one.size,
            int(held.sum()),
        )
        for one, held in zip(pool.samples, pool.held, strict=True)
    ]
    try:
        t_values = run(job(unmoved), key_words(0), 0, 1, Execution(batch_size=1))[0]
    except (NotImplementedError, ValueError) as error:
        # A user's function with a loop or a callback that JAX cannot differentiate.
        if not is_function:
            raise
        raise ValueError(refusal) from error
    if is_function and np.isinf(t_values).any():  # It is a step function of the weights.
        raise ValueError(refusal)
    return replace(
        found,
        job=lambda enumerated: job(pool.samplers(enumerated)),
        t_values=t_values,
        is_centred=True,
    )


def _least_values(found: Arrangements) -> np.ndarray:
    """The rounding of a location, in which two that are equal may differ; 0 for other kinds."""
    observed = found.observed
    ranges = np.ptp(np.vstack([sample.matrix for sample in observed.given]), axis=0)
    traits, k = observed.statistic.traits, observed.fitted.layout.size
    in_data_units = traits.is_location and traits.derivation != "lift"
    return noise(ranges.dtype) * ranges[:k] if in_data_units else np.zeros(k, ranges.dtype)


def _inflations(pool: Pool) -> np.ndarray:
    """G / (G − S) for each sample, which has G units in S strata: Bessel's correction."""
    rows = pool.samples[0]
    leaders = np.arange(rows.n) if rows.clusters is None else rows.leaders
    strata = by_stratum(pool.strata, rows.n)[leaders]
    tallies = np.array([np.bincount(strata, held[leaders]) for held in pool.held])
    units, n_strata = tallies.sum(axis=1), tallies.shape[1]
    if (tallies * units[0] != tallies[:1] * units[:, None]).any():
        raise ValueError(
            "With strata that give the samples different shares, studentize=True is for the "
            f"difference of means alone. For another statistic, {wording.BY_BOOTSTRAP}."
        )
    if tallies.min() < 2:
        raise ValueError(
            f"studentize=True needs a spread, and so two {rows.unit}s of each sample"
            f"{' in each stratum' * (n_strata > 1)}. Leave it out"
            f"{', or for matched pairs use permute=' + repr('signs') if n_strata > 1 else ''}."
        )
    return (units / (units - n_strata)).astype(rows.dtype)


@dataclass(frozen=True, eq=False)
class _Errors:
    """The pool of each sample, with the design that its variance respects, and its correction."""

    pools: Sequence[Sample]
    inflations: np.ndarray

    def natively(
        self, found: Arrangements, plain: Evaluator, finish: Callable[..., np.ndarray]
    ) -> Native | None:
        """The twin of `_in_jax`, if the statistic has native influence values."""
        with precision(self.pools[0].dtype):
            fitted = found.observed.statistic.fit([Sample(s.tables, s.size) for s in self.pools])
        values, influences = native_twin(plain), native_influence(fitted)
        if values is None or influences is None:
            return None
        # About the size of the errors, so that their squares stay in range.
        scale = np.nan_to_num(np.ptp(first_values(found), axis=0).astype(np.float64), posinf=0)
        scale, kernels = np.where(scale > 0, scale, 1), []
        for pool, influence in zip(self.pools, influences, strict=True):
            factors = influence.factors.astype(np.float64)
            factors[:, influence.kept] /= scale
            codes = pool.clusters, Units.of(pool).strata
            design = (None if one is None else native.codes(one) for one in codes)
            kernels.append(native.kernels.variances(influence.terms, factors, None, *design))
        assert found.pool
        sizes, dtype = [held.sum() for held in found.pool.held], self.pools[0].dtype

        def t_values(batches: Sequence[Any]) -> np.ndarray:
            variances: Any = 0
            for at, (pool, batch) in enumerate(zip(self.pools, batches, strict=True)):
                held = sizes[at] if pool.clusters is None else batch.weights().sum(1, keepdims=True)
                # The kernel gives the variance for a sample as large as the pool.
                own = kernels[at](batch)[:, influences[at].kept]
                variances = variances + own * (pool.n / held * self.inflations[at])
            return finish(values(batches).astype(dtype), (scale * np.sqrt(variances)).astype(dtype))

        return t_values


def _in_jax(
    evaluate: Callable[..., Array],
    designs: Sequence[Design],
    inflations: Array,
    finish: Callable[..., Array],
    resamples: Sequence[Any],
) -> Array:
    """The t statistics of a batch, from the derivative of the statistic in its weights."""
    weights = [one.as_weights(inflations.dtype) for one in resamples]
    pairs = list(zip(designs, weights, strict=True))
    sized = [replace(design, n_rows=row_sums(one.values)) for design, one in pairs]
    units = [
        len(one.values.T if design.leaders is None else design.leaders) for design, one in pairs
    ]
    factors = jnp.sqrt(inflations)[np.repeat(np.arange(len(units)), units)]
    terms = influence_terms(evaluate, sized, weights) * factors[None, None]
    scale = abs(terms).max(axis=2)
    terms = terms / jnp.where(scale > 0, scale, 1)[..., None]
    return finish(evaluate(weights), (scale * jnp.sqrt(row_sums(terms * terms))).T)


def _t_values(
    centre: AnyArray, least: AnyArray, values: AnyArray, errors: AnyArray, *, sign: int
) -> AnyArray:
    values = sign * (values - centre[None])
    return t_ratio(values, errors, least[None], noise(errors.dtype) * abs(values))
