"""What every function of our own has."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy as sp


class Primitive(sp.Function):
    """A function that is computed as one step, for accuracy or to keep SymPy from rewriting it."""

    @staticmethod
    def textbook(*args: sp.Expr) -> sp.Expr:
        """The same function in SymPy's own terms."""
        raise TypeError("every primitive defines its textbook form")

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        return cls.textbook(*args) if all(arg.is_number for arg in args) else None


@dataclass(frozen=True)
class Rule:
    """A function's name in generated code, and its NumPy version."""

    name: str
    numpy: Callable[..., Any]
