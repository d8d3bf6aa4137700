"""A user's own function, named in a config as "my_module:my_function"."""

from __future__ import annotations

import atexit
import importlib
import sys
import traceback
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxboot._core.checks import suggest
from jaxboot._core.stores import Store, fetched, is_url


def import_function(reference: str, folder: str | None) -> Any:
    """Import from `folder` or, failing that, from the installed packages."""
    module_name, _, name = reference.partition(":")
    if module_name.endswith(".py") or not all(
        part.isidentifier() for part in [*module_name.split("."), name]
    ):
        raise ValueError(f'Write "my_module:my_function", without .py, not {reference!r}.')
    if folder and (local := _local(folder)) not in sys.path:
        # It stays there: the function may import its neighbours when it is called.
        sys.path.insert(0, local)
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name
        if absent and f"{module_name}.".startswith(f"{absent}."):
            raise ValueError(
                f"There is no module {module_name!r} in {folder} or among the installed packages."
            ) from None
        reason = fault_in(folder, error) or f"{type(error).__name__}: {error}"
        raise ValueError(f"Importing {module_name!r} failed. {reason}") from None
    if not hasattr(module, name):
        public = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        place = getattr(module, "__file__", None) or module_name
        raise ValueError(f"{place} has no function {name!r}. {suggest(name, public)}")
    return getattr(module, name)


def fault_in(folder: str | None, error: BaseException) -> str | None:
    """Describe `error` by file and line, if it passed through a module imported from `folder`."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        file = Path(frame.f_code.co_filename)
        if _is_from(folder, package, file):
            text = "\n".join([str(error), *getattr(error, "__notes__", ())])
            return f"{file}, line {line}: {type(error).__name__}: {text}"
    return None


def modules_from(folder: str | None) -> list[ModuleType]:
    """The modules that have been imported from `folder`."""
    files = {
        name: vars(one).get("__file__")
        for name, one in list(sys.modules.items())
        if isinstance(one, ModuleType)
    }
    return [
        sys.modules[name]
        for name, file in files.items()
        if file and _is_from(folder, name.partition(".")[0], Path(file))
    ]


def _is_from(folder: str | None, package: str, file: Path) -> bool:
    if not folder or package in {"jaxboot", "jaxboot_kernels"}:
        return False
    return Path(_local(folder), package) in (file.with_suffix(""), *file.parents)


@cache
def _local(folder: str) -> str:
    """For a URL, a folder with copies of the modules there."""
    if not is_url(folder):
        return folder
    store, copies = Store(folder), ExitStack()
    atexit.register(copies.close)
    modules = tuple(name for name in store.names(store.path) if name.endswith(".py"))
    return str(copies.enter_context(fetched(folder, modules)))
