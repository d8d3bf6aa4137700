"""The outer resamples of a calibration, as data sets in their own right."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxboot._bootstrap.replicates import Replicates
from jaxboot._bootstrap.trials import Bootstrapper, Trials
from jaxboot._core import backend, devices
from jaxboot._core.keys import child_keys, key_words
from jaxboot._core.samples import Sample
from jaxboot._core.tables import Table
from jaxboot._engine.job import draw_each
from jaxboot._engine.native import Draws
from jaxboot._engine.run import draw_on_host
from jaxboot.schemes._efron import Efron
from jaxboot.schemes._reweighting import Units
from jaxboot_kernels.random.resamples import Points


def outer_trials(run: Replicates, bootstrapper: Bootstrapper) -> Callable[[range], Trials]:
    """A function from a span of the outer resamples of `run` to their `Trials`."""
    scheme, samples = run.record.scheme, run.record.samples
    run.plan.check_not_crossed("Calibration")
    # Outer resamples are plain data sets of the same size, which keep any dependence or model.
    own = scheme.assumptions.draws in {"blocks", "residuals", "model", "series"}
    with devices.precision(run.flat.dtype):
        samplers = [
            scheme.prepare(s) if own else Efron().prepare_units(Units.of(s)) for s in samples
        ]
    draw = draw_each(samplers)
    natively = Draws.of_samplers(samplers) if backend.natively() else None
    words = key_words(run.record.seed)
    (outer,) = child_keys(words, "outer", 0, 1)

    def trials(span: range) -> Trials:
        if natively:
            drawn = natively.resamples(outer, span, run.flat.dtype)
        else:
            with devices.precision(run.flat.dtype), backend.placed_on(bootstrapper.device):
                drawn = draw_on_host(draw, outer, span.start, len(span), bootstrapper.size)
        keys = child_keys(words, "inner", span.start, len(span))
        return _as_trials(bootstrapper, samples, drawn, keys)

    return trials


def _as_trials(
    bootstrapper: Bootstrapper, samples: Sequence[Sample], drawn: Sequence[Any], keys: np.ndarray
) -> Trials:
    each = [
        part if isinstance(part, Points) else part.in_order()[:, : part.length] for part in drawn
    ]
    rows_only = not any(isinstance(part, Points) for part in each)
    typed = not bootstrapper.is_stacked and any(t.original for s in samples for t in s.tables)
    if all(sample.clusters is None and sample.domain is None for sample in samples) and not (
        typed and rows_only
    ):
        stacked: Any = [
            part.arrays if isinstance(part, Points) else [array[part] for array in sample.arrays]
            for sample, part in zip(samples, each, strict=True)
        ]
        return Trials(bootstrapper, keys, stacked)
    code = bootstrapper.problem.own_code
    relabel = bool(code and code.labels_copies)
    apart = [list(_as_samples(*pair, relabel)) for pair in zip(samples, each, strict=True)]
    return Trials(bootstrapper, keys, apart=list(zip(*apart, strict=True)))


def _as_samples(sample: Sample, drawn: Any, relabel: bool) -> Iterator[Sample]:
    """Each resample as a `Sample` of its own. A cluster that is drawn twice counts as two."""
    if isinstance(drawn, Points):
        for arrays in zip(*drawn.arrays, strict=True):
            yield replace(sample, tables=tuple(map(Table.with_values, sample.tables, arrays)))
        return
    if sample.clusters is None:
        yield from map(sample.take, drawn)
        return
    sizes, leaders = np.bincount(sample.clusters), sample.leaders
    members = np.split(np.argsort(sample.clusters, kind="stable"), sizes.cumsum()[:-1])
    for chosen in drawn:
        rows = np.concatenate([members[unit] for unit in chosen])
        clusters = np.repeat(np.arange(len(chosen), dtype=np.int32), sizes[chosen])
        tables = tuple(t.take(rows, leaders[clusters] if relabel else None) for t in sample.tables)
        yield replace(sample.take(rows), tables=tables, clusters=clusters)
