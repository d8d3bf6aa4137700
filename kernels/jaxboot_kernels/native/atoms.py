"""Resamples that hold the rows and some new atoms: the twin of `posteriors.draw_points`.

The atoms are few beside the weights, so NumPy makes them from native tails, normals and gammas.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxboot_kernels import native
from jaxboot_kernels.native.streams import log_gammas, mask_of
from jaxboot_kernels.random import distributions
from jaxboot_kernels.random.gamma import GammaSampler
from jaxboot_kernels.random.posteriors import as_tables
from jaxboot_kernels.random.resamples import Points


@dataclass(frozen=True, eq=False)
class AtomBatch:
    """Some replicates' atoms, and a native `batch` of weights for the rows and then for those."""

    batch: Any
    atoms: Float[np.ndarray, "batch count d"]

    def coded(self, code: Callable[[np.ndarray], np.ndarray]) -> Any:
        """The native batch for an estimator whose rows are `code` of the data's."""
        batch, atoms = self.batch, native.reals(code(self.atoms))
        return native.kernels.Batch(batch.sampler, batch.key, batch.first, batch.count, atoms)

    def halves(self) -> list[AtomBatch]:
        """The same resamples of the first half of the columns, and of the second."""
        return [replace(self, atoms=half) for half in np.split(self.atoms, 2, axis=2)]


@dataclass(frozen=True, eq=False)
class AtomSampler:
    """A native sampler of `weights`, with atoms that `base` draws from the stream at `path`."""

    weights: Any
    base: Any
    path: str
    tables: Sequence[np.ndarray]

    def batch(self, key: int, first: int, count: int) -> AtomBatch:
        """`count` replicates of `key`, from `first` on."""
        options = dict(self.base.options)
        columns = options.get("columns") or len(self.base.inputs[0])
        stream = _Stream(key, first, (count, options["count"], columns), self.path)
        with np.errstate(all="ignore"):
            atoms = _draw(self.base, stream).astype(self.tables[0].dtype, copy=False)
        return AtomBatch(native.kernels.Batch(self.weights, key, first, count), native.reals(atoms))

    def points(self, drawn: AtomBatch) -> Points:
        """A batch written out as `draw_points` gives it, padding included."""
        (size, count, _), dtype = drawn.atoms.shape, self.tables[0].dtype
        atoms = as_tables(drawn.atoms.astype(dtype), [table.shape[1:] for table in self.tables])
        arrays = tuple(
            np.concatenate([np.broadcast_to(table, (size, *table.shape)), new], axis=1)
            for table, new in zip(self.tables, atoms, strict=True)
        )
        rows, new = np.split(drawn.batch.weights(), [-count], axis=1)
        padding = np.zeros((size, len(self.tables[0]) - rows.shape[1]))
        return Points(arrays, np.concatenate([rows, padding, new], axis=1, dtype=dtype))  # type: ignore[arg-type]


def has_twin(base: Any) -> bool:
    """Whether `base` draws from a named distribution, or from the default normal."""
    return base.function in _TWINS


@dataclass(frozen=True)
class _Stream:
    """Draws arrays of `shape`, `(batch, count, columns)`, for the replicates from `first` on."""

    key: int
    first: int
    shape: tuple[int, int, int]
    path: str

    def fork(self, name: str, columns: int | None = None) -> _Stream:
        shape = (*self.shape[:2], columns or self.shape[2])
        return replace(self, shape=shape, path=f"{self.path}/{name}")

    def signed_tails(self, *, normal: bool = False) -> np.ndarray:
        return self._of(native.kernels.signed_tails(mask_of(self.path), self._size, normal))

    def log_gammas(self, gammas: Sequence[GammaSampler]) -> np.ndarray:
        if len(gammas) > 1:
            each = (self.fork(f"column {j}", 1).log_gammas([one]) for j, one in enumerate(gammas))
            return np.concatenate(list(each), axis=2)
        return np.log(gammas[0].base) + self._of(log_gammas(self.path, gammas[0], self._size))

    @property
    def _size(self) -> int:
        return self.shape[1] * self.shape[2]

    def _of(self, sampler: Any) -> np.ndarray:
        batch = native.kernels.Batch(sampler, self.key, self.first, self.shape[0])
        return batch.weights().reshape(self.shape)


def _draw(law: Any, stream: _Stream) -> np.ndarray:
    return _TWINS[law.function](stream, *law.inputs)


def _normal(stream: _Stream) -> np.ndarray:
    return stream.signed_tails(normal=True)


def _uniform(stream: _Stream) -> np.ndarray:
    tails = stream.signed_tails()
    return (tails > 0) - tails


def _exponential(stream: _Stream) -> np.ndarray:
    tails = stream.signed_tails()
    return -np.where(tails > 0, np.log(abs(tails)), np.log1p(tails))


def _over_chi(stream: _Stream, gammas: Sequence[GammaSampler]) -> np.ndarray:
    """What turns a normal into Student's t, with twice the shapes of `gammas` in degrees."""
    return np.exp((np.log([one.shape for one in gammas]) - stream.log_gammas(gammas)) / 2)


def _student(stream: _Stream, gammas: Sequence[GammaSampler]) -> np.ndarray:
    return _normal(stream) * _over_chi(stream.fork("variance"), gammas)


def _elliptical(stream: _Stream, correlation: Any, mixing: GammaSampler | None) -> np.ndarray:
    draws = _normal(stream)
    common = draws.mean(axis=2, keepdims=True)
    along, across = np.sqrt(1 + (draws.shape[2] - 1) * correlation), np.sqrt(1 - correlation)
    draws = along * common + across * (draws - common)
    return draws if mixing is None else draws * _over_chi(stream.fork("variance", 1), [mixing])


def _correlated_normal(stream: _Stream, mean: np.ndarray, factor: np.ndarray) -> np.ndarray:
    draws = _normal(stream)
    # A product of matrices with one column is slow in NumPy, and so is touching new memory.
    draws = np.multiply(draws, factor, out=draws) if len(mean) == 1 else draws @ factor
    return np.add(draws, mean, out=draws)


_TWINS: dict[Any, Callable[..., np.ndarray]] = {
    distributions.shifted: lambda stream, law, loc, scale: loc + scale * _draw(law, stream),
    distributions.correlated_normal: _correlated_normal,
    distributions.normal: _normal,
    distributions.uniform: _uniform,
    distributions.exponential: _exponential,
    distributions.cauchy: lambda stream: 1 / np.tan(np.pi * stream.signed_tails()),
    distributions.lognormal: lambda stream, shape: np.exp(shape * _normal(stream)),
    distributions.gamma: lambda stream, gammas: np.exp(stream.log_gammas(gammas)),
    distributions.student: _student,
    distributions.elliptical: _elliptical,
}
