"""SymPy and data in; a checked model and its kernels out. `pipeline.py` lists the stages."""
