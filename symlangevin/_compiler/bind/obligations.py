"""Check indexes, limits and sizes against the data. The kernels check nothing."""

from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from ..._arrays import Array
from ...errors import ModelError
from ..ir.points import every_point, ranges_of
from ..ir.program import Binding, Obligation
from ..ir.text import at_row, brief

MAX_LOOP = 10**9
_LARGEST_INDEX = 2.0**53


def discharge(obligation: Obligation, binding: Binding) -> None:
    """Raise `ModelError` at the first point where the obligation fails.

    Only the loops that it depends on count: a kernel may lift a read out of the others, even out
    of one that is empty.
    """
    context = obligation.context
    needed = sp.Tuple(*obligation.values, *context.guards)
    for grid in every_point(binding, ranges_of(needed, context.ranges)):
        grid = replace(grid, unknowns=_anywhere)
        values = [grid.value(value) for value in obligation.values]
        with np.errstate(all="ignore"):
            failed = _FAILS[obligation.kind](*values)
        for guard in context.guards:
            failed = failed & (grid.value(guard) != 0)
        if np.any(failed):
            point = np.argmax(failed)
            indexes = {index: int(array[point]) for index, array in grid.indexes.items()}
            source, place = at_row(obligation.source, context.ranges, indexes)
            found = (float(np.broadcast_to(value, grid.shape)[point]) for value in values)
            message = _MESSAGES[obligation.kind]
            raise ModelError(message(replace(obligation, source=source), place, *found))


def _anywhere(positions: Array) -> Array:
    """Values for the unknowns, with no pattern in them."""
    return np.sin(1.0 + positions**2.0) / 2


def _index_message(obligation: Obligation, place: str, index: float, extent: float) -> str:
    source = obligation.source
    name = obligation.name or brief(source.args[0])
    axis = f" along axis {obligation.axis}" if len(source.args) > 2 else ""
    ranges = [r for r in obligation.context.ranges if r.index == obligation.values[0]]
    if obligation.remedy:
        remedy = obligation.remedy
    elif ranges and ranges[0].name and index == extent:
        start = ranges[0].lower if ranges[0].lower.is_Integer else "..."
        remedy = (
            "SymPy's Sum includes its upper limit: "
            f"write ({ranges[0].name}, {start}, {extent - 1:.0f})."
        )
    elif any(index.atoms(sp.Indexed, MatrixElement) for index in source.args[1:]):
        remedy = "Codes count from 0: subtract 1 from codes that start at 1, and drop missing ones."
    else:
        remedy = "Indexes count from 0 and do not wrap around: narrow the limits."
    reading = "" if ranges and place else f", which is entry {index:.0f}"
    return (
        f"{brief(source)} is read{place}{reading}, but {name} has {extent:.0f} entries{axis} "
        f"(0 to {extent - 1:.0f}).\n{remedy}"
    )


def _limits_message(obligation: Obligation, place: str, lower: float, upper: float) -> str:
    runs = (
        f"In {brief(obligation.source)}, {obligation.name} runs from {lower:g} to {upper:g}{place}"
    )
    if upper < lower - 1:
        return f"{runs}. SymPy would negate a sum with reversed limits: put the lower one first."
    if upper - lower < MAX_LOOP:
        return f"{runs}, too far from 0 to count in. Shift the index."
    return f"{runs}, past the limit of {MAX_LOOP:,} terms. Check the limits, or cut the sum short."


def _bad_limits(lower: Any, upper: Any) -> Any:
    return ~((upper >= lower - 1) & (upper - lower < MAX_LOOP) & (abs(upper) < _LARGEST_INDEX))


def _holds_message(obligation: Obligation, place: str, holds: float, value: float) -> str:
    reason = obligation.name.replace("{value}", f"{value:g}").replace("{place}", place)
    return f"{brief(obligation.source)} {reason}"


def _whole_message(obligation: Obligation, place: str, value: float) -> str:
    return (
        f"An index or limit of {brief(obligation.source)} is {value:g}{place}, which is not a "
        "whole number. Give integer codes and sizes, or use floor()."
    )


def _agree_message(obligation: Obligation, place: str, a: float, b: float) -> str:
    return (
        f"The shapes in {brief(obligation.source)} disagree: {a:g} entries meet {b:g}. "
        "Check the sizes, and whether a transpose is missing."
    )


def _undefined_message(obligation: Obligation, place: str, *indexes: float) -> str:
    entry = obligation.name.format(*map(int, indexes))
    return (
        f"where leaves {obligation.source}[{entry}] undefined. Give it a key of its own, or add "
        "one with a free index, which covers all the entries that the others leave."
    )


def _asymmetric(entry: Any, mirrored: Any) -> Any:
    return np.abs(entry - mirrored) > 1e-9 * np.fmax.reduce(np.abs(entry), axis=None)


def _symmetric_message(obligation: Obligation, place: str, entry: float, mirrored: float) -> str:
    return (
        f"{brief(obligation.source)} is not symmetric{place}: an entry is {entry:g} where its "
        f"mirror image is {mirrored:g}. A Cholesky factor needs that, and so do an inverse and a "
        'determinant past 4 rows. Correct it; if it is a variable, constrain it as a "covariance".'
    )


_FAILS: dict[str, Any] = {
    "index": lambda index, extent: ~((index >= 0) & (index < extent)),
    "limits": _bad_limits,
    "whole": lambda value: ~(np.abs(value - np.rint(value)) < 1e-9),
    "agree": np.not_equal,
    "symmetric": _asymmetric,
    "defined": lambda *indexes: np.isfinite(sum(indexes)),
    "order": lambda holds, value: holds == 0,
    "support": lambda holds, value: holds == 0,
    "holds": lambda holds, value: holds == 0,
}
_MESSAGES: dict[str, Any] = {
    "index": _index_message,
    "limits": _limits_message,
    "whole": _whole_message,
    "agree": _agree_message,
    "symmetric": _symmetric_message,
    "defined": _undefined_message,
    "order": _holds_message,
    "support": _holds_message,
    "holds": _holds_message,
}
