"""Outliers in any dimension: the bulk of the rows, and how far each row is from it."""
