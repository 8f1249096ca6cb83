"""PyMC step methods, thin over the kernels."""
