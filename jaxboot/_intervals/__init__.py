"""Intervals from replicates."""

from jaxboot._intervals.interval import ALTERNATIVES, Interval, build_interval
from jaxboot._intervals.methods import METHODS, Component

__all__ = ["ALTERNATIVES", "METHODS", "Component", "Interval", "build_interval"]
