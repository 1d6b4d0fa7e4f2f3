"""Posterior means to a stated accuracy, from a SymPy potential."""
