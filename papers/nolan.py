"""Nolan (1990): Figures 1 to 3, the test for a second mode and the cube-root rate."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

import jaxboot as jb
from page import Page

DENSITY = np.exp(-0.5) / (2 * np.pi)


def write(page: Page) -> None:
    page.say("""
        # Nolan: the excess-mass ellipsoid

        ## Figures 1 to 3

        Three searches for the contour of 75 standard normal points whose true shape is the unit circle
        (`configs/nolan.toml`). The sample is a new one, since the paper does not print its own.""")
    page.picture("Three estimates of a contour", page.run("nolan"))
    page.say("""
        Section 3 says to minimize the excess mass over the number of rows. It must be maximized. The
        exact search of that section takes time as n⁶, so here it meets the others on 40 rows. As in the
        paper, those try 60 candidates and do not refine them, which jaxboot's defaults would.""")
    methods = ["spheres", "whitened_spheres", "subsets", "exact"]
    run = page.run("nolan", "data.n_rows=40", f"excess_mass.methods=[{','.join(methods)}]")
    assert max(run["excess_mass"]) == run["excess_mass"][-1]
    page.table(["", *methods], [["Excess mass", *(f"{x:.3f}" for x in run["excess_mass"])]])
    page.say("""
        ## The test for a second mode

        The best ellipsoid and the best one outside it, for Old Faithful (`configs/two_ellipsoids.toml`).
        The paper proposes the greatest excess of the second over all densities, and no null law. We draw
        one from a unimodal fit, and standardize at each density so that a small distant mode is seen.""")
    run = page.run("two_ellipsoids", f"excess_mass.n_resamples={page.size(99, 999)}")
    page.picture("Two ellipsoids, and the test's null distribution", run)
    page.say("""
        ## The cube-root rate

        By Lemma 4.3 the error of the centre shrinks as n^(−1/3), so the last row should be level. Were
        the rate the usual square root, it would halve from the first column to the last.""")
    rng, sizes, trials = np.random.default_rng(0), [100, 400, 1600, 6400], page.size(15, 100)

    def error(n: int) -> float:
        fits = (
            jb.excess_mass.ellipsoid(rng.normal(size=(n, 2)), DENSITY, key=k) for k in range(trials)
        )
        return float(np.median([np.linalg.norm(fit.center) for fit in fits]))

    errors = np.array([error(n) for n in sizes])
    page.table(
        ["n", *(f"{n:,}" for n in sizes)],
        [
            [f"Median error in {trials} samples", *(f"{x:.3f}" for x in errors)],
            ["Times n^(1/3)", *(f"{x:.2f}" for x in errors * np.cbrt(sizes))],
        ],
    )
    other_rates(page)


def best_size(entries: np.ndarray, n: int, area: Callable[[np.ndarray], np.ndarray]) -> float:
    """The size of greatest excess mass among nested sets, given that at which each row enters."""
    sizes = np.append(0, np.sort(entries))
    return sizes[(np.arange(len(sizes)) / n - DENSITY * area(sizes)).argmax()]


def other_rates(page: Page) -> None:
    page.say("""
        ## Section 5: slower rates

        Two sets grow outwards from the unit circle, and each takes the size of greatest excess mass: a ball
        of radius t that touches the circle, and a cap of height s on it. By Theorem 5.1, t shrinks as
        n^(−1/4) and s as n^(−2/7), so the scaled rows should be level.""")
    rng, sizes, trials = np.random.default_rng(0), [10**3, 10**4, 10**5], page.size(40, 1000)

    def both(n: int) -> tuple[float, float]:
        x, y = rng.normal(size=(2, n))
        x, y = x[outside := np.hypot(x, y) > 1], y[outside]
        radii = ((x - 1) ** 2 + y**2)[x > 1] / (2 * (x[x > 1] - 1))
        angles = abs(np.arctan2(y, x)) + np.arccos(1 / np.hypot(x, y))
        heights = 1 / np.cos(angles[angles < np.pi / 2]) - 1
        return best_size(radii, n, lambda t: np.pi * t**2), best_size(
            heights, n, lambda s: np.sqrt(s * (2 + s)) - np.arccos(1 / (1 + s))
        )

    t, s = np.transpose([np.mean([both(n) for _ in range(trials)], axis=0) for n in sizes])
    rows = {
        f"Mean t in {trials:,} samples": t,
        "Times n^(1/4)": t * np.power(sizes, 1 / 4),
        "Mean s": s,
        "Times n^(2/7)": s * np.power(sizes, 2 / 7),
    }
    cells = [[name, *(f"{x:.3g}" for x in own)] for name, own in rows.items()]
    page.table(["n", *(f"{n:,}" for n in sizes)], cells)
