"""Resampling schemes. Pass one, or its name, as `scheme=`."""

from jaxboot.schemes._bayesian import Bayesian
from jaxboot.schemes._efron import Efron

__all__ = [
    "Bayesian",
    "Efron",
]
