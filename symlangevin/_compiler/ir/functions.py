"""The scalar functions of the loop representation.

`FUNCTIONS` lists them all. Each has `fdiff`; our own also have a `textbook` form in plain SymPy.
The vector version of each is the function of the same name in `_runtime/maths.py`.
"""

from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from .nodes import NODES, UnknownNode, varies
from .primitive import Primitive, Rule
from .special import SPECIAL_FUNCTIONS


class Exp(Primitive):
    """SymPy's own `exp` moves constants out of its argument, where they overflow."""

    textbook = staticmethod(sp.exp)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self


class Expm1(Primitive):
    textbook = staticmethod(lambda x: sp.exp(x) - 1)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Exp(self.args[0])


class Log1p(Primitive):
    textbook = staticmethod(lambda x: sp.log(1 + x))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 / (1 + self.args[0])


class EdgeLog(Primitive):
    """A logarithm whose slope at 0 is taken to be 0, for an argument that data can hold there."""

    textbook = staticmethod(sp.log)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return ClippedInverse(self.args[0])


class ClippedLog(EdgeLog):
    """The same, and minus infinity below 0 as well."""

    textbook = staticmethod(lambda x: sp.log(sp.Max(x, 0)))


class ClippedInverse(Primitive):
    """1 / x above 0, and 0 elsewhere."""

    textbook = staticmethod(lambda x: sp.Heaviside(x, 0) / (x + sp.KroneckerDelta(x, 0)))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -(self**2)


class Sigmoid(Primitive):
    textbook = staticmethod(lambda x: 1 / (1 + sp.exp(-x)))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self * Sigmoid(-self.args[0])


class Softplus(Primitive):
    textbook = staticmethod(lambda x: sp.log(1 + sp.exp(x)))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Sigmoid(self.args[0])


class LogAddExp(Primitive):
    textbook = staticmethod(lambda a, b: sp.log(sp.exp(a) + sp.exp(b)))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Sigmoid(self.args[argindex - 1] - self.args[2 - argindex])


class LogCosh(Primitive):
    textbook = staticmethod(lambda x: sp.log(sp.cosh(x)))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.tanh(self.args[0])


class Ndtr(Primitive):
    """The standard normal distribution function."""

    textbook = staticmethod(lambda x: sp.erfc(-x / sp.sqrt(2)) / 2)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Exp(-(self.args[0] ** 2) / 2) / sp.sqrt(2 * sp.pi)


class LogNdtr(Primitive):
    textbook = staticmethod(lambda x: sp.log(Ndtr.textbook(x)))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Mills(self.args[0])


class Mills(Primitive):
    """The normal density over the normal distribution function."""

    textbook = staticmethod(lambda x: sp.exp(-(x**2) / 2) / sp.sqrt(2 * sp.pi) / Ndtr.textbook(x))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -self * (self.args[0] + self)


class LogGamma(Primitive):
    """Defined for positive arguments only."""

    textbook = staticmethod(sp.loggamma)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Polygamma(0, self.args[0])


class Polygamma(Primitive):
    """`Polygamma(order, x)`, for a literal order and positive x."""

    textbook = staticmethod(sp.polygamma)

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        return Polygamma(self.args[0] + 1, self.args[1]) if argindex == 2 else sp.S.Zero


class Absolute(Primitive):
    textbook = staticmethod(sp.Abs)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Sign(self.args[0])


class Larger(Primitive):
    textbook = staticmethod(sp.Max)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        second_wins = Less(*self.args)
        return second_wins if argindex == 2 else 1 - second_wins


class Held(Primitive):
    """The identity, on a value that is rounded as a whole before anything is done with it."""

    textbook = staticmethod(lambda x: x)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One


class WeightedLog(Primitive):
    """w log(p), and 0 where the datum w is 0. `stabilise` writes it with the other functions."""

    textbook = staticmethod(lambda w, p: sp.S.Zero if w.is_zero else w * sp.log(p))


class Wall(Primitive):
    """0 from 0 up, and NaN below. So is its slope, or a gradient alone would not show the edge."""

    textbook = staticmethod(lambda x: sp.Piecewise((0, x >= 0), (sp.nan, True)))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self


class OpenWall(Wall):
    """The same, but NaN at 0 too."""

    textbook = staticmethod(lambda x: sp.Piecewise((0, x > 0), (sp.nan, True)))


class Flat(Primitive):
    """A function whose derivative is taken to be zero."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class Sign(Flat):
    textbook = staticmethod(sp.sign)


class Quotient(Flat):
    """floor(a / b), by a true division: 49 * (1 / 49) would round down to 0."""

    textbook = staticmethod(lambda a, b: sp.floor(a / b))


class Less(Flat):
    """1 where a < b, else 0. Conditions are numbers: "and" is a product, "not" is 1 - c."""

    textbook = staticmethod(lambda a, b: sp.Piecewise((1, a < b), (0, True)))


class Equal(Flat):
    textbook = staticmethod(lambda a, b: sp.Piecewise((1, sp.Eq(a - b, 0)), (0, True)))

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        gap = args[0] - args[1]
        return sp.S(int(bool(gap.is_zero))) if gap.is_Number else super().eval(*args)


class Shift(Flat):
    """The identity, on a value that only rescales a sum of exponentials: see `nodes.Peak`."""

    textbook = staticmethod(lambda x: x)


class Frozen(Flat):
    """The identity, on a value that has reached its limit."""

    textbook = staticmethod(lambda x: x)


class Select(Primitive):
    """`Select(condition, a, b)`: a where the condition is 1, else b. The other side may be NaN."""

    textbook = staticmethod(lambda c, a, b: sp.Piecewise((a, sp.Ne(c, 0)), (b, True)))

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        condition, then, otherwise = args
        if condition.is_number:
            return otherwise if condition == 0 else then
        return then if then == otherwise else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        condition, then, otherwise = self.args
        return Select(condition, then.diff(symbol), otherwise.diff(symbol))


def _if_positive(x: Any, value: Any) -> Any:
    return np.where(x > 0, value, np.nan)


FUNCTIONS: dict[type, Rule] = {
    Exp: Rule("exp", np.exp),
    Expm1: Rule("expm1", np.expm1),
    Log1p: Rule("log1p", np.log1p),
    EdgeLog: Rule("log", np.log),
    ClippedLog: Rule("clipped_log", lambda x: np.log(np.maximum(x, 0.0))),
    ClippedInverse: Rule("clipped_inverse", lambda x: np.where(x <= 0, 0.0, np.divide(1.0, x))),
    Sigmoid: Rule("sigmoid", special.expit),
    Softplus: Rule("softplus", lambda x: np.logaddexp(0.0, x)),
    LogAddExp: Rule("logaddexp", np.logaddexp),
    LogCosh: Rule("logcosh", lambda x: np.logaddexp(x, -x) - np.log(2)),
    Ndtr: Rule("ndtr", special.ndtr),
    LogNdtr: Rule("log_ndtr", special.log_ndtr),
    Mills: Rule("mills", lambda x: np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2))),
    LogGamma: Rule("loggamma", lambda x: _if_positive(x, special.gammaln(x))),
    Polygamma: Rule("polygamma", lambda n, x: _if_positive(x, special.polygamma(n, np.abs(x)))),
    Absolute: Rule("absolute", np.abs),
    Larger: Rule("larger", np.maximum),
    Held: Rule("held", np.positive),
    Wall: Rule("wall", lambda x: np.where(x >= 0, 0.0, np.nan)),
    OpenWall: Rule("open_wall", lambda x: np.where(x > 0, 0.0, np.nan)),
    Sign: Rule("sign", np.sign),
    Quotient: Rule("quotient", lambda a, b: np.floor(a / b)),
    Less: Rule("less", lambda a, b: 1.0 * np.less(a, b)),
    Equal: Rule("equal", lambda a, b: 1.0 * np.equal(a, b)),
    Shift: Rule("shift", lambda x: np.where(np.isfinite(x), x, 0.0)),
    Frozen: Rule("held", np.positive),
    Select: Rule("select", lambda c, a, b: np.where(c != 0, a, b)),
    sp.log: Rule("log", np.log),
    sp.sin: Rule("sin", np.sin),
    sp.cos: Rule("cos", np.cos),
    sp.tan: Rule("tan", np.tan),
    sp.asin: Rule("asin", np.arcsin),
    sp.acos: Rule("acos", np.arccos),
    sp.atan: Rule("atan", np.arctan),
    sp.atan2: Rule("atan2", np.arctan2),
    sp.sinh: Rule("sinh", np.sinh),
    sp.cosh: Rule("cosh", np.cosh),
    sp.tanh: Rule("tanh", np.tanh),
    sp.asinh: Rule("asinh", np.arcsinh),
    sp.acosh: Rule("acosh", np.arccosh),
    sp.atanh: Rule("atanh", np.arctanh),
    sp.erf: Rule("erf", special.erf),
    **SPECIAL_FUNCTIONS,
}


_KNOWN = {*NODES, *FUNCTIONS, WeightedLog, sp.Add, sp.Mul, sp.Pow}


def require_known(node: sp.Expr, stage: str) -> None:
    """Every pass calls this on the nodes that it meets, so that none takes one for another kind."""
    if type(node) not in _KNOWN and not (node.is_Symbol or node.is_number):
        raise UnknownNode(node, stage)


def partial(call: sp.Expr, position: int) -> sp.Expr:
    """The derivative of a `Pow` or a function (not `Select`) in its argument at `position`."""
    if call.is_Pow:
        return _power_partial(call, position)
    if isinstance(call, sp.tanh):
        return 4 * Sigmoid(2 * call.args[0]) * Sigmoid(-2 * call.args[0])
    if isinstance(call, sp.erf):
        return 2 * Exp(-(call.args[0] ** 2)) / sp.sqrt(sp.pi)
    return call.fdiff(position + 1)


def _power_partial(call: sp.Expr, position: int) -> sp.Expr:
    """A zero in the data, as the base or as the exponent, makes the power constant."""
    base, exponent = call.args
    if position:
        return call * sp.log(base if varies(base) else base + Equal(base, 0))
    return exponent * base ** (exponent - 1 + (0 if varies(exponent) else Equal(exponent, 0)))
