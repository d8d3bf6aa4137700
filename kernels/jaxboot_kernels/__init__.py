"""Pure array functions behind jaxboot: fixed shapes, jit- and vmap-safe, no I/O. Internal."""
