"""Several fitted statistics as one, whose values are theirs in turn on the same resamples."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._core.devices import compiled
from jaxboot._core.layout import Layout
from jaxboot._core.samples import Sample
from jaxboot.schemes._base import Sampler
from jaxboot.statistics._base import Fitted
from jaxboot.statistics._evaluators import (
    Cost,
    Evaluator,
    Native,
    NativeEvaluator,
    PythonEvaluator,
    native_twin,
)
from jaxboot_kernels import native
from jaxboot_kernels.base.arrays import bind, pad_rows
from jaxboot_kernels.random.resamples import Points

Places = tuple[tuple[int, ...], ...]


class SideBySide(Fitted):
    """Each of `fits` takes the `samples` that it has `places` for."""

    own_notes: tuple[str, ...] = ()

    def __init__(
        self, fits: Sequence[Fitted], samples: Sequence[Sample], places: Places, layout: Layout
    ) -> None:
        self.fits, self.samples, self.places, self.layout = fits, samples, places, layout

    @property
    def notes(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(dict.fromkeys([*self.own_notes, *(n for fit in self.fits for n in fit.notes)]))

    def cautions(self) -> list[str]:
        return list(dict.fromkeys(text for fit in self.fits for text in fit.cautions()))

    def estimate(self) -> np.ndarray | None:
        known = [value for fit in self.fits if (value := fit.estimate()) is not None]
        return np.concatenate(known) if len(known) == len(self.fits) else None

    def evaluator(self, samplers: Sequence[Sampler], count: float = 0) -> Evaluator:
        each = self._evaluators(samplers, count)
        shortcuts = {tuple(map(id, one.samplers)) for one in each}
        if shortcuts != {()} and (len(shortcuts) > 1 or len(set(self.places)) > 1):
            # All must see the same resamples, so a cheaper draw serves only if it serves them all.
            each = self._evaluators([one.as_form(one.form) for one in samplers], count)
        if len(each) == 1:
            return each[0]
        costs, drawn = [one.cost for one in each], each[0].samplers
        cost = Cost(
            sum(one.footprint for one in costs),
            max(one.min_chunk for one in costs),
            min(one.max_cpu_chunk for one in costs),
            max((one.program for one in costs), key=lambda program: program.compile_seconds),
            max(one.plane_rows for one in costs),
        )
        if in_python := [one for one in each if isinstance(one, PythonEvaluator)]:
            calls = [self._on_host(*pair) for pair in zip(each, self.places, strict=True)]
            at_once = max(min(one.at_once for one in in_python) // len(in_python), 1)
            evaluate = partial(_joined, calls, places=self.places, join=np.hstack)
            return PythonEvaluator(evaluate, cost, reason=in_python[0].reason, at_once=at_once)
        functions = [one.evaluate for one in each]
        joined = bind(_joined, functions, places=self.places, join=jnp.hstack)
        twins = [one for one in each if isinstance(one, NativeEvaluator)]
        takes, of_points = {one.takes for one in twins}, samplers[0].form.is_points
        if len(twins) < len(each) or (of_points and len(takes) > 1):
            return Evaluator(joined, cost, drawn)
        return NativeEvaluator(
            joined,
            cost,
            drawn,
            twin=cache(partial(self._twin, twins, of_points)),
            takes="any draws" if "any draws" in takes else takes.pop(),
            only_native=any(one.only_native for one in twins),
        )

    def _evaluators(self, samplers: Sequence[Sampler], count: float) -> list[Evaluator]:
        pairs = zip(self.fits, self.places, strict=True)
        return [fit.evaluator([samplers[at] for at in own], count) for fit, own in pairs]

    def _twin(self, evaluators: Sequence[Evaluator], of_points: bool) -> Native | None:
        kernels = [kernel for kernel in map(native_twin, evaluators) if kernel]
        is_shared = not of_points and len(set(self.places)) == 1

        def values(batches: Sequence[Any]) -> np.ndarray:
            if is_shared:
                # Rows cost less to make again than to store.
                batches = [one if one.sampler.length else native.stored(one) for one in batches]
            return _joined(kernels, batches, places=self.places, join=np.hstack)

        return values if len(kernels) == len(evaluators) else None

    def _on_host(self, evaluator: Evaluator, places: Sequence[int]) -> Callable[..., Any]:
        """The evaluator, for the NumPy resamples that a Python function beside it gets."""
        if isinstance(evaluator, PythonEvaluator):
            return evaluator.evaluate
        samples = [self.samples[at] for at in places]
        twin = cache(lambda: native.kernels and native_twin(evaluator))

        def values(resamples: Sequence[Any]) -> Any:
            if isinstance(resamples[0], Points):
                return _call(evaluator.evaluate, resamples)
            drawn = list(map(_unpadded, resamples, samples))
            if all((one.values >= 0).all() for one in drawn) and (kernel := twin()):
                with np.errstate(all="ignore"):
                    found = kernel([native.given(one.values, one.counts) for one in drawn])
                return found.astype(samples[0].dtype)
            pairs = zip(drawn, samples, strict=True)
            drawn = [replace(w, values=pad_rows(w.values.T, s.size).T) for w, s in pairs]
            return _call(evaluator.evaluate, drawn)

        return values


def _unpadded(resample: Any, sample: Sample) -> Any:
    weights = resample.as_weights(sample.dtype)
    return replace(weights, values=np.asarray(weights.values)[:, : sample.n])


def _joined(
    functions: Sequence[Callable[..., Any]], resamples: Sequence[Any], *, places: Places, join: Any
) -> Any:
    pairs = zip(functions, places, strict=True)
    return join([function([resamples[at] for at in own]) for function, own in pairs])


def _apply(function: Callable[..., Array], resamples: Sequence[Any]) -> Array:
    return function(resamples)


_call = compiled(_apply)
