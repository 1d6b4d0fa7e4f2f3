"""Read the user's declarations: which symbols are variables, and with which bounds."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from ..._arrays import Floats
from ...errors import ModelError
from ..bind.data import as_floats
from ..ir.program import Variable
from ..limits import check_expression
from ..transforms.kinds import check_constraint

RESERVED = ("chain", "draw", "sample", "statistic", "level")
_NAMED = (sp.Symbol, sp.IndexedBase, sp.MatrixSymbol)


def name_of(key: Any, role: str) -> str:
    """The name of a symbol or array, given as itself or as text."""
    if isinstance(key, str):
        return key
    if isinstance(key, _NAMED):
        return str(key.name)
    raise ModelError(
        f"{role} has the key {key!r}, which is not a Symbol, an IndexedBase, a MatrixSymbol or "
        "a name. Give whole arrays, each under its own symbol."
    )


def by_name(mapping: Any, role: str) -> dict[str, Any]:
    """One of the user's mappings (or a table of columns), keyed by name."""
    if mapping is None:
        return {}
    if not hasattr(mapping, "items"):
        raise ModelError(f"{role} is a {type(mapping).__name__}. Give a dict: {{symbol: value}}.")
    found: dict[str, Any] = {}
    for key, value in mapping.items():
        name = name_of(key, role)
        if name in found:
            raise ModelError(f"{role} gives {name} twice. Keep one of the two entries.")
        found[name] = value
    return found


def check_result_name(name: str, role: str) -> None:
    """Refuse a name that cannot stand in an ArviZ group or a netCDF file.

    Arrays along the levels have suffixes, so only a dimension can clash with that axis.
    """
    if name in RESERVED and (name != "level" or role == "dimension"):
        raise ModelError(
            f"The {role} {name!r} has the name of an axis of the result "
            f"({', '.join(RESERVED)}). Rename it."
        )
    if not name.strip() or "/" in name or not name.isprintable():
        raise ModelError(
            f"The {role} {name!r} cannot be stored in a result, whose names must be printable, "
            "not blank, and free of '/'. Rename it."
        )


def declared_shape(symbol: sp.Basic) -> tuple[sp.Expr, ...] | None:
    """The shape that a symbol carries, or `None` for an `IndexedBase` without one."""
    if isinstance(symbol, sp.Symbol):
        return ()
    return None if symbol.shape is None else tuple(map(sp.S, symbol.shape))


def declare_variables(variables: Any, bounds: Any, constraints: Any = None) -> tuple[Variable, ...]:
    limits, kinds = by_name(bounds, "bounds"), by_name(constraints, "constraints")
    declared: dict[str, Variable] = {}
    for symbol in _flatten(variables):
        name = str(symbol.name)
        if name in declared:
            raise ModelError(f"The name {name} stands twice in vars. List each variable once.")
        check_result_name(name, "variable")
        shape = declared_shape(symbol)
        if shape is None:
            raise ModelError(
                f"The variable {name} has no shape, so its size is unknown. "
                f"Declare it as IndexedBase({name!r}, shape=(d,))."
            )
        declared[name] = Variable(name, symbol, shape, *_bounds(symbol, limits.pop(name, None)))
    if not declared:
        raise ModelError("vars is empty, so there is nothing to sample. List the unknowns.")
    for role, name in [*(("bounds", k) for k in limits), *(("constraints", k) for k in kinds)]:
        if name not in declared:
            raise ModelError(f"{role} names {name}, which is not a variable. Remove it or list it.")
    places = {name: place for place, name in enumerate(declared)}
    return tuple(_coupled(variable, kinds, places) for variable in declared.values())


def _coupled(variable: Variable, kinds: Mapping[str, Any], places: Mapping[str, int]) -> Variable:
    """With its constraint, if it has one, and marked if it has that or a bound that moves."""
    name, bounds = variable.name, (variable.lower, variable.upper)
    for bound in (bound for bound in bounds if isinstance(bound, sp.Basic)):
        for other in sorted({getattr(s, "name", "") for s in bound.free_symbols} & places.keys()):
            if places[other] >= places[name]:
                raise ModelError(
                    f"The bound {bound} of {name} depends on {other}, which does not come before "
                    f"{name} in vars. List {other} first, or put the bound on {other} instead."
                )
            variable = replace(variable, is_coupled=True)
    if name in kinds:
        variable = replace(variable, constraint=kinds[name], is_coupled=True)
        check_constraint(variable)
    return variable


def _flatten(variables: Any) -> Iterator[sp.Basic]:
    if isinstance(variables, _NAMED):
        yield variables
    elif isinstance(variables, set | frozenset):
        raise ModelError("vars is a set, which has no order. Give a list.")
    elif isinstance(variables, sp.MatrixBase | sp.Tuple) or (
        isinstance(variables, Iterable) and not isinstance(variables, str | bytes | sp.Basic)
    ):
        for item in variables:
            yield from _flatten(item)
    else:
        raise ModelError(
            f"vars holds {variables!r}, which cannot be a variable. "
            "Give a Symbol, an IndexedBase with a shape or a MatrixSymbol, or a list of them."
        )


def _bounds(symbol: sp.Basic, given: Any) -> tuple[Any, Any]:
    name = symbol.name
    facts: Mapping[str, bool] = {} if isinstance(symbol, sp.MatrixSymbol) else symbol.assumptions0
    if facts.get("integer") or facts.get("real") is False:
        raise ModelError(
            f"The variable {name} is declared integer or not real, but a Langevin path moves "
            "through real numbers. Declare it real, or sum it out of the potential."
        )
    if given is None:
        given = (None, None)
    is_sequence = isinstance(given, tuple | list | sp.Tuple) or getattr(given, "ndim", 0) > 0
    if not is_sequence or len(given) != 2:
        raise ModelError(
            f"The bounds of {name} are {given!r}. Give (lower, upper), with None for an open end."
        )
    lower, upper = _bound(given[0], -np.inf, name), _bound(given[1], np.inf, name)
    if isinstance(symbol, sp.Symbol) and np.ndarray in (type(lower), type(upper)):
        raise ModelError(f"A bound of {name} is an array, but {name} is one number. Give one.")
    if facts.get("nonnegative"):
        lower = _within_sign(lower, 1, name)
    if facts.get("nonpositive"):
        upper = _within_sign(upper, -1, name)
    if isinstance(lower, sp.Number) and isinstance(upper, sp.Number) and lower >= upper:
        raise no_room(name, float(lower), float(upper))
    return lower, upper


def no_room(name: str, lower: float, upper: float) -> ModelError:
    return ModelError(
        f"{name} has the lower bound {lower:g} and the upper bound {upper:g}, which leave no "
        "room. Give (lower, upper)."
    )


def _bound(value: Any, open_end: float, name: str) -> sp.Expr | Floats | None:
    if value is None or (
        isinstance(value, float | np.floating | sp.Number) and float(value) == open_end
    ):
        return None
    if isinstance(value, sp.Expr) and not value.is_number:
        check_expression(value, f"A bound of {name}")
        return value
    array = as_floats(value, f"A bound of {name}")
    return array if array.ndim else sp.Float(float(array))


def _within_sign(bound: sp.Expr | Floats | None, sign: int, name: str) -> sp.Expr | Floats:
    if bound is None:
        return sp.S.Zero
    numeric = isinstance(bound, np.ndarray) or bound.is_number
    if numeric and np.any(sign * np.asarray(bound, float) < 0):
        raise ModelError(
            f"{name} is declared {'positive' if sign > 0 else 'negative'}, but its bounds reach "
            "past 0, and SymPy may already have used the sign. Change one or the other."
        )
    return bound
