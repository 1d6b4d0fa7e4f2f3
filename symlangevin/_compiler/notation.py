"""What users write for which SymPy has no word: a Cholesky factor, and a differential equation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from ..errors import ModelError
from .bind.data import as_floats
from .ir.text import brief
from .lower.expressions import as_expression

# sympy.stats asks these of a covariance, and raises AttributeError for any matrix expression but a
# bare symbol. None is SymPy's "unknown". Explicit matrices keep their own answers.
for _question in ("is_positive_definite", "is_positive_semidefinite"):
    if not hasattr(sp.MatrixExpr, _question):
        setattr(sp.MatrixExpr, _question, None)


class Cholesky(sp.MatrixExpr):
    @property
    def shape(self) -> tuple[sp.Expr, sp.Expr]:
        rows, columns = self.args[0].shape
        return rows, columns

    def _entry(self, i: Any, j: Any, **options: Any) -> sp.Expr:
        return MatrixElement(self, i, j)

    def _sympystr(self, printer: Any) -> str:
        return f"cholesky({printer.doprint(self.args[0])})"


def cholesky(matrix: Any) -> sp.MatrixExpr:
    """The lower Cholesky factor of a symmetric positive-definite matrix, as a matrix expression.

    The matrix may depend on variables. Where it is not positive definite, a step is rejected.
    """
    given = as_expression(matrix, "The argument of cholesky")
    if not given.is_Matrix or sp.S(given.rows - given.cols).is_nonzero:
        raise ModelError(
            f"cholesky was given {brief(given)}, which is not a square matrix. Give a "
            "MatrixSymbol, a Matrix, or FunctionMatrix(n, n, Lambda((i, j), entry))."
        )
    return Cholesky(given)


class ODE:
    """The solution of a differential equation, as the definition of a whole array in `where`.

    The array has a row for each time, and a column for each state, in the order of `rates`. A free
    index in `rates` or `start` adds a first axis, with one solution for each of its values. The
    library picks the solver's steps, and counts their error in `bias`.

    Args:
        rates: {state: its derivative in time}. A state is a `Symbol` that is neither a variable nor
            data.
        start: {state: its value at `t0`}.
        times: The times of the rows, in order: an `IndexedBase` in the data, or the numbers. With a
            free index it may have a row of times for each of its values.
        time: The symbol for time, where the rates use it.
        t0: The time of `start`: a number, or an expression in the data.
    """

    def __init__(
        self,
        rates: Mapping[Any, Any],
        *,
        start: Mapping[Any, Any],
        times: Any,
        time: sp.Symbol | None = None,
        t0: Any = 0,
    ) -> None:
        states = _states(rates, start, time)
        self._parts = sp.Tuple(
            sp.Tuple(*states),
            sp.Tuple(*(as_expression(rates[u], f"The rate of {u}") for u in states)),
            sp.Tuple(*(as_expression(start[u], f"The start of {u}") for u in states)),
            _times(times),
            sp.Tuple(*([] if time is None else [time])),
            as_expression(t0, "t0"),
        )

    def __repr__(self) -> str:
        states, rates, starts, times, time, t0 = self._parts
        rest = "".join(f", time={symbol}" for symbol in time) + (f", t0={t0}" if t0 != 0 else "")
        pairs = (dict(zip(states, values, strict=True)) for values in (rates, starts))
        return "ODE({}, start={}, times={}{})".format(*pairs, brief(times), rest)


def parts_of(equation: ODE) -> sp.Tuple:
    """Its states, rates, starts, times, symbol for time (in a tuple, if any) and t0."""
    return equation._parts


def _states(rates: Any, start: Any, time: Any) -> list[sp.Symbol]:
    for role, given in (("rates", rates), ("start", start)):
        if not isinstance(given, Mapping) or not given:
            raise ModelError(f"The ODE's {role} are {given!r:.60}. Give {{state: expression}}.")
    for symbol in (*rates, *([] if time is None else [time])):
        if not isinstance(symbol, sp.Symbol):
            raise ModelError(
                f"The ODE has {symbol!r:.60} as a state or as its time. Give a Symbol for each."
            )
    for state in sorted(set(rates) ^ set(start), key=str):
        has, lacks = ("rate", "start") if state in rates else ("start", "rate")
        raise ModelError(f"The ODE gives {state} a {has} but no {lacks}. Give each state both.")
    if time in rates:
        raise ModelError(f"The ODE has {time} both as a state and as its time. Use two symbols.")
    return list(rates)


def _times(times: Any) -> sp.Basic:
    if isinstance(times, sp.IndexedBase):
        return times
    array = np.zeros(0) if isinstance(times, sp.Basic) else as_floats(times, "The ODE's times")
    if array.ndim not in (1, 2) or not array.size:
        raise ModelError(
            f"The ODE's times are {times!r:.60}. Give an IndexedBase whose values are in data, "
            "or a list of numbers."
        )
    return sp.Array(array.tolist())
