"""Name terms and unknowns in the user's own symbols."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import sympy as sp

from ..._arrays import Floats
from ..._compiler.describe import describe
from ..._compiler.ir.definitions import walk_through
from ..._compiler.ir.nodes import Datum, Unknown
from ..._compiler.model import Model
from ..._compiler.names import entry_name
from ..._compiler.transforms.vector import Ranges
from ..structure.terms import Site

_LONGEST = 120
_MOST_NODES = 120


@dataclass(frozen=True)
class _Shaped:
    """A model, compared by its program and its shapes: all that a description depends on."""

    program_id: int
    shapes: tuple[tuple[int, ...], ...]
    model: Model = field(compare=False)


def name_of(site: Site, model: Model) -> str:
    """A term as text, shortened if it is long."""
    shapes = tuple(array.shape for array in model.binding.arrays)
    return _text(site.weight * site.body, _Shaped(id(model.program), shapes, _emptied(model)))


def _emptied(model: Model) -> Model:
    """The model without its numbers, so that the cache does not keep the data alive."""
    arrays = tuple(np.broadcast_to(0.0, array.shape) for array in model.binding.arrays)
    binding = type(model.binding)(arrays, model.binding.shapes)
    return replace(model, data={}, binding=binding, ranges=Ranges(np.zeros(0), np.zeros(0)))


@lru_cache(maxsize=256)
def _text(expr: sp.Expr, shaped: _Shaped) -> str:
    program = shaped.model.program
    if _tree_size(expr) <= _MOST_NODES:
        try:
            written = describe(expr, program, shaped.model.binding)
            text = sp.sstr(written.replace(lambda e: e.is_Mul, _unsplit), full_prec=False)
        except Exception:  # SymPy may refuse to rebuild a term; its unknowns still identify it.
            text = ""
        if text:
            return text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."
    slots = sorted({node.slot for node in walk_through(expr) if isinstance(node, Unknown)})
    names = [program.variables[slot].name if slot >= 0 else "vars" for slot in slots]
    return f"in {', '.join(names[:6])}{', ...' * (len(names) > 6)}"


def _unsplit(product: sp.Expr) -> sp.Expr:
    """Rejoin the weights that a stable sum of exponentials holds as sign(w) * Abs(w)."""
    factors = list(product.args)
    for sign in product.args:
        if isinstance(sign, sp.sign) and abs(sign.args[0]) in factors:
            factors.remove(sign)
            factors[factors.index(abs(sign.args[0]))] = sign.args[0]
    return sp.Mul(*factors)


@lru_cache(maxsize=1 << 12)
def _tree_size(expr: sp.Expr) -> int:
    return 1 if isinstance(expr, Datum | Unknown) else 1 + sum(map(_tree_size, expr.args))


def name_of_direction(direction: Floats, model: Model) -> str:
    """The unknowns that move along a direction."""
    moving = np.flatnonzero(direction)
    names = [entry_name(int(position), model) for position in moving[:3]]
    if len(moving) == 1:
        return names[0]
    return f"a joint shift of {', '.join(names)}{', ...' * (len(moving) > 3)}"
