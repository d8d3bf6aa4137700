"""Gamma and Dirichlet processes, the posterior given data, and a simultaneous band for a CDF."""

from jaxboot.processes._band import Band, cdf_band
from jaxboot.processes._draws import Measure, dirichlet, gamma, posterior

__all__ = ["Band", "Measure", "cdf_band", "dirichlet", "gamma", "posterior"]
