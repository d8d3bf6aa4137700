"""Regions and other sets."""
