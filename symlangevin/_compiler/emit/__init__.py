"""From the loop representation to the source of a kernel."""
