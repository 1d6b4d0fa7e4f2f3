"""What each function asks of its arguments: a domain for data, and no jump for variables."""

from collections.abc import Sequence

import numpy as np
import sympy as sp
from sympy.codegen import cfunctions

from ...errors import ModelError
from ..ir.functions import Absolute, Equal, Less, Quotient, Select
from ..ir.nodes import varies
from ..ir.program import Obligation, Table
from ..ir.special import beta_logit, gamma_logit
from ..ir.text import brief
from .markers import CLOSED, COUNT, OPEN, edge_log, positive, same_size, sums_to, support, xlogy
from .scope import Lowerer, Scope, SymbolTable

_INCOMPLETE_GAMMAS = (sp.lowergamma, sp.uppergamma)
_INCOMPLETE_BETAS = (sp.betainc, sp.betainc_regularized)
_COMPLETE = (sp.gamma, sp.loggamma, sp.factorial, sp.binomial, sp.beta, sp.polygamma)
GAMMAS = _COMPLETE + _INCOMPLETE_GAMMAS + _INCOMPLETE_BETAS
_LOGS = (sp.log, cfunctions.log2, cfunctions.log10, xlogy)
_CORRECT = "Correct the data, or guard the term with a Piecewise on the data."


def require_domain(
    names: SymbolTable, call: sp.Basic, args: Sequence[sp.Expr], scope: Scope
) -> None:
    """`args` are the lowered arguments of the user's `call`."""
    if isinstance(call, _LOGS) or type(call) is edge_log:
        _require(names, 1 - Less(args[-1], 0), args[-1], scope, call, "the logarithm")
    elif call.is_Pow and call.exp.is_Number and call.exp % 1:
        _require(names, 1 - Less(args[0], 0), args[0], scope, call, "a root")
    elif isinstance(call, _INCOMPLETE_GAMMAS + _INCOMPLETE_BETAS):
        _require_incomplete(names, call, args, scope)
    elif isinstance(call, gamma_logit | beta_logit):
        for shape in args[:-1]:
            _require(
                names, 1 - Less(shape, 0), shape, scope, call, "a shape, which cannot be negative,"
            )
    elif isinstance(call, sp.besseli) and not call.is_number:
        _require_order(names, call, args[0], scope)
    elif isinstance(call, positive):
        reason = "is {value}{place}, but its distribution needs it above 0. Correct the data."
        _require_of_data(names, Less(0, args[0]), args[0], scope, call.args[0], reason)
    elif isinstance(call, sums_to):
        holds = Less(Absolute(args[0] - args[1]), sums_to.TOLERANCE)
        reason = f"is {{value}}{{place}}, but its distribution needs {brief(call.args[1])}. "
        reason += "Correct the data, or divide shares by their sum."
        _require_of_data(names, holds, args[0], scope, call.args[0], reason)
    elif isinstance(call, same_size):
        source = sp.Symbol(
            f"a distribution's value and parameters ({call.args[0]}, {call.args[1]})"
        )
        names.require(Obligation("agree", tuple(args), scope.context, source))
    elif isinstance(call, GAMMAS):
        for value in _gamma_arguments(call, args):
            what = "the gamma function (computed only above 0)"
            _require(names, Less(0, value), value, scope, call, what)


def _require_incomplete(
    names: SymbolTable, call: sp.Basic, args: Sequence[sp.Expr], scope: Scope
) -> None:
    name, shapes = type(call).__name__, len(args) // 2
    for shape in args[:shapes]:
        _require(
            names, Less(0, shape), shape, scope, call, f"{name} (computed only above 0) at a shape"
        )
    for x in args[shapes:]:
        if isinstance(call, _INCOMPLETE_GAMMAS):
            holds, span = 1 - Less(x, 0), "from 0 up"
        else:
            holds, span = (1 - Less(x, 0)) * (1 - Less(1, x)), "from 0 to 1"
        _require(names, holds, x, scope, call, f"{name} (computed only {span})")


def _require_order(names: SymbolTable, call: sp.Basic, order: sp.Expr, scope: Scope) -> None:
    """Data may choose the order, as they do once written-out terms have become a loop."""
    holds = Equal(order, 0) + Equal(order, 1)
    remedy = "but besseli is computed for the orders 0 and 1 only. Reach other whole orders by "
    remedy += "I(n + 1, x) = I(n - 1, x) - 2 n I(n, x) / x."
    if varies(order) or holds == 0:
        raise ModelError(f"{brief(call)} has the order {brief(call.args[0])}, {remedy}")
    if holds != 1:
        reason = f"has the order {{value}}{{place}}, {remedy}"
        names.require(Obligation("holds", (holds, order), scope.context, call, reason))


def _gamma_arguments(call: sp.Basic, args: Sequence[sp.Expr]) -> Sequence[sp.Expr]:
    if isinstance(call, sp.binomial):
        return args[0] + 1, args[1] + 1, args[0] - args[1] + 1
    if isinstance(call, sp.factorial):
        return [args[0] + 1]
    return args if isinstance(call, sp.beta) else args[-1:]


def _require(
    names: SymbolTable, holds: sp.Expr, value: sp.Expr, scope: Scope, source: sp.Basic, what: str
) -> None:
    reason = f"needs {what} of {{value}}{{place}}. {_CORRECT}"
    _require_of_data(names, holds, value, scope, source, reason)


def _require_of_data(
    names: SymbolTable, holds: sp.Expr, value: sp.Expr, scope: Scope, source: sp.Basic, reason: str
) -> None:
    if holds != 1 and not varies(holds) and scope.is_certain:
        names.require(Obligation("holds", (holds, value), scope.context, source, reason))


def lower_support(lower: Lowerer, term: support, scope: Scope) -> sp.Expr:
    """Zero, once the data are known to lie in the support and no variable to leave it unseen."""
    value, kind = lower.scalar(term.args[0], scope), term.args[3]
    ends = [lower.scalar(end, scope) for end in term.args[1:3] if end is not sp.oo]
    gaps = [value - ends[0], *(end - value for end in ends[1:])]
    if not varies(value):
        tests = [Less(0, g) if kind == OPEN else 1 - Less(g, 0) for g in gaps if not varies(g)]
        tests += [Equal(value, Quotient(value, 1))] if kind == COUNT else []
        reason = f"is {{value}}{{place}}, but its distribution gives only {_in_words(term)}. "
        reason += "Recode the data, or choose another distribution."
        values = (sp.Mul(*tests), value)
        lower.names.require(Obligation("support", values, scope.context, term.args[0], reason))
    elif kind == COUNT:
        raise ModelError(
            f"{brief(term.args[0])} depends on a variable, but its distribution gives only whole "
            "numbers, and a Langevin path moves through real ones. Sum it out of the potential."
        )
    if kind != CLOSED:  # At an open end, a logarithm in the density shows the wall.
        return sp.S.Zero
    walls = []
    for outside in (Less(gap, 0) for gap in gaps if varies(gap) or varies(value)):
        walls.append(Select(outside, lower.names.table(Table(np.array(np.nan))), 0))
        lower.names.note_switch(outside, scope, term, walls[-1])
    # An end that moves meets each row at another place, and the search could miss the nearest.
    return sp.S.Zero if varies(value) else sp.Add(*walls)


def _in_words(term: support) -> str:
    _, lower, upper, kind = term.args
    start = brief(lower)
    numbers = "whole numbers" if kind == COUNT else "numbers"
    if upper is sp.oo:
        return f"{numbers} above {start}" if kind == OPEN else f"{numbers} from {start} up"
    return f"{numbers} {'strictly ' if kind == OPEN else ''}between {start} and {brief(upper)}"
