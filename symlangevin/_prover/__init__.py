"""Bounds and conditions from the loop representation."""

from .verdicts.diffusion import check_diffusion
from .verdicts.potential import check_potential

__all__ = ["check_diffusion", "check_potential"]
