"""SymPy in; a checked loop representation, stable forms and derivatives out."""
