"""Statistics of weighted data."""
