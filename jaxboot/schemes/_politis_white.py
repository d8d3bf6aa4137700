"""The block length of Politis and White (2004), as corrected with Patton (2009)."""

from __future__ import annotations

import math

import numpy as np


def longest_block(n: int) -> int:
    """The cap on a length chosen from the data."""
    return math.ceil(min(3 * math.sqrt(n), n / 3))


def block_length(series: np.ndarray, variance_factor: float) -> float:
    """The length that best estimates the variance of the mean of `series`, before any rounding.

    It is (2 n G² / D)^(1/3), with G = Σ |k| R(k) and D = `variance_factor` × (Σ R(k))², for the
    autocovariances R under a flat-top window.

    `variance_factor` is 4/3 for blocks of one length, and 2 for geometric lengths.
    """
    n = len(series)
    if series.min() == series.max():
        return 0.0
    run = max(5, int(math.log10(n)))
    last = math.ceil(math.sqrt(n)) + run
    correlations = _autocorrelations(series, last)
    # The window is flat up to the first of `run` insignificant lags in a row, then tapers.
    small = np.abs(correlations[1:]) < 2 * math.sqrt(math.log10(n) / n)
    quiet = np.flatnonzero(np.lib.stride_tricks.sliding_window_view(small, run).all(axis=1))
    width = min(2 * (quiet[0] + 1), last) if len(quiet) else last
    lags = np.arange(1, width + 1)
    tapered = np.minimum(1, 2 * (1 - lags / width)) * correlations[lags]
    bias, variance = 2 * lags @ tapered, 1 + 2 * tapered.sum()
    if variance == 0:
        return longest_block(n)
    return min(float(2 * n * (bias / variance) ** 2 / variance_factor) ** (1 / 3), longest_block(n))


def _autocorrelations(series: np.ndarray, last: int) -> np.ndarray:
    """The sample autocorrelations at lags 0 to `last`, by the FFT."""
    centred = series.astype(np.float64) - series.mean(dtype=np.float64)
    size = 1 << (len(series) + last).bit_length()
    spectrum = np.fft.rfft(centred / np.abs(centred).max(), size)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2, size)[: last + 1]
    return covariances / covariances[0]
