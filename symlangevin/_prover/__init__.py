"""Bounds and conditions from the loop representation."""

from .diffusion import check_diffusion
from .potential import check_potential

__all__ = ["check_diffusion", "check_potential"]
