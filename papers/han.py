"""Han's thesis: the processes of chapter 2, the depths of chapter 3 and the study of chapter 4."""

from __future__ import annotations

from itertools import product

import numpy as np
from matplotlib.figure import Figure

import jaxboot as jb
from page import CONFIGS, Page

TABLE_3_1 = {
    "mahalanobis": (1.00, 0.98),
    "tukey": (0.76, 0.74),
    "simplicial": (0.76, 0.74),
    "oja": (0.79, 0.70),
}
MEDIANS = {"normal": (0, 0), "cauchy": (0, 0), "exponential": (0.75, 0.75)}
SCHEMES = {"efron": "Efron", "rubin": "Rubin", "lo": "Lo", "muliere_secchi": "Muliere–Secchi"}


def write(page: Page) -> None:
    page.say("# Han: the bootstrap and Tukey depth")
    processes(page)
    depths(page)
    medians(page)
    table_4_1(page)


def processes(page: Page) -> None:
    page.say("""
        ## Chapter 2: gamma and Dirichlet processes

        Paths for concentration 10 and a normal base (`configs/thesis/process.toml`): the gamma process by
        Bondesson's series and by Zarepour and Al Labadi's approximation, then the Dirichlet process by
        Bondesson's and Sethuraman's. The thesis stops at the first weight under 10⁻⁴, which keeps 13 to 94
        atoms and drops mass. We stop when the mass that is left is small, and keep more.""")
    cases = [("gamma", "bondesson"), ("gamma", "zarepour_al_labadi")]
    cases += [("dirichlet", "bondesson"), ("dirichlet", "stick_breaking")]
    runs = (
        page.run("thesis/process", f"process.kind={a}", f"process.method={b}") for a, b in cases
    )
    page.picture("Paths of gamma and Dirichlet processes", *runs, across=2)
    page.say("The posterior leaves a wrong prior for the data, given 10 and 200 exponential rows.")
    runs = (page.run("thesis/posterior", f"data.n_rows={n}") for n in (10, 200))
    page.picture("Prior and posterior paths", *runs, across=2)


def depths(page: Page) -> None:
    n = page.size(100, 500)
    page.say(f"""
        ## Chapter 3: depths

        Contours of {n} normal rows (above) and exponential ones, by Mahalanobis, Tukey, simplicial and Oja
        depth (Figures 3.5 to 3.13; `configs/thesis/contours.toml`).""")
    exponential = f"data={{distribution='exponential',n_rows={n},columns=['x','y']}}"
    laws = product([f"data.n_rows={n}", exponential], TABLE_3_1)
    runs = [page.run("thesis/contours", law, f"depth.name={name}") for law, name in laws]
    page.picture("Depth contours of two samples", *runs, across=4)
    page.say(
        "The deepest exponential rows (Table 3.1) differ by sampling error: our sample is new."
    )
    found = zip(TABLE_3_1.items(), runs[4:], strict=True)
    rows = [[k, *page.beside(run["deepest_point"], own, 2, 4 / n**0.5)] for (k, own), run in found]
    page.table(["Depth", "x", "y"], rows)
    page.say("Tukey and simplicial depth as surfaces (Figure 3.9), and New York's bagplot (3.15).")
    surface = page.run("thesis/contours", f"data.n_rows={n}", "depth.surface=[tukey,simplicial]")
    page.picture("Two depth surfaces, and a bagplot", surface, page.run("depth"))


def medians(page: Page) -> None:
    sizes, laws = page.size([20], [20, 200, 500]), page.size(["normal"], list(MEDIANS))
    page.say("""
        ## Chapter 4: the bootstrap of the Tukey median

        The central 75% of 1,000 medians under each scheme. The thesis's appendix breaks the posterior's
        stick with Beta(1, α) where Beta(1, α + n) is right, and resamples from the Bayesian weights. Both
        widen its clouds; ours follow its text.""")
    figure = Figure(figsize=(3.8 * len(sizes), 3.4 * len(laws) + 0.4), layout="constrained")
    grid = figure.subplots(len(laws), len(sizes), squeeze=False)
    nested = Figure(figsize=(3.4 * len(SCHEMES), 3.4 * len(laws)), layout="constrained")
    panels = iter(nested.subplots(len(laws), len(SCHEMES), squeeze=False).flat)
    for ax, (law, n) in zip(grid.flat, product(laws, sizes), strict=True):
        for at, (scheme, label) in enumerate(SCHEMES.items()):
            prior = ["scheme.concentration=5"] * (n == 20 and at > 1)
            run = page.run(f"thesis/{law}_{scheme}", f"data.n_rows={n}", *prior)
            result = jb.load(run.folder)
            result.region(0.75).plot(ax, color=f"C{at}", fill=False, label=label)
            if n == sizes[len(sizes) // 2]:
                jb.depth.contour(
                    result.replicates, levels=[0.25, 0.5, 0.75, 0.999], ax=(own := next(panels))
                )
                own.plot(*MEDIANS[law], "+", color="#c8402f", markersize=12, zorder=5)
                own.set(title=f"{label}, {law}", xlabel="x", ylabel="y")
                own.get_legend().remove()
        ax.plot(*MEDIANS[law], "k+", label="True median")
        ax.set_title(f"{law.capitalize()}, n = {n}")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=len(sizes) + 2)
    page.picture("Regions of bootstrap medians under four schemes", figure)
    page.say(f"""
        The thesis draws each cloud with nested contours that hold 25%, 50%, 75% and all of its medians.
        These are for n = {sizes[len(sizes) // 2]}, and the cross is the true median.""")
    page.picture("Nested contours of the medians under each scheme", nested)
    page.say("""
        The thesis finds at most 20 distinct medians among 1,000 Efron resamples, at any n. Its median is
        the deepest row, and where several tie its text averages them but its code takes the first. We
        average, and each set of tied rows gives a point of its own. The last column counts the medians that
        are a single row, as the code's are. The Tukey median proper is seldom the same twice.""")
    rows = []
    for n in sizes:
        asked = ["tukey_median", "deepest_point"]
        runs = [
            page.run("thesis/normal_efron", f"data.n_rows={n}", f"statistic.name={s}")
            for s in asked
        ]
        proper, deepest = (np.unique(jb.load(r.folder).replicates.round(9), axis=0) for r in runs)
        with np.load(runs[1].folder / "data.npz") as stored:
            data = stored[stored.files[0]]
        single = (abs(deepest[:, None] - data).max(axis=2) < 1e-8).any(axis=1).sum()
        rows.append([n, len(proper), len(deepest), f"{single} (at most 20)"])
    page.table(["n", "Tukey medians", "Deepest points", "Of those, single rows"], rows)


def table_4_1(page: Page) -> None:
    page.say("""
        ## Table 4.1

        The thesis prints ten normal points and ten Cauchy ones (`configs/thesis/table_4_1.toml`), to show
        why the Cauchy medians range so widely. It calls points 1, 2 and 7 of those unusual, by eye.""")
    rows, table = [], np.genfromtxt(CONFIGS / "thesis/table_4_1.csv", delimiter=",", names=True)
    for law in ("normal", "cauchy"):
        run = page.run("thesis/table_4_1", f"data.columns=[{law}_x,{law}_y]")
        flagged = [row + 1 for row in run["outlier_search"]["rows"]]
        assert set(flagged) >= {1, 2, 7} if law == "cauchy" else len(flagged) <= 1
        points = np.column_stack([table[f"{law}_x"], table[f"{law}_y"]])
        medians = jb.bootstrap(points, "tukey_median", scheme="bayesian", n_resamples=1000, key=0)
        ranges = (f"{x:.3g}" for x in np.ptp(medians.replicates, axis=0))
        rows.append([law.capitalize(), ", ".join(map(str, flagged)) or "None", *ranges])
    page.table(
        ["Sample", "Outliers, the farthest first", "Range of 1,000 of Rubin's medians: x", "y"],
        rows,
    )
