"""How a user's function takes its arguments."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from jaxboot._core.signatures import (
    needed_names,
    parameter_names,
    positional_names,
    refuses,
    required_names,
)
from jaxboot.statistics._own.generators import generator

# Without these `np.mean` would pool the columns, and `np.cov` would take rows for variables.
_BY_ROWS = {"axis": 0, "rowvar": False}
SAMPLE_WEIGHT = "sample_weight"
"""The parameter by which scikit-learn's functions take weights, whose mean is 1."""


@dataclass(frozen=True)
class Call:
    """Applies a function to the tables of all samples, and perhaps to the weights of each sample.

    Attributes:
        options: Keywords that tell the function where the rows are.
        weights_name: Their keyword, if they go by one, as in `np.average(a, axis, weights)`.
        tables_apart: Whether each table is an argument, or all are one tuple.
        sample_weight: Whether it has that parameter, besides those of the tables, and needs it.
        rng: How it takes a generator: by that keyword, or as its last argument.
        groups: The names of the samples, by which that generator is seeded too.
    """

    function: Callable[..., Any]
    name: str
    options: dict[str, Any]
    takes_weights: bool = False
    weights_name: str | None = None
    tables_apart: bool = True
    sample_weight: Literal["none", "optional", "required"] = "none"
    rng: Literal["none", "keyword", "last"] = "none"
    groups: tuple[str | None, ...] = ()

    @staticmethod
    def of(
        function: Callable[..., Any],
        name: str,
        n_tables: int,
        takes_weights: bool,
        rng: bool = False,
    ) -> Call:
        """Find the calling convention from the function's parameters."""
        parameters = parameter_names(function)
        how: Any = "none" if not rng else "keyword" if "rng" in parameters else "last"
        if not takes_weights:
            fixed = getattr(function, "keywords", None) or {}
            options = {k: v for k, v in _BY_ROWS.items() if k in parameters and k not in fixed}
            is_a_table = SAMPLE_WEIGHT in positional_names(function)[:n_tables]
            if SAMPLE_WEIGHT not in {*parameters} - {*fixed} or is_a_table:
                return Call(function, name, options, rng=how)
            is_needed = SAMPLE_WEIGHT in needed_names(function)
            return Call(
                function,
                name,
                options,
                sample_weight="required" if is_needed else "optional",
                rng=how,
            )
        required = len(
            {*required_names(function)} - {"rng"} if rng else required_names(function)
        ) - (how == "last")
        by_name = required == 1 and "weights" in parameters
        options = {"axis": 0} if by_name and "axis" in parameters else {}
        keyword = "weights" if by_name else None
        return Call(function, name, options, True, keyword, n_tables in {1, required - 1}, rng=how)

    @property
    def with_weights(self) -> Call | None:
        """The call that gives a plain function all the rows and a `sample_weight`, if it can."""
        if self.takes_weights or self.sample_weight == "none":
            return None
        return replace(self, takes_weights=True, weights_name=SAMPLE_WEIGHT)

    def __call__(self, tables: Sequence[Any], weights: Sequence[Any], rng: Any = None) -> Any:
        arguments, options = tuple(tables) if self.tables_apart else (tuple(tables),), self.options
        if self.takes_weights:
            if self.weights_name == SAMPLE_WEIGHT:
                weights = [own / own.mean() for own in weights]
            last = weights[0] if len(weights) == 1 else tuple(weights)
            if self.weights_name:
                options = {**options, self.weights_name: last}
            else:
                arguments += (last,)
        elif self.sample_weight == "required":
            options = {**options, SAMPLE_WEIGHT: np.ones(len(tables[0]))}
        if self.rng != "none":
            rng = rng or generator(self.groups, None)
            arguments += (rng,) * (self.rng == "last")
            options = {**options, "rng": rng} if self.rng == "keyword" else options
        try:
            return self.function(*arguments, **options)
        except TypeError as error:
            # Asked only now, since a decorated function's signature may be that of another.
            if not refuses(self.function, *arguments, **options):
                raise
            raise TypeError(
                f"The statistic {self.name!r} has the parameters "
                f"({', '.join(parameter_names(self.function))}), {self._convention(len(tables))}"
            ) from error

    def _convention(self, n_tables: int) -> str:
        if self.rng != "none":
            return "but with rng=True it is called with the data, and last a NumPy generator."
        if self.takes_weights:
            return "but a weighted function is called with the data and then their weights."
        if n_tables > 1:
            return (
                f"but it is called with the {n_tables} arrays in data, one argument for each. "
                "A name such as 'mean' gives a statistic of each sample."
            )
        return (
            "but it is called with one argument: the data, already resampled, so it needs no "
            "indices. Mark a function of (data, weights) with jaxboot.statistics.weighted; for an "
            "argument for each column, pass the columns as a tuple with paired=True."
        )
