"""Every registered scheme and statistic, with options for those that need some."""

import numpy as np

from jaxboot.schemes._registry import SCHEMES
from jaxboot.statistics._registry import STATISTICS

# Written out, so that the golden streams do not depend on NumPy's generators.
DATA = np.stack([np.sin(np.arange(1, 20) ** 2), np.exp(np.cos(3.0 * np.arange(19)))], axis=1)

SCHEME_OPTIONS = {}

STATISTIC_OPTIONS = {}


def scheme_named(name):
    return SCHEMES.call(name, **SCHEME_OPTIONS.get(name, {}))


def statistic_named(name):
    return STATISTICS.call(name, **STATISTIC_OPTIONS.get(name, {}))
