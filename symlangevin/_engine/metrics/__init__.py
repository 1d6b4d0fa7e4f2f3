"""Whitening: affine maps under which a target is near a standard normal."""
