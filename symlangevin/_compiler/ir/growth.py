"""Bound what the compiler's own stages make of a model. `limits.py` bounds what the user gives.

SymPy substitutes, compares and sorts by walking trees, so a stage takes time by the size of its
expressions with repeats. Stable forms and derivatives can multiply that at each level of nesting.
"""

from functools import lru_cache

import sympy as sp

from ...errors import ModelError

MAX_TREE = 1_000_000
"""Nodes, with repeats, of any expression that a stage builds."""
MAX_STATEMENTS = 100_000
MAX_FLOW = 500_000
"""Statements times loops and branches, in one function. Numba's memory grows at least so fast."""

_REMEDY = "Put like terms in arrays and write a Sum over an index, or nest them less deeply."


@lru_cache(maxsize=1 << 14)
def tree_size(expr: sp.Expr) -> int:
    return 1 + sum(map(tree_size, expr.args))


def bounded(expr: sp.Expr) -> sp.Expr:
    if tree_size(expr) > MAX_TREE:
        raise ModelError(
            f"In stable forms, or differentiated, the model grows past the limit of {MAX_TREE:,} "
            f"parts. {_REMEDY}"
        )
    return expr


def check_code(statements: int, branches: int) -> None:
    if statements > MAX_STATEMENTS or statements * branches > MAX_FLOW:
        raise ModelError(
            f"The model's code would pass {statements:,} statements and {branches:,} loops and "
            f"branches. The limit is {MAX_STATEMENTS:,} statements, and {MAX_FLOW:,} for the "
            f"product of the two, beyond which compiling takes many gigabytes. {_REMEDY}"
        )
