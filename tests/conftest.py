"""Compiling is most of the suite's time, so by default XLA is asked to optimize little.

Set JAXBOOT_TEST_OPTIMIZED=1 to test the code that users get, as `.ci/run` also does.
"""

import os
from importlib.metadata import version

if not os.environ.get("JAXBOOT_TEST_OPTIMIZED"):
    flags = ["--xla_backend_optimization_level=0", "--xla_cpu_parallel_codegen_split_count=1"]
    if version("jaxlib").startswith("0.10."):
        flags.append("--xla_cpu_use_fusion_emitters=false")
    os.environ["XLA_FLAGS"] = " ".join([*flags, os.environ.get("XLA_FLAGS", "")]).strip()
