"""Samworth (2005): Figures 1 to 4, Tables 1 to 4 and the baseball example."""

from __future__ import annotations

import numpy as np
from scipy import optimize, stats

import jaxboot as jb
from page import CONFIGS, Page

TABLE_1 = {
    5: (0.64, 0.68, 0.79, 0.98, 1.13, 1.07, 1.05, 1.03, 1.02, 1.00),
    10: (0.43, 0.48, 0.62, 0.85, 1.18, 1.21, 1.13, 1.07, 1.04, 1.01),
}
TABLE_2 = {
    5: (0.99, 0.97, 0.87, 0.58, 0.24, 0.05, 0.01),
    10: (0.97, 0.95, 0.83, 0.58, 0.26, 0.06, 0.01),
}
TABLE_3 = {
    100: (0.996, 0.996, 0.994, 0.974, 0.944, 0.938, 0.936, 0.937, 0.937),
    1_000: (0.998, 0.998, 0.997, 0.974, 0.953, 0.949, 0.948, 0.950, 0.948),
    10_000: (0.999, 0.998, 0.997, 0.975, 0.953, 0.950, 0.950, 0.950, 0.950),
}
TABLE_4 = {
    0.6: (0.57, 0.61, 0.69, 0.82, 0.87, 0.93, 0.96, 0.97),
    0.8: (0.57, 0.60, 0.67, 0.77, 0.85, 0.91, 0.95, 0.97),
    1.0: (0.57, 0.60, 0.66, 0.72, 0.83, 0.90, 0.94, 0.97),
    1.2: (0.57, 0.59, 0.65, 0.70, 0.80, 0.88, 0.94, 0.97),
    1.4: (0.57, 0.59, 0.63, 0.69, 0.77, 0.87, 0.94, 0.96),
}
FIGURES = [
    "analytic, normal",
    "analytic, t(10)",
    "analytic, double exponential",
    "bootstrap, normal",
]


def ratios(k: int, lengths: list[int], method: str, other: str, **options: float) -> np.ndarray:
    x = np.outer(lengths, np.eye(1, k))
    first, second = (jb.stein.balls(x, method=one, key=0, **options) for one in (method, other))
    return first.radius / second.radius


def chance_of_smaller(k: int) -> np.ndarray:
    cut = optimize.bisect(lambda d: (ratios(k, [d], "analytic", "usual")[0] < 1) - 0.5, 0, 20)
    return stats.ncx2.cdf(cut**2, k, np.arange(7) ** 2 + 1e-9)


def write(page: Page) -> None:
    trials = page.size(20_000, 400_000)
    size = f"stein.n_trials={trials}", f"stein.n_resamples={page.size(50_000, 400_000)}"
    page.say(f"""
        # Samworth: small confidence sets

        ## Figures 1 to 4

        Coverage and radius of the balls, from {trials:,} trials at each point (`configs/samworth/`). The
        table has the least coverage of the 95% balls. As the paper finds, it dips under the level in few
        dimensions, 3 to 4 standard errors from the origin.""")
    runs = [page.run(f"samworth/figure_{number}", *size) for number in range(1, 5)]
    page.picture("Coverage and radius by the distance of the mean", *runs, across=2)
    least = ([min(c["coverage"]) for c in run["curves"] if c["level"] == 0.95] for run in runs)
    page.table(
        ["Ball, errors", "k = 3", "k = 5", "k = 10", "k = 20"],
        [[name, *(f"{x:.3f}" for x in own)] for name, own in zip(FIGURES, least, strict=True)],
    )
    page.say("""
        ## Table 1

        The analytic ball against Casella and Hwang's. The paper calls its figures ratios of radii, but
        they are the squares of those, so we square ours. From ‖X‖ = 1 to 4 the printed figures rise a
        little more slowly than the paper's own Theorem 1 gives, and we follow the theorem.""")
    lengths = [0, 1, 2, 3, 4, 5, 6, 8, 10, 20]
    page.table(
        ["k; ‖X‖", *lengths],
        [
            [k, *page.beside(ratios(k, lengths, "analytic", "casella_hwang") ** 2, own, 2, 0.04)]
            for k, own in TABLE_1.items()
        ],
    )
    page.say("""
        ## Table 2

        The chance that the analytic ball is smaller than the usual one. Ours is an exact noncentral χ²
        probability. The paper's estimates are higher, by up to 0.06, as that slower rise would make them.""")
    rows = [[k, *page.beside(chance_of_smaller(k), own, 2, 0.07)] for k, own in TABLE_2.items()]
    page.table(["k; ‖θ‖", *range(7)], rows)
    page.say("""
        ## Tables 3 and 4

        Coverage of the bootstrap ball for k = 10, with a scale estimated on ν degrees of freedom. The last
        two rows are not in the paper: at ν = 10 that ball fails, and the studentized one holds.""")
    rows = []
    for df, own in TABLE_3.items():
        run = page.run("samworth/table_3", *size, f"stein.scale_df={df}")
        within = 0.003 + 1 / trials**0.5
        rows.append([f"{df:,}", *page.beside(run["curves"][0]["coverage"], own, 3, within)])
    both = "stein.methods=[bootstrap,studentized]"
    for curve in page.run("samworth/table_3", *size, "stein.scale_df=10", both)["curves"]:
        rows.append([f"10, {curve['method']}", *(f"{x:.3f}" for x in curve["coverage"])])
    page.table(["ν; ‖θ‖ / σ", *(f"{x:g}" for x in run["distances"])], rows)
    page.say("Its radius over the usual one, at ν = 100, by the estimated variance s².")
    lengths, rows = [0, 1, 2, 3, 4, 6, 10, 20], []
    for variance, own in TABLE_4.items():
        ours = ratios(10, lengths, "bootstrap", "usual", scale=variance**0.5, scale_df=100)
        rows.append([variance, *page.beside(ours, own, 2, 0.012)])
    page.table(["s²; ‖X‖", *lengths], rows)
    page.say("""
        ## Baseball

        Ten batting averages (`configs/baseball.toml`). The paper integrates volumes over the averages, and
        ours are on the arcsine scale, which accounts for the last digit.""")
    run = page.run("baseball")
    page.picture("The batting averages, their Stein estimates and the balls", run)
    squares, volumes = np.transpose([[b["radius"] ** 2, b["volume_ratio"]] for b in run["regions"]])
    rows = [["Squared radius", *page.beside(squares, [18.3, 16.0, 12.8], 2, 0.06)]]
    rows.append(["Volume / usual", *page.beside(volumes, [1, 0.51, 0.17], 3, 0.01)])
    page.table(["", "usual", "analytic", "bootstrap"], rows)
    page.say("Brett's season makes nearly half of the squared distance from 0.275. Without him:")
    lines = (CONFIGS / "baseball.csv").read_text("utf-8").splitlines(keepends=True)
    (nine := page.scratch / "nine.csv").write_text("".join(x for x in lines if "Brett" not in x))
    run, rows = page.run("baseball", f"data.path={nine}"), []
    squares, volumes = np.transpose([[b["radius"] ** 2, b["volume_ratio"]] for b in run["regions"]])
    rows.append(["Squared radius", *(f"{x:.2f}" for x in squares)])
    rows.append(["Volume / usual", *page.beside(volumes, [1, 0.13, 0.07], 3, 0.01)])
    page.table(["", "usual", "analytic", "bootstrap"], rows)
    page.say("Equation (2.2) prints w′(0) where w″(0) is meant, as in its Theorem 1.")
