"""The stored form of a result: JSON and npy files, in a folder or in a zip file. No pickle."""

from __future__ import annotations

import dataclasses
import io
import json
import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from jaxboot._bootstrap import descriptions
from jaxboot._bootstrap.combinations import Combinations
from jaxboot._bootstrap.combined import Combined
from jaxboot._bootstrap.joined import replicates_of
from jaxboot._bootstrap.record import Record
from jaxboot._bootstrap.replicates import Replicates
from jaxboot._bootstrap.stored_data import StoredData, read_samples
from jaxboot._core.devices import host_memory
from jaxboot._core.files import atomic_write
from jaxboot._core.layout import Layout
from jaxboot._core.notes import warn
from jaxboot._core.provenance import TRAITS_FORMAT_VERSION, data_hash, json_bytes, json_ready
from jaxboot._core.samples import Sample
from jaxboot._core.stores import Store, fetched, is_url, refuse_misspelt_url, shown
from jaxboot._engine.jackknife import Acceleration
from jaxboot._engine.run import Execution

_MEMBERS = ("result.json", "replicates.npy", "data.npz")
# Two functions of one name are told apart by their estimates.
_IDENTITY = ("seed", "data_hash", "statistic", "scheme", "estimate")
# In `data.npz`: the replicates of which a result's are a selection or contrasts.
_SOURCE = "source_replicates"
_NAMES_FROM_4 = {"average_precision"}
_DAMAGE = (
    AttributeError,
    EOFError,
    FileNotFoundError,
    LookupError,
    RecursionError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
)


def save(result: Replicates, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write a zip file; or, if `path` is a folder, its members."""
    if not is_url(url := os.fspath(path)):
        refuse_misspelt_url(url)
        return _save(result, Path(path).expanduser(), overwrite, Path(path).expanduser())
    store = Store(url)
    top = store.path.rstrip("/")
    with fetched(url, () if overwrite else _MEMBERS[:2]) as copy:
        if not copy.exists() and store.names(top):
            copy.mkdir()
        _save(result, copy, overwrite, url)
        if copy.is_dir():
            for name in reversed(_MEMBERS):  # The description goes last, as on a disk.
                store.write(f"{top}/{name}", copy / name)
        else:
            store.write(store.path, copy)
    return None


def _save(result: Replicates, target: Path, overwrite: bool, name: object) -> None:
    data = _stored_data(result)
    description = json_ready(_describe(result, data))
    if not overwrite and _holds_other_work(target, description):
        raise FileExistsError(
            f"{name} holds something other than this run, or more replicates of it. "
            "Pass overwrite=True to replace it."
        )
    if target.is_dir():
        _write(result, data, description, lambda name: atomic_write(target / name))
        return
    with atomic_write(target) as file, zipfile.ZipFile(file, "w") as archive:
        _write(result, data, description, lambda name: archive.open(name, "w", force_zip64=True))


def write_folder(result: Replicates, folder: Path, extra: dict[str, Any]) -> None:
    """Complete a run's folder, which has its replicates, with `extra` entries in `result.json`."""
    data = _stored_data(result)
    _write_rest(data, extra | _describe(result, data), lambda name: atomic_write(folder / name))


def write_replicates(result: Replicates, folder: Path) -> None:
    """Put these in place of those that a run's folder has."""
    with atomic_write(folder / "replicates.npy") as file:
        np.save(file, _shaped(result))


def _shaped(result: Replicates) -> np.ndarray:
    layout = result.record.layout
    return result.flat if layout.parts else layout.unflatten(result.flat)


def read(path: str | os.PathLike[str]) -> Replicates:
    """What `save` wrote, or what the folder of a run holds."""
    if not is_url(url := os.fspath(path)):
        return _open(Path(path).expanduser(), Path(path).expanduser())
    with fetched(url.removesuffix("/result.json"), _MEMBERS) as copy:
        return _open(copy, shown(url))


def _open(local: Path, source: object) -> Replicates:
    if not local.exists():
        raise FileNotFoundError(f"There is no saved result at {source}.")
    try:
        with _members(local) as open_member:
            description = _read_json(open_member)
            newer = description["format_version"] > TRAITS_FORMAT_VERSION
            task = description.get("task", "bootstrap")
            result = None if newer or task != "bootstrap" else _read(description, open_member)
    except _DAMAGE as error:
        raise ValueError(f"{source} is not a saved result, or is damaged: {error!r}") from error
    if result is None and not newer:
        raise ValueError(
            f"{source} is a run of the task {task!r}, not a bootstrap. Read its result.json with "
            "json.load, and its arrays with numpy.load."
        )
    if result is None:
        raise ValueError(
            f"{source} has format {description['format_version']}, and this jaxboot reads up to "
            f"{TRAITS_FORMAT_VERSION}. Upgrade jaxboot."
        )
    return result


def _stored_data(result: Replicates) -> StoredData:
    data = StoredData.of(result.record.samples)
    if isinstance(result, Combined):
        data.source = result.source.flat
    for what in data.lost[:1]:
        warn(
            f"The data hold {what}, which a saved result cannot. It keeps the replicates and the "
            "columns of numbers; to extend it later with the other data, pickle it."
        )
    return data


def _describe(result: Replicates, data: StoredData) -> dict[str, Any]:
    if not isinstance(result, Combined):
        return _describe_run(result, data)
    source, record = _describe_run(result.source, data), result.record
    rows = [list(row.items()) for row in result.combinations.rows]
    own = _describe_acceleration(result, not result.is_builtin)
    return {
        **source,
        **_describe_values(result),
        "format_version": TRAITS_FORMAT_VERSION,
        "acceleration": own,
        "layout": dataclasses.asdict(record.layout),
        "combinations": rows,
        "source": {key: source[key] for key in ("estimate", "acceleration", "layout")},
    }


def _describe_values(result: Replicates) -> dict[str, Any]:
    return {
        "labels": result.record.labels,
        "estimate": result.record.estimate,
        "standard_error": result.standard_error,
        "bias": result.bias,
        "n_failed": result.n_failed,
    }


def _describe_run(result: Replicates, data: StoredData) -> dict[str, Any]:
    record = result.record
    statistic = descriptions.describe_statistic(record.statistic)
    scheme = descriptions.describe_scheme(record.scheme)
    traits: dict[str, Any] = (
        {"traits": _describe_traits(result)}
        if None in (statistic["options"], scheme["options"])
        else {}
    )
    if descriptions.is_composite(record.statistic):
        each = (_describe_acceleration(run, not run.is_builtin) for _, run in result.pieces)
        traits["members"] = [{"acceleration": own} for own in each]
    is_new = traits or record.scheme.assumptions.is_listed or statistic["name"] in _NAMES_FROM_4
    return {
        "format_version": TRAITS_FORMAT_VERSION if is_new else data.format_version,
        "statistic": statistic,
        "scheme": scheme,
        **traits,
        "seed": record.seed,
        "n_resamples": len(result.flat),
        **_describe_values(result),
        "spread": record.spread,
        "acceleration": _describe_acceleration(result, statistic["options"] is None),
        "n_omitted": record.n_omitted,
        "notes": record.notes,
        "layout": dataclasses.asdict(record.layout),
        "samples": data.samples,
        "data_hash": data_hash(data.numbers),
        **({"typed_data_hash": data_hash(data.typed)} if data.typed else {}),
        **record.provenance,
    }


def _describe_traits(result: Replicates) -> dict[str, Any]:
    record, known_as = result.record, result.as_builtin.record.statistic
    traits = descriptions.describe_traits(record.statistic, known_as, record.scheme)
    return traits | {"freedom": result.freedom_of_replicates, "tallied": result.plan.is_tallied}


def _describe_acceleration(replicates: Replicates, holds_code: bool) -> dict[str, Any] | None:
    """A user's function is not stored, so what its default and best intervals need of it is."""
    plan, known = replicates.plan, replicates.known_acceleration
    if (
        holds_code
        and plan.assumptions.has_jackknife
        and (plan.auto == "bca" or plan.is_about_normal)
    ):
        # A function that fails in the jackknife must not cost the user the replicates.
        with suppress(Exception):
            known = replicates.acceleration()
    if known is None:
        return None
    # A built-in statistic can find the rest again.
    return (
        dataclasses.asdict(known) if holds_code else {"values": known.values, "notes": known.notes}
    )


def _write(
    result: Replicates,
    data: StoredData,
    description: dict[str, Any],
    create: Callable[..., Any],
) -> None:
    with create("replicates.npy") as file:
        np.save(file, _shaped(result))
    _write_rest(data, description, create)


def _write_rest(data: StoredData, description: dict[str, Any], create: Callable[..., Any]) -> None:
    with create("data.npz") as file:
        # None holds objects, so none is pickled. `allow_pickle` is an option from NumPy 2.2 only.
        arrays: dict[str, Any] = data.numbers | data.typed
        arrays |= {} if data.source is None else {_SOURCE: data.source}
        np.savez(file, **arrays)
    # Last, so that a folder with this file has the others.
    with create("result.json") as file:
        file.write(json_bytes(description))


@contextmanager
def _members(source: Path) -> Iterator[Callable[[str], IO[bytes]]]:
    if source.is_dir() or source.name == "result.json":
        folder = source if source.is_dir() else source.parent
        yield lambda name: open(folder / name, "rb")  # noqa: SIM115
    else:
        with zipfile.ZipFile(source) as archive:
            yield archive.open


def _read_json(open_member: Callable[[str], IO[bytes]]) -> dict[str, Any]:
    with open_member("result.json") as file:
        return json.load(file)


def _read(description: dict[str, Any], open_member: Callable[[str], IO[bytes]]) -> Replicates:
    flat: np.ndarray
    with open_member("replicates.npy") as file:
        path = getattr(file, "name", "") if isinstance(file, io.BufferedReader) else None
        if path and os.path.getsize(path) > host_memory() / 8:
            flat = np.lib.format.open_memmap(path, "r")
        else:
            flat = np.lib.format.read_array(file, allow_pickle=False)
    with open_member("data.npz") as file, np.load(file, allow_pickle=False) as arrays:
        named = dict(arrays)
    source = named.pop(_SOURCE, None)
    samples = read_samples(description, named)
    if "combinations" not in description:
        return _restored(description, samples, flat)
    rows = [dict(map(tuple, row)) for row in description["combinations"]]
    whole = _restored(description | description["source"], samples, source)
    found = Combined(whole, Combinations(rows, _layout(description["layout"])))
    found.known_acceleration = _acceleration(description["acceleration"])
    return found


def _restored(description: dict[str, Any], samples: tuple[Sample, ...], flat: Any) -> Replicates:
    layout = _layout(description["layout"])
    traits = description.get("traits")
    record = Record(
        samples=samples,
        statistic=descriptions.restore_statistic(description["statistic"], traits),
        scheme=descriptions.restore_scheme(description["scheme"], traits),
        seed=description["seed"],
        layout=layout,
        estimate=_numbers(description["estimate"]).astype(flat.dtype),
        spread=description["spread"],
        n_omitted=description["n_omitted"],
        notes=tuple(description["notes"]),
        provenance={entry: description[entry] for entry in ("versions", "device")},
    )
    flat = flat.reshape(description["n_resamples"], layout.size)
    known = _acceleration(description["acceleration"])
    freedom = traits and np.array(list(map(_numbers, traits["freedom"])))
    found = replicates_of(record, flat, Execution(progress=None), None, known, freedom)
    if len(members := description.get("members", ())) and len(members) == len(found.pieces):
        for (_, run), member in zip(found.pieces, members, strict=True):
            run.known_acceleration = _acceleration(member["acceleration"])
    return found


def _acceleration(stored: dict[str, Any] | None) -> Acceleration | None:
    if not stored:
        return None
    return Acceleration(
        _numbers(stored["values"]),
        tuple(stored["notes"]),
        _numbers(stored["kurtosis"]) if stored.get("kurtosis") else None,
        stored.get("has_still_sample", False),
    )


def _numbers(values: list[float | str]) -> np.ndarray:
    return np.array([float(value) for value in values])


def _layout(entry: dict[str, Any]) -> Layout:
    names, keys = _optional_tuple(entry["names"]), _optional_tuple(entry["keys"])
    return Layout(tuple(entry["shape"]), names, tuple(map(_layout, entry["parts"])), keys)


def _optional_tuple(values: list[Any] | None) -> tuple[Any, ...] | None:
    return None if values is None else tuple(values)


def _holds_other_work(target: Path, description: dict[str, Any]) -> bool:
    if target.is_dir():
        occupied = any((target / name).exists() for name in ("result.json", "replicates.npy"))
    else:
        occupied = target.exists() and target.stat().st_size > 0
    if not occupied:
        return False
    try:
        with _members(target) as open_member:
            earlier = _read_json(open_member)
        differs = any(earlier.get(entry) != description.get(entry) for entry in _IDENTITY)
        return differs or earlier["n_resamples"] > description["n_resamples"]
    except _DAMAGE:
        return True
