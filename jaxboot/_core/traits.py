"""What inference knows of a statistic. The policy reads these facts, and never a type or a name."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

Kind = Literal[
    "mean",
    "proportion",  # The share of predictions that are right.
    "share",  # Of the rows that have a label.
    "total",
    "ratio",
    "trimmed mean",
    "median",
    "quantile",
    "extreme",
    "spread",  # A variance, a standard deviation or a covariance.
    "shape",  # A correlation or a skewness.
    "score",  # Any other measure of predictions against true class labels.
    "coefficient",  # Of least squares.
    "likelihood",  # A coefficient of a model for labels or counts.
    "conditional quantile",  # A coefficient of a quantile regression.
    "minimizer",  # Of a user's loss.
    "deepest",  # The centre of a depth.
    "deepest curve",
    "depth",
    "search",  # The end of a random search, which jumps when the data change a little.
    "mixed",  # Built-in statistics of several kinds, side by side.
    "unknown",
]
Derivation = Literal["itself", "monotone", "difference", "lift", "function"]


@dataclass(frozen=True)
class Traits:
    """The facts that hold for each component of a statistic. They are saved with a result.

    Attributes:
        kind: What it estimates, or what the statistic does from which it is derived.
        smooth: Whether its derivative in the weights gives its standard error.
        rate: Its error shrinks like `n ** -rate`.
        derivation: `"itself"` for a statistic of that kind, in any units; `"monotone"` for a
            monotone function of one; `"difference"` or `"lift"` for a comparison of two; and
            `"function"` for any other function of them.
        columnwise: Whether it is made of statistics of single columns, and so is the same however
            their rows are paired.
        failure: What is said of replicates that are NaN, after "3 of 999 replicates".
    """

    kind: Kind = "unknown"
    smooth: bool = True
    rate: float = 0.5
    derivation: Derivation = "itself"
    columnwise: bool = False
    failure: str = "are NaN"

    @property
    def is_location(self) -> bool:
        """Whether adding a constant to the data adds it to the statistic."""
        return self.kind in {"mean", "trimmed mean", "median", "quantile", "extreme"}

    @property
    def is_of_labels(self) -> bool:
        """Whether its first column is the true class, and each other one a model's predictions."""
        return self.kind in {"proportion", "score"}

    @property
    def is_own_code(self) -> bool:
        """Whether a user's code decides what it estimates."""
        return self.kind in {"unknown", "minimizer"}

    @property
    def is_direct(self) -> bool:
        """Whether an interval for a statistic of its kind maps to an interval for this one."""
        return self.derivation in {"itself", "monotone"}

    def compared(self, relative: bool) -> Traits:
        """The traits of the difference between two such statistics, or of their lift."""
        derivation: Derivation = "lift" if relative else "difference"
        if self.derivation in {"lift", "function"}:
            derivation = "function"
        return replace(self, derivation=derivation, columnwise=True)

    def contrasted(self) -> Traits:
        """The traits of a linear combination of components. One of coefficients is itself one."""
        if self.derivation == "itself":
            return self if self.kind == "coefficient" else replace(self, derivation="difference")
        return self if self.derivation == "difference" else self.transformed("other")

    @staticmethod
    def of_several(each: Sequence[Traits]) -> Traits:
        """What holds for all of some statistics that stand side by side."""
        if len(each) == 1:
            return each[0]
        return Traits(
            "unknown" if any(one.is_own_code for one in each) else "mixed",
            all(one.smooth for one in each),
            max(one.rate for one in each),
            "function",
        )

    def transformed(self, shape: Literal["affine", "monotone", "other"]) -> Traits:
        """The traits of a function of one component, or of several if its `shape` is other."""
        if shape == "affine":
            return self
        kept = shape == "monotone" and self.is_direct
        return replace(self, derivation="monotone" if kept else "function")
