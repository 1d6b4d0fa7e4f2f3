"""PyMC's log-density graph, as indexed SymPy. Start at `translation.py`."""
