"""Resampling schemes. Pass one, or its name, as `scheme=`."""

from jaxboot.schemes._bayesian import Bayesian, BayesianClone
from jaxboot.schemes._blocks import CircularBlock, MovingBlock, Stationary
from jaxboot.schemes._dirichlet import DirichletProcess, MuliereSecchi
from jaxboot.schemes._efron import Efron, Multinomial
from jaxboot.schemes._listed import Jackknife, ReplicateWeights
from jaxboot.schemes._m_out_of_n import MOutOfN, Subsample
from jaxboot.schemes._parametric import Parametric
from jaxboot.schemes._poisson import Poisson
from jaxboot.schemes._rao_wu import RaoWu
from jaxboot.schemes._residual import Residual
from jaxboot.schemes._sieve import Sieve
from jaxboot.schemes._weighted import weighted
from jaxboot.schemes._wild import Wild

__all__ = [
    "Bayesian",
    "BayesianClone",
    "CircularBlock",
    "DirichletProcess",
    "Efron",
    "Jackknife",
    "MOutOfN",
    "MovingBlock",
    "MuliereSecchi",
    "Multinomial",
    "Parametric",
    "Poisson",
    "RaoWu",
    "ReplicateWeights",
    "Residual",
    "Sieve",
    "Stationary",
    "Subsample",
    "Wild",
    "weighted",
]
