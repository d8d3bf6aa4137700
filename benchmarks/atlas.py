"""The atlas of coverage: how 95% `"best"` sets fare on many designs, and whether they say so.

    python benchmarks/atlas.py [WORD ...]

Words select the designs whose kind, half or title has them all, as in `sparse tuned`. Their rows
are replaced in `benchmarks/atlas.md`, and its picture in the manual is drawn again. A miss is
silent if no note of the set or of its result says "may cover".
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import jaxboot as jb
from atlas_designs import KINDS, Design

TRIALS, REPLICATES, SEED = 1000, 999, 2027
# A depth region in many dimensions is slow, and is there only for comparison.
SLOW_TRIALS = 100
MOST_SILENT, MOST_CAUTIONS_IF_MILD = 0.07, 0.05
HERE = Path(__file__).parent
HEADER = """\
| Kind | Design | Method | Default | Coverage | Size | Unbounded | Cautions | Silent misses |
| --- | --- | --- | --: | --: | --: | --: | --: | --: |"""
PREFACE = f"""\
# Atlas of coverage

Written by `atlas.py`: {TRIALS:,} trials of {REPLICATES} replicates for each design, so a coverage \
has a standard error of 0.007.
Default is the coverage of `"auto"` or of the `depth` region, and the other columns are for \
`"best"`. Size is its median
width or volume over the default's. Figures in bold fall short of the aims: at most \
{MOST_SILENT:.0%} of silent misses, and
cautions in under {MOST_CAUTIONS_IF_MILD:.0%} of mild samples. \
Above two dimensions the default has {SLOW_TRIALS} trials.
"""


@dataclass(frozen=True)
class Row:
    kind: str
    half: str
    title: str
    method: str
    default: float
    coverage: float
    size: float
    unbounded: float
    cautions: float
    silent: float

    def __str__(self) -> str:
        is_fussy = self.kind == "mild" and self.cautions >= MOST_CAUTIONS_IF_MILD
        marks = "**" * is_fussy, "**" * (self.silent > MOST_SILENT)
        size = f"{self.size:.2f}".replace("nan", "").replace("inf", "∞")
        return (
            f"| {self.kind} | {self.title} | {self.method} | {self.default:.3f} | "
            f"{self.coverage:.3f} | {size} | {self.unbounded:.0%} | "
            f"{marks[0]}{self.cautions:.1%}{marks[0]} | {marks[1]}{self.silent:.1%}{marks[1]} |"
        )


def results(design: Design) -> Iterator[Any]:
    """Do as a user would with each of many data sets."""
    rng = np.random.default_rng(SEED)
    for key in range(TRIALS):
        drawn = design.draw(rng)
        arguments = design.options | (drawn if isinstance(drawn, dict) else {"data": drawn})
        result = jb.bootstrap(
            statistic=design.statistic, n_resamples=REPLICATES, key=key, **arguments
        )
        yield result.transform(design.transform) if design.transform else result


def judged(design: Design, result: Any, best: bool) -> tuple[Any, bool, float]:
    """The set, whether it covers, and its size."""
    if isinstance(design.truth, list):
        region = result.region(method="best" if best else "depth")
        return region, bool(region.contains(design.truth)), region.volume
    interval = result.interval(method="best" if best else "auto")
    low, high = (np.ravel(end)[design.at] for end in interval)
    return interval, low <= design.truth <= high, high - low


def measured(kind: str, half: str, design: Design) -> Row:
    found, methods = [], []
    for at, result in enumerate(results(design)):
        is_skipped = np.size(design.truth) > 2 and at >= SLOW_TRIALS
        default = (np.nan, np.nan) if is_skipped else judged(design, result, best=False)[1:]
        chosen, *best = judged(design, result, best=True)
        notes = [*chosen.notes, *(note for note in result.notes if "The default" not in note)]
        found.append([*default, *best, any("may cover" in note for note in notes)])
        methods.append(chosen.method)
    default, narrow, covers, wide, cautions = np.array(found, float).T
    with np.errstate(all="ignore"):
        size = np.nanmedian(wide) / np.nanmedian(narrow) or np.nan
    shares = np.isinf(wide).mean(), cautions.mean(), ((1 - covers) * (1 - cautions)).mean()
    method = max(set(methods), key=methods.count)
    figures = map(float, (np.nanmean(default), covers.mean(), size, *shares))
    return Row(kind, half, design.title, method, *figures)


def selected(words: list[str]) -> Iterator[tuple[str, str, Design]]:
    for kind, designs in KINDS.items():
        for at, design in enumerate(designs):
            half = "held out" if at % 2 else "tuned"
            if all(word in f"{kind} {half} {design.title}" for word in words):
                yield kind, half, design


def written() -> Iterator[Row]:
    """The rows of `atlas.md`."""
    halves = {design.title: half for _, half, design in selected([])}
    for line in (HERE / "atlas.md").read_text("utf-8").splitlines():
        cells = [cell.strip(" *").replace("∞", "inf") for cell in line.split("|")[1:-1]]
        if cells and cells[1] in halves:
            figures = (float(c.rstrip("%") or "nan") / (100 if "%" in c else 1) for c in cells[3:])
            yield Row(cells[0], halves[cells[1]], cells[1], cells[2], *figures)


def draw_picture(rows: list[Row], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 6.4), layout="constrained")
    axes = figure.subplots(len(KINDS), sharex=True)
    series = [
        ("default", "#999999", "The default misses"),
        ("coverage", "#4477aa", '"best" misses'),
        ("silent", "#cc3311", "and has no caution"),
    ]
    for ax, kind in zip(axes, KINDS, strict=True):
        own = [row for row in rows if row.kind == kind]
        jitter = np.linspace(-0.28, 0.28, len(own))
        for height, (name, colour, _) in enumerate(series):
            values = np.array([getattr(row, name) for row in own])
            misses = 100 * (values if name == "silent" else 1 - values)
            fills = [colour if row.half == "held out" else "none" for row in own]
            ax.scatter(misses, jitter - height, s=16, facecolors=fills, edgecolors=colour)
        ax.axvline(5, color="black", linewidth=0.8)
        ax.set_yticks(-np.arange(len(series)), [label for *_, label in series])
        ax.set_title(f"{kind.capitalize()} data", loc="left", fontsize=10)
    axes[-1].set_xscale("symlog", linthresh=10, linscale=1.2)
    axes[-1].set_xticks(ticks := [0, 2.5, 5, 7.5, 10, 20, 40, 70], [f"{t:g}%" for t in ticks])
    axes[-1].set_xlim(left=-0.3)
    axes[-1].set_xlabel("Share of samples. Each point is a design; filled ones were held out")
    figure.savefig(path, dpi=110)


def main(words: list[str]) -> None:
    warnings.simplefilter("ignore", jb.JaxbootWarning)
    print(HEADER)
    known = {row.title: row for row in written()}
    for kind, half, design in selected(words):
        known[design.title] = measured(kind, half, design)
        print(known[design.title], flush=True)
    rows = [known[design.title] for *_, design in selected([]) if design.title in known]
    lines = [PREFACE]
    for half in ("held out", "tuned"):
        own = (str(row) for row in rows if row.half == half)
        lines += [f"## {half.capitalize()}\n", HEADER, *own, ""]
    (HERE / "atlas.md").write_text("\n".join(lines), "utf-8")
    draw_picture(rows, HERE.parent / "docs" / "pictures" / "atlas.png")


if __name__ == "__main__":
    main(sys.argv[1:])
