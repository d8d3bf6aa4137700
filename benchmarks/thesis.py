"""Run every config in configs/thesis at n = 20, 200 and 500: `python benchmarks/thesis.py [PNG]`.

Prints the area of each 75% region of the replicates, and draws the regions side by side.
"""

from __future__ import annotations

import sys
from pathlib import Path

from matplotlib.figure import Figure

import jaxboot as jb
from jaxboot._runs.config import load_config
from jaxboot._runs.tasks.bootstrap import BootstrapTask

CONFIGS = Path(__file__).parents[1] / "configs" / "thesis"
MEDIANS = {"normal": (0, 0), "cauchy": (0, 0), "exponential": (0.75, 0.75)}
SCHEMES = {"efron": "Efron", "rubin": "Rubin", "lo": "Lo", "muliere_secchi": "Muliere–Secchi"}
SIZES = (20, 200, 500)


def region(law: str, scheme: str, n: int) -> jb.regions.Region:
    """The 75% region of one config at one sample size."""
    settings = [f"data.n_rows={n}"]
    if n == 20 and scheme in {"lo", "muliere_secchi"}:
        settings.append("scheme.concentration=5")
    task = BootstrapTask(load_config(CONFIGS / f"{law}_{scheme}.toml", settings=settings))
    options = {"n_resamples": task.config.n_resamples, "key": task.config.seed}
    return jb.bootstrap(task.frame, task.statistic, scheme=task.scheme, **options).region(0.75)


if __name__ == "__main__":
    figure = Figure(figsize=(11, 10), layout="constrained")
    print(f"| Data | n | {' | '.join(SCHEMES.values())} |\n{'| --- ' * 6}|")
    for row, (law, median) in zip(figure.subplots(3, 3), MEDIANS.items(), strict=True):
        for ax, n in zip(row, SIZES, strict=True):
            regions = [region(law, scheme, n) for scheme in SCHEMES]
            for at, (found, label) in enumerate(zip(regions, SCHEMES.values(), strict=True)):
                found.plot(ax, color=f"C{at}", fill=False, label=label)
            ax.plot(*median, "k+", label="True median")
            ax.set_title(f"{law.capitalize()}, n = {n}")
            print(f"| {law} | {n} | {' | '.join(f'{found.volume:.3g}' for found in regions)} |")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "thesis.png", dpi=120)
