"""A user's own function: what it is given, what it returns, and whether it is compiled."""
