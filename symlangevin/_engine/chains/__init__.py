"""Metropolis-adjusted chains: for the pilot, the cross-check and the draws."""
