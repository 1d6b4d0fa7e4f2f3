"""Rewrites of the loop representation that keep its value."""
