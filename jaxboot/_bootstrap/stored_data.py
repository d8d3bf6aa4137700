"""The data of a result as plain arrays and a description, with the types that they came in."""

from __future__ import annotations

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxboot._bootstrap.stored_cells import Unstorable, decode_cell, encode_cell, zone_name
from jaxboot._core.originals import Original, has_own_index
from jaxboot._core.provenance import (
    FORMAT_VERSION,
    TRAITS_FORMAT_VERSION,
    TYPED_FORMAT_VERSION,
    WEIGHTED_FORMAT_VERSION,
    data_hash,
)
from jaxboot._core.samples import OF_EACH_ROW, Sample
from jaxboot._core.tables import Table, numeric_columns

# The prefix of the arrays in `data.npz` that hold the data in their own types.
_TYPED = "typed_"
_OF_SURVEYS = ("_domain", "_fpc", "_replicate_factors", "_weight_units", "_crossed")


@dataclass
class StoredData:
    """What goes into `data.npz`, and the entry of `result.json` that describes it.

    Attributes:
        numbers: The floats of each table, the codes of its strata and clusters, and so on.
        typed: The parts of those tables that their floats do not give back.
        lost: What could not be stored.
    """

    numbers: dict[str, np.ndarray] = field(default_factory=dict)
    typed: dict[str, np.ndarray] = field(default_factory=dict)
    samples: list[list[dict[str, Any]]] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)
    source: np.ndarray | None = None

    @staticmethod
    def of(samples: Sequence[Sample]) -> StoredData:
        """Split the samples into plain arrays and their description."""
        stored = StoredData()
        for at, sample in enumerate(samples):
            parts: dict[Any, Any] = dict(enumerate(sample.arrays))
            parts |= {name: getattr(sample, name) for name in OF_EACH_ROW}
            parts["weight_units"] = np.array(sample.weight_units) if sample.weight_units else None
            stored.numbers |= {
                f"{at}_{k}": array for k, array in parts.items() if array is not None
            }
            stored.samples.append(list(map(stored._table, sample.tables)))
        return stored

    @property
    def format_version(self) -> int:
        """The earliest format version that can hold these data."""
        if any(name.endswith(_OF_SURVEYS) for name in self.numbers) or any(
            entry.keys() & {"levels", "n_effects"} for entries in self.samples for entry in entries
        ):
            return TRAITS_FORMAT_VERSION
        if any(name.endswith(("_weights", "_counts")) for name in self.numbers):
            return WEIGHTED_FORMAT_VERSION
        typed = any("original" in entry for entries in self.samples for entry in entries)
        return TYPED_FORMAT_VERSION if typed else FORMAT_VERSION

    def _table(self, table: Table) -> dict[str, Any]:
        entry: dict[str, Any] = {"names": table.names, "library": table.library}
        original = table.original
        if table.levels:
            entry["levels"] = table.levels
        if table.n_effects:
            entry["n_effects"] = table.n_effects
        if table.not_numbers:
            entry |= {"not_numbers": table.not_numbers, "original": None}
        if original is None or _floats_suffice(table, original):
            return entry
        try:
            data = (
                None if original.data is table.values else self._data(original.data, table.library)
            )
        except Unstorable as error:
            self.lost.append(str(error))
            return entry
        return {**entry, "original": {**vars(original), "data": data}}

    def _data(self, data: Any, library: str | None) -> dict[str, Any]:
        if library is None:
            mask = self._add(np.ma.getmaskarray(data)) if np.ma.isMaskedArray(data) else None
            records = isinstance(data, np.recarray)
            return {"array": self._array(np.asarray(data)), "mask": mask, "records": records}
        is_series = not hasattr(data, "columns")
        frame = data.to_frame() if is_series and library in {"pandas", "polars"} else data
        if library == "pandas":
            return {
                "columns": [self._column(column.array) for _, column in frame.items()],
                "axes": [self._index(frame.index), self._index(frame.columns)],
                "series": [encode_cell(data.name)] if is_series else None,
            }
        if library != "polars":
            raise Unstorable(f"the types of {library}'s frames")
        import polars as pl

        if pl.Object in frame.dtypes:
            raise Unstorable("a column of objects")
        content = frame.rechunk().write_ipc(None, compat_level=pl.CompatLevel.oldest()).getvalue()
        return {"arrow": self._add(np.frombuffer(content, np.uint8)), "series": is_series}

    def _index(self, index: Any) -> dict[str, Any]:
        levels = [self._column(index.get_level_values(at).array) for at in range(index.nlevels)]
        return {"levels": levels, "names": list(map(encode_cell, index.names))}

    def _column(self, cells: Any) -> dict[str, Any]:
        dtype = cells.dtype
        if isinstance(dtype, np.dtype) or type(cells).__name__ == "NumpyExtensionArray":
            return self._array(np.asarray(cells))
        if hasattr(dtype, "categories"):
            categories = self._index(dtype.categories)
            return {"codes": self._add(cells.codes), "of": categories, "ordered": dtype.ordered}
        if hasattr(dtype, "tz"):
            return {**self._array(np.asarray(cells.tz_convert(None))), "zone": zone_name(dtype.tz)}
        return {**self._array(np.asarray(cells.astype(object))), "pandas": str(dtype)}

    def _array(self, array: np.ndarray) -> dict[str, Any]:
        if not array.dtype.hasobject:
            return {"values": self._add(array)}
        if array.dtype.names:
            return {"fields": {name: self._array(array[name]) for name in array.dtype.names}}
        content = json.dumps([encode_cell(cell) for cell in array.flat]).encode()
        cells = self._add(np.frombuffer(content, np.uint8))
        return {"cells": cells, "shape": array.shape, "text": array.dtype.kind == "T"}

    def _add(self, array: np.ndarray) -> str:
        name = f"{_TYPED}{len(self.typed)}"
        self.typed[name] = array
        return name


def _floats_suffice(table: Table, original: Original) -> bool:
    """Whether the table's floats and names alone give back the frame that the user passed."""
    data = original.data
    if not table.library or table.not_numbers or original.label_columns or original.ids:
        return False
    labels = table.keys or [getattr(data, "name", None) or ""]
    if has_own_index(data) or not all(isinstance(label, str) for label in labels):
        return False
    floats = all(one.dtype == table.values.dtype for one in numeric_columns(data).values())
    return floats and bool(np.isfinite(table.values).all())


def run_hash(samples: Sequence[Sample]) -> str:
    """A digest that tells data sets apart. Types count only where floats lose information."""
    stored, tables = StoredData.of(samples), [t for sample in samples for t in sample.tables]
    lossy = any(t.not_numbers or (abs(t.values) >= 2**53).any() for t in tables if t.original)
    return data_hash(stored.numbers | stored.typed if lossy else stored.numbers)


def read_samples(description: dict[str, Any], file: Mapping[str, np.ndarray]) -> tuple[Sample, ...]:
    """The inverse of `StoredData.of`, given `result.json` and `data.npz`."""
    arrays = dict(file)
    arrays.pop("allow_pickle", None)  # Under NumPy 2.0 and 2.1, `save` stored this option as data.
    for entry, is_typed in (("data_hash", False), ("typed_data_hash", True)):
        own = {name: one for name, one in arrays.items() if name.startswith(_TYPED) == is_typed}
        if own and data_hash(own) != description[entry]:
            raise ValueError("the data do not match their hash")
    samples = []
    for at, entries in enumerate(description["samples"]):
        tables = tuple(
            _read_table(entry, arrays[f"{at}_{part}"], arrays) for part, entry in enumerate(entries)
        )
        labels: Any = {name: arrays.get(f"{at}_{name}") for name in OF_EACH_ROW}
        units = tuple(map(float, arrays.get(f"{at}_weight_units", ())))
        samples.append(Sample(tables, len(tables[0].values), weight_units=units, **labels))
    return tuple(samples)


def _read_table(entry: dict[str, Any], values: np.ndarray, arrays: Mapping[str, Any]) -> Table:
    names = None if entry["names"] is None else tuple(entry["names"])
    table = Table(values, names, entry["library"], not_numbers=entry.get("not_numbers"))
    table = replace(table, n_effects=entry.get("n_effects", 0))
    if levels := entry.get("levels"):
        table = replace(table, levels=tuple(map(tuple, levels)))
    if not (own := entry.get("original")):
        return table
    try:
        data = values if own["data"] is None else _read_data(own["data"], arrays)
    except ImportError:
        # Without pandas no function of its frames can run, and the rest of the result needs none.
        return table
    original = Original(data, tuple(own["label_columns"]), tuple(own["ids"]), own["from_jax"])
    return replace(table, original=original)


def _read_data(entry: dict[str, Any], arrays: Mapping[str, Any]) -> Any:
    if "array" in entry:
        data = _read_array(entry["array"], arrays)
        data = data.view(np.recarray) if entry["records"] else data
        return np.ma.MaskedArray(data, arrays[entry["mask"]]) if entry["mask"] else data
    if "arrow" in entry:
        import polars as pl

        table = pl.read_ipc(io.BytesIO(arrays[entry["arrow"]].tobytes()))
        return table.to_series() if entry["series"] else table
    import pandas as pd

    columns = (_read_column(column, arrays) for column in entry["columns"])
    frame = pd.concat([pd.Series(cells, dtype=cells.dtype) for cells in columns], axis=1)
    frame.index, frame.columns = (_read_index(axis, arrays) for axis in entry["axes"])
    if not entry["series"]:
        return frame
    series = frame.iloc[:, 0]
    series.name = decode_cell(*entry["series"])
    return series


def _read_index(entry: dict[str, Any], arrays: Mapping[str, Any]) -> Any:
    import pandas as pd

    cells = (_read_column(level, arrays) for level in entry["levels"])
    levels = [pd.Index(one, dtype=one.dtype, tupleize_cols=False) for one in cells]
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
    return index.set_names(list(map(decode_cell, entry["names"])))


def _read_column(entry: dict[str, Any], arrays: Mapping[str, Any]) -> Any:
    import pandas as pd

    if "codes" in entry:
        categories = _read_index(entry["of"], arrays)
        return pd.Categorical.from_codes(arrays[entry["codes"]], categories, entry["ordered"])
    cells = _read_array(entry, arrays)
    if "zone" in entry:
        return pd.array(cells).tz_localize("UTC").tz_convert(entry["zone"])
    return pd.array(cells, dtype=entry["pandas"]) if "pandas" in entry else cells


def _read_array(entry: dict[str, Any], arrays: Mapping[str, Any]) -> np.ndarray:
    if "values" in entry:
        return arrays[entry["values"]]
    if "fields" in entry:
        fields = {name: _read_array(one, arrays) for name, one in entry["fields"].items()}
        types = [(name, one.dtype, one.shape[1:]) for name, one in fields.items()]
        return np.asarray(np.rec.fromarrays(list(fields.values()), dtype=types))
    cells = map(decode_cell, json.loads(arrays[entry["cells"]].tobytes()))
    array = np.fromiter(cells, object).reshape(entry["shape"])
    return array.astype(np.dtypes.StringDType()) if entry["text"] else array
