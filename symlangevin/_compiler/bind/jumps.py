"""Look for a jump in the potential, which a gradient cannot see.

For each condition, sign or floor of a variable, Newton's method follows many lines through the
unknowns to points where it switches, and the terms that hold it are compared on the two sides.
This is a search: it finds no jump that is not there, but can miss one on a small, remote surface.
A condition that switches straight back, as `isclose` does about a removable singularity, encloses a
sliver with no mass to speak of, and makes no jump.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from ..._arrays import Array, Floats, Ints
from ...errors import ModelError
from ..ir.evaluate import Grid
from ..ir.functions import Exp, Expm1, Less, Quotient, Wall
from ..ir.nodes import Computed, Earlier, Read, Unknown, free_indexes, varies, walk
from ..ir.points import some_points
from ..ir.program import Binding, Switch
from ..ir.text import at_row, brief
from ..limits import count_points, count_steps, is_short
from ..lower.markers import support

_FEWEST_LINES, _MOST_LINES = 128, 4096
_STEPS_AT_ONCE = 200_000
_NEAR, _FAR, _SLIVER = 1e-11, 1e-8, 1e-6
"""Distances along a line: to each side of a switch, to tell a slope, and past a sliver."""
_SMALLEST_JUMP = 1e-6
_PERIOD = 4099
_NOISE = np.random.default_rng(0).standard_normal((2, _PERIOD))


class Jump(ModelError):
    """`source` is the user's condition. `size` is infinite where one side has no finite value."""

    source: sp.Basic
    size: float


@dataclass(frozen=True)
class _Lines:
    """Lines through the unknowns, one for each point of a grid. They differ by their `keys`."""

    keys: Ints

    def at(self, grid: Grid, times: Floats) -> Grid:
        def unknowns(positions: Array) -> Array:
            origin, direction = _NOISE[:, (positions + 37 * self.keys) % _PERIOD]
            direction = np.where(self.keys % 2, direction, np.abs(direction))
            return origin * 10.0 ** -(self.keys % 3) + times * direction

        return replace(grid, unknowns=unknowns)

    def across(
        self, grid: Grid, expr: sp.Expr, times: Floats, gaps: tuple[float, ...] = (_NEAR, _FAR)
    ) -> Floats:
        """Two rows of values for each gap: so far before `times`, and so far after."""
        offsets = np.outer(np.outer(gaps, [-1, 1]), 1 + np.abs(times))
        return np.array([self.at(grid, times + h).value(expr) + 0 * times for h in offsets])


def check_switch(switch: Switch, potential: sp.Expr, binding: Binding) -> None:
    may_cancel = not (switch.body.has(Earlier) or _too_long(potential, binding))
    switch = replace(switch, body=switch.body.replace(_is_wall, lambda _: sp.S.Zero))
    switch, binding = _with_stand_ins(switch, binding)
    grid = _points(switch, binding)
    lines = _Lines(np.arange(grid.shape[0]))
    with np.errstate(all="ignore"):
        times = _crossings(switch.node, grid, lines)
        before, after, earlier, later = lines.across(grid, switch.node, times)
        # Far out, a floor can step many times between samples, or lose its fraction to rounding.
        steps_once = (np.abs(before - after) > 0) & (np.abs(earlier - later) <= 2)
        sizes = np.where(steps_once, _jump(lines.across(grid, switch.body, times)), 0)
        if np.isinf(sizes).any():
            sizes[np.isinf(sizes) & _overflows(switch.body, grid, lines, times)] = 0
        if sizes.any() and not isinstance(switch.node, Quotient):
            sizes[np.equal(*lines.across(grid, switch.node, times, (_SLIVER,)))] = 0
        for guard in switch.context.guards:
            sizes = np.where(grid.value(guard) != 0, sizes, 0)
        found = sorted(np.flatnonzero(sizes), key=lambda k: abs(times[k]))
        if found and may_cancel and potential.has(Wall):
            found = _within_support(potential, binding, np.array(found[:_FEWEST_LINES]), times)
        if not (found := found[:8]):
            return
        some = np.array(found)
        is_term = may_cancel and not isinstance(switch.source, support)
        if is_term and _cancels(potential, binding, _Lines(some), times[some], sizes[some]):
            return
    indexes = {index: int(values[found[0]]) for index, values in grid.indexes.items()}
    raise _refusal(switch, indexes, sizes[found[0]])


def _is_wall(node: sp.Basic) -> bool:
    """One that was put there on purpose. Steps past it are rejected."""
    return isinstance(node, Wall)


def _within_support(potential: sp.Expr, binding: Binding, keys: Ints, times: Floats) -> list[Any]:
    """Those of the lines on which the whole potential is finite beside the switch."""
    grid = Grid(binding, shape=keys.shape)
    values = _Lines(keys).across(grid, potential, times[keys], (_NEAR,))
    return list(keys[np.isfinite(values).any(axis=0)])


def _too_long(expr: sp.Expr, binding: Binding) -> list[Computed]:
    """Its reads of definitions that would take too long to follow along every line."""
    reads = (node for node in walk(expr) if isinstance(node, Computed))
    return [read for read in reads if not is_short(read, binding)]


def _with_stand_ins(switch: Switch, binding: Binding) -> tuple[Switch, Binding]:
    """Those, and a recurrence's own entries, become entries of one more variable."""
    both = sp.Tuple(switch.node, switch.body)
    reads = [*(node for node in walk(both) if isinstance(node, Earlier)), *_too_long(both, binding)]
    arrays = list(dict.fromkeys(read.args[: 1 + isinstance(read, Computed)] for read in reads))

    def stand_in(read: Read) -> sp.Expr:
        number = arrays.index(read.args[: 1 + isinstance(read, Computed)])
        place = sp.Add(
            1009 * number, *(61**k * index for k, index in enumerate(read.indexes[::-1]))
        )
        return Unknown(len(binding.shapes), place)

    node, body = both.xreplace({read: stand_in(read) for read in reads})
    return replace(switch, node=node, body=body), replace(
        binding, shapes=(*binding.shapes, (2**50,))
    )


def _points(switch: Switch, binding: Binding) -> Grid:
    ranges = switch.context.ranges
    rows = max(count_points(ranges, binding), 1)
    affordable = _STEPS_AT_ONCE * rows / (rows + count_steps(switch.body, ranges, binding))
    count = min(max(2 * rows, _FEWEST_LINES), max(affordable, 8), _MOST_LINES)
    return some_points(binding, ranges, int(count))[0]


def _crossings(node: sp.Expr, grid: Grid, lines: _Lines) -> Floats:
    """A time on each line at which `node` may switch."""
    random = np.random.default_rng(0)
    times = random.standard_normal(grid.shape) * 10 ** random.uniform(-1, 2, grid.shape)

    def level(times: Floats) -> Any:
        first, *others = map(lines.at(grid, times).value, node.args)
        if isinstance(node, Quotient):
            return first / others[0]
        return first - others[0] if isinstance(node, Less) else first

    target = np.rint(level(times)) if isinstance(node, Quotient) else 0.0
    return _newton(lambda times: level(times) - target, times)


def _newton(function: Callable[[Floats], Any], times: Floats) -> Floats:
    values, damping = function(times), np.ones(len(times))
    for _ in range(40):
        scale = 1 + np.abs(times)
        step = damping * values * 1e-6 * scale / (values - function(times + 1e-6 * scale))
        if not np.any(np.isfinite(step) & (np.abs(step) > 0.01 * _NEAR * scale)):
            break
        trial = function(times + step)
        better = np.abs(trial) < np.abs(values)
        times, values = np.where(better, times + step, times), np.where(better, trial, values)
        damping = np.where(better, 1.0, damping / 8)
    return times


def _resolution(values: Floats) -> Floats:
    """The change across a switch that slopes, fast swings and rounding could account for."""
    slopes = np.abs(values[2] - values[0]) + np.abs(values[3] - values[1])
    return 300 * slopes + 1e-10 * np.abs(values[0]) + _SMALLEST_JUMP


def _jump(values: Floats) -> Floats:
    """The size of the jump on each line: 0 for none, and infinite for a wall."""
    gap, finite = np.abs(values[1] - values[0]), np.isfinite(values)
    is_wall = (finite[0] != finite[1]) & (finite[2] != finite[3])
    return np.where(is_wall, np.inf, np.where(gap > _resolution(values), gap, 0.0))


def _overflows(body: sp.Expr, grid: Grid, lines: _Lines, times: Floats) -> Array:
    """Where a side is infinite only for want of a larger double, which is no wall.

    Near a pole the arguments swing wildly, and that is a wall.
    """
    found = np.zeros(grid.shape, bool)
    for node in walk(body):
        grows = isinstance(node, Exp | Expm1 | sp.sinh | sp.cosh) or node.is_Pow
        if grows and varies(node) and free_indexes(node) <= grid.indexes.keys():
            args = [lines.across(grid, arg, times) for arg in node.args]
            steady = np.all([np.ptp(arg, axis=0) < 0.01 * np.abs(arg[0]) for arg in args], axis=0)
            found |= steady & np.isinf(lines.across(grid, node, times)).all(axis=0)
    return found


def _cancels(
    potential: sp.Expr, binding: Binding, lines: _Lines, times: Floats, sizes: Floats
) -> bool:
    """Whether the whole potential is seen to be continuous where some of its terms jump."""
    values = lines.across(Grid(binding, shape=times.shape), potential, times)
    return not _jump(values).any() and bool(np.any(2 * _resolution(values) < sizes))


def _refusal(switch: Switch, indexes: dict[sp.Symbol, int], size: float) -> Jump:
    source, place = at_row(switch.source, switch.context.ranges, indexes)
    if isinstance(source, support):
        fault = f"{brief(source.args[0])} can leave the support of its distribution{place}"
    elif np.isfinite(size):
        fault = f"The potential jumps where {brief(source)} switches{place}"
    else:
        fault = f"The potential has no finite value on one side of {brief(source)}{place}"
    error = Jump(
        f"{fault}, and a gradient cannot see that. Give a variable's range in "
        "bounds={variable: (lower, upper)}; otherwise make the pieces meet, or smooth the step."
    )
    error.source, error.size = switch.source, size
    return error
