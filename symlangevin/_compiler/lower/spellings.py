"""SymPy's scalar functions and conditions, each in terms of the representation's own."""

from collections.abc import Callable

import sympy as sp
from sympy.codegen import cfunctions, numpy_nodes

from ..ir.functions import (
    FUNCTIONS,
    Absolute,
    Equal,
    Exp,
    Expm1,
    Larger,
    Less,
    Log1p,
    LogAddExp,
    LogGamma,
    Ndtr,
    Polygamma,
    Primitive,
    Quotient,
    Sign,
    WeightedLog,
)
from ..ir.nodes import pairwise, varies
from .markers import xlogy


def _same(x: sp.Expr) -> sp.Expr:
    return x


def _floor(x: sp.Expr) -> sp.Expr:
    return Quotient(*x.as_numer_denom())


def _weighted_log(weight: sp.Expr, x: sp.Expr) -> sp.Expr:
    return weight * sp.log(x) if varies(weight) else WeightedLog(weight, x)


def _binomial(n: sp.Expr, k: sp.Expr) -> sp.Expr:
    return Exp(LogGamma(n + 1) - LogGamma(k + 1) - LogGamma(n - k + 1))


SPELLINGS: dict[type, Callable[..., sp.Expr]] = {
    **{function: function for function in FUNCTIONS if not issubclass(function, Primitive)},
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
    xlogy: _weighted_log,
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
    sp.beta: lambda a, b: Exp(LogGamma(a) + LogGamma(b) - LogGamma(a + b)),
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
