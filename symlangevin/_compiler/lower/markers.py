"""Terms that the distributions put in a user's expression, for which SymPy has no function."""

from typing import Any, ClassVar

import numpy as np
import sympy as sp
from scipy import special

from ..ir.functions import Ndtr, Sigmoid
from ..ir.primitive import Primitive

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


class _Check(sp.Function):
    """A term that is 0, once the data have been checked."""

    @staticmethod
    def _imp_(*args: Any) -> float:
        return 0.0

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return sp.S.Zero


class sums_to(_Check):
    """`sums_to(total, target)` asks that data add up to what their distribution needs."""

    TOLERANCE = 1e-6

    @classmethod
    def eval(cls, total: sp.Expr, target: sp.Expr) -> sp.Expr | None:
        if (gap := total - target).is_Number:
            return sp.S.Zero if abs(gap) < cls.TOLERANCE else sp.oo
        return None


class same_size(_Check):
    """`same_size(a, b)` asks that two sizes, which only the data will tell, be equal."""

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        return sp.S.Zero if a == b else None


class positive(sp.Function):
    """`positive(x)` is x. Data must keep it above 0, and it is NaN where a variable does not."""

    @staticmethod
    def _imp_(x: Any) -> Any:
        return np.where(x > 0, x, np.nan)

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return x if x.is_positive else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One


class if_positive(sp.Function):
    """`if_positive(x, a, b)` is a where x > 0, else b. SymPy would move a `Piecewise` about."""

    @staticmethod
    def _imp_(x: Any, then: Any, otherwise: Any) -> Any:
        return np.where(x > 0, then, otherwise)

    @classmethod
    def eval(cls, x: sp.Expr, then: sp.Expr, otherwise: sp.Expr) -> sp.Expr | None:
        if x.is_extended_positive or then == otherwise:
            return then
        return otherwise if x.is_extended_nonpositive else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return if_positive(self.args[0], *(side.diff(symbol) for side in self.args[1:]))


class cases(sp.Expr):
    """`cases(condition, a, b)` is a `Piecewise` of two pieces, which SymPy will not move about."""

    is_commutative = True
    is_number = False

    def as_piecewise(self) -> sp.Piecewise:
        condition, then, otherwise = self.args
        return sp.Piecewise((then, condition), (otherwise, True), evaluate=False)


class wall(sp.Function):
    """`wall(x)` is 0 where x is at least 0. Elsewhere it is NaN, so a step to there is rejected."""

    @staticmethod
    def _imp_(x: Any) -> Any:
        return np.where(x >= 0, 0.0, np.nan)


class open_wall(sp.Function):
    """The same, but NaN at 0 too."""

    @staticmethod
    def _imp_(x: Any) -> Any:
        return np.where(x > 0, 0.0, np.nan)


class edge_log(sp.Function):
    """log(x), which adds nothing to a gradient where x is 0."""

    @staticmethod
    def _imp_(x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(x)

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        if x.is_zero:
            return -sp.oo
        return sp.log(x) if x.is_positive else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return if_positive(self.args[0], 1 / self.args[0], 0)


class clipped_log(edge_log):
    """The same, and minus infinity below 0 as well."""

    @staticmethod
    def _imp_(x: Any) -> Any:
        return edge_log._imp_(np.maximum(x, 0.0))

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return -sp.oo if x.is_negative else super().eval(x)


class _Link(sp.Function):
    """A symmetric distribution function. In one piece, a difference of two can be recognised."""

    primitive: ClassVar[type[Primitive]]

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return {sp.oo: sp.S.One, -sp.oo: sp.S.Zero, sp.S.Zero: sp.S.Half}.get(x)

    @classmethod
    def _should_evalf(cls, arg: sp.Expr) -> int:
        """Never unasked: a probability near 1 would round to it."""
        return -1

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        return self.primitive.textbook(*self.args)._eval_evalf(prec) if self.is_number else None


class expit(_Link):
    """1 / (1 + exp(-x))."""

    primitive = Sigmoid
    _imp_ = staticmethod(special.expit)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self * expit(-self.args[0])


class ndtr(_Link):
    """The standard normal distribution function."""

    primitive = Ndtr
    _imp_ = staticmethod(special.ndtr)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.exp(-(self.args[0] ** 2) / 2) / sp.sqrt(2 * sp.pi)
