"""Take what the user gives as an expression."""

from typing import Any

import numpy as np
import sympy as sp
from sympy.logic.boolalg import Boolean

from ...errors import ModelError
from ..limits import check_expression


def as_expression(value: Any, what: str) -> sp.Basic:
    """The user's value as immutable SymPy. Text is never parsed: that would run it as code."""
    if isinstance(value, list | tuple) and value:
        rows = [row if isinstance(row, list | tuple) else [row] for row in value]
        if len({len(row) for row in rows}) == 1:
            return sp.ImmutableMatrix([[as_expression(x, what) for x in row] for row in rows])
    if isinstance(value, sp.MatrixBase | sp.Expr | Boolean):
        check_expression(value, what)
        return sp.ImmutableMatrix(value) if isinstance(value, sp.MatrixBase) else value
    if isinstance(value, int | float | np.integer | np.floating):
        return sp.S(value)
    raise ModelError(
        f"{what} is a {type(value).__name__}, not a SymPy expression. Build it from SymPy symbols."
    )
