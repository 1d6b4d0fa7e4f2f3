"""From the user's SymPy to the loop representation."""
