"""Names for schemes, statistics, depths and methods, shared by the API, the config and the CLI."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Generic, TypeVar

from jaxboot._core.checks import check_choice, suggest
from jaxboot._core.signatures import required_names

T = TypeVar("T")

SAVED_IF_SET = {"saved_if_set": True}
"""Marks an option that is saved only when it is set, so that other results stay in format 1."""


class Registry(Generic[T]):
    """The classes or functions of one kind, by name. Their defaulted parameters are options."""

    def __init__(self, kind: str, entries: Mapping[str, Callable[..., T]]) -> None:
        self.kind = kind
        self._entries = dict(entries)

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __getitem__(self, name: object) -> Callable[..., T]:
        return self._entries[check_choice(self.kind, name, self._entries)]

    def add(self, name: str, entry: Callable[..., T]) -> None:
        """Register one more entry."""
        self._entries[name] = entry

    def name_of(self, entry: object) -> str | None:
        """The name under which a class or function is registered, if it is."""
        return next((name for name, known in self._entries.items() if known is entry), None)

    def check_options(self, name: str, options: Iterable[str], n_arguments: int = 0) -> None:
        """Refuse unknown and missing options of an entry that is given `n_arguments` besides."""
        parameters = list(inspect.signature(self[name]).parameters.values())[n_arguments:]
        known, given = [parameter.name for parameter in parameters], list(options)
        for option in given:
            if option not in known:
                raise TypeError(
                    f"The {self.kind} {name!r} has no option {option!r}. {suggest(option, known)}"
                )
        missing = [p.name for p in parameters if p.default is p.empty and p.name not in given]
        if missing:
            raise TypeError(f"The {self.kind} {name!r} needs a value for {' and '.join(missing)}.")

    def default(self, choice: object) -> T | None:
        """An entry with its default options, if `choice` is a name or a registered class."""
        name = choice if isinstance(choice, str) else self.name_of(choice)
        if name is None:
            return None
        entry = self[name]
        try:
            return entry()
        except TypeError:
            if not (required := ", ".join(required_names(entry))):
                raise
        module = entry.__module__.rpartition(".")[0]
        raise TypeError(
            f"The {self.kind} {name!r} needs a value for {required}. "
            f"Pass {module}.{entry.__name__}({required})."
        )

    def call(self, name: str, /, *arguments: Any, **options: Any) -> T:
        """Call an entry, once its options are checked."""
        self.check_options(name, options, len(arguments))
        return self[name](*arguments, **options)
