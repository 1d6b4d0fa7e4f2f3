"""The constraints on variables, one to a file."""
