"""The compiled inner loops. Each runs a block of replicas in lockstep, or one path.

All of the engine's compiled code is here, since this folder is part of the kernel cache's key.
"""
