"""These tests need the native kernels. With JAXBOOT_TEST_NATIVE=1 it is a failure to lack them."""

import os

import pytest

from jaxboot_kernels import native


@pytest.fixture(autouse=True, scope="session")
def _built():
    if native.kernels is None:
        missing = pytest.fail if os.environ.get("JAXBOOT_TEST_NATIVE") else pytest.skip
        missing("The native kernels were not built.")
