"""Bind data to a program: find the sizes, check the shapes, and discharge the obligations."""

from collections.abc import Callable, Mapping
from math import prod
from typing import Any

import numpy as np
import sympy as sp

from ..._arrays import Floats, Ints
from ..._blas import one_blas_thread
from ...errors import ModelError
from ..ir.evaluate import Grid
from ..ir.program import Binding, Centres, Choices, Derived, Given, Mesh, Program, Table, Variable
from ..ir.text import brief
from ..limits import check_derived, check_mesh, check_work
from ..lower.declare import declared_shape, no_room
from ..transforms.kinds import free_shape
from ..transforms.vector import Ranges
from . import mesh
from .jumps import check_switch
from .obligations import discharge

MAX_DIM = 2_000_000
_URGENCY = {"holds": 1, "order": 1, "symmetric": 2}


def bind(
    program: Program, data: Mapping[str, Floats], choices: Choices
) -> tuple[Binding, tuple[tuple[int, ...], ...]]:
    """The binding, and each variable's shape on the user's scale."""
    for variable in program.variables:
        if variable.name in data:
            raise ModelError(f"{variable.name} is both a variable and data. Keep it in only one.")
    given = [slot for slot in program.slots if isinstance(slot, Given)]
    arrays = {s.name: _shaped(s, data[s.name]) for s in given if s.name in data}
    sizes = _sizes(given, arrays, data)
    declared = tuple(_shape(variable, sizes) for variable in program.variables)
    shapes = tuple(map(free_shape, program.variables, declared))
    dim = sum(map(prod, shapes))
    if dim > MAX_DIM:
        largest = program.variables[int(np.argmax([float(prod(shape)) for shape in shapes]))]
        raise ModelError(
            f"The model has {dim:,} unknowns, most of them in {largest.name}; the limit is "
            f"{MAX_DIM:,}. Check its shape, or fit independent parts separately."
        )
    _check_ranks(program, arrays)
    known = {**{name: np.array(size, float) for name, size in sizes.items()}, **arrays}
    filled: list[Floats] = []
    starts = Binding((), shapes).starts
    for slot in program.slots:
        if isinstance(slot, Derived):
            filled.append(_derive(slot, Binding(tuple(filled), shapes)))
        elif isinstance(slot, Mesh):
            check_mesh(slot, so_far := Binding(tuple(filled), shapes))
            filled.append(mesh.table(slot, so_far, choices))
        elif isinstance(slot, Centres):
            filled.append(choices.centres.get(slot.variable, np.zeros(shapes[slot.variable])))
        else:
            filled.append(_fill(slot, known, starts))
    binding = Binding(tuple(filled), shapes)
    _check(program, binding)
    return binding, declared


def _check(program: Program, binding: Binding) -> None:
    """The quick checks come first. So does data outside a support, the cause of other faults."""
    check_work(program, binding)
    for obligation in sorted(program.obligations, key=lambda o: _URGENCY.get(o.kind, 0)):
        discharge(obligation, binding)
    for switch in program.switches:
        check_switch(switch, program.outputs[0].body, binding)


def bounds_of(program: Program, binding: Binding) -> Ranges:
    lower, upper = np.full(binding.dim, -np.inf), np.full(binding.dim, np.inf)
    for slot, pair in enumerate(program.bounds):
        part = slice(*binding.starts[slot : slot + 2])
        for side, bound in zip((lower, upper), pair, strict=True):
            if bound is not None:
                is_plain = bound.body.is_Number
                side[part] = float(bound.body) if is_plain else Grid(binding).output(bound).ravel()
        for k in np.flatnonzero(~(lower[part] < upper[part]))[:1]:
            raise no_room(program.variables[slot].name, lower[part][k], upper[part][k])
    return Ranges(lower, upper)


def _shaped(slot: Given, array: Floats) -> Floats:
    """The array with the number of axes that its symbol has; a vector may fill a column."""
    shape = declared_shape(slot.symbol)
    if isinstance(slot.symbol, sp.MatrixSymbol) and array.ndim < 2 and 1 in slot.symbol.shape:
        return array.reshape((-1, 1) if slot.symbol.cols == 1 else (1, -1))
    if shape is not None and len(shape) != array.ndim:
        wanted = f"has the shape {shape}" if shape else "is a Symbol, which stands for one number"
        raise ModelError(
            f"The data for {slot.name} have the shape {array.shape}, but {slot.name} {wanted}. "
            "Reshape the data, or declare an IndexedBase with one size for each axis."
        )
    _check_assumptions(slot, array)
    return array


def _check_assumptions(slot: Given, array: Floats) -> None:
    """SymPy may have simplified with these, so data that break them would be misread."""
    tests: dict[str, Callable[..., Any]] = {
        "positive": np.greater,
        "negative": np.less,
        "nonnegative": np.greater_equal,
        "nonpositive": np.less_equal,
        "integer": lambda values, zero: values % 1 == zero,
    }
    for fact, test in tests.items():
        if slot.symbol.assumptions0.get(fact) and not np.all(test(array, 0)):
            raise ModelError(
                f"{slot.name} is declared {fact}, but its data hold "
                f"{array[~test(array, 0)].flat[0]:g}. Correct the data, or drop the assumption."
            )


def _sizes(
    given: list[Given], arrays: Mapping[str, Floats], data: Mapping[str, Floats]
) -> dict[str, float]:
    """Every scalar in the data, and every size that the arrays' shapes determine."""
    sizes = {name: float(array) for name, array in data.items() if array.ndim == 0}
    origins = dict.fromkeys(sizes, "data")
    axes = [
        (slot.name, extent, length)
        for slot in given
        if slot.name in arrays and declared_shape(slot.symbol)
        for extent, length in zip(slot.symbol.shape, arrays[slot.name].shape, strict=True)
    ]
    for name, extent, length in sorted(axes, key=lambda axis: len(sp.S(axis[1]).free_symbols)):
        left = _substitute(extent, sizes)
        if len(left.free_symbols) == 1:
            (symbol,) = left.free_symbols
            roots = [length] if left == symbol else sp.solve(left - length, symbol)
            for root in [root for root in map(sp.S, roots) if root.is_Integer and root >= 0][:1]:
                sizes[symbol.name], origins[symbol.name] = float(root), f"the shape of {name}"
            left = _substitute(extent, sizes)
        if left != length:
            known = [s.name for s in sp.S(extent).free_symbols if s.name in sizes]
            why = "".join(f", and {s} = {sizes[s]:g} by {origins[s]}" for s in sorted(known))
            raise ModelError(
                f"The data for {name} have the shape {arrays[name].shape}, but an axis of length "
                f"{length} is declared as {extent}{why}. Make the shapes agree."
            )
    return sizes


def _substitute(extent: sp.Expr, sizes: Mapping[str, float]) -> sp.Expr:
    extent = sp.S(extent)
    known = {s: sp.Rational(sizes[s.name]) for s in extent.free_symbols if s.name in sizes}
    return sp.S(extent.xreplace(known))


def _shape(variable: Variable, sizes: Mapping[str, float]) -> tuple[int, ...]:
    shape = [_substitute(extent, sizes) for extent in variable.shape]
    for extent in shape:
        for symbol in extent.free_symbols:
            raise ModelError(
                f"The size {symbol} of {variable.name} is unknown: no data array has it in its "
                f"shape. Add {{{symbol}: ...}} to data."
            )
        if not (extent.is_Integer and extent > 0):
            raise ModelError(
                f"{variable.name} would have an axis of length {float(extent):g}. "
                "Sizes must be whole numbers from 1 up."
            )
    return tuple(map(int, shape))


def _check_ranks(program: Program, arrays: Mapping[str, Floats]) -> None:
    """An `IndexedBase` without a shape takes its number of axes from the data."""
    for obligation in program.obligations:
        array = arrays.get(obligation.name)
        if isinstance(obligation.source, sp.Indexed) and array is not None:
            count = obligation.source.rank
            if count != array.ndim:
                raise ModelError(
                    f"{obligation.source} has {count} indexes, but the data for {obligation.name} "
                    f"have the shape {array.shape}. Give one index for each axis."
                )


def _fill(slot: Given | Table, known: Mapping[str, Floats], starts: Ints) -> Floats:
    if isinstance(slot, Table):
        return starts[slot.values.astype(int)] * 1.0 if slot.of_starts else slot.values
    if slot.name not in known:
        raise ModelError(f"{slot.name} cannot be read off the data's shapes. Add it to data.")
    return known[slot.name]


@one_blas_thread()
def _derive(slot: Derived, so_far: Binding) -> Floats:
    check_derived(slot, so_far)
    grid = Grid(so_far).enter(slot.column, sp.S.Zero, slot.size - 1)
    grid = grid.enter(slot.row, sp.S.Zero, slot.size - 1)
    matrix = np.broadcast_to(grid.value(slot.entry), grid.shape)
    if slot.operation == "slogdet":
        return np.array(np.linalg.slogdet(matrix))
    if slot.operation == "definite":
        _check_covariance(slot, matrix)
        return np.zeros(())
    if slot.operation == "cholesky":
        _check_covariance(slot, matrix)
        return np.linalg.cholesky(matrix)
    try:
        inverse = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        inverse = np.full(matrix.shape, np.nan)
    if not _inverts(inverse, matrix):
        raise ModelError(
            f"{brief(slot.source)} is singular, or too nearly so to invert. "
            "Check its data, or add a small multiple of the identity."
        )
    return inverse


def _inverts(inverse: Floats, matrix: Floats) -> bool:
    """Skeel's condition number, with the columns scaled too: units alone make nothing singular."""
    with np.errstate(all="ignore"):
        scales = np.sqrt(np.abs(matrix).max(axis=0))
        growth = np.abs(inverse) @ (np.abs(matrix) @ (1 / scales))
        return bool((scales * growth).max() < 1e14)


def _check_covariance(slot: Derived, matrix: Floats) -> None:
    with np.errstate(all="ignore"):
        scaled = matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
        is_symmetric = np.abs(scaled - scaled.T).max() < 1e-6
    if not (is_symmetric and np.linalg.eigvalsh(scaled)[0] > 0):
        raise ModelError(
            f"{brief(slot.source)} is not symmetric and positive definite, so it is no covariance "
            "and has no Cholesky factor. Give the whole matrix, not a factor of it, and check "
            "its data."
        )
