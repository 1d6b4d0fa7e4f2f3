"""SymPy's scalar functions and conditions, each in terms of the representation's own."""

from collections.abc import Callable

import sympy as sp
from sympy.codegen import cfunctions, numpy_nodes

from ..ir.functions import (
    FUNCTIONS,
    Absolute,
    ClippedLog,
    EdgeLog,
    Equal,
    Exp,
    Expm1,
    Larger,
    Less,
    Log1p,
    LogAddExp,
    LogGamma,
    Ndtr,
    OpenWall,
    Polygamma,
    Primitive,
    Quotient,
    Select,
    Sigmoid,
    Sign,
    Wall,
    WeightedLog,
)
from ..ir.nodes import pairwise, varies
from ..ir.special import SPECIAL_FUNCTIONS, beta_logit, gamma_logit, log_i0, log_i1_ratio
from ..passes.stable import is_positive, stabilise
from . import markers


def _same(x: sp.Expr) -> sp.Expr:
    return x


def _floor(x: sp.Expr) -> sp.Expr:
    return Quotient(*x.as_numer_denom())


def _weighted_log(weight: sp.Expr, x: sp.Expr) -> sp.Expr:
    return weight * sp.log(x) if varies(weight) else WeightedLog(weight, x)


def _binomial(n: sp.Expr, k: sp.Expr) -> sp.Expr:
    return Exp(LogGamma(n + 1) - LogGamma(k + 1) - LogGamma(n - k + 1))


def _log_beta(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return LogGamma(a) + LogGamma(b) - LogGamma(a + b)


def _exact(x: sp.Expr) -> sp.Expr:
    """A function of a `Float` is rounded at once, and a probability near 1 would lose its tail."""
    return sp.Rational(x) if x.is_Float else x


def _bessel(order: sp.Expr, x: sp.Expr) -> sp.Expr:
    if order.is_number and x.is_number:
        return sp.besseli(order, x).evalf(17)
    return Select(Equal(order, 0), Exp(log_i0(x)), x * Exp(log_i1_ratio(x)))


def _incomplete_gamma(side: int, a: sp.Expr, x: sp.Expr) -> sp.Expr:
    share = sp.S(int(side < 0)) if x == 0 else Sigmoid(_exact(side * gamma_logit(a, EdgeLog(x))))
    return Exp(LogGamma(a)) * share


def _beta_share(a: sp.Expr, b: sp.Expr, start: sp.Expr, stop: sp.Expr) -> sp.Expr:
    def below(x: sp.Expr) -> sp.Expr:
        return x if x in (0, 1) else Sigmoid(_exact(beta_logit(a, b, EdgeLog(x) - EdgeLog(1 - x))))

    return below(stop) - below(start)


def _positive(x: sp.Expr) -> sp.Expr:
    return x if not varies(x) or is_positive(stabilise(x)) else Exp(sp.log(x))


def _if_positive(x: sp.Expr, then: sp.Expr, otherwise: sp.Expr) -> sp.Expr:
    if is_positive(x):
        return then
    if varies(x):  # A NaN must not pass for a value beyond the end of a support.
        return Select(Less(x, 0) + Equal(x, 0), otherwise, then)
    return Select(Less(0, x), then, otherwise)


SPELLINGS: dict[type, Callable[..., sp.Expr]] = {
    **{function: function for function in FUNCTIONS if not issubclass(function, Primitive)},
    **{function: function for function in SPECIAL_FUNCTIONS},
    sp.Add: sp.Add,
    sp.Mul: sp.Mul,
    sp.Pow: sp.Pow,
    sp.UnevaluatedExpr: _same,
    sp.exp: Exp,
    sp.log: lambda x, base=None: sp.log(x) if base is None else sp.log(x) / sp.log(base),
    cfunctions.expm1: Expm1,
    cfunctions.log1p: Log1p,
    cfunctions.exp2: lambda x: Exp(sp.log(2) * x),
    cfunctions.log2: lambda x: sp.log(x) / sp.log(2),
    cfunctions.log10: lambda x: sp.log(x) / sp.log(10),
    cfunctions.hypot: lambda a, b: sp.sqrt(a**2 + b**2),
    numpy_nodes.logaddexp: LogAddExp,
    markers.xlogy: _weighted_log,
    markers.edge_log: EdgeLog,
    markers.clipped_log: ClippedLog,
    markers.expit: lambda x: Sigmoid(_exact(x)),
    markers.ndtr: lambda x: Ndtr(_exact(x)),
    markers.if_positive: _if_positive,
    markers.positive: _positive,
    markers.wall: Wall,
    markers.open_wall: OpenWall,
    markers.sums_to: lambda total, target: sp.S.Zero,
    markers.same_size: lambda a, b: sp.S.Zero,
    sp.cot: lambda x: sp.cos(x) / sp.sin(x),
    sp.sec: lambda x: 1 / sp.cos(x),
    sp.csc: lambda x: 1 / sp.sin(x),
    sp.coth: lambda x: 1 / sp.tanh(x),
    sp.sech: lambda x: 1 / sp.cosh(x),
    sp.csch: lambda x: 1 / sp.sinh(x),
    sp.erfc: lambda x: 2 * Ndtr(-sp.sqrt(2) * x),
    sp.loggamma: LogGamma,
    sp.gamma: lambda x: Exp(LogGamma(x)),
    sp.factorial: lambda x: Exp(LogGamma(x + 1)),
    sp.binomial: _binomial,
    sp.beta: lambda a, b: Exp(_log_beta(a, b)),
    sp.lowergamma: lambda a, x: _incomplete_gamma(1, a, x),
    sp.uppergamma: lambda a, x: _incomplete_gamma(-1, a, x),
    sp.betainc: lambda a, b, *ends: Exp(_log_beta(a, b)) * _beta_share(a, b, *ends),
    sp.betainc_regularized: _beta_share,
    sp.besseli: _bessel,
    sp.polygamma: Polygamma,
    sp.digamma: lambda x: Polygamma(0, x),
    sp.trigamma: lambda x: Polygamma(1, x),
    sp.Abs: Absolute,
    sp.Max: lambda *args: pairwise(Larger, args),
    sp.Min: lambda *args: -pairwise(Larger, [-arg for arg in args]),
    sp.sign: Sign,
    sp.floor: _floor,
    sp.ceiling: lambda x: -_floor(-x),
    sp.Mod: lambda a, b: a - b * Quotient(a, b),
    sp.Heaviside: lambda x, at_zero: Less(0, x) + at_zero * Equal(x, 0),
    sp.KroneckerDelta: Equal,
    # Every symbol stands for a real number, whatever SymPy was told.
    sp.re: _same,
    sp.conjugate: _same,
    sp.im: lambda x: sp.S.Zero,
    sp.StrictLessThan: Less,
    sp.StrictGreaterThan: lambda a, b: Less(b, a),
    sp.LessThan: lambda a, b: 1 - Less(b, a),
    sp.GreaterThan: lambda a, b: 1 - Less(a, b),
    sp.Equality: Equal,
    sp.Unequality: lambda a, b: 1 - Equal(a, b),
}
