"""The native twin of each function that draws resamples."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxboot_kernels import native
from jaxboot_kernels.native import codes
from jaxboot_kernels.random import arrangements, binomials, blocks, draws, subsets
from jaxboot_kernels.random.stream import named_key


class _Uncovered(Exception):
    pass


def twin(draw: Callable[..., Any], path: str = "") -> Any:
    """The native sampler for `draw` on the stream forked to `path`, or None if there is none.

    It gives the same resamples, without their padding.
    """
    try:
        return _twin(draw, path)
    except _Uncovered:
        return None


def as_word(key: np.ndarray) -> int:
    """The two words of a stream's key as one."""
    return int(key[0]) | int(key[1]) << 32


def _twin(draw: Any, path: str) -> Any:
    if (make := _TWINS.get(getattr(draw, "function", None))) is None:
        raise _Uncovered
    return make(path, *draw.inputs, **dict(draw.options))


def _mask(path: str) -> int:
    return as_word(named_key(np.zeros(2, np.uint32), path)) if path else 0


def _rows(path: str, pools: Any, length: Any, *, wide: bool, **_: Any) -> Any:
    if not isinstance(pools, draws.Pools):
        return native.kernels.rows(_mask(path), int(pools), int(length), wide)
    start, count = codes(pools.start[:length]), codes(pools.count[:length])
    members = codes(pools.members[: (start + count).max()])
    return native.kernels.pooled_rows(_mask(path), members, start, count, wide)


def _fixed_blocks(path: str, n: Any, length: Any, n_starts: Any, **_: Any) -> Any:
    return native.kernels.fixed_blocks(_mask(path), int(n), int(length), int(n_starts))


def _geometric_blocks(path: str, n: Any, limit: Any, **_: Any) -> Any:
    return native.kernels.geometric_blocks(_mask(path), _mask(f"{path}/breaks"), int(n), int(limit))


def _twice(path: str, draw: Any, n_inner: Any) -> Any:
    return native.kernels.twice(_twin(draw, path), _twin(draw, f"{path}/inner"), int(n_inner))


def _exponential(path: str, n: Any, **_: Any) -> Any:
    return native.kernels.exponential(_mask(path), int(n))


def _poisson(path: str, n: Any, **_: Any) -> Any:
    return native.kernels.inversion(_mask(path), int(n), draws.POISSON_STEPS.tolist())


def _balanced(path: str, draw: Any, strata: Any, totals: Any) -> Any:
    inner = _twin(draw, path)
    return native.kernels.balanced(inner, codes(strata[: inner.n]), totals.tolist())


def _clustered(path: str, draw: Any, clusters: Any, n: Any, **_: Any) -> Any:
    return native.kernels.clustered(_twin(draw, path), codes(clusters[:n]))


def _share(path: str, before: Any, through: Any, *_: Any, **__: Any) -> Any:
    return _ranked("", before, through)


def _subset(path: str, quotas: Any, **_: Any) -> Any:
    return _ranked(path, None, quotas)


def _ranked(path: str, before: Any, through: Any) -> Any:
    quotas = through or before
    n, ends = quotas.available.sum(), through.wanted if through else quotas.available
    strata = np.zeros(n) if quotas.strata is None else quotas.strata[:n]
    inputs = map(codes, (strata, before.wanted if before else 0 * ends, ends))
    return native.kernels.share(_mask(path), _mask(f"{path}/ties"), *inputs)


def _order(path: str, strata: Any) -> Any:
    return native.kernels.order(_mask(path), codes(strata))


def _choices(path: str, steps: Any, *, n: int) -> Any:
    return native.kernels.inversion(_mask(path), n, steps.tolist())


def _splits(path: str, plan: Any, n: Any, **_: Any) -> Any:
    splits, reals = plan.value, native.reals
    used = splits.sources != splits.targets
    ends = codes(splits.sources[used]), codes(splits.targets[used])
    law = splits.numbers[used], reals(splits.kept[used]), reals(splits.whole[used])
    return native.kernels.splits(
        _mask(path), reals(splits.start), *ends, *law, codes(splits.places[:n])
    )


def _ranks(path: str, ends: Any, ranks: Any) -> Any:
    return native.kernels.ranks(_mask(path), native.reals(ends), native.reals(ranks))


def _gammas(path: str, shapes: Any) -> Any:
    # Float32 data that have counts are widened, unless they are traced, and then JAX draws.
    if shapes.dtype != np.float64:
        raise _Uncovered
    # Only the padding has a shape of 0.
    return native.kernels.gammas(_mask(path), shapes[: np.count_nonzero(shapes)])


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
    draws.draw_poisson: _poisson,
    draws.balance_strata: _balanced,
    draws.spread_over_clusters: _clustered,
    draws.leave_out: _leave_out,
    draws.keep_all: _ones,
    draws.draw_choices: _choices,
    draws.keep_counts: _given,
    draws.leave_copies_out: _less_one,
    binomials.draw_splits: _splits,
    binomials.draw_ranks: _ranks,
    binomials.draw_summed_gammas: _gammas,
    subsets.draw_subset: _subset,
    arrangements.draw_share: _share,
    arrangements.draw_order: _order,
    blocks.draw_fixed_blocks: _fixed_blocks,
    blocks.draw_geometric_blocks: _geometric_blocks,
}
