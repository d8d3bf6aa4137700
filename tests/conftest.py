"""Two ways to run the suite.

Compiling is most of its time. So by default XLA is asked to optimize little, and tests marked
`slow` are left out. With JAXBOOT_TEST_ALL=1, as in `make test-all`, every test runs, on the
optimized code that users get.
"""

import os
from importlib.metadata import version
from pathlib import Path

EVERYTHING = bool(os.environ.get("JAXBOOT_TEST_ALL"))
# They build C++ of their own, and `make test-cuda` runs them.
collect_ignore = [] if os.environ.get("JAXBOOT_TEST_CUDA") else ["cuda"]

if not EVERYTHING:
    flags = ["--xla_backend_optimization_level=0", "--xla_cpu_parallel_codegen_split_count=1"]
    if version("jaxlib").startswith("0.10."):
        flags.append("--xla_cpu_use_fusion_emitters=false")
    os.environ["XLA_FLAGS"] = " ".join([*flags, os.environ.get("XLA_FLAGS", "")]).strip()


def pytest_collection_modifyitems(config, items):
    if not EVERYTHING:
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


def pytest_runtest_makereport(call):
    # Each compiled program holds some memory maps, and XLA crashes at Linux's limit of 65,530.
    maps = Path("/proc/self/maps")
    if call.duration > 0.5 and maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        import jax

        jax.clear_caches()
