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


def main(scratch: str, processes: str) -> None:
    # CMake's wheel works even if its environment's folder of programs is not on the PATH.
    cmake = ["cmake"] if shutil.which("cmake") else [sys.executable, "-m", "cmake"]
    build = f"{scratch}/build"
    settings = [
        "-DCMAKE_BUILD_TYPE=Release",
        f"-DPython_EXECUTABLE={sys.executable}",
        f"-Dnanobind_DIR={nanobind.cmake_dir()}",
    ]
    if shutil.which("ninja"):
        settings.append("-GNinja")
    subprocess.run([*cmake, "-S", str(SOURCES), "-B", build, *settings], check=True)
    subprocess.run([*cmake, "--build", build, "--parallel", processes], check=True)
    subprocess.run([*cmake, "--install", build, "--prefix", f"{scratch}/site"], check=True)

    from jaxboot_kernels import native

    report({"nanobind": nanobind.__version__, "variants": native.variants()})
    if native.kernels is None:
        sys.exit("The kernels were built, but do not load.")
    if not Path(native.kernels.__file__).is_relative_to(scratch):
        sys.exit(f"An editable install hides the new kernels with {native.kernels.__file__}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
