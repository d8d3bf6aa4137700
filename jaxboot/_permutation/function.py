"""The entry point of permutation tests."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from jaxboot._bootstrap.function import execution
from jaxboot._core import cuda
from jaxboot._core.checks import check_choice, check_count, check_flag
from jaxboot._core.devices import in_trace
from jaxboot._core.keys import as_seed, key_words
from jaxboot._core.layout import Layout
from jaxboot._core.notes import omission_notes, warn
from jaxboot._core.samples import Sample
from jaxboot._core.types import Data, Devices, ExecutorLike, KeyLike, Labels
from jaxboot._engine.cluster import Cluster
from jaxboot._engine.intake import as_samples
from jaxboot._engine.job import Job
from jaxboot._engine.run import Execution, run
from jaxboot._intervals import ALTERNATIVES, Alternative
from jaxboot._intervals.multiplicity import Adjustment, check_adjustment
from jaxboot._permutation.column import Column
from jaxboot._permutation.labels import labels
from jaxboot._permutation.likeness import N_COMPARED, like_means
from jaxboot._permutation.pairs import check_is_of_pairs, one_column, pairs
from jaxboot._permutation.plan import Arrangements
from jaxboot._permutation.pvalues import p_values, relative_rounding
from jaxboot._permutation.regression import residuals
from jaxboot._permutation.result import PermutationResult
from jaxboot._permutation.signs import signs
from jaxboot._permutation.spreads import imbalance
from jaxboot._permutation.studentized import studentized
from jaxboot._policy import permutations as wording
from jaxboot.statistics._base import Statistic
from jaxboot.statistics._formula import Formula
from jaxboot.statistics._formula_parts import parts_of_formula
from jaxboot.statistics._registry import StatisticLike, as_statistic
from jaxboot_kernels.random.stream import MAX_REPLICATES

KINDS = ("labels", "signs", "pairs", "residuals")
_LABELS = ("strata", "clusters")


def permutation_test(
    data: Data,
    statistic: StatisticLike = "difference",
    *,
    permute: Literal["labels", "signs", "pairs", "residuals"] = "labels",
    studentize: bool = False,
    column: int | str | None = None,
    alternative: Alternative = "two-sided",
    n_resamples: int = 9999,
    key: KeyLike | None = None,
    strata: Labels | None = None,
    clusters: Labels | None = None,
    adjust: Adjustment | None = None,
    nan_policy: Literal["raise", "omit", "keep"] = "raise",
    batch_size: int | None = None,
    devices: Devices | None = None,
    executor: ExecutorLike | None = None,
    progress: bool | None = None,
) -> PermutationResult:
    """Compare a statistic with its values on the data rearranged as the null hypothesis allows.

    Args:
        data: A tuple of samples, or one array or frame, as `permute` needs.
        statistic: As for `bootstrap`. By default the difference of two means.
        permute: `"labels"` deals the rows of independent samples among them again, to test that
            they have one distribution. `"signs"` changes the sign of each row of one sample, to
            test its symmetry about 0, or swaps paired samples within each row. `"pairs"` pairs
            the rows of paired samples afresh, to test that they are independent. Of one table it
            moves the last column; or in a metric, all the predictions. `"residuals"` tests each
            coefficient of `OLS` beside the others, by permuting the residuals of the model without
            it, and compares t statistics.
        studentize: Divide each value by its own standard error, as Welch's t does. The test then
            allows for unequal spreads. In least squares it makes the t statistics robust to them.
        column: Under `"pairs"`, the one column that moves, by name or position. In a model, the
            terms that are made from it are tested; in least squares, by their t statistics.
        alternative: `"less"` or `"greater"` if only such values of the statistic are evidence.
            `"two-sided"` doubles the smaller of those p-values, or for t statistics compares |t|.
        n_resamples: The random arrangements. If no more exist, each is used once.
        strata: Rows move only within these. For independent samples, a tuple with the labels of
            each, or the name of a column that each has.
        clusters: The same. Whole clusters move together.
        adjust: For a statistic of several components: `"max_t"` or `"holm"` to bound the chance
            of any false rejection, or `"fdr"` to bound their expected share.
        key, nan_policy, batch_size, devices, executor, progress: As for `bootstrap`.

    Returns:
        The observed `statistic`, its `pvalue` and its `null_distribution`.

    References:
        Phipson and Smyth (2010) for the p-value; Westfall and Young (1993) for `"max_t"`; Janssen
        (1997), Chung and Romano (2013) and DiCiccio and Romano (2017) for `studentize`; Freedman
        and Lane (1983) for `"residuals"`.

    Example:
        >>> test = permutation_test(([7.1, 8.4, 9.0, 9.9], [5.2, 6.0, 6.8]), alternative="greater")
        >>> test.exact, round(float(test.pvalue), 4)
        (True, 0.0286)
    """
    if in_trace(data, key):
        raise TypeError("permutation_test cannot run under jit or vmap.")
    rows: dict[str, Any] = {"strata": strata, "clusters": clusters, "nan_policy": nan_policy}
    choices = permute, alternative, adjust, n_resamples, as_seed(key), studentize, column
    test = Test.of(data, statistic, *choices, **rows)
    how = execution(data, batch_size, devices, progress, Cluster.of(executor, statistic))
    return test.result(run(test.job, key_words(test.seed), 0, test.count, how, "Permuting"), how)


@dataclass(frozen=True, eq=False)
class Test:
    """A permutation test that is checked and ready to evaluate its `count` arrangements."""

    samples: Sequence[Sample]
    arrangements: Arrangements
    job: Job
    layout: Layout
    library: str | None
    count: int
    seed: int
    permute: str
    alternative: str
    adjust: str | None
    notes: tuple[str, ...]

    @staticmethod
    def of(
        data: Any,
        statistic: Any,
        permute: str,
        alternative: str,
        adjust: str | None,
        n_resamples: int,
        seed: int,
        studentize: bool = False,
        column: int | str | None = None,
        **intake: Any,
    ) -> Test:
        """Check a user's arguments, and evaluate the statistic on the data."""
        check_choice("permute", permute, KINDS)
        choices = check_choice("alternative", alternative, ALTERNATIVES), check_adjustment(adjust)
        count = check_count("n_resamples", n_resamples, maximum=MAX_REPLICATES)
        chosen, paired = as_statistic(statistic), permute != "labels"
        studentize = check_flag("studentize", studentize)
        if chosen.inputs.readers and (paired or studentize):
            raise ValueError(
                "A dict of statistics, or By, is tested under permute='labels' and without "
                "studentize. Use a test for each statistic or group."
            )
        if column is not None and permute != "pairs":
            raise ValueError(
                f"column is the one that moves under permute='pairs', and permute is {permute!r}. "
                "Use 'pairs', or leave out column."
            )
        if paired and isinstance(data, tuple) and len({np.shape(part)[:1] for part in data}) > 1:
            raise ValueError(
                f"permute={permute!r} is for paired samples, and these differ in length. For "
                "independent samples use permute='labels'."
            )
        samples, n_omitted = as_samples(data, chosen, paired=paired, **intake)
        _check_model_and_design(samples, chosen, paired, column)
        if permute == "residuals":
            found = residuals(samples[0], chosen, studentize)
        elif column is not None:
            check_is_of_pairs(chosen)
            named = tuple(one for one in map(intake.get, _LABELS) if isinstance(one, str))
            moving = Column.of(column, data, named, samples[0], chosen)
            found = one_column(samples[0], chosen, moving, studentize)
        elif permute == "pairs":
            found = pairs(samples[0], chosen, studentize)
        else:
            found = _dealt(permute, samples, chosen)
        if found.count == 1:
            raise ValueError(
                "The strata leave nothing to rearrange. Each needs at least two rows or clusters"
                + ", and a label that is found in more than one sample" * (not paired)
                + " that differ in the column" * (column is not None)
                + "."
            )
        if studentize and found.pool:
            found = studentized(found, samples, partial(_dealt, permute))
        count, observed = int(min(count, found.count)), found.observed
        notes = [note for sample in samples for note in sample.notes]
        notes += [*found.notes, *omission_notes(n_omitted), *map(warn, observed.fitted.cautions())]
        if np.isnan(found.estimate[... if found.tested is None else found.tested]).any():
            notes.append(
                warn(f"The statistic {chosen.name!r} is NaN on the data, as is its p-value.")
            )
        layout = observed.fitted.layout
        asked = data, statistic, permute, alternative, adjust, n_resamples, seed, studentize, column
        job = found.job(count == found.count).planned(count)
        job = replace(job, recipe=partial(_job_of, *asked, **intake))
        return Test(
            samples,
            found,
            job,
            layout,
            samples[0].tables[0].library,
            count,
            seed,
            permute,
            *choices,
            tuple(notes),
        )

    @property
    def exact(self) -> bool:
        """Whether the test enumerates every arrangement."""
        return self.count == self.arrangements.count

    def result(self, null: np.ndarray, how: Execution) -> PermutationResult:
        """The result, given the `(count, k)` values of the statistic under the null."""
        found, observed = self.arrangements, self.arrangements.observed
        choices = self.exact, self.alternative, self.adjust
        rounding, is_t = relative_rounding(observed.samples), found.t_values is not None
        tested: Any = slice(None) if found.tested is None else found.tested
        pvalues = np.full(len(found.estimate), np.nan)
        pvalues[tested], cautions = p_values(
            found.estimate[tested], null[:, tested], rounding, *choices, is_t, found.is_centred
        )
        notes = (*self.notes, *observed.fitted.notes, *self.job.fitted.notes, *map(warn, cautions))
        notes += self._of_spreads(null)
        if self.job.evaluator.cost.plane_rows and (failure := cuda.failure()):
            notes += (failure,)
        return PermutationResult(
            self.layout,
            "studentized " * is_t + observed.statistic.name,
            found.estimate,
            null,
            pvalues,
            self.library,
            self.permute,
            *choices,
            self.seed,
            how.provenance(self.job, self.count)["device"]["backend"],
            tuple(dict.fromkeys(notes)),
        )

    def _of_spreads(self, null: np.ndarray) -> tuple[str, ...]:
        """A note if this compares the locations of two samples whose sizes and spreads differ."""
        found, observed = self.arrangements, self.arrangements.observed
        pool, traits = found.pool, observed.statistic.traits
        is_function = bool(observed.statistic.inputs.function)
        of_locations = traits.is_location and traits.rate < 1 and not traits.is_direct
        if found.t_values is not None or not pool or len(pool.samples) != 2:
            return ()
        own = imbalance(pool) if is_function or of_locations else None
        if own and is_function:
            # The same arrangements show whether it is a test of means, and it is not called again.
            values = np.vstack([found.estimate, null[:N_COMPARED]])
            like = like_means(self.samples, labels, values, self.seed, self.exact)
            if like is None or like[0].pool is None:
                return ()
            own, traits = imbalance(like[0].pool), like[0].observed.statistic.traits
        if own is None:
            return ()
        return (
            wording.of_unequal_spreads(own.sizes, pool.samples[0].unit, own.is_liberal, traits),
        )


def _dealt(permute: str, samples: Sequence[Sample], statistic: Statistic) -> Arrangements:
    """The arrangements of the labels, or of the signs."""
    return labels(samples, statistic) if permute == "labels" else signs(samples[0], statistic)


def _job_of(*arguments: Any, **intake: Any) -> Job:
    return Test.of(*arguments, **intake).job


def _check_model_and_design(
    samples: Sequence[Sample], statistic: Statistic, paired: bool, column: Any
) -> None:
    remedy = "Use a bootstrap: for least squares, with scheme='wild' and its 'restricted' p-value."
    if any(sample.crossed is not None for sample in samples):
        raise ValueError(f"Crossed clusters leave no units that can be exchanged. {remedy}")
    if isinstance(reader := statistic.inputs.reader, Formula):
        has_offset = parts_of_formula(reader.text).offsets
        if (paired and reader.n_apart) or (has_offset and column is not None):
            raise ValueError(f"This test cannot hold absorbed effects or an offset fixed. {remedy}")
