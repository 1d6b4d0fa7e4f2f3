"""What can be wrong with a run, and how to tell."""
