"""Log-concave densities on a line, and linear regression with log-concave errors."""

from jaxboot.logconcave._density import Density, density
from jaxboot.logconcave._regression import Regression, regression

__all__ = ["Density", "Regression", "density", "regression"]
