"""Each depth with its default options, for callers that record approximations and do not warn."""

from __future__ import annotations

from collections.abc import Callable

from jaxboot.depth._calls import Method, Query, seed_words
from jaxboot.depth._oja import OJA, oja_depths
from jaxboot.depth._peeling import peeling_depths
from jaxboot.depth._projection import N_DIRECTIONS, N_REFINEMENTS, projection_depths
from jaxboot.depth._registry import AnyDepth, function_of
from jaxboot.depth._simplicial import SIMPLICIAL, simplicial_depths
from jaxboot.depth._standardized import MAHALANOBIS, SPATIAL
from jaxboot.depth._tukey.depth import EXACT, auto_is_exact, by_directions
from jaxboot_kernels.base.arrays import AnyArray, bind

_WORDS = seed_words(0)
_METHODS: dict[AnyDepth, Method] = {
    "tukey": by_directions(_WORDS),
    "simplicial": bind(simplicial_depths, _WORDS, plan=SIMPLICIAL),
    "oja": bind(oja_depths, _WORDS, plan=OJA),
    "mahalanobis": MAHALANOBIS,
    "peeling": bind(peeling_depths),
    "projection": bind(projection_depths, _WORDS, count=N_DIRECTIONS, steps=N_REFINEMENTS),
    "spatial": SPATIAL,
}


def default_method(depth: AnyDepth, m: int, n: int, d: int) -> Method:
    """What `method="auto"` does for `m` points among `n` rows that span `d` dimensions."""
    if depth == "tukey" and auto_is_exact(m, n, d):
        return EXACT
    return _METHODS.get(depth) or bind(_as_it_stands, depth=function_of(depth))


def _as_it_stands(query: Query, *, depth: Callable[..., AnyArray]) -> AnyArray:
    return depth(query.points, query.data, query.weights)


def has_native_depths(depth: object, d: int) -> bool:
    """Whether native kernels do that method's work in `d` dimensions."""
    return d >= 2 and depth in ("tukey", "projection")


def approximation(depth: AnyDepth, m: int, n: int, d: int) -> str | None:
    """How that method approximates, if it does."""
    if not isinstance(depth, str):
        return None
    plan = {"simplicial": SIMPLICIAL, "oja": OJA}.get(depth)
    if plan:
        return plan.note(n, d) if plan.samples(n, d) else None
    if (depth == "tukey" and not auto_is_exact(m, n, d)) or (depth == "projection" and d > 1):
        return f"{depth.title()} depth in {d} dimensions is an upper bound from random directions."
    return None
