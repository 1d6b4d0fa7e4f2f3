"""Go between the flat vector of unknowns and the variables on the user's scale."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from .._arrays import Floats, Ints
from .emit.buffers import position_in
from .ir.evaluate import Grid
from .ir.nodes import Datum, Whole
from .ir.program import Binding, Output
from .model import Model
from .passes.stable import stabilise
from .transforms.vector import Ranges, constrained


def to_unknowns(model: Model, values: Floats) -> Floats:
    """Each row has the variables end to end. Not finite for a value on or outside its bounds."""
    points = model.ranges.unconstrain(values[:, engine_order(model)[: model.binding.dim]])
    starts = model.binding.starts
    for slot, coupled in model.program.coupled.items():
        points[:, starts[slot] : starts[slot + 1]] = _at_rows(coupled.unknowns, model.given, values)
    return points


def to_values(model: Model, points: Floats) -> Floats:
    """The reverse of `to_unknowns`."""
    starts, values = model.given.starts, np.empty((len(points), model.given.dim))
    values[:, engine_order(model)[: model.binding.dim]] = model.ranges.constrain(points)
    for slot, coupled in model.program.coupled.items():
        values[:, starts[slot] : starts[slot + 1]] = _at_rows(coupled.values, model.binding, points)
    return values


def log_jacobians(model: Model, points: Floats) -> Floats:
    """Of the change from the unknowns to the variables, at each row."""
    output = Output("", stabilise(model.program.log_jacobian))
    return _at_rows(output, model.binding, points)[:, 0]


def _at_rows(output: Output, binding: Binding, rows: Floats) -> Floats:
    numbers = np.arange(len(rows))
    grid = Grid(binding, lambda positions: rows[numbers, positions], shape=numbers.shape)
    return grid.output(output).reshape(len(rows), -1)


def engine_order(model: Model) -> Ints:
    """The entry on the user's scale that each of the engine's variables is.

    The engine takes variable k for the one that unknown k moves. So those entries come first, and
    those that a constraint leaves no freedom to come last.
    """
    starts, free = model.given.starts, model.binding.starts
    owners = np.arange(free[-1]) + np.repeat((starts - free)[:-1], np.diff(free))
    for slot, coupled in model.program.coupled.items():
        within = np.rint(Grid(model.binding).output(coupled.owners)).astype(np.int64).ravel()
        owners[free[slot] : free[slot + 1]] = starts[slot] + within
    is_rest = np.ones(starts[-1], bool)
    is_rest[owners] = False
    return np.concatenate([owners, np.flatnonzero(is_rest)])


def variable_outputs(model: Model) -> tuple[Sequence[Output], Binding]:
    """The variables in the engine's order. The coupled ones overwrite their unknowns."""
    ranges: Ranges = model.ranges
    arrays, places = model.binding.arrays, np.argsort(engine_order(model)).astype(float)
    outputs = [constrained(len(arrays))]
    arrays += ranges.binding.arrays
    for slot, coupled in model.program.coupled.items():
        position = position_in(sp.S.Zero, coupled.values.ranges)
        outputs.append(replace(coupled.values, place=Whole(Datum(len(arrays), position))))
        arrays += (places[model.given.starts[slot] : model.given.starts[slot + 1]],)
    return outputs, replace(model.binding, arrays=arrays)


def intervals(model: Model) -> np.ndarray:
    """Which unknowns stand for a position between two ends."""
    marks = np.isfinite(model.ranges.upper - model.ranges.lower)
    for slot, coupled in model.program.coupled.items():
        marks[slice(*model.binding.starts[slot : slot + 2])] = coupled.is_interval
    return marks
