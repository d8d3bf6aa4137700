"""Stein's estimator of a mean vector, and small confidence balls around it (Samworth, 2005)."""

from jaxboot.stein._calls import balls, estimate, region
from jaxboot.stein._results import Ball, Balls

__all__ = ["Ball", "Balls", "balls", "estimate", "region"]
