"""A potential's derivatives, as SymPy objects in the user's own symbols."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, count, islice
from typing import Any

import sympy as sp

from .describe import Definitions, describe, names_in_use
from .ir.calculus import tangent
from .ir.definitions import walk_through
from .ir.deltas import Contraction
from .ir.functions import Equal
from .ir.nodes import Extent, Unknown, fresh_index
from .ir.program import Range
from .lower.expressions import as_expression
from .lower.frontend import FrontEnd
from .model import Model


@dataclass(frozen=True)
class _Entry:
    """The general entry of a variable. An axis of length 1 has the index 0 and no range."""

    slot: int
    indexes: tuple[sp.Expr, ...]
    ranges: tuple[Range, ...]

    def seed(self, unknown: Unknown) -> sp.Expr:
        if unknown.slot != self.slot:
            return sp.S.Zero
        pairs = zip(unknown.indexes, self.indexes, strict=True)
        return sp.Mul(*(Equal(used, own) for used, own in pairs if own != 0))


class Derivatives:
    """The derivatives of a potential, as SymPy objects. Each is built when first asked for.

    They are derivatives of the potential that is sampled, so they agree with
    `Potential.gradient` and `Potential.hessian`. For a bounded variable, that potential includes
    the log-Jacobian, and the derivative is taken in the unconstrained variable (log(sigma) for a
    positive sigma); the result is still written in terms of sigma itself.

    The form of each result follows the model's variables:

    - All scalars: a `Matrix`, in the order of `vars`.
    - One array or matrix: an expression for the general entry, in the free `indexes` (and, for
      the Hessian, `second_indexes`).
    - Several variables, not all scalars: a dict of such expressions. Its keys are the variables,
      or pairs of them for the Hessian.
    """

    def __init__(self, expr: Any, model: Model) -> None:
        self._expr, self._given = expr, model
        self._variables = model.program.variables
        self._definitions = Definitions(model.program)

    @property
    def where(self) -> dict[sp.Basic, sp.Expr]:
        """The definitions of the arrays that the derivatives built so far read, in the form of
        `Potential`'s own `where`: recurrences and their derivatives, factors, and so on."""
        return dict(self._definitions.where)

    @property
    def data(self) -> dict[sp.Basic, Any]:
        """What those read beside the model's data: an ODE's steps, and angles' centres."""
        return dict(self._definitions.data)

    @property
    def indexes(self) -> tuple[sp.Symbol, ...]:
        """The free indexes of an entry of the gradient, or of a row of the Hessian.

        A variable takes one for each of its axes, from the front. An axis declared with the
        length 1, such as the second of a column vector, takes none.
        """
        return self._names[: len(self._names) // 2]

    @property
    def second_indexes(self) -> tuple[sp.Symbol, ...]:
        """The free indexes of a column of the Hessian, taken in the same way."""
        return self._names[len(self._names) // 2 :]

    @cached_property
    def gradient(self) -> Any:
        """The first derivatives of U."""
        return self._vector(self._slopes)

    @cached_property
    def hessian(self) -> Any:
        """The second derivatives of U. At a kink, such as that of `Abs`, they hold no spike."""
        columns = self._entries()
        blocks = {
            (row.slot, column.slot): self._written(second, row, column)
            for row, slope in zip(self._rows, self._slopes, strict=True)
            for column, second in zip(columns, _tangents(slope, columns), strict=True)
        }
        symbols = [variable.symbol for variable in self._variables]
        if self._all_scalars:
            return sp.ImmutableMatrix(len(symbols), len(symbols), list(blocks.values()))
        if len(symbols) == 1:
            return blocks[0, 0]
        return {(symbols[a], symbols[b]): block for (a, b), block in blocks.items()}

    @cached_property
    def laplacian_gradient(self) -> Any:
        """The Laplacian of each entry of the gradient, which is the gradient of the Laplacian."""
        entries, terms = self._entries(), []
        for entry, slope in zip(entries, _tangents(self._model.potential, entries), strict=True):
            term = tangent(slope, entry.seed, entry.ranges)
            for span in entry.ranges:
                term = Contraction.over_axis(term, span)
            terms.append(self._contraction.everywhere(term, ()))
        return self._vector(_tangents(sp.Add(*terms), self._rows))

    @cached_property
    def _model(self) -> Model:
        """The model lowered again, with its written-out sums left as they are."""
        expr, data = as_expression(self._expr, "The potential"), self._given.data
        front = FrontEnd(self._variables, data, [expr], self._given.program.where, rolls=False)
        program = front.program([front.potential(expr)])
        return Model.bound(replace(program, switches=()), data, self._given.choices)

    @cached_property
    def _contraction(self) -> Contraction:
        return Contraction(lambda size: describe(size, self._model.program, self._model.binding))

    @cached_property
    def _rows(self) -> list[_Entry]:
        return self._entries()

    @cached_property
    def _slopes(self) -> list[sp.Expr]:
        pairs = zip(self._rows, _tangents(self._model.potential, self._rows), strict=True)
        return [self._contraction.everywhere(slope, row.ranges) for row, slope in pairs]

    @cached_property
    def _names(self) -> tuple[sp.Symbol, ...]:
        program = self._given.program
        taken = names_in_use(program) | set(program.index_names.values())
        names = (name for name in chain("klmpqr", (f"k{n}" for n in count(1))) if name not in taken)
        rank = max(len(row.ranges) for row in self._rows)
        return tuple(sp.Symbol(name, integer=True) for name in islice(names, 2 * rank))

    @property
    def _all_scalars(self) -> bool:
        return not any(variable.shape for variable in self._variables)

    def _entries(self) -> list[_Entry]:
        entries = []
        for slot, variable in enumerate(self._variables):
            shape = (
                variable.shape if variable.constraint is None else self._given.binding.shapes[slot]
            )
            indexes = [sp.S.Zero if extent == 1 else fresh_index() for extent in shape]
            ranges = [
                Range(index, "", sp.S.Zero, Extent(Unknown(slot), axis) - 1)
                for axis, index in enumerate(indexes)
                if index != 0
            ]
            entries.append(_Entry(slot, tuple(indexes), tuple(ranges)))
        return entries

    def _vector(self, parts: Any) -> Any:
        written = [self._written(part, row) for row, part in zip(self._rows, parts, strict=True)]
        if self._all_scalars:
            return sp.ImmutableMatrix(written)
        if len(written) == 1:
            return written[0]
        return {v.symbol: part for v, part in zip(self._variables, written, strict=True)}

    def _written(self, expr: sp.Expr, *entries: _Entry) -> sp.Expr:
        names = {
            span.index: name
            for entry, own in zip(entries, (self.indexes, self.second_indexes), strict=False)
            for span, name in zip(entry.ranges, own, strict=False)
        }
        expr = self._contraction.everywhere(expr, [r for entry in entries for r in entry.ranges])
        return describe(
            expr, self._model.program, self._model.binding, names, definitions=self._definitions
        )


def _tangents(expr: sp.Expr, entries: Sequence[_Entry]) -> Iterator[sp.Expr]:
    """The derivative by each entry, from only the terms that read its variable."""
    terms = defaultdict(list)
    for term in sp.Add.make_args(expr):
        for slot in {node.slot for node in walk_through(term) if isinstance(node, Unknown)}:
            terms[slot].append(term)
    for entry in entries:
        yield sp.Add(*(tangent(term, entry.seed, entry.ranges) for term in terms[entry.slot]))
