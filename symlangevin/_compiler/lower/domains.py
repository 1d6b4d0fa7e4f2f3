"""What each function asks of its arguments: a domain for data, and no jump for variables."""

from collections.abc import Sequence

import numpy as np
import sympy as sp
from sympy.codegen import cfunctions

from ...errors import ModelError
from ..ir.functions import Equal, Less, Quotient, Select
from ..ir.nodes import varies
from ..ir.program import Obligation, Table
from ..ir.text import brief
from .markers import CLOSED, COUNT, OPEN, support, xlogy
from .scope import Lowerer, Scope, SymbolTable

GAMMAS = (sp.gamma, sp.loggamma, sp.factorial, sp.binomial, sp.beta, sp.polygamma)
_LOGS = (sp.log, cfunctions.log2, cfunctions.log10, xlogy)
_CORRECT = "Correct the data, or guard the term with a Piecewise on the data."


def require_domain(
    names: SymbolTable, call: sp.Basic, args: Sequence[sp.Expr], scope: Scope
) -> None:
    """`args` are the lowered arguments of the user's `call`."""
    if isinstance(call, _LOGS):
        _require(names, 1 - Less(args[-1], 0), args[-1], scope, call, "the logarithm")
    elif call.is_Pow and call.exp.is_Number and call.exp % 1:
        _require(names, 1 - Less(args[0], 0), args[0], scope, call, "a root")
    elif isinstance(call, GAMMAS):
        for value in _gamma_arguments(call, args):
            what = "the gamma function (computed only above 0)"
            _require(names, Less(0, value), value, scope, call, what)


def _gamma_arguments(call: sp.Basic, args: Sequence[sp.Expr]) -> Sequence[sp.Expr]:
    if isinstance(call, sp.binomial):
        return args[0] + 1, args[1] + 1, args[0] - args[1] + 1
    if isinstance(call, sp.factorial):
        return [args[0] + 1]
    return args if isinstance(call, sp.beta) else args[-1:]


def _require(
    names: SymbolTable, holds: sp.Expr, value: sp.Expr, scope: Scope, source: sp.Basic, what: str
) -> None:
    if holds != 1 and not varies(value) and scope.is_certain:
        reason = f"needs {what} of {{value}}{{place}}. {_CORRECT}"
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
    elif kind == CLOSED:  # At an open end, a logarithm in the density shows the wall.
        for outside in (Less(gap, 0) for gap in gaps):
            wall = Select(outside, lower.names.table(Table(np.array(np.nan))), 0)
            lower.names.note_switch(outside, scope, term, wall)
    return sp.S.Zero


def _in_words(term: support) -> str:
    _, lower, upper, kind = term.args
    numbers = "whole numbers" if kind == COUNT else "numbers"
    if upper is sp.oo:
        return f"{numbers} above {lower}" if kind == OPEN else f"{numbers} from {lower} up"
    return f"{numbers} {'strictly ' if kind == OPEN else ''}between {lower} and {brief(upper)}"
