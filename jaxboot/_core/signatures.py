"""Reading the parameters of a user's function, to know how to call it."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

_BY_POSITION = {inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD}


def parameter_names(function: Callable[..., Any]) -> list[str]:
    """All of them, in order; none if Python cannot tell, as for some built-in functions."""
    return [parameter.name for parameter in _parameters(function)]


def positional_names(function: Callable[..., Any]) -> list[str]:
    """Those that can be given by position."""
    return [p.name for p in _parameters(function) if p.kind in _BY_POSITION]


def needed_names(function: Callable[..., Any]) -> list[str]:
    """Those that have no default, whether or not they can be given by position."""
    return [p.name for p in _parameters(function) if p.default is p.empty]


def required_names(function: Callable[..., Any]) -> list[str]:
    """Those that have no default and can be given by position."""
    return [
        p.name for p in _parameters(function) if p.default is p.empty and p.kind in _BY_POSITION
    ]


def refuses(function: Callable[..., Any], *arguments: Any, **options: Any) -> bool:
    """Whether its signature rules out such a call."""
    try:
        inspect.signature(function).bind(*arguments, **options)
    except TypeError:
        return True
    except ValueError:
        pass
    return False


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []
