# The steps of .ci/run, each as a job of its own.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  # Warnings fail the build. An install then goes on without the kernels, which fails their tests.
  SKBUILD_CMAKE_DEFINE: JAXBOOT_WERROR=ON
  JAXBOOT_TEST_NATIVE: "1"

jobs:
  make:
    name: ${{ matrix.target }}
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        target:
          [lint, test, test-device, test-cuda, test-sanitized, test-installs, test-oldest, docs, papers]
        python: ["3.11"]
        include:
          - {target: test-all, python: "3.13"}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: make ${{ matrix.target }}
