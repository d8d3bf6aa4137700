"""The depths by name, each a function `(points, data, weights=None, *, options)`, or a user's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxboot._core import backend
from jaxboot._core.checks import check_choice
from jaxboot._core.registry import Registry
from jaxboot.depth._calls import ON_HOST, Method, Query, seed_words
from jaxboot.depth._inputs import as_numbers
from jaxboot.depth._peeling import peeling, peeling_depths
from jaxboot.depth._projection import N_DIRECTIONS, N_REFINEMENTS, projection, projection_depths
from jaxboot.depth._simplices import OJA, SIMPLICIAL, oja, oja_depths, simplicial, simplicial_depths
from jaxboot.depth._standardized import MAHALANOBIS, SPATIAL, mahalanobis, spatial
from jaxboot.depth._tukey.depth import EXACT, auto_is_exact, by_directions, tukey
from jaxboot.depth._zonoid import ZONOID, zonoid
from jaxboot_kernels.base.arrays import AnyArray, bind, is_traced, namespace


class DepthCallable(Protocol):
    """The depths of `(m, d)` points among `(n, d)` rows, whose `n` weights sum to one."""

    def __call__(self, points: Any, data: Any, weights: Any, /) -> ArrayLike: ...


DepthName = Literal[
    "tukey", "simplicial", "oja", "mahalanobis", "peeling", "projection", "spatial", "zonoid"
]
DepthLike = DepthName | DepthCallable


@dataclass(frozen=True)
class OwnDepth:
    """A user's depth, with the signature of the built-in ones. It gets NumPy arrays or tracers."""

    function: DepthCallable

    def __str__(self) -> str:
        inner = getattr(self.function, "func", self.function)
        name = getattr(inner, "__name__", "<lambda>").removesuffix("_depth")
        return "your" if name in ("<lambda>", "depth") else name

    def __call__(self, points: Any, data: Any, weights: Any = None) -> AnyArray:
        points, data = (_matrix(one) for one in (points, data))
        xp = namespace(points, data, weights)
        weights = xp.ones(len(data), data.dtype) if weights is None else xp.asarray(weights)
        shares = weights / weights.sum(axis=-1, keepdims=True)
        if is_traced(points, data, shares):
            each = jax.vmap(lambda own: self.function(points, data, own))(xp.atleast_2d(shares))
        else:
            each = np.array([self._checked(points, data, own) for own in np.atleast_2d(shares)])
        return xp.reshape(each, (*weights.shape[:-1], len(points)))

    def _checked(self, points: np.ndarray, data: np.ndarray, weights: np.ndarray) -> np.ndarray:
        values = np.asarray(self.function(points.copy(), data.copy(), weights), float)
        if values.shape != (len(points),):
            raise ValueError(
                f"The depth function returned shape {values.shape} for {len(points):,} points. "
                "Return one depth for each."
            )
        if (wrong := values[~(np.isfinite(values) & (values >= 0))]).size:
            raise ValueError(
                f"The depth function returned {wrong[0]:g}. A depth is finite, at least 0, and "
                "greatest at the centre, as 1 / (1 + distance) is."
            )
        return values


def _matrix(rows: Any) -> AnyArray:
    values = rows if is_traced(rows) else as_numbers(rows, "data").values.astype(float)
    return values.reshape(len(values), -1)


DEPTHS: Registry[AnyArray] = Registry(
    "depth",
    {
        "tukey": tukey,
        "simplicial": simplicial,
        "oja": oja,
        "mahalanobis": mahalanobis,
        "peeling": peeling,
        "projection": projection,
        "spatial": spatial,
        "zonoid": zonoid,
    },
)

AnyDepth = str | OwnDepth

# Each depth with its default options, for callers that record approximations and do not warn.
_WORDS = seed_words(0)
_METHODS: dict[AnyDepth, Method] = {
    "tukey": by_directions(_WORDS),
    "simplicial": bind(simplicial_depths, _WORDS, plan=SIMPLICIAL),
    "oja": bind(oja_depths, _WORDS, plan=OJA),
    "mahalanobis": MAHALANOBIS,
    "peeling": bind(peeling_depths),
    "projection": bind(projection_depths, _WORDS, count=N_DIRECTIONS, steps=N_REFINEMENTS),
    "spatial": SPATIAL,
    "zonoid": ZONOID,
}


def as_depth(depth: DepthLike | AnyDepth) -> AnyDepth:
    """Check a user's `depth`: a name, a built-in depth's function, or their own function."""
    if isinstance(depth, OwnDepth):
        return depth
    if callable(depth):
        return DEPTHS.name_of(depth) or OwnDepth(depth)
    return check_choice("depth", depth, DEPTHS)


def function_of(depth: AnyDepth) -> Callable[..., AnyArray]:
    """A function of `(points, data, weights)`."""
    return depth if isinstance(depth, OwnDepth) else DEPTHS[depth]


def needs_host(depth: AnyDepth) -> bool:
    """Whether the depth runs in Python, one weight vector at a time, and cannot be traced."""
    return depth in ON_HOST or isinstance(depth, OwnDepth)


def default_method(depth: AnyDepth, m: int, n: int, d: int) -> Method:
    """The method that `"auto"` picks for `m` points among `n` rows that span `d` dimensions."""
    if depth == "tukey" and auto_is_exact(m, n, d):
        return EXACT
    return _METHODS.get(depth) or bind(_as_it_stands, depth=function_of(depth))


def _as_it_stands(query: Query, *, depth: Callable[..., AnyArray]) -> AnyArray:
    return depth(query.points, query.data, query.weights)


def has_native_depths(depth: object, d: int) -> bool:
    """Whether native kernels cover the depth's `default_method` in `d` dimensions."""
    return d >= 2 and depth in ("tukey", "projection")


def approximation(depth: AnyDepth, m: int, n: int, d: int) -> str | None:
    """A note on how the depth's `default_method` approximates; `None` if it is exact."""
    if not isinstance(depth, str):
        return None
    plan = {"simplicial": SIMPLICIAL, "oja": OJA}.get(depth)
    if plan:
        return plan.note(n, d) if plan.samples(n, d) else None
    if _searches(depth, m, n, d):
        return f"{depth.title()} depth in {d} dimensions is an upper bound from random directions."
    return None


def program_of(depth: AnyDepth, m: int, n: int, d: int) -> backend.Program:
    """What the depth's `default_method` costs an accelerator."""
    return backend.SEARCHES if _searches(depth, m, n, d) else backend.DEPTHS


def _searches(depth: AnyDepth, m: int, n: int, d: int) -> bool:
    return (depth == "tukey" and not auto_is_exact(m, n, d)) or (depth == "projection" and d > 1)
