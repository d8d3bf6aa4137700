"""The random stream, and the draws of every scheme."""
