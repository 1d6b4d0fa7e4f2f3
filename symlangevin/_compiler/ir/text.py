"""The user's expressions as text for messages."""

from collections.abc import Mapping, Sequence

import sympy as sp

from .program import Range


def index_name(symbol: sp.Basic) -> str:
    """The user's name for an index. One that SymPy made up has none."""
    return "" if isinstance(symbol, sp.Dummy) else str(symbol)


def at_row(
    source: sp.Basic, ranges: Sequence[Range], indexes: Mapping[sp.Symbol, int]
) -> tuple[sp.Basic, str]:
    """The term as the user wrote it at these indexes, and words such as " at i = 3"."""
    for span in reversed(ranges):
        holes = {hole: column[indexes.get(span.index, 0)] for hole, column in span.holes.items()}
        filled = _filled(source, holes)
        source = source if filled is None else filled
    where = [f"{r.name} = {indexes[r.index]}" for r in ranges if r.name and r.index in indexes]
    return source, f" at {', '.join(where)}" if where else ""


def _filled(source: sp.Basic, holes: Mapping[sp.Basic, sp.Basic]) -> sp.Basic | None:
    try:
        return source.xreplace(holes)
    except (IndexError, TypeError, ValueError):  # SymPy may object to the very fault reported.
        return None


def brief(expr: sp.Basic | str) -> str:
    """An expression as text, short enough for a message."""
    text = str(expr)
    return text if len(text) <= 120 else f"{text[:75]} ... {text[-40:]}"
