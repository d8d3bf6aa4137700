"""Python objects as JSON that says what type each is. Reading it runs no code."""

from __future__ import annotations

import datetime as dt
import sys
import uuid
import zoneinfo
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np


class Unstorable(TypeError):
    """A value has a type that only a pickle could hold."""


_AS_TEXT: dict[type, Callable[[str], Any]] = {
    float: float,
    complex: complex,
    Decimal: Decimal,
    Fraction: Fraction,
    uuid.UUID: uuid.UUID,
    dt.date: dt.date.fromisoformat,
    dt.time: dt.time.fromisoformat,
}
_COLLECTIONS = (list, tuple, set, frozenset)


def encode_cell(cell: Any) -> Any:
    """`cell` itself if JSON has its type, and else a list of the type's name and its parts."""
    kind = type(cell)
    if cell is None or kind in (bool, int, str):
        return cell
    if kind in _AS_TEXT:
        return [kind.__name__, str(cell)]
    if kind in _COLLECTIONS:
        return [kind.__name__, *map(encode_cell, cell)]
    if kind is dict:
        return ["dict", *map(encode_cell, cell.items())]
    if kind is bytes:
        return ["bytes", cell.hex()]
    if kind is dt.datetime:
        return ["datetime", cell.isoformat(), getattr(cell.tzinfo, "key", None)]
    if kind is dt.timedelta:
        return ["timedelta", cell.days, cell.seconds, cell.microseconds]
    if kind is np.str_:
        return str(cell)
    if (kind is np.ndarray or isinstance(cell, np.generic)) and cell.dtype.kind not in "OVT":
        return ["numpy", cell.dtype.str, list(cell.shape), cell.tobytes().hex()]
    return _encode_pandas(cell)


def _encode_pandas(cell: Any) -> list[Any]:
    if pd := sys.modules.get("pandas"):
        if cell is pd.NA or cell is pd.NaT:
            return ["NA" if cell is pd.NA else "NaT"]
        if isinstance(cell, pd.Timestamp):
            return ["Timestamp", encode_cell(cell.to_datetime64()), zone_name(cell.tz)]
        if isinstance(cell, pd.Timedelta):
            return ["Timedelta", encode_cell(cell.to_timedelta64())]
        if isinstance(cell, pd.Period):
            return ["Period", cell.ordinal, cell.freqstr]
        if isinstance(cell, pd.Interval):
            return ["Interval", encode_cell(cell.left), encode_cell(cell.right), cell.closed]
    raise Unstorable(f"a {type(cell).__name__}")


def zone_name(zone: Any) -> str | None:
    """A time zone as pandas reads it."""
    if zone is not None and "(" in str(zone):
        raise Unstorable(f"the time zone {zone}")
    return None if zone is None else str(zone)


def decode_cell(entry: Any) -> Any:
    """The inverse of `encode_cell`."""
    if not isinstance(entry, list):
        return entry
    name, *parts = entry
    for kind, read in _AS_TEXT.items():
        if name == kind.__name__:
            return read(*parts)
    for kind in (*_COLLECTIONS, dict):
        if name == kind.__name__:
            return kind(map(decode_cell, parts))
    if name == "bytes":
        return bytes.fromhex(*parts)
    if name == "datetime":
        moment = dt.datetime.fromisoformat(parts[0])
        return moment.astimezone(zoneinfo.ZoneInfo(parts[1])) if parts[1] else moment
    if name == "timedelta":
        return dt.timedelta(*parts)
    if name == "numpy":
        dtype, shape, content = parts
        # Unlike `np.ndarray`, this refuses to take bytes for pointers to objects.
        return np.frombuffer(bytes.fromhex(content), dtype).reshape(shape).copy()[()]
    return _decode_pandas(name, parts)


def _decode_pandas(name: str, parts: list[Any]) -> Any:
    import pandas as pd

    if name == "Timestamp":
        moment = pd.Timestamp(decode_cell(parts[0]))
        return moment.tz_localize("UTC").tz_convert(parts[1]) if parts[1] else moment
    if name == "Period":
        return pd.Period(ordinal=parts[0], freq=parts[1])
    if name in ("NA", "NaT"):
        return getattr(pd, name)
    return {"Timedelta": pd.Timedelta, "Interval": pd.Interval}[name](*map(decode_cell, parts))
