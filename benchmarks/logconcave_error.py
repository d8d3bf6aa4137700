"""The slope's error and the intervals' coverage for log-concave regression, by error law."""

from __future__ import annotations

import argparse

import numpy as np

import jaxboot as jb

N = 100


def study(law: str, trials: int, resampled: int) -> str:
    """One line of the table."""
    rng, errors, predicted, covered = np.random.default_rng(0), [], [], []
    for trial in range(trials):
        x, noise = rng.uniform(0, 3, 2 * N), getattr(rng, law)(size=2 * N)
        fit = jb.logconcave.regression(x[:N], (x + noise)[:N], n_candidates=60, key=trial)
        errors.append([fit.coef[1] - 1, fit.candidates[0, 1] - 1])
        low, high = fit.prediction_interval(x[N:])
        predicted.append(np.mean((low <= (x + noise)[N:]) & ((x + noise)[N:] <= high)))
        if trial < resampled:
            low, high = fit.bootstrap(199, key=trial, progress=False).interval(0.95, "percentile")
            covered.append(low[1] <= 1 <= high[1])
    ours, plain = np.sqrt(np.mean(np.square(errors), axis=0))
    line = f"{law:<12} RMSE {ours:.3f} against {plain:.3f}, ratio {ours / plain:.2f}"
    line += f"; 95% prediction intervals cover {np.mean(predicted):.3f}"
    return line + (f"; slope intervals {np.mean(covered):.2f}" if covered else "")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=500)
    parser.add_argument("--resampled", type=int, default=0, help="trials that are bootstrapped too")
    options = parser.parse_args()
    for law in ("exponential", "uniform", "laplace", "normal"):
        print(study(law, options.trials, options.resampled), flush=True)
