"""Two ways to run the suite.

Compiling is most of its time. So by default XLA is asked to optimize little, and tests marked
`slow` are left out. With JAXBOOT_TEST_ALL=1, as in `make test-all`, every test runs, on the
optimized code that users get.
"""

import gc
import os
from importlib.metadata import version
from pathlib import Path

import pytest

EVERYTHING = bool(os.environ.get("JAXBOOT_TEST_ALL"))
# They build C++ of their own, and `make test-cuda` runs them.
collect_ignore = [] if os.environ.get("JAXBOOT_TEST_CUDA") else ["cuda"]

if not EVERYTHING:
    flags = ["--xla_backend_optimization_level=0", "--xla_cpu_parallel_codegen_split_count=1"]
    if version("jaxlib").startswith("0.10."):
        flags.append("--xla_cpu_use_fusion_emitters=false")
    os.environ["XLA_FLAGS"] = " ".join([*flags, os.environ.get("XLA_FLAGS", "")]).strip()


def is_slow(item):
    given = item.callspec.params.values() if hasattr(item, "callspec") else ()
    names = {value for value in given if isinstance(value, str)}
    return any(names.isdisjoint(one.kwargs.get("unless", ())) for one in item.iter_markers("slow"))


def pytest_collection_modifyitems(config, items):
    if not EVERYTHING:
        config.hook.pytest_deselected(items=list(filter(is_slow, items)))
        items[:] = [item for item in items if not is_slow(item)]


@pytest.fixture(autouse=True)
def route(request):
    if not request.node.get_closest_marker("on_the_host"):
        yield
        return
    import jaxboot

    with jaxboot.backend("auto"):
        yield


@pytest.fixture(autouse=True, scope="module")
def short_collections():
    # JAX's caches grow to millions of objects, and a full collection would take seconds.
    gc.collect()
    gc.freeze()


def pytest_runtest_makereport(call):
    # Each compiled program holds some memory maps, and XLA crashes at Linux's limit of 65,530.
    maps = Path("/proc/self/maps")
    if call.duration > 0.5 and maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        import jax

        jax.clear_caches()
        gc.unfreeze()
        gc.collect()
