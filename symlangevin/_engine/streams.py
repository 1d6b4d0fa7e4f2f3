"""The first part of a random stream's key. These numbers are part of the checkpoint format."""

SETUP, PILOT, DRAWS, LEVELS, SOLVER = range(5)
