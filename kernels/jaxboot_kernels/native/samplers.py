"""The native twin of each function that draws resamples."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from jaxboot_kernels import native
from jaxboot_kernels.native import codes
from jaxboot_kernels.native.atoms import AtomSampler, has_twin
from jaxboot_kernels.native.streams import log_gammas, mask_of
from jaxboot_kernels.random import arrangements, binomials, blocks, draws, posteriors, subsets


class _Uncovered(Exception):
    pass


def twin(draw: Callable[..., Any], path: str = "") -> Any:
    """The native sampler for `draw` on the stream forked to `path`, or None if there is none.

    It gives the same resamples, without their padding. For new atoms it is an `AtomSampler`.
    """
    try:
        return _twin(draw, path)
    except _Uncovered:
        return None


def _twin(draw: Any, path: str) -> Any:
    if (make := _TWINS.get(getattr(draw, "function", None))) is None:
        raise _Uncovered
    return make(path, *draw.inputs, **dict(draw.options))


def _rows(path: str, pools: Any, length: Any, *, wide: bool, **_: Any) -> Any:
    if not isinstance(pools, draws.Pools):
        return native.kernels.rows(mask_of(path), int(pools), int(length), wide)
    start, count = codes(pools.start[:length]), codes(pools.count[:length])
    members = codes(pools.members[: (start + count).max()])
    return native.kernels.pooled_rows(mask_of(path), members, start, count, wide)


def _fixed_blocks(path: str, n: Any, length: Any, n_starts: Any, **_: Any) -> Any:
    return native.kernels.fixed_blocks(mask_of(path), int(n), int(length), int(n_starts))


def _geometric_blocks(path: str, n: Any, limit: Any, **_: Any) -> Any:
    return native.kernels.geometric_blocks(
        mask_of(path), mask_of(f"{path}/breaks"), int(n), int(limit)
    )


def _twice(path: str, draw: Any, n_inner: Any) -> Any:
    return native.kernels.twice(_twin(draw, path), _twin(draw, f"{path}/inner"), int(n_inner))


def _exponential(path: str, n: Any, **_: Any) -> Any:
    return native.kernels.exponential(mask_of(path), int(n))


def _poisson(path: str, n: Any, **_: Any) -> Any:
    return native.kernels.inversion(mask_of(path), int(n), draws.POISSON_STEPS.tolist())


def _balanced(path: str, draw: Any, strata: Any, totals: Any) -> Any:
    inner = _twin(draw, path)
    return native.kernels.balanced(inner, codes(strata[: inner.n]), totals.tolist())


def _shrunk(path: str, draw: Any, shares: Any, n: Any) -> Any:
    terms = native.reals([shares[:n], 1 - shares[:n]])
    return native.kernels.scaled(_twin(draw, path), terms, False)


def _clustered(path: str, draw: Any, clusters: Any, n: Any, **_: Any) -> Any:
    return native.kernels.clustered(_twin(draw, path), codes(clusters[:n]))


def _crossed(path: str, draws: Any) -> Any:
    each = (_twin(draw, f"{path}/crossed {at}" if at else path) for at, draw in enumerate(draws))
    return reduce(native.kernels.crossed, each)


def _share(path: str, before: Any, through: Any, *_: Any, **__: Any) -> Any:
    return _ranked("", before, through)


def _subset(path: str, quotas: Any, **_: Any) -> Any:
    return _ranked(path, None, quotas)


def _ranked(path: str, before: Any, through: Any) -> Any:
    quotas = through or before
    n, ends = quotas.available.sum(), through.wanted if through else quotas.available
    strata = np.zeros(n) if quotas.strata is None else quotas.strata[:n]
    inputs = map(codes, (strata, before.wanted if before else 0 * ends, ends))
    return native.kernels.share(mask_of(path), mask_of(f"{path}/ties"), *inputs)


def _order(path: str, strata: Any) -> Any:
    return native.kernels.order(mask_of(path), codes(strata))


def _choices(path: str, steps: Any, *, n: int) -> Any:
    return native.kernels.inversion(mask_of(path), n, steps.tolist())


def _splits(path: str, plan: Any, n: Any, **_: Any) -> Any:
    splits, reals = plan.value, native.reals
    used = splits.sources != splits.targets
    ends = codes(splits.sources[used]), codes(splits.targets[used])
    law = splits.numbers[used], reals(splits.kept[used]), reals(splits.whole[used])
    return native.kernels.splits(
        mask_of(path), reals(splits.start), *ends, *law, codes(splits.places[:n])
    )


def _ranks(path: str, ends: Any, ranks: Any) -> Any:
    return native.kernels.ranks(mask_of(path), native.reals(ends), native.reals(ranks))


def _gammas(path: str, shapes: Any) -> Any:
    # Float32 data that have counts are widened, unless they are traced, and then JAX draws.
    if shapes.dtype != np.float64:
        raise _Uncovered
    # Only the padding has a shape of 0.
    return native.kernels.gammas(mask_of(path), shapes[: np.count_nonzero(shapes)])


def _clone(path: str, gamma: Any, n: Any, strata: Any, *, dtype: Any, **_: Any) -> Any:
    strata = np.zeros(n) if strata is None else strata[:n]
    logs, groups = log_gammas(path, gamma, int(n)), codes(strata if gamma.boosted else [])
    return native.kernels.exponentiated(logs, groups, _tiny(dtype))


def _lo(path: str, n: Any, mass: Any, *, count: int, dtype: Any, **_: Any) -> Any:
    total = log_gammas(f"{path}/prior mass", mass, 1), float(mass.base)
    sticks = _exponential(f"{path}/sticks", count - 1), float(mass.shape)
    return native.kernels.lo(_exponential(path, n), *total, *sticks, _tiny(dtype))


def _muliere_secchi(
    path: str, n: Any, m: Any, rate: Any, shape: Any, *, count: int, wide: bool, **_: Any
) -> Any:
    # Past this the float32 sums of the gaps are rounded, in an order that JAX chooses.
    if m >= 2**24:
        raise _Uncovered
    rows = _rows(f"{path}/rows", n, max(n, posteriors.MIN_ROUND), wide=wide)
    gaps = _exponential(f"{path}/gaps", count) if count else None
    masks = mask_of(f"{path}/weights"), mask_of(f"{path}/weights/accept")
    boost = _exponential(f"{path}/weights/boost", n + count)
    gammas, law = (
        native.kernels.LogGammasOfShapes(*masks, boost),
        (int(m), float(rate), float(shape)),
    )
    return native.kernels.muliere_secchi(rows, gaps, gammas, *law, _tiny(shape.dtype))


def _tiny(dtype: Any) -> float:
    return float(np.finfo(dtype).tiny)


def _on_rows(path: str, weights: Any) -> Any:
    return _twin(weights, path)


def _with_atoms(path: str, tables: Any, weights: Any, base: Any) -> Any:
    (draw,) = base.inputs
    if not has_twin(draw):
        raise _Uncovered
    return AtomSampler(_twin(weights, path), draw, f"{path}/base", tables)


def _given(path: str, counts: Any, n: Any) -> Any:
    return native.kernels.given(native.reals(counts[None, :n]), True)


def _less_one(path: str, counts: Any, steps: Any, n: Any) -> Any:
    return native.kernels.given(native.reals(counts[None, :n] - np.diag(steps[:n])), True)


def _leave_out(path: str, places: Any, n: Any, group: Any, **_: Any) -> Any:
    return native.kernels.leave_out(codes(places[:n]), int(group))


def _ones(path: str, n: Any, **_: Any) -> Any:
    return _leave_out(path, np.zeros(n, np.int32), n, 0)


_TWINS: dict[Any, Callable[..., Any]] = {
    draws.draw_rows: _rows,
    draws.draw_twice: _twice,
    draws.draw_exponential: _exponential,
    draws.draw_gamma: _clone,
    draws.draw_poisson: _poisson,
    draws.balance_strata: _balanced,
    draws.shrink_to_one: _shrunk,
    draws.spread_over_clusters: _clustered,
    draws.cross: _crossed,
    draws.leave_out: _leave_out,
    draws.keep_all: _ones,
    draws.draw_choices: _choices,
    draws.keep_counts: _given,
    draws.leave_copies_out: _less_one,
    binomials.draw_splits: _splits,
    binomials.draw_ranks: _ranks,
    binomials.draw_summed_gammas: _gammas,
    posteriors.lo_weights: _lo,
    posteriors.muliere_secchi_weights: _muliere_secchi,
    posteriors.on_rows: _on_rows,
    posteriors.draw_points: _with_atoms,
    subsets.draw_subset: _subset,
    arrangements.draw_share: _share,
    arrangements.draw_order: _order,
    blocks.draw_fixed_blocks: _fixed_blocks,
    blocks.draw_geometric_blocks: _geometric_blocks,
}
