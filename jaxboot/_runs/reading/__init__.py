"""From a data file to columns: bytes, text, a grid, the cells of its table, and numbers."""
