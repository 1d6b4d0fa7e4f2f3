"""Terms that `neg_log_pdf` puts in a user's expression, for which SymPy has no function."""

from typing import Any

import numpy as np
import sympy as sp
from scipy import special

CLOSED, OPEN, COUNT = range(3)
"""The kinds of `support`: an interval with its ends, one without, and the integers in one."""


class xlogy(sp.Function):
    """`xlogy(x, y)` is x * log(y), and 0 where x is 0, even if y is 0 too."""

    _imp_ = staticmethod(special.xlogy)

    @classmethod
    def eval(cls, x: sp.Expr, y: sp.Expr) -> sp.Expr | None:
        if x.is_zero:
            return sp.S.Zero
        return x * sp.log(y) if x.is_number or y.is_positive else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        x, y = self.args
        return sp.log(y) if argindex == 1 else x / y


class support(sp.Function):
    """`support(value, lower, upper, kind)` is 0 where a law can give `value`, else infinite.

    It costs nothing in a kernel: the data are checked against it once.
    """

    @staticmethod
    def _imp_(value: Any, lower: Any, upper: Any, kind: float) -> Any:
        inside = (lower <= value) & (value <= upper)
        if kind != CLOSED:
            inside &= value % 1 == 0 if kind == COUNT else (lower != value) & (value != upper)
        return np.where(inside, 0.0, np.inf)

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        value, lower, upper, kind = args
        if all(arg.is_number for arg in args):
            return sp.S.Zero if cls._imp_(*map(float, args)) == 0 else sp.oo
        if kind != COUNT and upper is sp.oo and (value - lower).is_positive:
            return sp.S.Zero
        return None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return sp.S.Zero


class covariance(sp.Expr):
    """`covariance(matrix)` is 0. It asks that a matrix of data be symmetric positive definite."""

    is_commutative = True
    is_number = False

    def doit(self, **hints: Any) -> sp.Expr:
        return sp.S.Zero

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return sp.S.Zero
