"""The entry point of permutation tests."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from jaxboot._bootstrap.function import execution
from jaxboot._core.checks import check_choice, check_count
from jaxboot._core.devices import in_trace
from jaxboot._core.keys import as_seed, key_words
from jaxboot._core.layout import Layout
from jaxboot._core.notes import omission_notes, warn
from jaxboot._core.types import Data, Devices, KeyLike, Labels
from jaxboot._engine.intake import as_samples
from jaxboot._engine.job import Job
from jaxboot._engine.run import Execution, run
from jaxboot._intervals import ALTERNATIVES, Alternative
from jaxboot._intervals.multiplicity import Adjustment, check_adjustment
from jaxboot._permutation.labels import labels
from jaxboot._permutation.pairs import pairs
from jaxboot._permutation.plan import Arrangements
from jaxboot._permutation.pvalues import p_values, relative_rounding
from jaxboot._permutation.result import PermutationResult
from jaxboot._permutation.signs import signs
from jaxboot.statistics._registry import StatisticLike, as_statistic
from jaxboot_kernels.random.stream import MAX_REPLICATES

KINDS = ("labels", "signs", "pairs")


def permutation_test(
    data: Data,
    statistic: StatisticLike = "difference",
    *,
    permute: Literal["labels", "signs", "pairs"] = "labels",
    alternative: Alternative = "two-sided",
    n_resamples: int = 9999,
    key: KeyLike | None = None,
    strata: Labels | None = None,
    clusters: Labels | None = None,
    adjust: Adjustment | None = None,
    nan_policy: Literal["raise", "omit", "keep"] = "raise",
    batch_size: int | None = None,
    devices: Devices | None = None,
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
            moves the last column; or in a metric, all the predictions.
        alternative: `"less"` or `"greater"` if only such values of the statistic are evidence.
            `"two-sided"` doubles the smaller of those p-values.
        n_resamples: The random arrangements. If no more exist, each is used once.
        strata: Rows move only within these. For independent samples, a tuple with the labels of
            each, or the name of a column that each has.
        clusters: The same. Whole clusters move together.
        adjust: For a statistic of several components: `"max_t"` or `"holm"` to bound the chance
            of any false rejection, or `"fdr"` to bound their expected share.
        key, nan_policy, batch_size, devices, progress: As for `bootstrap`.

    Returns:
        The observed `statistic`, its `pvalue` and its `null_distribution`.

    References:
        Phipson and Smyth (2010) for the p-value; Westfall and Young (1993) for `"max_t"`.

    Example:
        >>> test = permutation_test(([7.1, 8.4, 9.0, 9.9], [5.2, 6.0, 6.8]), alternative="greater")
        >>> test.exact, round(float(test.pvalue), 4)
        (True, 0.0286)
    """
    if in_trace(data, key):
        raise TypeError("permutation_test cannot run under jit or vmap.")
    rows = {"strata": strata, "clusters": clusters, "nan_policy": nan_policy}
    test = Test.of(data, statistic, permute, alternative, adjust, n_resamples, as_seed(key), **rows)
    how = execution(data, batch_size, devices, progress)
    return test.result(run(test.job, key_words(test.seed), 0, test.count, how, "Permuting"), how)


@dataclass(frozen=True, eq=False)
class Test:
    """A permutation test that is checked and ready to evaluate its `count` arrangements."""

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
        **intake: Any,
    ) -> Test:
        """Check a user's arguments, and evaluate the statistic on the data."""
        check_choice("permute", permute, KINDS)
        choices = check_choice("alternative", alternative, ALTERNATIVES), check_adjustment(adjust)
        count = check_count("n_resamples", n_resamples, maximum=MAX_REPLICATES)
        chosen, paired = as_statistic(statistic), permute != "labels"
        if paired and isinstance(data, tuple) and len({np.shape(part)[:1] for part in data}) > 1:
            raise ValueError(
                f"permute={permute!r} is for paired samples, and these differ in length. For "
                "independent samples use permute='labels'."
            )
        samples, n_omitted = as_samples(data, chosen, paired=paired, **intake)
        if permute == "labels":
            found = labels(samples, chosen)
        else:
            found = (signs if permute == "signs" else pairs)(samples[0], chosen)
        if found.count == 1:
            raise ValueError(
                "The strata leave nothing to rearrange. Each needs at least two rows or clusters"
                + (", and a label that is found in more than one sample." * (not paired) or ".")
            )
        count, observed = int(min(count, found.count)), found.observed
        notes = [note for sample in samples for note in sample.notes]
        notes += [*found.notes, *omission_notes(n_omitted), *map(warn, observed.fitted.cautions())]
        if np.isnan(observed.estimate).any():
            notes.append(
                warn(f"The statistic {chosen.name!r} is NaN on the data, as is its p-value.")
            )
        layout = observed.fitted.layout
        job = found.job(count == found.count).planned(count)
        return Test(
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
        observed = self.arrangements.observed
        choices = self.exact, self.alternative, self.adjust
        rounding = relative_rounding(observed.samples)
        pvalues, cautions = p_values(observed.estimate, null, rounding, *choices)
        notes = (*self.notes, *observed.fitted.notes, *map(warn, cautions))
        return PermutationResult(
            self.layout,
            observed.statistic.name,
            observed.estimate,
            null,
            pvalues,
            self.library,
            self.permute,
            *choices,
            self.seed,
            how.origin(self.job, self.count)[1],
            tuple(dict.fromkeys(notes)),
        )
