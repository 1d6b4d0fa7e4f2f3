"""Check models without compiling them: gradients come from the NumPy evaluator."""

from functools import cache

import numpy as np

from symlangevin._compiler.ir.calculus import tangent
from symlangevin._compiler.ir.evaluate import Grid
from symlangevin._compiler.ir.nodes import FLAT, Datum
from symlangevin._compiler.ir.program import Binding
from symlangevin._compiler.pipeline import diffusion_model, potential_model
from symlangevin._prover import check_diffusion, check_potential


def numpy_gradient(model):
    """Forward derivatives along each axis, with the direction passed as extra data."""
    binding, extra = model.binding, len(model.binding.arrays)

    def seed(unknown):
        slot = len(binding.shapes) if unknown.slot == FLAT else unknown.slot
        return Datum(extra + slot, *unknown.indexes)

    def along(axis):
        parts = np.split(axis, binding.starts[1:-1])
        arrays = [part.reshape(shape) for part, shape in zip(parts, binding.shapes, strict=True)]
        return Binding((*binding.arrays, *arrays, axis), binding.shapes)

    slope = cache(lambda: tangent(model.potential, seed))

    def gradient(points):
        def at_points(bound, expr):
            rows = np.arange(len(points))
            grid = Grid(bound, lambda at: points[rows, at], shape=(len(points),))
            return np.broadcast_to(grid.value(expr), len(points))

        columns = [at_points(along(axis), slope()) for axis in np.eye(binding.dim)]
        return at_points(binding, model.potential), np.column_stack(columns)

    return gradient


def check(expr, variables, data=None, bounds=None, start=None, effort=np.inf):
    model = potential_model(expr, variables, data, bounds)
    start = None if start is None else np.array(start, float)
    return check_potential(model, numpy_gradient(model), start, effort=effort)


def check_sde(drift, sigma, variables, data=None, start=None):
    model = diffusion_model(drift, sigma, variables, data)

    def drifts(points):
        grids = [Grid(model.binding, x.__getitem__) for x in points]
        parts = model.program.outputs[:-1]
        return np.array([np.concatenate([g.output(p).ravel() for p in parts]) for g in grids])

    start = None if start is None else np.array(start, float)
    return check_diffusion(model, drifts, start, effort=np.inf)
