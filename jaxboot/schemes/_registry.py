"""Schemes by name, and how each uses its random stream. A released stream never changes.

Word p of replicate i is word `p % 2` of the Threefry-2x32 block with counter `(i, p // 2)`. A fork
is an independent stream with a name; each sample after the first has its own.

- efron, m_out_of_n, rao_wu: Word p picks the row for slot p; above 65,536 rows, block p does.
- multinomial, and counts=: Split number p of the tree takes its binomial draw from block p, in a
  fork for each turn of a rejection.
- bayesian: Word p gives row p the weight −log u.
- bayesian_clone: Word p gives a gamma quantile, from a Chebyshev series in float32. A shape k below
  1 takes Gamma(k + 1) times u^(1/k), with u from the fork boost.
- poisson: Word p gives row p's count, by inversion.
- subsample: The rows with the m smallest words; the fork ties orders equal words.
- moving_block, circular_block: Threefry block j picks the start of the j-th block of rows.
- stationary: Word p of the fork breaks says whether a block begins at slot p, and Threefry block p
  picks its start.
- wild: Word p gives the multiplier of row or cluster p.
- residual: As efron, wild or circular_block.
- sieve: As efron. Slot 0 picks the rows to start from, and the others the residuals.
- parametric: Block 0 is the sampler's key, or the seed of its NumPy generator.
- Crossed clusters: The factor with the fewest is drawn as if alone, and each other in a fork. Under
  wild, their words follow in turn.
- Permutations: Word p ranks row or cluster p within its stratum, or picks its sign.
- weighted: Block 0, folded with a number for each stratum, is the function's key.
"""

from __future__ import annotations

from typing import Literal

from jaxboot._core.registry import Registry
from jaxboot.schemes._base import Scheme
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
from jaxboot.schemes._weighted import Weighted
from jaxboot.schemes._wild import Wild

SCHEMES: Registry[Scheme] = Registry(
    "scheme",
    {
        "efron": Efron,
        "multinomial": Multinomial,
        "bayesian": Bayesian,
        "bayesian_clone": BayesianClone,
        "poisson": Poisson,
        "rao_wu": RaoWu,
        "jackknife": Jackknife,
        "replicate_weights": ReplicateWeights,
        "m_out_of_n": MOutOfN,
        "subsample": Subsample,
        "moving_block": MovingBlock,
        "circular_block": CircularBlock,
        "stationary": Stationary,
        "dirichlet_process": DirichletProcess,
        "muliere_secchi": MuliereSecchi,
        "wild": Wild,
        "residual": Residual,
        "sieve": Sieve,
        "parametric": Parametric,
        "weighted": Weighted,
    },
)

SchemeName = Literal[
    "efron", "multinomial", "bayesian", "bayesian_clone", "poisson", "rao_wu", "m_out_of_n",
    "subsample", "moving_block", "circular_block", "stationary", "dirichlet_process",
    "muliere_secchi", "wild", "sieve", "jackknife",
]  # fmt: skip
SchemeLike = SchemeName | Scheme | type[Scheme]


def as_scheme(scheme: object) -> Scheme:
    """The scheme that a user's argument stands for."""
    if isinstance(scheme, Scheme):
        return scheme
    if known := SCHEMES.default(scheme):
        return known
    raise TypeError(
        f"scheme must be a name such as 'efron' or an object from jaxboot.schemes, not {scheme!r}."
        + " Wrap a function for the weights in jaxboot.schemes.weighted." * callable(scheme)
    )


def scheme_name(scheme: Scheme) -> str:
    """The name to show and to store."""
    return SCHEMES.name_of(type(scheme)) or scheme._unregistered_name()
