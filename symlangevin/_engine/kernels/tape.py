"""Run a tape in every lane, forwards and in reverse. See `_runtime/tape.py`."""

from typing import Any

from numba import njit

from ..._runtime.lanes import add_to, load, spread, store
from ..._runtime.maths import absolute, cos, exp, log, scaled, sigmoid, sign, sin, sqrt
from ..._runtime.products import HELPER
from ..._runtime.tape import ABS, ADD, CONSTANT, EXP, INPUT, LOG, MULTIPLY, RECIPROCAL, ROOT, SINE


@njit(**HELPER)
def run(steps: Any, constants: Any, x: Any, values: Any) -> None:
    for k in range(values.shape[0]):
        code, left, right = steps[3 * k], steps[3 * k + 1], steps[3 * k + 2]
        if code == MULTIPLY:
            value = load(values, left) * load(values, right)
        elif code == ADD:
            value = load(values, left) + load(values, right)
        elif code == CONSTANT:
            value = spread(x, load(constants, left))
        elif code == INPUT:
            value = load(x, left)
        else:
            value = _function(code, load(values, left))
        store(values, k, value)


@njit(**HELPER)
def _function(code: int, argument: Any) -> Any:
    if code == EXP:
        return exp(argument)
    if code == LOG:
        return log(argument)
    if code == RECIPROCAL:
        return 1.0 / argument
    if code == ROOT:
        return sqrt(argument)
    if code == ABS:
        return absolute(argument)
    return sin(argument) if code == SINE else sigmoid(argument)


@njit(**HELPER)
def _slope(code: int, argument: Any, value: Any) -> Any:
    if code == EXP:
        return value
    if code == LOG:
        return 1.0 / argument
    if code == RECIPROCAL:
        return -value * value
    if code == ROOT:
        return 0.5 / value
    if code == ABS:
        return sign(argument)
    return cos(argument) if code == SINE else value * (1.0 - value)


@njit(**HELPER)
def pull_back(steps: Any, values: Any, bars: Any, out: Any) -> None:
    """Add to `out` the gradient of the sum of the values, each times its entry of `bars`."""
    for k in range(values.shape[0] - 1, -1, -1):
        code, left, right = steps[3 * k], steps[3 * k + 1], steps[3 * k + 2]
        bar = load(bars, k)
        if code == MULTIPLY:
            add_to(bars, left, bar * load(values, right))
            add_to(bars, right, bar * load(values, left))
        elif code == ADD:
            add_to(bars, left, bar)
            add_to(bars, right, bar)
        elif code == INPUT:
            add_to(out, left, bar)
        elif code != CONSTANT:
            add_to(bars, left, scaled(bar, _slope(code, load(values, left), load(values, k))))
