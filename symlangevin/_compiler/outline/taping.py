"""Record functions of the hyperparameters on a tape, at every point of a grid."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from ..._arrays import Floats
from ..._runtime import tape as codes
from ..._runtime.tape import ONE, Tape
from ..ir.definitions import Definition, definition_of
from ..ir.evaluate import Grid, sweep
from ..ir.functions import (
    Absolute,
    Exp,
    Expm1,
    Larger,
    Log1p,
    LogAddExp,
    LogCosh,
    Shift,
    Sigmoid,
    Softplus,
)
from ..ir.nodes import Computed, Earlier, Loop, Unknown, varies
from ..limits import is_short
from .parts import NoOutline, is_choice_by_data

_LONGEST_SUM, _HIGHEST_POWER = 64, 8
_CODES = {
    Exp: codes.EXP,
    sp.log: codes.LOG,
    Sigmoid: codes.SIGMOID,
    Absolute: codes.ABS,
    sp.sin: codes.SINE,
}
_IN_OTHER_TERMS: dict[type, Callable[..., sp.Expr]] = {
    Softplus: lambda x: -sp.log(Sigmoid(-x)),
    LogAddExp: lambda a, b: a + Softplus(b - a),
    Log1p: lambda x: sp.log(1 + x),
    Expm1: lambda x: Exp(x) - 1,
    Larger: lambda a, b: (a + b + Absolute(a - b)) / 2,
    sp.tanh: lambda x: 2 * Sigmoid(2 * x) - 1,
    LogCosh: lambda x: x + Softplus(-2 * x) - sp.log(2),
    sp.cosh: lambda x: (Exp(x) + Exp(-x)) / 2,
    sp.sinh: lambda x: (Exp(x) - Exp(-x)) / 2,
    sp.cos: lambda x: sp.sin(x + sp.pi / 2, evaluate=False),
    sp.tan: lambda x: sp.sin(x) / sp.cos(x),
}


class Taper:
    def __init__(self) -> None:
        self.tape = Tape()
        self._scalars: dict[sp.Expr, Any] = {sp.S.One: np.array(ONE)}
        self._definitions: dict[Definition, list[Floats]] = {}

    def record(self, expr: sp.Expr, grid: Grid) -> Any:
        """The steps that give `expr`, as an array that broadcasts to the grid's shape."""
        if expr.free_symbols:
            return self._record(expr, grid)
        if expr not in self._scalars:
            self._scalars[expr] = self._record(expr, grid)
        return self._scalars[expr]

    def _record(self, expr: sp.Expr, grid: Grid) -> Any:
        tape = self.tape
        if not varies(expr):
            return tape.constant(grid.value(expr))
        if isinstance(expr, Unknown):
            return tape.apply(codes.INPUT, grid.positions(expr))
        if isinstance(expr, Computed):
            return grid.entries(self._members(expr, grid)[expr.slot], expr.indexes).astype(np.int64)
        if isinstance(expr, Earlier):
            return grid.value(expr).astype(np.int64)
        if isinstance(expr, Shift):
            return tape.constant(0.0)
        if isinstance(expr, Loop):
            return self._sum(expr, grid)
        if expr.is_Pow:
            return self._power(expr.base, expr.exp, grid)
        if type(expr) in _IN_OTHER_TERMS:
            return self.record(_IN_OTHER_TERMS[type(expr)](*expr.args), grid)
        if is_choice_by_data(expr):
            sides = (self.record(side, grid) for side in expr.args[1:])
            return np.where(grid.value(expr.args[0]) != 0, *sides)
        if not (expr.is_Add or expr.is_Mul or type(expr) in _CODES):
            raise NoOutline
        steps = [self.record(arg, grid) for arg in expr.args]
        if expr.is_Add:
            return reduce(self._add, steps)
        return (
            reduce(tape.multiply, steps) if expr.is_Mul else tape.apply(_CODES[type(expr)], *steps)
        )

    def _members(self, read: Computed, grid: Grid) -> list[Floats]:
        """The steps that give each entry of a definition."""
        definition = definition_of(read)
        if definition not in self._definitions:
            if not is_short(read, grid.binding):
                raise NoOutline
            self._definitions[definition] = sweep(definition, Grid(grid.binding), self.record)
        return self._definitions[definition]

    def _add(self, left: Any, right: Any) -> Any:
        return self.tape.apply(codes.ADD, left, right)

    def _sum(self, loop: Loop, grid: Grid) -> Any:
        inner = grid.enter(loop.index, *loop.limits)
        if not inner.shape[0]:
            return self.tape.constant(0.0)
        if inner.shape[0] > _LONGEST_SUM:
            raise NoOutline
        terms = self.record(loop.body, inner) + np.zeros(
            (inner.shape[0], *(1,) * len(grid.shape)), int
        )
        if inner.live is not grid.live:
            terms = np.where(inner.live, terms, self.tape.constant(0.0))
        return reduce(self._add, terms)

    def _power(self, base: sp.Expr, exponent: sp.Expr, grid: Grid) -> Any:
        tape = self.tape
        halves = 2 * exponent if exponent.is_number else sp.nan
        if not (
            halves.is_finite and float(halves).is_integer() and abs(exponent) <= _HIGHEST_POWER
        ):
            return self.record(Exp(exponent * sp.log(Absolute(base))), grid)
        steps, (whole, half) = self.record(base, grid), divmod(abs(int(halves)), 2)
        factors = [steps] * whole + ([tape.apply(codes.ROOT, steps)] if half else [])
        product = reduce(tape.multiply, factors, np.array(ONE))
        return tape.apply(codes.RECIPROCAL, product) if exponent < 0 else product
