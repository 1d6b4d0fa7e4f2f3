"""Check data against a program, and lay them out for it."""
