"""Read a distribution of `sympy.stats`, and the values that go with it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from .._compiler.bind.data import as_floats
from .._compiler.ir.text import brief
from .._compiler.lower.expressions import as_expression
from ..errors import ModelError
from .densities import CONTINUOUS


@dataclass(frozen=True)
class Law:
    """`source` is `shift + scale * X`, where X is of `family`, with SymPy's `args`."""

    source: sp.Basic
    family: str
    args: tuple[sp.Basic, ...]
    shift: sp.Expr = sp.S.Zero
    scale: sp.Expr = sp.S.One

    def standard(self, value: sp.Expr) -> sp.Expr:
        """The value of X."""
        return (value - self.shift) / self.scale

    def parameters(self) -> list[sp.Expr]:
        args = self.args
        if self.family == "Gumbel":
            args = (*args[:2], _flag(args[2]))
        return [scalar(arg, f"A parameter of {self.family}") for arg in args]

    def check_moves(self) -> None:
        if (self.shift, self.scale) != (0, 1) and self.family not in CONTINUOUS:
            raise ModelError(
                f"{brief(self.source)} shifts or scales a {self.family} variable, and only a "
                "continuous scalar one can be. Change its parameters, or the value, instead."
            )


def read_law(distribution: Any) -> Law:
    from sympy.stats.rv import Distribution, RandomSymbol  # Importing it takes a while.

    def law(of: Any, *moves: sp.Expr) -> Law:
        return Law(distribution, type(of).__name__.removesuffix("Distribution"), of.args, *moves)

    if isinstance(distribution, Distribution):
        return law(distribution)
    found = distribution.atoms(RandomSymbol) if isinstance(distribution, sp.Expr) else set()
    if len(found) == 1 and hasattr((symbol := found.pop()).pspace, "distribution"):
        if distribution == symbol:
            return law(symbol.pspace.distribution)
        hole = sp.Dummy()
        form = hole**2 if symbol.is_Matrix else distribution.xreplace({symbol: hole})
        if not (scale := form.diff(hole)).has(hole) and scale != 0:
            return law(symbol.pspace.distribution, form.xreplace({hole: sp.S.Zero}), scale)
    raise ModelError(
        f"{brief(distribution)} is not one distribution of sympy.stats, nor a + b times one. Give "
        "one such as Normal('y', mu, sigma), with plain symbols (not distributions) as parameters."
    )


def _flag(minimum: sp.Basic) -> sp.Expr:
    if minimum not in (sp.true, sp.false, 0, 1):
        raise ModelError(
            f"The minimum of a Gumbel is {brief(minimum)}, which does not say which way it leans. "
            "Give True or False."
        )
    return sp.S(int(bool(minimum)))


def scalar(value: Any, what: str) -> sp.Expr:
    expr = as_expression(value, what)
    if isinstance(expr, sp.MatrixExpr) and expr.shape == (1, 1):
        return expr[0, 0]
    if isinstance(expr, sp.MatrixExpr | sp.IndexedBase) or not isinstance(expr, sp.Expr):
        raise ModelError(
            f"{what}, {brief(expr)}, is not one number. Give one entry, such as y[i], and put "
            "the term in a Sum over i."
        )
    return expr


def _array(value: Any) -> sp.Basic:
    if isinstance(value, np.ndarray) and value.dtype != object:
        value = as_floats(value, "The value").tolist()
    array = as_expression(value, "The value")
    if isinstance(array, sp.MatrixBase) and array.shape == (1, 1):
        # SymPy wraps a lone array, as in Multinomial("y", n, p), in a list.
        array = array[0, 0] if isinstance(array[0, 0], sp.IndexedBase) else array
    if isinstance(array, sp.IndexedBase) and array.shape and len(array.shape) <= 2:
        indexes = sp.Dummy(integer=True), sp.Dummy(integer=True)
        entry = array[indexes[: len(array.shape)]]
        return sp.FunctionMatrix(*(*array.shape, 1)[:2], sp.Lambda(indexes, entry))
    return array


def column(value: Any, family: str) -> sp.MatrixExpr:
    vector = _array(value)
    if isinstance(vector, sp.MatrixExpr) and 1 in vector.shape:
        return vector if vector.cols == 1 else sp.Transpose(vector)
    raise ModelError(
        f"{brief(value if isinstance(value, sp.Basic) else vector)} is not a vector, which a "
        f"{family} needs. Give a list, a row or column matrix, or an IndexedBase with one axis."
    )


def square(value: Any, family: str) -> sp.MatrixExpr:
    matrix = _array(value)
    if isinstance(matrix, sp.MatrixExpr) and not sp.S(matrix.rows - matrix.cols).is_nonzero:
        return matrix
    raise ModelError(
        f"{brief(value if isinstance(value, sp.Basic) else matrix)} is not a square matrix, which "
        f"a {family} needs. Give a list of rows, a matrix, or an IndexedBase with two axes."
    )
