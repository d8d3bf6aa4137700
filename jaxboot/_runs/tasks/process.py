"""`task = "process"`: paths of a gamma or Dirichlet process, and of the posterior given data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import jax
import numpy as np
from pydantic import model_validator

from jaxboot import processes
from jaxboot._core.bases import as_base
from jaxboot._core.keys import key_words
from jaxboot._geometry.drawing import ACCENT, BLUE, name_axes
from jaxboot._runs.data import DataSection
from jaxboot._runs.functions import import_function
from jaxboot._runs.plots import axis_names, panels
from jaxboot._runs.report import Block
from jaxboot._runs.sections import Count, Section, TaskConfig, blame
from jaxboot._runs.tasks.base import Findings, TableAnalysis
from jaxboot.processes import Measure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_DRAWN = 50


class ProcessSection(Section):
    """`[process]`.

    Attributes:
        kind: Which process. A posterior is the Dirichlet's.
        concentration, base, method, n_atoms, tolerance: As for `jaxboot.processes.gamma`.
        n_paths: How many to draw, of the prior and of any posterior.
    """

    kind: Literal["dirichlet", "gamma"] = "dirichlet"
    concentration: float = 1.0
    base: str | dict[str, Any] = "normal"
    method: str = "stick_breaking"
    n_atoms: Count | None = None
    tolerance: float | None = None
    n_paths: Count = 10


class ProcessConfig(TaskConfig):
    """The keys of a process. With one column of `[data]`, the posterior is drawn too."""

    data: DataSection | None = None
    process: ProcessSection = ProcessSection()

    @model_validator(mode="after")
    def _check_data(self) -> ProcessConfig:
        if self.data and self.process.kind == "gamma":
            raise ValueError('Only process.kind = "dirichlet" has a posterior. Remove [data].')
        return self


class ProcessTask(TableAnalysis):
    """Random distribution functions on the line."""

    config_class = ProcessConfig  # type: ignore[assignment]
    config: ProcessConfig

    def __init__(self, config: ProcessConfig) -> None:
        self.config, self.data, self.omitted, self.name = config, {}, [], "x"
        if config.data:
            super().__init__(config)  # type: ignore[arg-type]
            self.check_width("A posterior's paths need", 1)
            (self.name,) = axis_names(config.plot, self.frame.columns)

    def heading(self) -> list[str]:
        section, data = self.config.process, self.config.data
        line = f"{section.kind.capitalize()} process of concentration {section.concentration:g}"
        return [*([data.describe(self.frame)] if data else []), f"{line}, by {section.method}"]

    def memory(self) -> int:
        atoms = sum(one.weights.size for one in self._draw(1).values())
        return 64 * atoms * self.config.process.n_paths

    def trial(self) -> None:
        self._draw(1)

    def analyse(self) -> Findings:
        drawn, rows = self._draw(self.config.process.n_paths), []
        arrays: dict[str, Any] = {}
        summary: dict[str, Any] = {"notes": self.omitted}
        for name, paths in drawn.items():
            arrays |= {f"{name}_atoms": paths.atoms, f"{name}_weights": paths.weights}
            facts = {"total": paths.total(), "mean": paths.mean()}
            summary[name] = facts = facts | {"truncation_error": paths.truncation_error}
            cells = (f"{np.mean(values):.3g} ± {np.std(values):.2g}" for values in facts.values())
            rows.append([name, f"{paths.weights.shape[1]:,}", *cells])
        header = ["", "atoms", "total mass", "mean", "truncation error"]
        blocks = [Block("Mean and standard deviation over the paths", header, rows)]
        return Findings(summary, blocks, lambda figure: self._plot(figure, drawn), arrays)

    def _draw(self, count: int) -> dict[str, Measure]:
        """`count` paths of the prior, and of the posterior if there are data."""
        section, root = self.config.process, key_words(self.config.seed)
        options = section.model_dump(include={"method", "n_atoms", "tolerance"})
        with blame("process"), jax.enable_x64(True):
            named = isinstance(section.base, str) and ":" in section.base
            base: Any = section.base
            base = import_function(base, self.config.module_path) if named else as_base(base)
            prior = getattr(processes, section.kind)
            draws = {"prior": lambda key: prior(key, section.concentration, base, **options)}
            if self.data:
                given = self.data["data"][:, 0], section.concentration, base
                draws["posterior"] = lambda key: processes.posterior(key, *given)
            found = {}
            for at, (name, draw) in enumerate(draws.items()):
                key = jax.random.fold_in(jax.random.wrap_key_data(root, impl="threefry2x32"), at)
                keys = jax.vmap(jax.random.fold_in, (None, 0))(key, np.arange(count))
                found[name] = jax.tree.map(np.asarray, jax.vmap(draw)(keys))
                if found[name].atoms.size != found[name].weights.size:
                    raise ValueError("base must draw single numbers, for paths on a line.")
        return found

    def _plot(self, figure: Figure, drawn: dict[str, Measure]) -> None:
        left, right = panels(figure, 2, 5, 3.8)
        name, paths = list(drawn.items())[-1]
        _steps(left, paths, 1, color=BLUE)
        left.vlines(paths.atoms[0].ravel(), 0, paths.weights[0], color="#2b3138", linewidth=0.8)
        left.set_title(f"One path of the {name}, and its jumps", loc="left", fontsize="medium")
        for (name, own), color in zip(drawn.items(), [ACCENT, BLUE][-len(drawn) :], strict=True):
            _steps(right, own, _MOST_DRAWN, name.capitalize(), color=color, alpha=0.5, lw=0.9)
        if self.data:
            right.ecdf(self.data["data"][:, 0], color="black", label="The data")
        right.legend(frameon=False, fontsize="small", loc="upper left")
        for ax in (left, right):
            name_axes(ax, [self.name, f"Mass up to {self.name}"])


def _steps(ax: Axes, paths: Measure, most: int, label: str | None = None, **style: Any) -> None:
    """Draw the distribution functions of the first `most` paths, under one label."""
    for at, (atoms, weights) in enumerate(zip(paths.atoms[:most], paths.weights, strict=False)):
        order = atoms.ravel().argsort()
        places, heights = atoms.ravel()[order[[0, *range(len(order))]]], weights[order].cumsum()
        ax.step(places, [0, *heights], where="post", label=None if at else label, **style)
