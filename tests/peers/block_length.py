"""Ask arch for the block lengths that tests/schemes/test_blocks.py keeps."""

import numpy as np
from arch.bootstrap import optimal_block_length
from scipy.signal import lfilter

noise = np.sin(np.arange(1, 501) ** 3 % 1009)
for memory in (0.0, 0.5, 0.9, -0.6):
    print(memory, optimal_block_length(lfilter([1], [1, -memory], noise)).to_numpy()[0].round(6))
