"""The records that the compiler's stages hand on."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any, Literal

import numpy as np
import sympy as sp

from ..._arrays import Floats, Ints


@dataclass(frozen=True)
class Variable:
    """One of the user's variables. `shape` and the bounds are in the user's symbols.

    A bound is `None` (open), an array of numbers, or an expression in the data and in earlier
    variables. `is_coupled` says that an entry does not follow from one unknown and fixed bounds.
    """

    name: str
    symbol: sp.Basic
    shape: tuple[sp.Expr, ...]
    lower: sp.Expr | Floats | None = None
    upper: sp.Expr | Floats | None = None
    constraint: str | None = None
    is_coupled: bool = False


@dataclass(frozen=True)
class Given:
    """A data slot that the user fills, or a size that is read off the data's shapes."""

    name: str
    symbol: sp.Basic


@dataclass(frozen=True, eq=False)
class Table:
    """A data slot of numbers lifted out of the expression itself.

    With `of_starts` the numbers are variable slots, and binding turns each into its position in
    the unconstrained vector.
    """

    values: Floats
    of_starts: bool = False


@dataclass(frozen=True)
class Derived:
    """A data slot computed from a square matrix of data: `entry` at (`row`, `column`).

    "definite" is only a check, that the matrix is a covariance; nothing reads its slot.
    """

    operation: Literal["inverse", "slogdet", "cholesky", "definite"]
    entry: sp.Expr
    row: sp.Symbol
    column: sp.Symbol
    size: sp.Expr
    source: sp.Basic


@dataclass(frozen=True)
class Centres:
    """A data slot with the middle of the turn over which each angle of a variable is sampled."""

    variable: int


@dataclass(frozen=True)
class Mesh:
    """A data slot with the stages of an ODE's solver: see `bind/mesh.py`.

    `gap` is the time before each output, at the points of `ranges`. The last runs over the outputs.
    """

    table: Literal["stages", "ends"]
    gap: sp.Expr
    ranges: tuple["Range", ...]


Slot = Given | Table | Derived | Centres | Mesh


@dataclass(frozen=True, eq=False)
class Choices:
    """The data that the library picks.

    An ODE takes about `steps` steps between two outputs, each then halved `halvings` times.
    `centres` has those of the circular variables, by slot.
    """

    steps: float = 8.0
    halvings: int = 0
    centres: dict[int, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Range:
    """An index, the user's name for it, and its limits, both of which count.

    A loop made from written-out terms keeps in `holes` what stood for each symbol in each term.
    """

    index: sp.Symbol
    name: str
    lower: sp.Expr
    upper: sp.Expr
    holes: dict[sp.Basic, tuple[sp.Basic, ...]] = field(default_factory=dict, compare=False)

    @property
    def length(self) -> sp.Expr:
        return self.upper - self.lower + 1

    @property
    def offset(self) -> sp.Expr:
        """The index, counted from 0."""
        return self.index - self.lower


def volume(ranges: Sequence[Range]) -> sp.Expr:
    return sp.Mul(*(span.length for span in ranges))


@dataclass(frozen=True)
class Context:
    """Where a term is evaluated: inside these loops, where these conditions on the data hold."""

    ranges: tuple[Range, ...] = ()
    guards: tuple[sp.Expr, ...] = ()


@dataclass(frozen=True)
class Obligation:
    """Something that the data must satisfy, about the user's term `source`.

    - "index": `values` is (index, extent) for axis `axis` of array `name`, or else of the array
      that `source` reads. It may have a `remedy`.
    - "limits": `values` is (lower, upper).
    - "whole": `values` is one number, which must be an integer.
    - "agree": `values` is two sizes, which must be equal.
    - "symmetric": `values` is two entries of a matrix, which must be equal whatever the unknowns.
    - "defined": `values` begins with the indexes of an entry that `where` leaves out, so it
      must have no point. `name` shows them, with {0}, {1} and so on to fill in.
    - "support", "order", "holds": `values` is a condition that must hold, and a number to show if
      it does not. `name` is the rest of the message, with {value} and {place} to fill in.
    """

    kind: Literal[
        "index", "limits", "whole", "agree", "symmetric", "defined", "order", "support", "holds"
    ]
    values: tuple[sp.Expr, ...]
    context: Context
    source: sp.Basic
    name: str = ""
    axis: int = 0
    remedy: str = ""


@dataclass(frozen=True)
class Switch:
    """A condition, sign or floor of a variable, where the potential might jump.

    `body` is the terms that hold `node`, in the innermost loop around it.
    """

    node: sp.Expr
    body: sp.Expr
    context: Context
    source: sp.Basic


@dataclass(frozen=True)
class Output:
    """An array to compute: `body` at each point of `ranges`, in C order.

    It follows the output before it, unless `place` gives each entry's position.
    """

    name: str
    body: sp.Expr
    ranges: tuple[Range, ...] = ()
    is_condition: bool = False
    place: sp.Expr | None = None


@dataclass(frozen=True)
class Coupled:
    """A variable whose entries do not each follow from one unknown and fixed bounds.

    `values` gives it on the user's scale. `unknowns` is the inverse, in which `Auxiliary` reads the
    variables on that scale, and `owners` is the flat position of the entry that each unknown moves
    most directly.
    """

    values: Output
    unknowns: Output
    owners: Output
    is_interval: bool


@dataclass(frozen=True)
class Program:
    """A model in the loop representation, whatever its data.

    `outputs` holds the potential (log-Jacobian included), or a diffusion's coefficients, and then
    any observables. `bounds` has each variable's lower and upper bounds as outputs.
    `index_names` remembers the index that the user wrote on each (array name, axis). `coupled` is
    by slot. `where` is the user's own mapping, which later expressions may use too.
    `log_jacobian` is the part that the potential has from the change of variables.
    """

    variables: tuple[Variable, ...]
    slots: tuple[Slot, ...]
    outputs: tuple[Output, ...]
    bounds: tuple[tuple[Output | None, Output | None], ...]
    obligations: tuple[Obligation, ...]
    index_names: dict[tuple[str, int], str] = field(default_factory=dict)
    switches: tuple[Switch, ...] = ()
    coupled: dict[int, Coupled] = field(default_factory=dict)
    where: dict[sp.Basic, Any] = field(default_factory=dict)
    log_jacobian: sp.Expr = sp.S.Zero


@dataclass(frozen=True, eq=False)
class Binding:
    """The numbers that a program runs on: an array per data slot, and the shape of each variable's
    unknowns."""

    arrays: tuple[Floats, ...]
    shapes: tuple[tuple[int, ...], ...]

    @cached_property
    def starts(self) -> Ints:
        """Where each variable begins in the unconstrained vector, and then where that ends."""
        return np.cumsum([0, *map(prod, self.shapes)])

    @cached_property
    def data_starts(self) -> Ints:
        """The same for the data arrays, laid end to end."""
        return np.cumsum([0, *(array.size for array in self.arrays)])

    @property
    def dim(self) -> int:
        return int(self.starts[-1])
