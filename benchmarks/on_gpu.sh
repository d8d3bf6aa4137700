#!/usr/bin/env bash
# Build, test, check and time jaxboot on a machine with a GPU, in under ten minutes. It needs no
# network and installs nothing. README.md, beside this file, describes it.
# Usage: [PYTHON=python3] [OUT=runs/on_gpu] bash benchmarks/on_gpu.sh [--help]
set -euo pipefail
exec "${PYTHON:-python3}" -u "$(dirname "$0")/on_gpu/schedule.py" "$@"
