"""Scalar formulas as data: a list of operations, each of which reads earlier ones.

A kernel runs a tape without compiling it, and a checkpoint can hold one. Operations are recorded
an array at a time, and those of an array that are alike are recorded once.
"""

from typing import Any

import numpy as np
from scipy import special

from .._arrays import Floats, Ints

CONSTANT, INPUT, ADD, MULTIPLY, RECIPROCAL, ROOT, EXP, LOG, SIGMOID, ABS, SINE = range(11)
"""The codes are part of the checkpoint format. A constant names its place among the constants, and
an input its position in the unknowns."""
ONE = 0
"""Every tape begins with this constant."""

_NUMPY: dict[int, Any] = {
    ADD: np.add,
    MULTIPLY: np.multiply,
    RECIPROCAL: np.reciprocal,
    ROOT: np.sqrt,
    EXP: np.exp,
    LOG: np.log,
    SIGMOID: special.expit,
    ABS: np.abs,
    SINE: np.sin,
}


class Tape:
    """A value is named by the number of the step that gives it."""

    def __init__(self) -> None:
        self._batches: list[Ints] = [np.array([[CONSTANT, 0, 0]])]
        self._constants: list[Floats] = [np.ones(1)]
        self._scalars: dict[tuple[int, ...], int] = {}
        self.length = self._constant_count = 1

    @property
    def steps(self) -> Ints:
        """A code and two operands in each row."""
        return np.concatenate(self._batches)

    @property
    def constants(self) -> Floats:
        return np.concatenate(self._constants)

    def copy(self) -> "Tape":
        other = Tape()
        vars(other).update(vars(self), _scalars=dict(self._scalars))
        other._batches, other._constants = list(self._batches), list(self._constants)
        return other

    def constant(self, values: Any) -> Ints:
        distinct, which = np.unique(values, return_inverse=True)
        first, self._constant_count = self._constant_count, self._constant_count + len(distinct)
        self._constants.append(distinct.astype(float))
        return self.apply(CONSTANT, first + which.reshape(np.shape(values)))

    def apply(self, code: int, left: Any, right: Any = 0) -> Ints:
        if np.ndim(left) == np.ndim(right) == 0:
            return np.array(self._single((code, int(left), int(right))))
        left, right = np.broadcast_arrays(left, right)
        span = int(right.max(initial=0)) + 1
        keys, which = np.unique(left * span + right, return_inverse=True)
        batch = np.column_stack([np.full(len(keys), code), *np.divmod(keys, span)])
        first = self._single(tuple(batch[0].tolist())) if len(batch) == 1 else self._append(batch)
        return first + which.reshape(left.shape)

    def _single(self, step: tuple[int, ...]) -> int:
        if step not in self._scalars:
            self._scalars[step] = self._append(np.array([step]))
        return self._scalars[step]

    def _append(self, batch: Ints) -> int:
        self._batches.append(batch)
        self.length += len(batch)
        return self.length - len(batch)

    def multiply(self, left: Any, right: Any) -> Ints:
        """With no step for a factor of 1."""
        low, high = np.minimum(left, right), np.maximum(left, right)
        found, is_needed = np.array(high), low != ONE
        if is_needed.any():
            found[is_needed] = self.apply(
                MULTIPLY, *(np.asarray(a)[is_needed] for a in (low, high))
            )
        return found

    def values(self, points: Floats) -> Floats:
        """(step, point)"""
        found, first, constants = np.empty((self.length, len(points))), 0, self.constants
        for batch in filter(len, self._batches):
            code, left, right = batch[0, 0], batch[:, 1], batch[:, 2]
            if code == CONSTANT:
                part = constants[left, None]
            elif code == INPUT:
                part = points[:, left].T
            else:
                part = _NUMPY[code](*(found[left], found[right])[: _NUMPY[code].nin])
            found[first : first + len(batch)], first = part, first + len(batch)
        return found
