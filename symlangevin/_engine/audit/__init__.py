"""Measure the parts of a law that a run may not reach, and what they would add to its error."""
