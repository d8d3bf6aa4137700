"""What serves Tukey depth alone."""
