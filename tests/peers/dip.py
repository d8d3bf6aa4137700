"""Prints the values that tests/excess_mass/test_modes.py keeps."""

import diptest
import numpy as np

for n in (5, 24, 90, 96):
    row = np.arange(1, n + 1)
    x = np.sin(row**2) + np.cos(row**3)
    samples = [x, np.exp(3 * x), x + 4 * (row % 3 == 0), x.round(1)]
    print(n, [diptest.dipstat(sample) for sample in samples])
