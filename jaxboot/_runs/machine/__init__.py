"""`jaxboot devices`: what JAX sees on this machine, and a check of its default device.

It must run where only JAX, NumPy, SciPy, jaxtyping, rich and typer are installed, so nothing here
imports the readers of configs or of data.
"""
