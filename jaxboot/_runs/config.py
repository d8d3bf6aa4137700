"""From a TOML file and the command line's settings to a checked config, and back."""

from __future__ import annotations

import json
import re
import reprlib
import tomllib
from collections.abc import Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from jaxboot._core.stores import is_url, shown
from jaxboot._runs.reading.decoding import as_utf8
from jaxboot._runs.reading.sources import file_name, locate, read_bytes
from jaxboot._runs.sections import TaskConfig, blame
from jaxboot._runs.tasks import TASKS

_EXPECTED = {
    "bool_type": "true or false",
    "dict_type": "a table",
    "float_type": "a number",
    "int_type": "a whole number",
    "list_type": "a list",
    "model_type": "a table",
    "string_type": "text in quotes",
}
# What `table = "word"` most likely means.
_MAIN_KEYS = {"data": "path", "interval": "method", "region": "method"}
_MAIN_KEYS |= dict.fromkeys(["statistic", "scheme", "depth"], "name")
_PATHS = (["data", "path"], ["module_path"], ["compute", "compilation_cache"])

_MOST_BYTES = 1_000_000
_MOST_NESTING = 32

_QUOTED_PATH = re.compile(
    r'(?m)(\b(?:path|module_path|compilation_cache)[ \t]*=[ \t]*)"([^"\n]*)"(?=[ \t]*(?:[#,}]|$))'
)
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|"(?:\\.|[^"\\\n])*"?|'''
    r"""'''.*?(?:'{3,5}|\Z)|'[^'\n]*'?|#[^\n]*""",
    re.DOTALL,
)


def load_config(
    path: str | Path | None, *, data: str | Path | None = None, settings: Sequence[str] = ()
) -> TaskConfig:
    """Read and check a config. Its paths become absolute, and a missing seed is drawn.

    Args:
        path: The TOML file, or its URL; None for the defaults.
        data: A file or URL that takes the place of the config's data.
        settings: `KEY=VALUE` texts. Paths in them, like `data`, start from the working directory.
    """
    raw = _read_toml(str(path)) if path else {}
    if data is not None:
        _assign(raw, ["data", "path"], str(data))
    for setting in settings:
        _assign(raw, *_parse_setting(setting))
    with blame("task"):
        task: Any = TASKS[raw.get("task", "bootstrap")]
    folder: str | Path = Path(path).absolute().parent if path else Path.cwd()
    if is_url(str(path)):
        folder = str(path).rpartition("/")[0]
    if _names_a_function(raw):
        raw.setdefault("module_path", ".")
    try:
        return task.config_class.model_validate(raw, context={"folder": folder})
    except ValidationError as error:
        raise ValueError("\n".join(map(_explain, error.errors()))) from None


def dump_config(config: TaskConfig) -> str:
    """TOML that loads as the same config from any directory."""
    return tomli_w.dumps(config.model_dump(exclude_none=True))


def _read_toml(location: str) -> dict[str, Any]:
    """The tables of a config file, in any encoding, and with Windows paths as they are typed."""
    path, name = shown(location), file_name(location)
    hint = "" if name.lower().endswith(".toml") else " If it is a data file, pass it with --data."
    try:
        content = read_bytes(location, "config", _MOST_BYTES)
    except ValueError as error:
        raise ValueError(f"{error}{hint}") from None
    text = as_utf8(content, name, f"Save it as UTF-8.{hint}").decode()
    try:
        return _parse_toml(_QUOTED_PATH.sub(_as_typed, text), str(path))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"{path} is not valid TOML: {error}.{hint or _syntax_hint(text, error)}"
        ) from None


def _parse_toml(text: str, source: str) -> dict[str, Any]:
    """Parse TOML, unless it is nested so deeply that the parser would be slow or overflow."""
    bare = _STRING_OR_COMMENT.sub("", text)
    brackets = accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[][{}]", bare))
    dots = (part.count(".") for part in re.split(r"[=,\n]", bare))
    if max(0, *brackets, *dots) > _MOST_NESTING:
        raise ValueError(f"{source} is nested more deeply than the limit, {_MOST_NESTING} levels.")
    return tomllib.loads(text)


def _as_typed(match: re.Match[str]) -> str:
    """Quote a path so that a single backslash divides folders: data\\temp.csv holds no tab."""
    if "\\" in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", match[2]):
        return match[1] + json.dumps(match[2], ensure_ascii=False)
    return match[0]


def _syntax_hint(text: str, error: Exception) -> str:
    """Advice on the line that the parser refused, if it shows a common slip."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    for marks, advice in [
        ("\\", "Put text with a backslash in single quotes, as in 'C:\\data'."),
        ("“”‘’", "Retype the curly quotes on that line as straight ones."),
        ("\u00a0", "Retype the no-break space on that line as a plain one."),
        ("`", "Delete the lines of backticks."),
    ]:
        if any(mark in line for mark in marks):
            return f" {advice}"
    return ""


def _parse_setting(setting: str) -> tuple[list[str], Any]:
    key, equals, text = (part.strip() for part in setting.partition("="))
    keys = key.split(".", 2)  # The third part is a column's name, which may hold dots.
    if not equals or not all(keys):
        raise ValueError(f"--set takes KEY=VALUE, such as scheme.name=bayesian, not {setting!r}.")
    return keys, _parse_value(text)


def _parse_value(text: str) -> Any:
    """A TOML value. The shell eats quotes, so bare words are text, also inside a list."""
    try:
        return _parse_toml(f"value = {text}", "A value of --set")["value"]
    except tomllib.TOMLDecodeError:
        if text.startswith("[") and text.endswith("]"):
            return [_parse_value(item.strip()) for item in text[1:-1].split(",")]
        return {"True": True, "TRUE": True, "False": False, "FALSE": False}.get(text, text)


def _assign(raw: dict[str, Any], keys: list[str], value: Any) -> None:
    """Set a nested key. A data file takes the place of a distribution, with all its options."""
    table = raw
    for depth, key in enumerate(keys[:-1], start=1):
        table = table.setdefault(key, {})
        if not isinstance(table, dict):
            raise ValueError(f"Cannot set {'.'.join(keys)}: {'.'.join(keys[:depth])} is no table.")
    if keys in _PATHS and isinstance(value, str):
        value = locate(value, Path.cwd())
    if keys == ["data", "path"] and "distribution" in table:
        table.clear()
    table[keys[-1]] = value


def _names_a_function(value: Any) -> bool:
    """Whether a table or list holds a "my_module:my_function", at any depth."""
    if isinstance(value, dict):
        value = [item for key, item in value.items() if key not in ("path", "plot")]
    if isinstance(value, list):
        return any(map(_names_a_function, value))
    return isinstance(value, str) and re.fullmatch(r"[\w.]+:\w+", value) is not None


def _explain(problem: Mapping[str, Any]) -> str:
    """One of pydantic's complaints as a sentence that starts with the key."""
    key = ".".join(part for part in problem["loc"] if isinstance(part, str))
    kind, value = problem["type"], problem["input"]
    found = reprlib.repr(value)
    if kind == "value_error":
        return f"{key or 'config'}: {problem['ctx']['error']}"
    if kind == "missing":
        return f"{key} is missing. Add it to the config."
    if kind == "too_short":
        return f"{key} is empty. List at least one value, or leave the key out."
    if kind in _EXPECTED:
        return f"{key} must be {_EXPECTED[kind]}, not {found}.{_type_hint(key, kind, value)}"
    return f"{key} {problem['msg'].replace('Input should', 'must')}, not {found}."


def _type_hint(key: str, kind: str, value: Any) -> str:
    """What was probably meant by a value of the wrong type."""
    if kind == "model_type" and key in _MAIN_KEYS and isinstance(value, str):
        return f" Set {key}.{_MAIN_KEYS[key]} to that."
    if kind == "model_type":
        return f" Write [{key}] on a line, and its keys below."
    if isinstance(value, str) and re.fullmatch(r"\d{1,3}(,\d{3})+", value):
        return f" Write {value.replace(',', '_')}."
    if isinstance(value, str) and re.fullmatch(r"[\d.]+(, ?[\d.]+)+", value):
        return " Decimals take a point, and a list takes brackets: [0.8,0.95]."
    return ""
