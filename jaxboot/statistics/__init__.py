"""Statistics that take options, and `weighted`. Those without options go by name."""

from jaxboot.statistics._deepest import DeepestPoint
from jaxboot.statistics._functions import weighted

__all__ = [
    "DeepestPoint",
    "weighted",
]
