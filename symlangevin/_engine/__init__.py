"""The samplers: kernels in, level sums out. Nothing here knows SymPy."""
