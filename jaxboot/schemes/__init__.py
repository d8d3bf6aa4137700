"""Resampling schemes. Pass one, or its name, as `scheme=`."""

from jaxboot.schemes._bayesian import Bayesian, BayesianClone
from jaxboot.schemes._blocks import CircularBlock, MovingBlock, Stationary
from jaxboot.schemes._efron import Efron
from jaxboot.schemes._poisson import Poisson
from jaxboot.schemes._smaller import MOutOfN, Subsample

__all__ = [
    "Bayesian",
    "BayesianClone",
    "CircularBlock",
    "Efron",
    "MOutOfN",
    "MovingBlock",
    "Poisson",
    "Stationary",
    "Subsample",
]
