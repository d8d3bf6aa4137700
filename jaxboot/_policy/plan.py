"""Which methods suit a statistic, a scheme and a design, and which are refused."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from jaxboot._core.samples import Sample
from jaxboot._core.traits import Kind, Traits
from jaxboot.schemes._base import Assumptions, Scheme
from jaxboot.schemes._registry import scheme_name
from jaxboot.schemes._reweighting import Units
from jaxboot.statistics._base import Statistic

_CLASSICAL = {
    "n of n": "bca",
    "counts": "bca",
    "fewer": "basic",
    "jackknife": "normal",
    "supplied": "normal",
}
"""The interval that the literature pairs with a scheme's draws; the percentile one for the rest."""

# The simulations behind these two sets are in benchmarks/atlas.py.
_LIKE_MEANS: set[Kind] = {"mean", "proportion", "trimmed mean", "spread"}
_FAR_FROM_NORMAL: set[Kind] = {"extreme", "deepest", "deepest curve", "depth", "search"}

# Multiplying a residual by ±1 keeps its size, and gives no class label or count.
_OF_RESIDUAL_SIZES: set[Kind] = {"spread", "shape", "quantile", "conditional quantile", "extreme"}
_OF_LABELS: set[Kind] = {"proportion", "share", "score", "likelihood"}
# It is valid for a statistic that is nearly linear in the responses, about the fit that it keeps.
_LINEAR_ABOUT: dict[str | None, set[Kind]] = {
    "mean": {"mean", "total", "ratio"},
    "linear": {"mean", "total", "ratio", "coefficient"},
}
_OF_SUMS: set[Kind] = {"mean", "total", "share", "proportion", "ratio", "coefficient", "unknown"}
# The intervals and regions that are made from more than the replicates.
_OF_THE_DATA = {
    "interval": {"bca", "studentized", "hull", "expanded", "binomial", "restricted"},
    "region": {"studentized", "expanded", "normal", "hotelling", "empirical_likelihood"},
}
_OF_A_VARIANCE = {"normal", "expanded", "binomial"}
# A survey's resample has one unit fewer in each stratum. Of a smaller stratum than this, that
# leaves too little spread to studentize by.
_LARGE_STRATUM = 8


@dataclass(frozen=True, eq=False)
class Design:
    """How the rows were sampled, as the intake has resolved it for each independent sample."""

    samples: tuple[Sample, ...]

    @property
    def is_grouped(self) -> bool:
        """Whether there are strata or clusters."""
        return any(s.strata is not None or s.clusters is not None for s in self.samples)

    @property
    def is_crossed(self) -> bool:
        """Whether there are crossed clusters, so that no units are independent."""
        return any(sample.crossed is not None for sample in self.samples)

    @property
    def has_effects(self) -> bool:
        """Whether a model absorbs effects."""
        return any(table.n_effects for sample in self.samples for table in sample.tables)

    @property
    def is_weighted(self) -> bool:
        """Whether the observations weigh differently."""
        return any(sample.weights is not None for sample in self.samples)

    @property
    def is_counted(self) -> bool:
        """Whether a row may stand for several observations."""
        return any(sample.counts is not None for sample in self.samples)

    @property
    def is_finite(self) -> bool:
        """Whether the population is known to be finite."""
        return any(sample.fpc is not None for sample in self.samples)

    @property
    def has_large_strata(self) -> bool:
        """Whether every stratum has units enough for a resample to show their spread."""
        return all(Units.of(one).stratum_sizes.min() >= _LARGE_STRATUM for one in self.samples)


@dataclass(frozen=True, eq=False)
class Plan:
    """The methods for one job.

    Attributes:
        statistic, scheme: Their names, which only messages use.
        absent: What a loaded result lacks the code of, if anything.
        is_tallied: Whether on these data some component is a share or a quantile, or compares two.
    """

    traits: Traits
    assumptions: Assumptions
    design: Design
    statistic: str
    scheme: str
    absent: Literal["statistic", "scheme"] | None = None
    is_tallied: bool = False

    @staticmethod
    def of(traits: Traits, statistic: Statistic, scheme: Scheme, samples: Sequence[Sample]) -> Plan:
        """The plan for a statistic that has these traits on these samples."""
        design = Design(tuple(samples))
        return Plan(traits, scheme.assumptions, design, statistic.name, scheme_name(scheme))

    def method_for(self, asked: str) -> str:
        """The interval method that a user's name stands for."""
        self.check_method(asked, "interval")
        if asked == "binomial":
            self.check_binomial()
        return self.auto if asked == "auto" else self.best if asked == "best" else asked

    @property
    def auto(self) -> str:
        """The scheme's classical interval. It never changes between releases."""
        classical = _CLASSICAL.get(self.assumptions.draws, "percentile")
        # The jackknife of these is noise, and so are BCa's corrections.
        is_noisy = self.traits.kind in {"search", "conditional quantile", "deepest curve"}
        return "percentile" if classical == "bca" and is_noisy else classical

    @property
    def best(self) -> str:
        """The interval with the best measured coverage, of those that can be made."""
        return self._if_possible(self.ideal)

    @property
    def ideal(self) -> str:
        """The same, if no code is absent."""
        if self.assumptions.is_listed:
            return "binomial" if self.is_tallied else "expanded"
        if self._is_uncorrected:
            return self.best_from_replicates
        if self._can_be_restricted:
            return "restricted"
        # A parametric scheme's model knows more than the counts do.
        if self.is_tallied and self.assumptions.draws != "model" and not self.design.is_crossed:
            return "binomial"
        return self._ideal_from_replicates

    @property
    def best_from_replicates(self) -> str:
        """The best of the intervals that are made from the replicates alone."""
        if self.assumptions.is_listed:
            return "expanded"
        if not self._is_uncorrected:
            return self._if_possible(self._ideal_from_replicates)
        # A centre of depth moves in jumps, which BCa mistakes for bias.
        return "percentile" if (self.auto, self.traits.kind) == ("bca", "deepest") else self.auto

    @property
    def best_region(self) -> str:
        """The region with the best measured coverage."""
        regions = {"hull": "studentized", "expanded": "expanded"}
        return regions.get(self.best_from_replicates, "depth")

    @property
    def is_about_normal(self) -> bool:
        """Whether the estimate's law is near enough to normal for small-sample corrections."""
        return self.traits.kind not in _FAR_FROM_NORMAL

    @property
    def is_least_squares(self) -> bool:
        """Whether each component is a coefficient of one least-squares fit."""
        return self.traits.kind == "coefficient" and self.traits.is_direct

    @property
    def is_quantile_of_simple_rows(self) -> bool:
        """Whether it is made of quantiles of independent rows of one law and one weight."""
        traits, design = self.traits, self.design
        is_simple = self.assumptions.has_jackknife and not (design.is_grouped or design.is_weighted)
        return (
            is_simple and traits.kind in {"median", "quantile"} and traits.derivation != "function"
        )

    @property
    def loses_restriction(self) -> bool:
        """Whether it is made of coefficients that have a restricted test, and has none itself."""
        of_wild_fit = self.traits.kind == "coefficient" and self.assumptions.fitted == "linear"
        return of_wild_fit and not self.traits.is_direct

    @property
    def validity(self) -> Literal["valid", "invalid", "untried"]:
        """Whether the scheme gives the statistic's error; `"untried"` if only a trial can tell."""
        draws, kind = self.assumptions.draws, self.traits.kind
        if draws == "jackknife" and not (self.traits.smooth or self.traits.is_own_code):
            return "invalid"
        if draws == "jackknife" and (self.traits.is_own_code or kind in {"trimmed mean", "shape"}):
            return "untried" if self.traits.rate == 0.5 else "invalid"
        if draws != "residuals":
            return "valid" if self.traits.rate == 0.5 or draws in {"fewer", "model"} else "invalid"
        if self.traits.is_own_code:
            return "untried"
        return "valid" if kind in _LINEAR_ABOUT.get(self.assumptions.fitted, ()) else "invalid"

    def check_pair(self) -> None:
        """Refuse a scheme that can say nothing true of the statistic."""
        draws = self.assumptions.draws
        if self.design.is_crossed and draws in {"fewer", "jackknife"}:
            raise ValueError(
                f"The {self.scheme} scheme has no form for crossed clusters. Use 'efron'."
            )
        if self.design.has_effects and not (self.assumptions.reweights or draws == "residuals"):
            raise ValueError(
                f"The {self.scheme} scheme makes new rows, which have no levels of the absorbed "
                "effects. Use 'wild' or 'efron'."
            )
        if self.assumptions.draws != "residuals" or self.assumptions.fitted:
            return
        if self.traits.kind in _OF_RESIDUAL_SIZES:
            raise ValueError(
                f"The wild scheme keeps the size of each residual, so it misjudges the error of "
                f"{self.statistic!r}. Use scheme='efron', or name a model to go ahead anyway."
            )
        if self.traits.kind in _OF_LABELS:
            raise ValueError(
                f"The wild scheme's responses are no labels or counts, which {self.statistic!r} "
                "needs. Use scheme='efron'."
            )

    def check_method(self, method: str, kind: Literal["interval", "region"]) -> None:
        """Refuse a set that needs data that there are not, or a distribution that there is not."""
        if method in _OF_THE_DATA[kind]:
            usable = (
                "'percentile', 'basic', 'normal', 'bc' or 'hdi'"
                if kind == "interval"
                else "'depth' or 'ellipsoid'"
            )
            self.check_has_data(f"The method {method!r}", f"Use {usable}.")
        is_usable = method != "studentized" if kind == "region" else method in _OF_A_VARIANCE
        if not is_usable and method not in {"auto", "best"}:
            self.check_is_drawn(f"the method {method!r}", "Use 'auto' or 'best'.")

    def check_has_data(self, what: str, remedy: str) -> None:
        """Refuse `what` for replicates that were made elsewhere."""
        if self.assumptions.draws == "elsewhere":
            raise ValueError(f"{what} needs the data, and these replicates came without. {remedy}")

    def check_is_drawn(self, what: str, remedy: str) -> None:
        """Refuse `what` for replicates that are listed."""
        if self.assumptions.is_listed:
            raise ValueError(
                f"The {self.scheme} scheme has a fixed list of replicates, which gives a variance "
                f"but not the distribution that {what} needs. {remedy}"
            )

    def check_can_draw_more(self, what: str) -> None:
        """Refuse `what` unless more resamples can be drawn."""
        self.check_has_data(what.capitalize(), "Use bootstrap.")
        self.check_is_drawn(what, "Use scheme='rao_wu'.")

    def check_not_crossed(self, what: str) -> None:
        """Refuse `what`, which needs independent units, under crossed clusters."""
        if self.design.is_crossed:
            raise ValueError(
                f"{what} needs independent units, and crossed clusters have none. Use 'best'."
            )

    def check_jackknife(self) -> None:
        """Refuse BCa under a scheme that the jackknife says nothing about."""
        if not self.assumptions.has_jackknife:
            raise ValueError(
                f"BCa takes its acceleration from leaving out independent rows, which does not "
                f"describe the {self.scheme} scheme. Use method='bc' or 'auto'."
            )

    def check_binomial(self) -> None:
        """Refuse the binomial interval for a statistic that counts no rows."""
        self.check_not_crossed("The method 'binomial'")
        if not self.is_tallied:
            raise ValueError(
                "The method 'binomial' is for a share, a median or a quantile, for the difference "
                f"or lift of two, or for a monotone function of one. {self.statistic!r} is none of "
                "these on these data. Try 'best'."
            )
        if self.absent == "statistic":
            raise ValueError(
                f"The method 'binomial' needs the statistic {self.statistic!r}, but a saved result "
                "holds no code. Save the source, and transform it after loading."
            )

    def check_restricted(self) -> None:
        """Refuse the restricted wild bootstrap where no null can be imposed."""
        if self.loses_restriction:
            raise ValueError(
                "The method 'restricted' holds for a coefficient, a linear contrast of them, or a "
                f"monotone function of one, and {self.statistic!r} is none of these."
            )
        if not self._can_be_restricted:
            raise ValueError(
                "The method 'restricted' is for the statistic 'ols' under scheme='wild', not for "
                f"{self.statistic!r} under {self.scheme!r}. Try 'best'."
            )

    def check_plain_mean(self) -> None:
        """Refuse the regions that are made from the rows, unless the estimate is their mean."""
        design = self.design
        unequal = design.is_grouped or design.is_weighted or design.is_counted
        unequal |= design.is_finite or self.assumptions.draws == "supplied"
        is_mean = (self.traits.kind, self.traits.derivation) == ("mean", "itself")
        if (
            unequal
            or design.samples[1:]
            or self.absent == "statistic"
            or not (is_mean and self.assumptions.independent)
        ):
            raise ValueError(
                "This method is for the statistic 'mean' of one sample of independent rows, "
                "without strata, clusters, weights or counts. Use 'studentized' or 'ellipsoid'."
            )

    def _if_possible(self, method: str) -> str:
        needs = {
            "hull": {"statistic", "scheme"},
            "restricted": {"statistic"},
            "binomial": {"statistic"},
        }
        return "expanded" if self.absent in needs.get(method, ()) else method

    @property
    def _is_uncorrected(self) -> bool:
        """Whether the law is one for which the small-sample corrections were not made."""
        usual_rate = {self.traits.rate, self.assumptions.rate or 0.5} == {0.5}
        return not (self.is_about_normal and usual_rate) or self.assumptions.draws in {
            "prior",
            "elsewhere",
        }

    @property
    def _ideal_from_replicates(self) -> str:
        traits, draws = self.traits, self.assumptions.draws
        is_linear = traits.kind in _LIKE_MEANS and traits.derivation in {"itself", "difference"}
        has_units = self.assumptions.independent and not self.design.is_crossed
        can_studentize = has_units and (draws != "survey" or self.design.has_large_strata)
        return "hull" if is_linear and can_studentize and not self.design.is_finite else "expanded"

    @property
    def _can_be_restricted(self) -> bool:
        return self.is_least_squares and self.assumptions.fitted == "linear"


def check_pairs(plans: Sequence[Plan]) -> None:
    """`check_pair` for statistics that share their resamples, which must suit them all."""
    for plan in plans:
        plan.check_pair()
        draws, first = plan.assumptions.draws, plans[0]
        if (draws == "fewer" and plan.traits.rate != first.traits.rate) or (
            draws == "residuals" and plan.is_least_squares != first.is_least_squares
        ):
            raise ValueError(
                f"The {plan.scheme} scheme draws in one way for {first.statistic!r} and in another "
                f"for {plan.statistic!r}. Use a bootstrap for each."
            )


def takes_negative_weights(traits: Traits) -> bool:
    """Whether a statistic is made of sums, or is a user's to judge."""
    return traits.kind in _OF_SUMS
