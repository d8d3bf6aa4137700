"""The difference of a user's function between two samples, as one function of both."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxboot._core.originals import columns_of
from jaxboot.statistics._own.calls import SAMPLE_WEIGHT, Call


def subtracting(call: Call, name: str, relative: bool) -> Callable[..., Any]:
    """`call` takes one table. The function takes two, or one that has two columns."""

    def of_sides(tables: Sequence[Any], weights: Any, own: Call, rng: Any) -> Any:
        sides = tables if len(tables) == 2 else _columns(tables[0])
        each = weights if isinstance(weights, tuple) else (weights, weights)
        first, second = (own([side], [w], rng) for side, w in zip(sides, each, strict=True))
        return _less(first, second, relative)

    def of_rows(*tables: Any, rng: Any = None, **options: Any) -> Any:
        weights = options.pop(SAMPLE_WEIGHT, None)
        own = replace(call, options=call.options | options)
        return of_sides(tables, weights, own if weights is None else own.with_weights or own, rng)

    def of_weights(data: Any, weights: Any, rng: Any = None) -> Any:
        return of_sides(data if isinstance(data, tuple) else [data], weights, call, rng)

    found: Any = of_weights if call.takes_weights else of_rows
    if not call.takes_weights:
        # These tell how else it can be called: on many resamples at once, or with weights.
        keywords = ["axis"] * ("axis" in call.options) + [SAMPLE_WEIGHT] * bool(call.with_weights)
        keywords += ["rng"]
        kinds = inspect.Parameter
        parameters = [kinds(one, kinds.KEYWORD_ONLY, default=None) for one in keywords]
        found.__signature__ = inspect.Signature(
            [kinds("tables", kinds.VAR_POSITIONAL), *parameters]
        )
    found.__name__ = name
    return found


def _columns(table: Any) -> list[Any]:
    if hasattr(table, "columns"):
        return [one.to_native() for at, one in columns_of(table).items() if at >= 0]
    return [table[..., 0], table[..., 1]]


def _less(first: Any, second: Any, relative: bool) -> Any:
    if isinstance(first, Mapping):
        return {key: _less(first[key], second[key], relative) for key in first}
    if isinstance(first, tuple | list):
        each = [_less(*pair, relative) for pair in zip(first, second, strict=True)]
        return first._make(each) if hasattr(first, "_make") else each
    # Python's numbers raise on a division by 0, and unsigned ones wrap round.
    first, second = (
        np.float64(one) if isinstance(one, int | float) else 1.0 * one for one in (first, second)
    )
    return (first - second) / second if relative else first - second
