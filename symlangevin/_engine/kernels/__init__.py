"""The compiled inner loops. Each runs a block of replicas in lockstep, or one path."""
