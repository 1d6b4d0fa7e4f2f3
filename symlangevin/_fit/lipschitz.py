"""Lipschitz constants of quantities, by which the paper's eps must be scaled."""

from typing import Any

import numpy as np
import sympy as sp

from .._compiler.ir.evaluate import Grid
from .._compiler.ir.functions import Absolute, Larger, LogAddExp, LogCosh, Ndtr, Sigmoid, Softplus
from .._compiler.ir.nodes import Loop, Unknown, varies
from .._compiler.model import Model

_SLOPES: dict[type, float] = {
    **dict.fromkeys((Absolute, Softplus, LogCosh, sp.sin, sp.cos, sp.tanh, sp.atan, sp.asinh), 1.0),
    Sigmoid: 0.25,
    Ndtr: 0.4,
    sp.erf: 1.13,
}
_LARGEST_EXACT = 2000


def of_variables(model: Model) -> float:
    """Infinite for a variable bounded on one side only, which is an exponential."""
    if any(v.is_coupled and v.constraint != "sum_to_zero" for v in model.program.variables):
        return np.inf
    free = np.isinf(model.ranges.lower) & np.isinf(model.ranges.upper)
    return float(np.where(free, 1.0, (model.ranges.upper - model.ranges.lower) / 4).max())


def of_outputs(model: Model) -> float:
    """A bound for every entry of every output; infinite where none is known."""
    grid, outputs = Grid(model.binding), model.program.outputs
    with np.errstate(invalid="ignore"):
        bounds = [np.max(_bound(out.body, grid.enter_all(out.ranges))) for out in outputs]
    return float(np.nan_to_num(np.max(bounds), nan=np.inf, posinf=np.inf))


def _bound(expr: sp.Expr, grid: Grid) -> Any:
    if not varies(expr):
        return 0.0
    if isinstance(expr, Unknown):
        return 1.0
    if _is_affine(expr) and grid.binding.dim <= _LARGEST_EXACT:
        return _gradient_norm(expr, grid)
    moving = [arg for arg in expr.args if varies(arg)]
    if expr.is_Add:
        return sum(_bound(arg, grid) for arg in moving)
    if expr.is_Mul and len(moving) == 1:
        return np.abs(grid.value(expr / moving[0])) * _bound(moving[0], grid)
    if isinstance(expr, Larger | LogAddExp):
        return np.maximum(*(_bound(arg, grid) for arg in expr.args))
    if expr.is_Pow and expr.exp == sp.S.Half and _is_sum_of_distinct_squares(expr.base):
        return 1.0
    return _SLOPES[type(expr)] * _bound(expr.args[0], grid) if type(expr) in _SLOPES else np.inf


def _is_affine(expr: sp.Expr) -> bool:
    moving = [arg for arg in expr.args if varies(arg)]
    if not varies(expr) or isinstance(expr, Unknown):
        return True
    linear = expr.is_Add or isinstance(expr, Loop) or (expr.is_Mul and len(moving) == 1)
    return bool(linear) and all(map(_is_affine, moving))


def _gradient_norm(expr: sp.Expr, grid: Grid) -> Any:
    def at_unit(k: int) -> Any:
        return Grid(grid.binding, lambda at: 1.0 * (at == k), grid.indexes, grid.shape).value(expr)

    origin = at_unit(-1)
    return np.sqrt(sum((at_unit(k) - origin) ** 2 for k in range(grid.binding.dim)))


def _is_sum_of_distinct_squares(expr: sp.Expr) -> bool:
    """Perhaps plus a constant. Its root is then a Euclidean norm."""
    constant, rest = expr.as_coeff_Add()
    if isinstance(rest, Loop):
        return (
            bool(constant >= 0) and _is_square(rest.body) and rest.index in rest.body.base.indexes
        )
    terms = sp.Add.make_args(rest)
    literal = all(_is_square(t) and all(k.is_Integer for k in t.base.indexes) for t in terms)
    return bool(constant >= 0) and literal


def _is_square(expr: sp.Expr) -> bool:
    return bool(expr.is_Pow and expr.exp == 2 and isinstance(expr.base, Unknown))
