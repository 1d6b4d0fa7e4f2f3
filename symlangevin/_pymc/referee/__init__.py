"""Hold a fit's kernels to PyMC's own density, and look for jumps in that."""
