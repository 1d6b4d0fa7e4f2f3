"""The loop representation, and what can be done with it outside a kernel."""
