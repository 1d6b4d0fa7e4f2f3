"""Show a model in a terminal or a notebook."""

import html
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
import sympy as sp

from .._compiler.ir.text import brief
from .._compiler.model import Model

_MOST_ROWS = 12


def as_text(kind: str, model: Model) -> str:
    variables = ", ".join(f"{name}{shape}" for name, shape, _ in _variables(model))
    data = f"; data {', '.join(islice(model.data, _MOST_ROWS))}" if model.data else ""
    return f"<{kind} of {variables}; dim {model.binding.dim:,}{data}>"


def as_html(kind: str, model: Model, formulas: Mapping[Any, sp.Basic]) -> str:
    rows = [(name, "variable", shape, span) for name, shape, span in _variables(model)]
    rows += [
        (name, "data", _shape(a.shape), "") for name, a in islice(model.data.items(), _MOST_ROWS)
    ]
    cells = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in rows)
    head = "".join(f"<th>{title}</th>" for title in ("name", "role", "shape", "range"))
    lines = "".join(_formula(*pair) for pair in islice(formulas.items(), _MOST_ROWS))
    return (
        f"<p><b>{kind}</b> of dimension {model.binding.dim:,}</p>{lines}"
        f"<table><tr>{head}</tr>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"
    )


def _formula(name: sp.Basic | str, expr: sp.Basic) -> str:
    from .typeset import typeset  # SymPy's printer takes a while to import.

    if isinstance(name, str) or not isinstance(expr, sp.Tuple):
        return typeset(name, expr)
    states, rates, starts, times, time, t0 = expr
    lines = [f"<p>{html.escape(f'{name} is the solution, at {brief(times)}, of')}</p>"]
    for state, rate, start in zip(states, rates, starts, strict=True):
        lines.append(typeset(f"d {state} / d{time[0] if time else 't'}", rate))
        lines.append(typeset(f"{state}({t0})", start))
    return "".join(lines)


def _shape(shape: tuple[int, ...]) -> str:
    return f"[{', '.join(map(str, shape))}]" if shape else ""


def _end(bound: object, sign: str = "") -> str:
    if bound is None:
        return f"{sign}inf"
    return brief(bound) if isinstance(bound, sp.Basic) else "an array"


def _variables(model: Model) -> list[tuple[str, str, str]]:
    binding, rows = model.binding, []
    for slot, variable in enumerate(model.program.variables[:_MOST_ROWS]):
        part = slice(*binding.starts[slot : slot + 2])
        span = f"({np.min(model.ranges.lower[part]):g}, {np.max(model.ranges.upper[part]):g})"
        if variable.is_coupled:
            span = variable.constraint or f"({_end(variable.lower, '-')}, {_end(variable.upper)})"
        rows.append((variable.name, _shape(model.shapes[slot]), span))
    return rows + [("...", "", "")] * (len(model.program.variables) > _MOST_ROWS)
