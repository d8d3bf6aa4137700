import subprocess
import sys

import jax
import jax.numpy as jnp
import pytest

from jaxboot._core.tracing import uses_lapack

MANY_FACTORIZATIONS = """
import jax.numpy as jnp, numpy as np, jaxboot as jb
data = np.random.default_rng(0).normal(size=(120, 8))
for key in range(5):
    jb.bootstrap(data, lambda rows: jnp.linalg.eigh(rows.T @ rows)[0], n_resamples=20_000, key=key)
"""


@pytest.mark.parametrize("name", ["cholesky", "eigh", "inv", "qr", "slogdet", "svd", "norm"])
def test_factorizations_are_found_inside_loops(name):
    program = jax.make_jaxpr(lambda stack: jax.lax.map(getattr(jnp.linalg, name), stack))
    assert uses_lapack(program(jnp.ones((2, 5, 5)))) == (name != "norm")


@pytest.mark.slow
def test_threads_that_factorize_do_not_deadlock():
    done = subprocess.run([sys.executable, "-c", MANY_FACTORIZATIONS], timeout=600, check=False)
    assert done.returncode == 0
