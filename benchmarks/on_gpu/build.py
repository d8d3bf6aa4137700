"""Build the native kernels into SCRATCH/site: `build.py SCRATCH PROCESSES`.

It calls CMake itself, since `pip install` would succeed without the kernels if they did not build.
"""

from __future__ import annotations

import shutil
import subprocess
import sys
from pathlib import Path

import nanobind
from journal import report

SOURCES = Path(__file__).resolve().parents[2] / "kernels" / "native"


def cmake_install(sources: Path, scratch: str, processes: str, *settings: str) -> None:
    """Configure and build a project, and install it in SCRATCH/site."""
    # CMake's wheel works even if its environment's folder of programs is not on the PATH.
    cmake = ["cmake"] if shutil.which("cmake") else [sys.executable, "-m", "cmake"]
    build = f"{scratch}/build-{sources.name}"
    settings += ("-DCMAKE_BUILD_TYPE=Release", f"-DPython_EXECUTABLE={sys.executable}")
    settings += ("-GNinja",) if shutil.which("ninja") else ()
    subprocess.run([*cmake, "-S", str(sources), "-B", build, *settings], check=True)
    subprocess.run([*cmake, "--build", build, "--parallel", processes], check=True)
    subprocess.run([*cmake, "--install", build, "--prefix", f"{scratch}/site"], check=True)


def main(scratch: str, processes: str) -> None:
    cmake_install(SOURCES, scratch, processes, f"-Dnanobind_DIR={nanobind.cmake_dir()}")

    from jaxboot_kernels import native

    report({"nanobind": nanobind.__version__, "variants": native.variants()})
    if native.kernels is None:
        sys.exit("The kernels were built, but do not load.")
    if not Path(native.kernels.__file__).is_relative_to(scratch):
        sys.exit(f"An editable install hides the new kernels with {native.kernels.__file__}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
