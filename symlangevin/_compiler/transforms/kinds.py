"""The constraints by the names that users give them, and what each asks of its variable."""

from typing import Any

import numpy as np
import sympy as sp

from ...errors import ModelError
from ..ir.program import Variable
from .base import Transform
from .circular import Circular
from .definite import Correlation, Covariance, Definite
from .dependent import Dependent
from .factors import CorrelationFactor, PackedFactor
from .ordered import Ordered
from .simplex import Simplex
from .zero_sum import ZeroSum

PACKED_FACTOR, CORRELATION_FACTOR = "_packed_factor", "_correlation_factor"
"""Private, for models from PyMC."""
KINDS: dict[str | None, type[Transform]] = {
    "simplex": Simplex,
    "ordered": Ordered,
    "sum_to_zero": ZeroSum,
    "correlation": Correlation,
    "covariance": Covariance,
    "circular": Circular,
    PACKED_FACTOR: PackedFactor,
    CORRELATION_FACTOR: CorrelationFactor,
    None: Dependent,
}
_IMPLIED = {"simplex": (0.0, 1.0), "correlation": (-1.0, 1.0), "circular": (-np.pi, np.pi)}
"""Bounds that say nothing more than the constraint does."""


def check_constraint(variable: Variable) -> None:
    name, constraint, shape = variable.name, variable.constraint, variable.shape
    if not isinstance(constraint, str) or constraint not in KINDS:
        known = ", ".join(f'"{kind}"' for kind in KINDS if kind and kind[0] != "_")
        raise ModelError(f"constraints gives {name} {constraint!r:.60}. Give one of {known}.")
    if issubclass(KINDS[constraint], Definite) and (len(shape) != 2 or shape[0] != shape[1]):
        raise ModelError(
            f"{name} has the shape {shape}, but a {constraint} matrix is square. "
            f"Declare it as MatrixSymbol({name!r}, K, K)."
        )
    if constraint != "circular" and not shape:
        raise ModelError(
            f'{name} is one number, but "{constraint}" speaks of the entries along an axis. '
            f"Declare it as IndexedBase({name!r}, shape=(K,))."
        )
    implied = _IMPLIED.get(constraint, (None, None))
    for bound, end in zip((variable.lower, variable.upper), implied, strict=True):
        if bound is not None and not _goes_with(bound, end, constraint):
            remedy = "Give one for all its entries." if constraint == "ordered" else "Remove it."
            raise ModelError(
                f'{name} has a bound or a sign, which "{constraint}" cannot honour. {remedy}'
            )


def _goes_with(bound: Any, implied: float | None, constraint: str) -> bool:
    if isinstance(bound, np.ndarray | sp.IndexedBase | sp.MatrixSymbol):
        return False
    return constraint == "ordered" or (bound.is_number and float(bound) == implied)


def axes_of(variable: Variable) -> tuple[int, ...]:
    """The axes that its transform sees. A column vector is constrained down its rows."""
    is_column = isinstance(variable.symbol, sp.MatrixSymbol) and variable.shape[1] == 1
    along = variable.constraint in ("simplex", "ordered", "sum_to_zero")
    return (0,) if is_column and along else tuple(range(len(variable.shape)))


def free_shape(variable: Variable, shape: tuple[int, ...]) -> tuple[int, ...]:
    if variable.constraint is None:
        return shape
    seen = tuple(sp.S(shape[axis]) for axis in axes_of(variable))
    found = tuple(map(int, KINDS[variable.constraint].free_shape(seen)))
    if not all(found):
        raise ModelError(
            f'{variable.name} has the shape {shape}, so under "{variable.constraint}" it can take '
            "only one value. Give it 2 entries or more along that axis, or write that value in."
        )
    return found
