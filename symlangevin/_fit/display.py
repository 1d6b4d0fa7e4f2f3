"""Show a model in a terminal or a notebook."""

import html
from itertools import islice

import numpy as np
import sympy as sp

from .._compiler.ir.text import brief
from .._compiler.model import Model
from .._compiler.notation import equation_text

_MOST_ROWS, _MOST_NODES = 12, 400


def as_text(kind: str, model: Model) -> str:
    variables = ", ".join(f"{name}{shape}" for name, shape, _ in _variables(model))
    data = f"; data {', '.join(islice(model.data, _MOST_ROWS))}" if model.data else ""
    return f"<{kind} of {variables}; dim {model.binding.dim:,}{data}>"


def as_html(kind: str, model: Model, formulas: dict[str, sp.Basic]) -> str:
    """As plain text, not LaTeX: a symbol's name must never reach a typesetter as markup."""
    rows = [(name, "variable", shape, span) for name, shape, span in _variables(model)]
    rows += [
        (name, "data", _shape(a.shape), "") for name, a in islice(model.data.items(), _MOST_ROWS)
    ]
    cells = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in rows)
    head = "".join(f"<th>{title}</th>" for title in ("name", "role", "shape", "range"))
    lines = "\n".join(f"{name} = {_formula(expr)}" for name, expr in formulas.items())
    return (
        f"<p><b>{kind}</b> of dimension {model.binding.dim:,}</p>"
        f'<pre style="white-space: pre-wrap">{html.escape(lines)}</pre>'
        f"<table><tr>{head}</tr>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"
    )


def _formula(expr: sp.Basic) -> str:
    if isinstance(expr, sp.Tuple):
        return equation_text(expr)
    nodes = sum(1 for _ in islice(sp.preorder_traversal(expr), _MOST_NODES))
    return (
        str(expr)
        if nodes < _MOST_NODES
        else f"{brief(expr.args[0])} ... ({len(expr.args):,} parts)"
    )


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
