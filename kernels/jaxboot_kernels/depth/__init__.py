"""Depths, and the points that are deepest."""
