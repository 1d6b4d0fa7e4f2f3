"""The limits on a model's size. Each is checked before the time or memory it guards is spent."""

from collections.abc import Iterator, Sequence
from math import prod

import sympy as sp

from ..errors import ModelError
from .ir.definitions import Definition, definitions_in
from .ir.evaluate import Grid
from .ir.nodes import Fold, free_indexes, height
from .ir.points import ranges_of, some_points
from .ir.program import Binding, Derived, Mesh, Program, Range
from .ir.text import brief

MAX_DEPTH = 100
"""Operations inside one another, in the user's expression."""
MAX_PARTS = 1_000_000
"""The arguments of all its operations, where an operation that is used again counts once."""
MAX_OPERATIONS = 10_000
"""Distinct operations that are left to compile, once like terms have become loops."""
MAX_NESTED_LOOPS = 12
MAX_BRANCHES = 64
MAX_WORK = 10**10
"""Loop steps in one evaluation."""
MAX_OUTPUT = 10**8
"""Entries of all the observables together."""
MAX_INVERSE = 5_000
"""Rows of a data matrix that is inverted."""
MAX_TIMES = 1_000_000
"""Rows of an ODE's solution, over all its subjects."""
_SHORT_TURNS, _SHORT_WORK = 200, 3000

_REPEATS, _REPEATED_OPERATIONS = 5, 20
_WRITE_A_SUM = "Put the numbers in data arrays, and write a Sum over an index."


def check_expression(expr: sp.Basic, what: str) -> None:
    """Refuse an expression that is too large or deep. Nothing here recurses, or prints it."""
    measured: dict[int, tuple[int, int]] = {}
    alive = []  # Some nodes make their arguments on demand, and a freed id would be used again.
    stack: list[tuple[sp.Basic, Sequence[sp.Basic] | None]] = [(expr, None)]
    distinct = 0
    while stack:
        node, parts = stack.pop()
        if parts is not None:
            sizes, depths = zip(*(measured.get(id(part), (1, 0)) for part in parts), strict=True)
            size, depth = measured[id(node)] = 1 + sum(sizes), _levels(node) + max(depths)
            _check_measures(what, distinct, size, depth)
        elif id(node) not in measured and (parts := _parts_of(node)):
            distinct += len(parts)
            alive.append(parts)
            _check_measures(what, distinct, 0, 0)
            stack.append((node, parts))
            stack.extend((part, None) for part in parts if part.is_Matrix or part.args)


def _check_measures(what: str, distinct: int, with_repeats: int, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise ModelError(
            f"{what} nests operations more than {MAX_DEPTH} deep, which is the limit. Write a "
            "recurrence with where={h[t]: ...}, or give its parts names there."
        )
    if distinct > MAX_PARTS or with_repeats > _REPEATS * MAX_PARTS:
        raise ModelError(
            f"{what} is past the limit of {MAX_PARTS:,} distinct parts, or "
            f"{_REPEATS * MAX_PARTS:,} with repeats. {_WRITE_A_SUM}"
        )


def _parts_of(node: sp.Basic) -> Sequence[sp.Basic]:
    if isinstance(node, sp.IndexedBase | sp.MatrixSymbol):
        return ()
    return [*node.todok().values()] if isinstance(node, sp.MatrixBase) else node.args


def _levels(node: sp.Basic) -> int:
    """Each piece of a `Piecewise`, and each factor of a matrix product, lies inside the last."""
    return len(node.args) if isinstance(node, sp.Piecewise | sp.MatMul) else 1


def check_operations(count: int, with_repeats: int = 0) -> None:
    if count > MAX_OPERATIONS or with_repeats > _REPEATED_OPERATIONS * MAX_OPERATIONS:
        raise ModelError(
            f"The model is past the limit of {MAX_OPERATIONS:,} operations to compile "
            f"({_REPEATED_OPERATIONS * MAX_OPERATIONS:,} with repeats), even with its like terms "
            f"turned into loops. {_WRITE_A_SUM}"
        )


def check_nesting(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ModelError(
            f"The model has more than {limit} {what} inside one another, which is the limit. "
            "Compute the inner part beforehand and pass it as data."
        )


def check_work(program: Program, binding: Binding) -> None:
    """Refuse a model whose loops would not finish, or whose outputs would not fit."""
    entries = 0.0
    for output in program.outputs:
        entries += count_points(output.ranges, binding)
        if entries > MAX_OUTPUT:
            raise ModelError(
                f"With {output.name}, the outputs have {entries:.3g} entries; the limit is "
                f"{MAX_OUTPUT:,}. Ask for a sum over an index, or for fewer entries."
            )
        check_steps(output.name, output.body, output.ranges, binding)


def check_mesh(slot: Mesh, binding: Binding) -> None:
    if not 1 <= (count := count_points(slot.ranges, binding)) <= MAX_TIMES:
        raise ModelError(
            f"An ODE is asked for {count:.3g} rows in all, and can give from 1 to {MAX_TIMES:,}. "
            "Check the shape of its array."
        )


def check_derived(slot: Derived, binding: Binding) -> None:
    check_steps(slot.source, slot.size, (), binding)
    size = float(Grid(binding).value(slot.size))
    if not 1 <= size <= MAX_INVERSE:
        raise ModelError(
            f"{brief(slot.source)} has {size:g} rows, and a matrix is inverted (or its determinant "
            f"taken) only from 1 up to {MAX_INVERSE:,}. Write the model in terms of the precision "
            "matrix."
        )
    ranges = [Range(index, "", sp.S.Zero, slot.size - 1) for index in (slot.row, slot.column)]
    check_steps(slot.source, slot.entry, ranges, binding)


def check_steps(
    name: str | sp.Basic, expr: sp.Basic, ranges: Sequence[Range], binding: Binding
) -> None:
    total = 0.0
    for steps in _all_steps(expr, ranges, binding):
        total += steps
        if total > MAX_WORK:
            raise ModelError(
                f"The sums in {brief(name)} take about {total:.2g} steps for one evaluation; the "
                f"limit is {MAX_WORK:.0e}. Check their limits, or sum the data up beforehand."
            )


def count_steps(expr: sp.Expr, ranges: Sequence[Range], binding: Binding) -> float:
    """About how many loop steps `expr` takes, at all the points of `ranges` together."""
    return sum(_all_steps(expr, ranges, binding))


def is_short(expr: sp.Expr, binding: Binding) -> bool:
    """Whether NumPy can follow the definitions that `expr` reads in some hundredths of a second."""
    found = definitions_in(expr)
    steps = (len(d.clauses) * Grid(binding).value(d.steps or sp.S.One) for d in found)
    return bool(sum(steps) <= _SHORT_TURNS and sum(_steps_within(found, binding)) <= _SHORT_WORK)


def _all_steps(expr: sp.Basic, ranges: Sequence[Range], binding: Binding) -> Iterator[float]:
    yield from _steps(expr, tuple(ranges), binding, set())
    yield from _steps_within(definitions_in(expr), binding)


def _steps_within(definitions: Sequence[Definition], binding: Binding) -> Iterator[float]:
    for definition in definitions:
        for clause in definition.clauses:
            yield count_points(loops := definition.loops(clause), binding)
            yield from _steps(clause.body, loops, binding, set())


def count_points(ranges: Sequence[Range], binding: Binding) -> float:
    """Exact for a box, and else an estimate."""
    if any(free_indexes(span.lower) | free_indexes(span.upper) for span in ranges):
        return some_points(binding, ranges, 64)[1]
    grid = Grid(binding)
    lengths = (float(grid.value(span.upper)) - float(grid.value(span.lower)) + 1 for span in ranges)
    return prod(length if length > 0 else 0.0 for length in lengths)


def _steps(
    expr: sp.Basic, ranges: tuple[Range, ...], binding: Binding, seen: set[object]
) -> Iterator[float]:
    """Each loop's steps, after those of the loops in its limits. Invariants count once."""
    if not height(expr) or (expr, ranges) in seen:
        return
    seen.add((expr, ranges))
    if not isinstance(expr, Fold):
        for arg in expr.args:
            yield from _steps(arg, ranges, binding, seen)
        return
    yield from _steps(sp.Tuple(*expr.limits), ranges, binding, seen)
    inner = (*ranges_of(expr, ranges), Range(expr.index, "", *expr.limits))
    yield count_points(inner, binding)
    yield from _steps(expr.body, inner, binding, seen)
