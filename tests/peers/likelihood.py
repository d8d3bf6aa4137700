"""Print what statsmodels gives for the cases in tests/regions/test_likelihood.py."""

import numpy as np
from statsmodels.emplike.descriptive import DescStatMV, DescStatUV

steps = np.arange(1, 20)
data = np.column_stack([np.sin(steps**2), np.exp(np.cos(3.0 * (steps - 1))), np.sqrt(steps)])
means = np.array([[0, 1.2, 3], [0.3, 1.0, 3.2], [-0.4, 1.8, 2.5], [0.5, 0.7, 3.5]])
print([float(DescStatUV(data[:, 0]).test_mean(m[0], result_object=False)[0]) for m in means])
for d in (2, 3):
    sample = DescStatMV(data[:, :d])
    print([float(sample.mv_test_mean(m[:d], result_object=False)[0]) for m in means])
print([DescStatUV(column).ci_mean(epsilon=1e-10) for column in data.T])
