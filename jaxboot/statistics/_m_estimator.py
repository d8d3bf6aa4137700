"""The parameters that minimize a user's loss."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxboot._core import devices
from jaxboot._core.checks import check_count, check_number
from jaxboot._core.layout import Layout, flatten, nested_tuples
from jaxboot._core.samples import Sample
from jaxboot._core.signatures import parameter_names, required_names
from jaxboot._core.tables import as_floats
from jaxboot._core.tracing import Traced, trace
from jaxboot._core.traits import Traits
from jaxboot.statistics._abilities import Refits
from jaxboot.statistics._base import Inputs, Prepared
from jaxboot.statistics._builtin import Builtin
from jaxboot.statistics._columns import point_weights
from jaxboot.statistics._evaluators import Cost, Evaluator
from jaxboot_kernels.base.arrays import AnyArray, bind, is_traced, matmul, pytree, row_sums, static
from jaxboot_kernels.estimators.m_estimation import Minimum, first_minimum, nearby_minimum
from jaxboot_kernels.random.resamples import Points, Weights


@dataclass(frozen=True)
class MEstimator(Builtin):
    """The parameters that minimize a weighted loss, for all replicates at once.

    The data are fitted first, and every replicate starts from that fit. One that does not converge
    is NaN. The loss must be curved at its minimum, as Huber's is and the absolute error is not.

    Args:
        loss: `loss(params, data)`, written with `jax.numpy`, gives one loss for each row. Paired
            tables arrive as a tuple, or one by one if it has a parameter for each. With a last
            parameter `weights`, which sum to 1, it gives the total instead.
        init: Where to start: a number, an array or a dict of them. The value has the same form.
        optimizer: An optax optimizer for the replicates, in place of L-BFGS. It sees parameters in
            units of standard errors, with a Hessian near the identity.
        max_steps: The most steps for one fit.
        tolerance: The Newton step, in standard errors, below which a fit has converged. By default
            6e-6 in float64 and 5e-3 in float32.

    References:
        Huber (1964).

    Example:
        >>> import optax
        >>> huber = jb.statistics.MEstimator(lambda centre, x: optax.huber_loss(x, centre), 0.0)
        >>> x = [*np.linspace(-2, 2, 50), 1000]
        >>> print(f"{jb.bootstrap(x, huber, n_resamples=99, key=0).estimate:.2f}")
        0.04
    """

    loss: Callable[..., Any]
    init: Any
    _: KW_ONLY
    optimizer: Any = None
    max_steps: int = 200
    tolerance: float | None = None

    traits = Traits("minimizer", failure="did not converge")
    inputs = Inputs(padded=False)

    def __post_init__(self) -> None:
        if not callable(self.loss):
            raise TypeError(f"loss must be a function of (params, data), not {self.loss!r}.")
        if self.optimizer is not None and not hasattr(self.optimizer, "update"):
            raise TypeError(
                f"optimizer must be one from optax, such as optax.sgd(0.5), not {self.optimizer!r}."
            )
        object.__setattr__(self, "init", _plain(self.init))
        steps = check_count("max_steps", self.max_steps, maximum=2**30)
        object.__setattr__(self, "max_steps", steps)
        if self.tolerance is not None:
            object.__setattr__(
                self, "tolerance", check_number("tolerance", self.tolerance, above=0)
            )

    def layout(self, sample: Sample) -> Layout:
        return Layout.of(self.init)

    def prepare(self, sample: Sample) -> Prepared:
        dtype, steps = sample.dtype, np.int32(self.max_steps)
        start = flatten(self.init).astype(dtype)
        tolerance = dtype.type(self.tolerance or np.finfo(dtype).eps ** (1 / 3))
        loss = _Loss(self.loss, self.layout(sample))
        traced = loss.trace(sample.arrays, sample.n)
        inputs = (traced.call, sample.arrays, start, tolerance, steps)
        if is_traced(inputs):
            minimum = _fit(*jax.lax.stop_gradient(inputs))
        else:
            # A caller's trace belongs to their thread, so in another a failure can be seen.
            [minimum] = devices.map_in_threads(lambda x: jax.device_get(_fit(*x)), [inputs], 2)
            self._check(minimum)
        solver = _Solver(traced.call, minimum, steps, self.optimizer)
        return _Fitted(solver, sample.arrays, loss, traced.footprint)

    def _check(self, minimum: Minimum) -> None:
        if minimum.converged:
            return
        if not np.isfinite(minimum.parameters).all():
            reason = "the loss or its derivatives are not finite, or it has no minimum"
        elif not minimum.curved:
            reason = (
                "the loss is not curved where the search ended. The data may not identify every "
                "parameter (collinear columns, separable classes), or the loss is piecewise linear"
            )
        else:
            reason = (
                f"it was still moving after max_steps={self.max_steps}. The loss may have no "
                "minimum, as with separable classes"
            )
        raise ValueError(
            f"MEstimator did not converge on the data: {reason}. Check the loss, or try an init "
            f"other than {self.init!r:.80}."
        )


@dataclass(frozen=True)
class _Loss:
    """A user's loss. Equality ignores the function, whose trace decides what is compiled."""

    function: Callable[..., Any]
    layout: Layout

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Loss) and self.layout == other.layout

    def __hash__(self) -> int:
        return hash(self.layout)

    def trace(self, arrays: Sequence[AnyArray], n: int) -> Traced:
        """The total loss as a function of `n` rows like `arrays`, flat parameters and weights."""
        dtype = arrays[0].dtype

        def like(*shape: int) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(shape, dtype)

        def total(*inputs: Any) -> Array:
            with jax.default_matmul_precision("highest"):
                return self._total(*inputs)

        tables = tuple(like(n, *array.shape[1:]) for array in arrays)
        try:
            return trace(total, tables, like(self.layout.size), like(n))
        except jax.errors.JAXTypeError as error:
            raise TypeError(
                "JAX cannot trace the loss, which MEstimator must differentiate. Write it with "
                "jax.numpy, and use jnp.where in place of `if`."
            ) from error

    def _total(self, arrays: tuple[Array, ...], flat: Array, weights: Array) -> Array:
        required = required_names(self.function)
        named = "weights" in parameter_names(self.function)
        n_tables = len(required) - 1 - ("weights" in required)
        one_by_one = len(arrays) == 1 or n_tables >= len(arrays)
        data = arrays if one_by_one else (arrays,)
        unnamed = (weights,) if not named and n_tables > len(data) else ()
        options = {"weights": weights} if named else {}
        value = self.function(self.layout.unflatten(flat), *data, *unnamed, **options)
        value, total = jnp.asarray(value).astype(flat.dtype), bool(named or unnamed)
        if value.shape not in ([()] if total else [weights.shape, (*weights.shape, 1)]):
            wanted = "one number" if total else f"one loss for each of the {len(weights)} rows"
            raise ValueError(
                f"loss must return {wanted}, not the shape {value.shape}. Either loss(params, data)"
                " gives the loss of each row, or loss(params, data, weights) gives their total."
            )
        return value if total else matmul(weights, value.ravel())


@pytree
class _Solver:
    """Minimizes the `total` loss of one resample, starting from the data's `minimum`."""

    total: Callable[..., Array]
    minimum: Minimum
    max_steps: Int[AnyArray, ""]
    optimizer: Any = static()

    def solve(self, arrays: tuple[Array, ...], weights: Float[Array, "n"]) -> Array:
        shares, objective = weights / row_sums(weights), bind(self.total, arrays)
        return nearby_minimum(objective, shares, self.minimum, self.max_steps, self.optimizer)

    def from_points(self, points: Points) -> Array:
        return jax.vmap(self.solve)(points.arrays, point_weights(points).values)


@pytree
class _Fitted(Refits):
    solver: _Solver
    arrays: tuple[AnyArray, ...]
    loss: _Loss = static()
    largest: int = static()

    def from_weights(self, weights: Weights) -> Array:
        return jax.vmap(self.solver.solve, (None, 0))(self.arrays, weights.values)

    def for_points(self, width: int) -> Evaluator:
        traced, own = self.loss.trace(self.arrays, width), self.solver
        solver = _Solver(traced.call, own.minimum, own.max_steps, own.optimizer)
        footprint = max(traced.footprint, width * self.loss.layout.size)
        return Evaluator(bind(_Solver.from_points, solver), Cost(footprint))

    def estimate(self) -> np.ndarray:
        return self.solver.minimum.parameters  # type: ignore[return-value]

    def cost(self) -> Cost:
        return Cost(max(self.largest, len(self.arrays[0]) * self.loss.layout.size))


@devices.compiled
def _fit(
    total: Callable[..., Array], arrays: Any, start: Array, tolerance: Array, max_steps: Array
) -> Minimum:
    weights = jnp.full(len(arrays[0]), 1 / len(arrays[0]), start.dtype)
    return first_minimum(bind(total, arrays), start, weights, tolerance, max_steps)


def _plain(init: Any) -> Any:
    """`init` as floats in tuples and dicts."""
    if isinstance(init, Mapping) and init:
        return {key: _plain(value) for key, value in init.items()}
    if is_traced(init):
        raise TypeError("init must be known values, not traced ones. Pass a NumPy array.")
    values = np.asarray(as_floats(init, "init"), np.float64)
    if values.size == 0 or not np.isfinite(values).all():
        raise ValueError(f"init must hold finite numbers, not {init!r:.80}. Try zeros.")
    return nested_tuples(values.tolist())
