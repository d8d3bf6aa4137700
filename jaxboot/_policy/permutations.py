"""The wording of what a permutation test says about the hypothesis that it tests."""

from __future__ import annotations

from collections.abc import Sequence

from jaxboot._core.traits import Traits

BY_BOOTSTRAP = "use the pvalue of a bootstrap"


def of_unequal_spreads(sizes: Sequence[int], unit: str, is_liberal: bool, traits: Traits) -> str:
    """For two samples of unequal sizes. The test `is_liberal` if the smaller spreads more."""
    remedy = "pass studentize=True" if traits.smooth else BY_BOOTSTRAP
    which, effect = ("smaller", "small") if is_liberal else ("larger", "large")
    what = "means" if traits.kind == "mean" else "locations"
    return (
        f"The samples have {sizes[0]:,} and {sizes[1]:,} {unit}s, and the {which} one spreads "
        f"more. This tests whether they have one distribution, and as a test of their {what} its "
        f"p-value tends to be too {effect}. To test the {what} alone, {remedy}."
    )


def of_shuffled_response(terms: Sequence[str], is_linear: bool) -> str:
    """For a model of several `terms` whose response moves."""
    residuals = ", or use permute='residuals'" * is_linear
    return (
        "The response is shuffled, which tests that no term matters, and not each of "
        f"{', '.join(terms):.200} beside the others. To test one, pass column= with the column "
        f"that was assigned at random{residuals}."
    )


def of_moved_column(column: str, untested: Sequence[str]) -> str:
    """For a model of which some terms stay as they are."""
    return f"Only column {column} moves, so there is no p-value for {', '.join(untested):.200}."


def of_unstudentized_model(column: str) -> str:
    """For a model that has no t statistic here, and covariates."""
    return (
        f"The coefficient itself is compared, which is exact if column {column} was assigned at "
        f"random. If it goes with the other terms, {BY_BOOTSTRAP}."
    )


def of_unmoved_terms(untested: Sequence[str]) -> str:
    """For terms, such as the intercept, that no arrangement can test."""
    return (
        f"There is no p-value for {', '.join(untested):.200}: such a term is the same in all the "
        "rows that change places."
    )


def of_stand_in(name: str, other: str) -> str:
    """For a user's function that gives the same test as a built-in statistic."""
    return f"{name!r} ranks the arrangements as the {other} does, so that was studentized."


def cannot_studentize(name: str, traits: Traits, is_function: bool) -> str:
    """The refusal of a statistic that has no standard error for each arrangement."""
    remedy = BY_BOOTSTRAP
    if is_function:
        remedy = f"let the function return a t statistic and leave out studentize, or {remedy}"
    elif traits.kind == "median":
        remedy = f"use a TrimmedMean, or {remedy}"
    return (
        f"studentize=True needs a standard error for each arrangement, and {name!r} has none "
        f"here. To allow for unequal spreads, {remedy}."
    )
