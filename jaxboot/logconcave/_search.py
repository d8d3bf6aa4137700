"""The stochastic search over regression coefficients, on the host or for a batch of resamples.

Coefficients are offsets from least squares, in coordinates where the design is orthonormal. `rows`
holds that design, and last the residuals of least squares.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxboot._core.keys import key_words
from jaxboot._core.layout import Layout
from jaxboot._core.lazy import lazy
from jaxboot._core.samples import Sample
from jaxboot._core.traits import Traits
from jaxboot._engine.replicate import replicate
from jaxboot.logconcave._fitting import native_scores, scores_on_host
from jaxboot.schemes._base import Sampler, Scheme
from jaxboot.statistics._base import Fitted, Inputs, Statistic
from jaxboot.statistics._evaluators import Cost, Evaluator, Native, NativeEvaluator
from jaxboot.statistics._functions import weighted
from jaxboot.statistics._ols import Whitened
from jaxboot_kernels.base import loops
from jaxboot_kernels.base.arrays import AnyArray, bind, matmul, namespace
from jaxboot_kernels.estimators import logconcave
from jaxboot_kernels.estimators.least_squares import solve_rows

# The residuals that are scored in one batch.
_NUMBERS_AT_ONCE = 2**22
# For n_candidates="auto": how near the best candidate should come, in standard errors, and the
# fewest and the most candidates in a round.
_NEAR, _FEWEST_AUTO, _MOST_AUTO = 0.1, 200, 2000


@dataclass(frozen=True)
class Plan:
    """How the candidates are drawn."""

    scheme: Scheme
    n_candidates: int
    n_rounds: int

    def steps(self, key: Any, rows: Float[AnyArray, "q+1 n"]) -> Float[AnyArray, "rounds b q"]:
        """The step to each candidate of each round: a randomly weighted least-squares fit."""
        count = self.n_rounds * self.n_candidates
        found = replicate(key, rows.T, weighted(_least_squares), self.scheme, count)
        return namespace(rows).asarray(found).reshape(self.n_rounds, self.n_candidates, -1)


def effort(q: int, c: float) -> tuple[int, int]:
    """Candidates and rounds that bring the nearest within a tenth of a standard error in q slopes.

    By Corollary 3.3, the median distance of the nearest of B is about `reach * B ** (-1 / q)`
    standard errors. Where one round would take too many, each shrinks the distance by a factor.
    """
    beta = 2**0.5 * math.exp(math.lgamma(q / 2 + 1) / q)
    # Weights far from the best spread would call for more candidates than could be tried.
    widening = c * math.exp(min(median_c(q) ** 2 / (2 * c * c), 3))
    reach = beta * widening * math.log(2) ** (1 / q) / q**0.5
    log_count = q * math.log(reach / _NEAR)
    if log_count <= math.log(_MOST_AUTO):
        return max(math.ceil(math.exp(log_count)), _FEWEST_AUTO), 1
    factor = min(reach * _FEWEST_AUTO ** (-1 / q), 0.9)
    # Later rounds try a range of lengths, and only a part of them is near the best.
    return _FEWEST_AUTO, math.ceil(3 * math.log(_NEAR) / math.log(factor))


def median_c(q: int) -> float:
    """√c_q, where c_q is the median of χ²(q) / q (Dümbgen, Samworth and Schuhmacher, 2013)."""
    from scipy.special import chdtri

    return math.sqrt(chdtri(q, 0.5) / q)


class Best(NamedTuple):
    """The best candidate so far, and the `stride` that scales the next round's steps."""

    offset: AnyArray
    score: AnyArray
    stride: AnyArray


def search_on_host(
    rows: np.ndarray, plan: Plan, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The best offset; every candidate and its score, least squares first; the failed fits."""
    tried = []
    fits: list[np.ndarray] = []

    def score(offsets: np.ndarray) -> np.ndarray:
        step = max(1, _NUMBERS_AT_ONCE // rows.shape[1])
        parts = np.split(offsets, range(step, len(offsets), step))
        tried.append(offsets)
        fits.append(np.concatenate([scores_on_host(_residuals(rows, part)) for part in parts]))
        return fits[-1]

    best = _start(np.zeros(len(rows) - 1, rows.dtype))
    for turn, steps in enumerate(plan.steps(seed, rows)):
        best = _advance(best, steps, turn == 0, score)
    scores = np.concatenate(fits)
    # A later round scores the best again, which is no new candidate.
    fresh = np.arange(len(scores)) % (plan.n_candidates + 1) > 0
    fresh[0] = True
    centred = _centred(rows, np.concatenate([best.offset[None], np.concatenate(tried)[fresh]]))
    return centred[0], centred[1:], scores[fresh], int(np.isnan(scores[fresh]).sum())


def _start(zeros: AnyArray) -> Best:
    return Best(zeros, zeros[0] - np.inf, zeros[0] + 1)


def _advance(best: Best, steps: AnyArray, first: Any, score: Callable[..., AnyArray]) -> Best:
    """One round: score the best candidate and the steps from it, and return the winner.

    After the first round the steps are scaled to a range of lengths.
    """
    xp = namespace(best, steps)
    fractions = np.geomspace(2, 1 / 16, len(steps) + 1, dtype=steps.dtype)
    lengths = xp.where(first, 1, best.stride * fractions)
    offsets = best.offset + lengths[:, None] * xp.pad(steps, [(1, 0), (0, 0)])
    scores = score(offsets)
    winner = xp.where(xp.isnan(scores), -np.inf, scores).argmax()
    # Drift towards the lengths that win, and shrink when none does.
    stride = xp.where(winner > 0, xp.sqrt(best.stride * 2 * lengths[winner]), best.stride / 2)
    return Best(offsets[winner], scores[winner], xp.where(first, 1, stride))


def _residuals(rows: AnyArray, offsets: AnyArray) -> AnyArray:
    return rows[-1:] - matmul(offsets, rows[:-1])


def _centred(rows: AnyArray, offsets: AnyArray, weights: AnyArray = None) -> AnyArray:
    """`offsets` with the intercept that gives residuals of mean zero. The likelihood ignores it."""
    means = namespace(rows).average(rows, axis=1, weights=weights)
    first = (means[-1] - matmul(offsets[:, 1:], means[1:-1])) / means[0]
    return namespace(first).concatenate([first[:, None], offsets[:, 1:]], axis=1)


def _least_squares(table: Float[Array, "n q+1"], weights: Float[Array, "n"]) -> Float[Array, "q"]:
    """The weighted least-squares offset, which is 0 along any direction that is not identified."""
    return _solved(matmul(table[:, :-1].T * weights[None], table))


def _solved(products: Float[AnyArray, "*batch q q+1"]) -> Float[AnyArray, "*batch q"]:
    """Solve the normal equations `[XᵀWX | XᵀWy]` by the generalized inverse."""
    xp, cutoff = namespace(products), float(np.finfo(products.dtype).eps) ** (2 / 3)
    values, vectors = xp.linalg.eigh(products[..., :-1])
    values = xp.where(values > cutoff * values[..., -1:], values, np.inf)
    return matmul(vectors, matmul(vectors.mT, products[..., -1:]) / values[..., None])[..., 0]


@dataclass(frozen=True, eq=False)
class Refit(Statistic, Fitted):
    """The statistic that repeats the search on each resample of the data behind `model`."""

    model: Whitened
    plan: Plan
    seed: int
    coef: np.ndarray
    layout: Layout

    traits = Traits(
        "search",
        smooth=False,
        failure="have a singular design, a perfect fit or a density that failed",
    )
    inputs = Inputs(padded=False)

    @property
    def name(self) -> str:
        return "logconcave_regression"

    def __getstate__(self) -> dict[str, Any]:
        # The native kernel belongs to this process.
        return {name: value for name, value in vars(self).items() if name != "_native"}

    def fit(self, samples: Sequence[Sample]) -> Fitted:
        return self

    def estimate(self) -> np.ndarray:
        return self.coef

    def evaluator(self, samplers: Sequence[Sampler], count: float = 0) -> Evaluator:
        if samplers[0].form.is_points:
            raise ValueError(
                "A log-concave regression is bootstrapped by reweighting its rows, and this scheme "
                "draws new ones. Use scheme='efron' or 'bayesian'."
            )
        evaluate = bind(_refit_all, self.model, key_words(self.seed), plan=self.plan)
        footprint = 4 * self.plan.n_candidates * self.model.rows.shape[1]
        return NativeEvaluator(
            evaluate, Cost(footprint), twin=lambda: self._native, takes="any draws"
        )

    @lazy
    def _native(self) -> Native | None:
        rows, plan = np.asarray(self.model.rows), self.plan
        count = plan.n_rounds * plan.n_candidates
        if count * rows.shape[1] > 4 * _NUMBERS_AT_ONCE:
            return None
        inner = np.asarray(replicate(self.seed, rows.T, weighted(_as_drawn), plan.scheme, count))

        def refit(weights: np.ndarray) -> np.ndarray:
            start = _solved(rows[:-1] * weights @ rows.T) if weights.any() else np.nan * rows[1:, 0]
            own = np.concatenate([rows[:-1], _residuals(rows, start[None])])
            design = rows[:-1] * np.sqrt(weights)
            if not _is_scattered(rows, own, weights) or _is_singular(design @ design.T):
                return np.nan * start
            pairs = (own[:-1, None] * own * weights).reshape(-1, len(weights))
            steps = _solved((inner @ pairs.T).reshape(count, len(start), -1))
            best, scores = _start(0 * start), []

            def score(offsets: np.ndarray) -> np.ndarray:
                scores.append(native_scores(_residuals(own, offsets), weights))
                return scores[-1]

            for turn, some in enumerate(np.split(steps, plan.n_rounds)):
                best = _advance(best, some, turn == 0, score)
            offset = start + _centred(own, best.offset[None], weights)[0]
            return np.where(np.isfinite(scores).all(), offset, np.nan)

        return lambda batches: self.model.frame.restore(
            np.array([refit(one) for one in batches[0].weights().astype(rows.dtype)])
        )


def _as_drawn(_: Array, weights: Array) -> Array:
    return weights


def _is_singular(gram: np.ndarray) -> bool:
    values = np.linalg.eigvalsh(gram)
    return bool(values[0] <= float(np.finfo(gram.dtype).eps) ** (2 / 3) * values[-1])


def _is_scattered(rows: AnyArray, own: AnyArray, weights: AnyArray) -> AnyArray:
    """Whether any residual of positive weight is more than rounding."""
    noise = 100 * float(np.finfo(rows.dtype).eps) * abs(rows[-1]).max()
    return namespace(own, weights).where(weights > 0, abs(own[-1]), 0).max() > noise


def _refit_all(model: Whitened, key: Array, resamples: Sequence[Any], *, plan: Plan) -> Array:
    rows = jnp.asarray(model.rows)
    weights = resamples[0].as_weights(rows.dtype).values
    starts = solve_rows(rows[None, :-1], rows[-1:], weights)
    return model.frame.restore(jax.vmap(partial(_refit, rows, key, plan))(weights, starts))


def _refit(rows: Array, key: Array, plan: Plan, weights: Array, start: Array) -> Array:
    own = jnp.concatenate([rows[:-1], _residuals(rows, start[None])])
    # Resamples have ties, so leave more room. One that needs more still is counted as failed.
    room = min(len(weights), 2 * logconcave.usual_capacity(len(weights)))

    def one(residuals: Array) -> Array:
        found = logconcave.fit(*logconcave.in_order(residuals, weights), [room])
        return jnp.where(found.converged, found.mean_log_density, np.nan)

    def turn(best: Best, inputs: tuple[Array, Array]) -> tuple[Best, Array]:
        scores = []

        def score(offsets: Array) -> Array:
            scores.append(jax.vmap(one)(_residuals(own, offsets)))
            return scores[0]

        return _advance(best, *inputs, score), jnp.isfinite(scores[0]).all()

    steps = plan.steps(key, own * jnp.sqrt(weights)[None])
    best, sound = loops.scan(turn, _start(0 * start), (steps, np.arange(plan.n_rounds) == 0))
    offset = start + _centred(own, best.offset[None], weights)[0]
    return jnp.where(sound.all() & _is_scattered(rows, own, weights), offset, np.nan)
