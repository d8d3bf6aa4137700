"""Prints the values that tests/statistics/test_regression.py keeps."""

import numpy as np
import statsmodels.api as sm

row = np.arange(1, 1001)
x = 2 * np.sin(row**2)
fit = sm.OLS(1 + 2 * x + x**2 * np.cos(row**3), sm.add_constant(x)).fit()
print("coefficients", fit.params.tolist())
print("HC0", fit.HC0_se.tolist())
print("classical", fit.bse.tolist())
