"""Entries that add up to 0 along the last axis."""

import sympy as sp

from ..ir.algebra import total
from ..ir.functions import Less, Select
from .base import Indexes, Transform


class ZeroSum(Transform):
    """A reflection of the free entries and a 0. It keeps lengths, and so favours no entry.

    It is written out, not kept in an array: the prover and the maps then see that it is linear.
    """

    @classmethod
    def free_shape(cls, shape: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
        return (*shape[:-1], shape[-1] - 1)

    def constrain(self, at: Indexes) -> sp.Expr:
        size = self.shape[-1]
        whole = total(lambda k: self.unknown(*at[:-1], k), 0, size - 2)
        is_free = Less(at[-1], size - 1)
        share = Select(is_free, 1 / (size + sp.sqrt(size)), 1 / sp.sqrt(size))
        return Select(is_free, self.unknown(*at), 0) - share * whole

    def log_jacobian(self, free: Indexes) -> sp.Expr:
        return sp.S.Zero

    def unconstrain(self, free: Indexes) -> sp.Expr:
        size = self.shape[-1]
        return self.given(*free) - self.given(*free[:-1], size - 1) / (1 + sp.sqrt(size))
