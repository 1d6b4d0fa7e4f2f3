"""Numba kernels from the loop representation; vector maths; the kernel cache."""
