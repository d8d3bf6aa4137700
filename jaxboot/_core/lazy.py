"""Values that are computed when first needed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import jax

T = TypeVar("T")


class lazy(Generic[T]):
    """`functools.cached_property`, without the one lock that Python 3.11's makes threads share."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: Any = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self.compute.__name__, self.compute(instance))


@jax.tree_util.register_pytree_node_class
class Deferred(Generic[T]):
    """Arrays that only a compiled program needs, made when they are first handed to one."""

    def __init__(self, make: Callable[[], T]) -> None:
        self._make = make

    @lazy
    def value(self) -> T:
        """What `make` gives."""
        return self._make()

    def tree_flatten(self) -> tuple[tuple[T], None]:
        return (self.value,), None

    @staticmethod
    def tree_unflatten(_: None, children: tuple[T]) -> Deferred[T]:
        return Deferred(lambda: children[0])
