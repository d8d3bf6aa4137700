"""The search for the smallest ellipsoids that cover k points."""
