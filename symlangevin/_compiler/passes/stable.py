"""Rewrite forms that overflow or cancel into equal ones that do not."""

from functools import lru_cache

import sympy as sp

from ..ir.functions import (
    Absolute,
    EdgeLog,
    Equal,
    Exp,
    Expm1,
    Larger,
    Less,
    Log1p,
    LogAddExp,
    LogCosh,
    LogNdtr,
    Ndtr,
    Select,
    Shift,
    Sigmoid,
    Sign,
    Softplus,
    WeightedLog,
    require_known,
)
from ..ir.nodes import Fold, Loop, Peak, Prod, free_indexes, pairwise, rewrite, varies
from ..ir.special import beta_logit, gamma_logit
from .ratios import around_one

_ONE, _ZERO = sp.S.One, sp.S.Zero
_Factored = tuple[sp.Expr, sp.Expr]


def stabilise(expr: sp.Expr) -> sp.Expr:
    return rewrite(rewrite(expr, around_one), _stabilise_node)


def _stabilise_node(node: sp.Expr) -> sp.Expr:
    require_known(node, "Stabilising")
    if node.is_number:
        return node
    if isinstance(node, sp.log):
        return _log(node.args[0])
    if isinstance(node, Log1p):
        return _log(_sum(1 + node.args[0]))
    if isinstance(node, EdgeLog):
        return _edge_log(node)
    if isinstance(node, WeightedLog):
        return _weighted_log(*node.args)
    if node.is_Add:
        return _sum(node)
    if node.is_Mul:
        return _product(node)
    return _power(node) if node.is_Pow else node


@lru_cache(maxsize=1 << 12)
def is_positive(expr: sp.Expr) -> bool:
    """Whether the form of `expr` alone shows that it is above zero."""
    if expr.is_number:
        return bool(expr.is_positive)
    if expr.is_Add:
        return any(map(is_positive, expr.args)) and all(map(_is_nonnegative, expr.args))
    if expr.is_Mul:
        return all(map(is_positive, expr.args))
    if expr.is_Pow:
        return is_positive(expr.base)
    return isinstance(expr, Exp | Sigmoid | Softplus | Ndtr | sp.cosh)


def _is_nonnegative(expr: sp.Expr) -> bool:
    if expr.is_Add or expr.is_Mul:
        return all(map(_is_nonnegative, expr.args))
    if isinstance(expr, Loop):
        return _is_nonnegative(expr.body)
    even_power = expr.is_Pow and expr.exp.is_Integer and expr.exp % 2 == 0
    return bool(even_power) or isinstance(expr, Absolute) or is_positive(expr)


def _sum(node: sp.Expr) -> sp.Expr:
    """Complements of distribution functions, which cancel in the upper tail."""
    if not node.is_Add or len(node.args) != 2:
        return node
    (a, first), (b, second) = (term.as_coeff_Mul() for term in node.args)
    if abs(a) != abs(b):
        return node
    sign = 1 if a == b else -1
    if isinstance(first, sp.erf) and isinstance(second, sp.erf):
        left, right = sp.sqrt(2) * first.args[0], -sign * sp.sqrt(2) * second.args[0]
        return 2 * a * (Ndtr(left) - Ndtr(right))
    if first != 1:
        return node
    if isinstance(second, Sigmoid | Ndtr) and sign < 0:
        return a * second.func(-second.args[0])
    if isinstance(second, sp.erf):
        return 2 * a * Ndtr(sign * sp.sqrt(2) * second.args[0])
    if isinstance(second, sp.tanh):
        return 2 * a * Sigmoid(2 * sign * second.args[0])
    return node


def _power(node: sp.Expr) -> sp.Expr:
    base, exponent = node.args
    if isinstance(base, Exp):
        return Exp(base.args[0] * exponent)
    if base.is_number and base.is_positive:
        return Exp(sp.log(base) * exponent)
    if base.is_Mul and not exponent.is_Integer:
        exps = [factor for factor in base.args if isinstance(factor, Exp)]
        if exps:  # A zero in the rest would give the whole base an infinite slope.
            rest = sp.Mul(*(factor for factor in base.args if factor not in exps))
            return Exp(exponent * sp.Add(*(factor.args[0] for factor in exps))) * rest**exponent
    if base.is_Add and len(base.args) == 2 and exponent.is_number and exponent.is_negative:
        constant, term = base.as_coeff_Add()
        log, rest = _factor(term)
        if constant > 0 and rest == 1 and term.has(Exp):
            return (Sigmoid(sp.log(constant) - log) / constant) ** -exponent
    return node


def _product(node: sp.Expr) -> sp.Expr:
    """Join exponentials, so that a huge factor and a tiny one never meet."""
    exps = [factor for factor in node.args if isinstance(factor, Exp)]
    if not exps:
        return node
    exponent = sp.Add(*(factor.args[0] for factor in exps))
    others = []
    for factor in node.args:
        if _offsets_an_exponential(factor):
            log, factor = _factor(factor)
            exponent += log
        if not isinstance(factor, Exp):
            others.append(factor)
    coefficient, rest = sp.Mul(*others).as_coeff_Mul()
    for factor in sp.Mul.make_args(rest):
        if isinstance(factor, Sigmoid) and (gap := exponent + factor.args[0]).is_number:
            return coefficient * sp.exp(gap) * Sigmoid(-factor.args[0]) * (rest / factor)
    return coefficient * rest * Exp(exponent)


def _offsets_an_exponential(factor: sp.Expr) -> bool:
    if factor.is_Number:
        return not 1e-30 < abs(factor) < 1e30
    if isinstance(factor, Sigmoid):  # An incomplete function is a share of a huge or tiny whole.
        return isinstance(factor.args[0].as_coeff_Mul()[1], gamma_logit | beta_logit)
    return bool(factor.is_Pow and factor.exp.is_number and factor.exp.is_negative) and (
        factor.base.has(Exp, sp.cosh, Ndtr)
    )


def _log(argument: sp.Expr) -> sp.Expr:
    if isinstance(-argument, Expm1):  # It lies below 1, so it has nothing large to take out.
        return sp.log(argument)
    constant, term = argument.as_coeff_Add()
    exps = [
        factor for factor in sp.Mul.make_args(term) if isinstance(factor, Exp) and varies(factor)
    ]
    if constant == 1 and len(exps) == 1:
        weight = term / exps[0]
        if not (
            varies(weight) or is_positive(weight)
        ):  # Rescaled, the sum would lose a small term.
            return Select(Less(0, weight), Softplus(exps[0].args[0] + sp.log(weight)), Log1p(term))
    log, rest = _factor(argument)
    return log + _plain_log(rest)


def _edge_log(node: sp.Expr) -> sp.Expr:
    log, rest = _factor(node.args[0])
    return log + (_plain_log(rest) if is_positive(rest) else node.func(rest))


def _weighted_log(weight: sp.Expr, argument: sp.Expr) -> sp.Expr:
    """Where the weight is 0, add 1 to the part of the argument that could be 0."""
    log, rest = _factor(argument)
    return weight * (log + _plain_log(rest if is_positive(rest) else rest + Equal(weight, 0)))


def _plain_log(argument: sp.Expr) -> sp.Expr:
    if isinstance(argument, Prod):  # A long product overflows, or underflows, before its log does.
        body, index = argument.open()
        sizes = Loop.over(sp.log(Absolute(body)), index, *argument.limits)
        return sizes + sp.log(Prod.over(Sign(body), index, *argument.limits))
    if argument.is_Pow and (is_positive(argument.base) or _keeps_sign(argument.exp)):
        return argument.exp * _plain_log(argument.base)
    if argument.is_Mul and (positive := [f for f in argument.args if is_positive(f)]):
        rest = sp.Mul(*(f for f in argument.args if f not in positive))
        return sp.Add(*map(_plain_log, positive), _plain_log(rest))
    constant, rest = argument.as_coeff_Add()
    if constant == 1 and not rest.is_number:
        return Log1p(rest)
    return sp.log(argument)


def _keeps_sign(exponent: sp.Expr) -> bool:
    """Whether base ** exponent is positive only where the base is."""
    return bool(exponent.is_Rational and (exponent.q > 1 or exponent.p % 2))


@lru_cache(maxsize=1 << 12)
def _factor(expr: sp.Expr) -> _Factored:
    """Write `expr` as exp(log) * rest, with all that grows exponentially in the first part."""
    if expr.is_number:
        return (sp.log(abs(expr)), sp.sign(expr)) if expr != 0 else (_ZERO, expr)
    if isinstance(expr, Exp):
        return expr.args[0], _ONE
    if isinstance(expr, Sigmoid):
        return -Softplus(-expr.args[0]), _ONE
    if isinstance(expr, Ndtr):
        return LogNdtr(expr.args[0]), _ONE
    if isinstance(expr, sp.cosh):
        return LogCosh(expr.args[0]), _ONE
    if isinstance(expr, sp.sinh):
        size = Absolute(expr.args[0])
        return size - sp.log(2), -Sign(expr.args[0]) * Expm1(-2 * size)
    if isinstance(expr, Expm1):
        return expr.args[0], -Expm1(-expr.args[0])
    if expr.is_Mul:
        logs, rests = zip(*map(_factor, expr.args), strict=True)
        return sp.Add(*logs), sp.Mul(*rests)
    if expr.is_Pow:
        log, rest = _factor(expr.base)
        return expr.exp * log, rest**expr.exp
    if isinstance(expr, Select):
        logs, rests = zip(*map(_factor, expr.args[1:]), strict=True)
        return Select(expr.args[0], *logs), Select(expr.args[0], *rests)
    if isinstance(expr, Loop | Prod):
        return _factor_fold(expr)
    return _factor_sum(expr) if expr.is_Add else (_ZERO, expr)


def _in_lower_tail(terms: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
    """F(a) - F(b) is also F(-b) - F(-a). Take the one whose two values are not near 1."""
    (weight, first), (other, second) = (term.as_coeff_Mul() for term in (terms[0], terms[-1]))
    is_difference = len(terms) == 2 and weight == -other and first.func == second.func
    if not (is_difference and isinstance(first, Sigmoid | Ndtr)):
        return terms
    a, b = first.args[0], second.args[0]
    high = Less(0, a + b)
    return weight * first.func(Select(high, -b, a)), other * first.func(Select(high, -a, b))


def _factor_sum(expr: sp.Expr) -> _Factored:
    parts = [_factor(term) for term in _in_lower_tail(expr.args)]
    growing = sum(varies(log) for log, _ in parts)
    if not growing:
        return _ZERO, expr
    if all(is_positive(rest) for _, rest in parts):
        return pairwise(_log_add, [log + _plain_log(rest) for log, rest in parts]), _ONE
    if len(parts) == 2 and {rest for _, rest in parts} == {_ONE, -_ONE}:
        (plus, _), (minus, _) = sorted(parts, key=lambda part: -part[1])
        return plus, -Expm1(minus - plus)
    if growing == 1 and any(varies(log) and varies(rest) for log, rest in parts):
        return _ZERO, expr
    parts = [_absorb_weight(*part) for part in parts]
    shift = Shift(pairwise(Larger, [log for log, _ in parts]))
    return shift, sp.Add(*(rest * Exp(log - shift) for log, rest in parts))


def _log_add(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    if varies(a) and varies(b):
        return LogAddExp(a, b)
    fixed, moving = (b, a) if varies(a) else (a, b)
    return fixed + Softplus(moving - fixed)


def _absorb_weight(log: sp.Expr, rest: sp.Expr) -> _Factored:
    """Move a weight from the data into the exponent: a zero weight must not set the scale."""
    if rest.is_number or varies(rest):
        return log, rest
    return log + sp.log(Absolute(rest)), Sign(rest)


def _factor_fold(fold: Fold) -> _Factored:
    body, index = fold.open()
    log, rest = _factor(body)
    if isinstance(fold, Prod):
        if is_positive(rest):
            log, rest = log + _plain_log(rest), _ONE
        return Loop.over(log, index, *fold.limits), Prod.over(rest, index, *fold.limits)
    if index not in free_indexes(log):
        return log, Loop.over(rest, index, *fold.limits)
    if not varies(log):
        return _ZERO, fold
    log, rest = _absorb_weight(log, rest)
    shift = Shift(Peak.over(log, index, *fold.limits))
    return shift, Loop.over(rest * Exp(log - shift), index, *fold.limits)
