"""The tables that choose a statistic, a scheme and the sets. Names come from the registries."""

from __future__ import annotations

import functools
import inspect
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from jaxboot import _intervals
from jaxboot._bootstrap.calibration import Nesting
from jaxboot._core.checks import check_choice
from jaxboot._core.registry import Registry
from jaxboot._intervals.interval import check_method
from jaxboot._intervals.multiplicity import Adjustment
from jaxboot._runs.functions import import_function
from jaxboot._runs.sections import Levels, Names, Section, as_list, blame, options_of
from jaxboot.regions import _registry as regions
from jaxboot.schemes import weighted
from jaxboot.schemes._base import Scheme
from jaxboot.schemes._registry import SCHEMES
from jaxboot.statistics._base import Statistic
from jaxboot.statistics._functions import OPTIONS, Function
from jaxboot.statistics._registry import COMPOSITES, STATISTICS, as_statistic

_STATISTICS = Registry("statistic", {n: own[n] for own in (STATISTICS, COMPOSITES) for n in own})
# These options hold text that may have a colon, and never a function.
_TEXTS = {"formula", "positive", "column", "fpc", "weights", "response"}


def _nesting(value: Any) -> Any:
    if not isinstance(value, bool | list):
        raise ValueError(f"Write true, false or [outer, inner], not {value!r}.")
    try:
        Nesting.of(value)
    except TypeError as error:  # pydantic reports only a ValueError.
        raise ValueError(str(error)) from None
    return value


Calibrate = Annotated[Any, AfterValidator(_nesting)]


class StatisticSection(Section):
    """`[statistic]`. Any other key is an option of the statistic.

    Attributes:
        name: A built-in statistic, or `"my_module:my_function"`. `"by"` takes a `column` and a
            `statistic`. Under `"several"`, each other key names one: `p90 = { name = "quantile",
            q = 0.9 }`.
    """

    name: str = "mean"

    def option_names(self) -> list[str]:
        # A config is validated without running anyone's code, so a function's options wait.
        if ":" in self.name or self.name == "several":
            return list(self.options)
        own, inner = options_of(_STATISTICS, self.name), self._inner()
        return own if inner is None else [*own, *inner.option_names()]

    def build(self, module_path: str | None) -> Any:
        """What `bootstrap` takes as its statistic."""
        with blame("statistic"):
            return self._built(module_path)

    def _inner(self) -> StatisticSection | None:
        """The statistic that this one is made of. Its options may be here, or in its own table."""
        own, inner = options_of(_STATISTICS, self.name), self.options.get("statistic", "mean")
        if "statistic" not in own or not isinstance(inner, str | dict):
            return None
        table = {"name": inner} if isinstance(inner, str) else inner
        rest = {key: value for key, value in self.options.items() if key not in own}
        return StatisticSection.model_construct(**{**rest, **table})

    def _built(self, module_path: str | None) -> Any:
        if ":" in self.name:
            return self._with_options(import_function(self.name, module_path))
        options = self.options
        if self.name == "several":
            tables = {
                key: {"name": own} if type(own) is str else own for key, own in options.items()
            }
            each = {key: StatisticSection.model_validate(own) for key, own in tables.items()}
            return as_statistic({key: own._built(module_path) for key, own in each.items()})
        if inner := self._inner():
            own = options_of(_STATISTICS, self.name)
            options = {key: options[key] for key in own if key in options}
            options["statistic"] = inner._built(module_path)
        return _STATISTICS.call(self.name, **with_functions(options, module_path))

    def _with_options(self, found: Any) -> Any:
        if isinstance(found, Statistic) and not found.inputs.function:
            if self.options:
                raise TypeError(f"{self.name} takes no options. Remove {', '.join(self.options)}.")
            return found
        if not callable(found):
            raise TypeError(f"{self.name} is of type {type(found).__name__}, not a function.")
        if not self.options:
            return found
        statistic = Function(found)
        n_arguments = 2 if statistic.inputs.function == "weights" else 1
        parameters = list(inspect.signature(statistic.function).parameters.values())[n_arguments:]
        names = [parameter.name for parameter in parameters]
        ours = {k: v for k, v in self.options.items() if k in OPTIONS and k not in names}
        ours |= {"rng": True} if self.options.get("rng") is True else {}
        theirs = {k: v for k, v in self.options.items() if k not in ours}
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            for option in theirs:
                check_choice("option", option, dict.fromkeys([*names, *OPTIONS]))
        bound = functools.partial(statistic.function, **theirs) if theirs else statistic.function
        return replace(statistic, function=bound, **ours)


class SchemeSection(Section):
    """`[scheme]`. Any other key is an option of the scheme.

    Attributes:
        name: A built-in scheme, or `"my_module:my_weights"` as for `jaxboot.schemes.weighted`.
    """

    name: str = "efron"

    def option_names(self) -> list[str]:
        return ["spread"] if ":" in self.name else options_of(SCHEMES, self.name)

    def build(self, module_path: str | None) -> Any:
        """What `bootstrap` takes as its scheme."""
        with blame("scheme"):
            if ":" in self.name:
                found = import_function(self.name, module_path)
                if isinstance(found, Scheme) and self.options:
                    raise TypeError(f"{self.name} is a scheme already. Remove spread.")
                return found if isinstance(found, Scheme) else weighted(found, **self.options)
            return SCHEMES.call(self.name, **with_functions(self.options, module_path))


class IntervalSection(Section):
    """`[interval]`: an interval for each component at each level.

    Attributes:
        method, alternative, simultaneous: As for `result.interval`.
        levels: An interval is made at each.
        calibrate: `true`, or the numbers of resamples `[outer, inner]`.
    """

    method: str = "auto"
    levels: Levels = Field(default=[0.95])
    alternative: str = "two-sided"
    calibrate: Calibrate = False
    simultaneous: bool | None = None

    @model_validator(mode="after")
    def _check_names(self) -> IntervalSection:
        check_method(self.method)
        check_choice("alternative", self.alternative, _intervals.ALTERNATIVES)
        return self


class PvalueSection(Section):
    """`[pvalue]`: a test of each component. By default it follows the `[interval]` table.

    Attributes:
        null: A number for all components, a list, or a table by label, on the scale that any
            `transform` gives. By default 0 before the transform, so 1 after `"exp"`; or 0 after it,
            if it has no finite value at 0.
        method, alternative: As for `result.pvalue`; by default the interval's.
        adjust: `"max_t"`, `"holm"` or `"fdr"`.
    """

    null: float | list[float] | dict[str, float] | None = None
    method: Annotated[str, AfterValidator(check_method)] | None = None
    alternative: _intervals.Alternative | None = None
    adjust: Adjustment | None = None


class RegionSection(Section):
    """`[region]`: a joint region at each level. Any other key is an option of the method.

    Attributes:
        method: As for `result.region`.
        levels: A region is made at each.
        calibrate: `true`, or the numbers of resamples `[outer, inner]`.
        compare: More methods, with their default options, to report and plot beside it.
        outliers: Rows, counting from 0. Each region's inflation and shift are reported, about the
            mean of the other rows.
    """

    method: str = "depth"
    levels: Levels = Field(default=[0.95])
    calibrate: Calibrate = False
    compare: Names | None = None
    outliers: Annotated[list[int], Field(min_length=1), BeforeValidator(as_list)] | None = None

    @model_validator(mode="after")
    def _check_compared(self) -> RegionSection:
        for method in self.compare or ():
            check_choice("region method", method, regions.METHODS)
        return self

    def option_names(self) -> list[str]:
        return options_of(regions.METHODS, self.method, n_arguments=2)


def transformation(name: str, module_path: str | None) -> Any:
    """The function that a config's `transform` names."""
    with blame("transform"):
        if ":" in name:
            return import_function(name, module_path)
        return getattr(np, check_choice("function", name, ["exp", "expm1", "log", "log10", "sqrt"]))


def with_functions(options: dict[str, Any], module_path: str | None) -> dict[str, Any]:
    """Options with each "my_module:my_function" replaced by the function."""
    return {
        option: import_function(value, module_path)
        if isinstance(value, str) and ":" in value and option not in _TEXTS
        else value
        for option, value in options.items()
    }
