"""Compile a graph from one vector to another: with PyTensor's Numba back end where that can be, and
else with its Python."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import get_mode

from ..._arrays import Floats
from ..._runtime.cache import counted_as_compiling
from ..._runtime.foreign import Native
from ..graphs import lenient_rewrites, replaced
from ..source import Shape

REJECTS = "local_check_parameter_to_ninf_switch"
"""PyMC's rewrite by which a failed check gives minus infinity, and no exception."""
_STEP = 6e-6
"""Of a central difference, relative to the coordinate: about the cube root of the rounding."""


class Function:
    """Gives NaN wherever the graph raises an exception. A copy for another process has the graph
    as it was rewritten here, and so the same bits."""

    def __init__(
        self, inputs: dict[Any, Shape], outputs: Sequence[Any], size: int, *, in_python: bool
    ) -> None:
        """The inputs lie end to end in the first vector, and the outputs in the second."""
        self._size, self.is_native = size, False
        self._graph = _joined(inputs, outputs)
        self._compiled: Any = None
        with counted_as_compiling():
            self._compiled = None if in_python else self._with_numba()
            self._compiled = self._compiled or self._made(
                "FAST_COMPILE", "canonicalize", "stabilize"
            )
        self.in_python = not hasattr(self._compiled.vm, "jit_fn")
        del self._graph

    def _made(self, mode: str, *rewrites: str) -> Any:
        given, found = self._graph
        with lenient_rewrites():
            return pytensor.function(
                [given],
                [found],
                get_mode(mode).including(REJECTS, *rewrites),
                on_unused_input="ignore",
                trust_input=True,
            )

    def _with_numba(self) -> Any:
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                compiled = self._made("NUMBA")
                self._native = Native(compiled.vm.jit_fn)
        except Exception:  # Numba has many, for all that it cannot compile.
            return None
        self.is_native = not any("object mode" in str(warning.message) for warning in caught)
        return compiled

    @cached_property
    def _native(self) -> Native:
        with warnings.catch_warnings(), counted_as_compiling():
            warnings.simplefilter("ignore")
            return Native(self._compiled.vm.jit_fn)

    def entry(self) -> Native | Callable[[Floats], Floats]:
        return self._native if self.is_native else self

    def __call__(self, point: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):
                return (self._compiled if self.in_python else self._compiled.vm.jit_fn)(point)[0]
        except Exception:
            return np.full(self._size, np.nan)

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps({k: v for k, v in vars(self).items() if k != "_native"})

    def __setstate__(self, state: bytes) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            vars(self).update(cloudpickle.loads(state))


class Differences:
    """A potential and its gradient, from a function that gives the potential alone."""

    is_native = False

    def __init__(self, potential: Function) -> None:
        self._potential, self.in_python = potential, potential.in_python

    def entry(self) -> Callable[[Floats], Floats]:
        return self

    def __call__(self, point: Floats) -> Floats:
        found = np.full(len(point) + 1, here := self._potential(point)[0])
        for k in range(len(point)) if np.isfinite(here) else ():
            step = np.eye(1, len(point), k)[0] * _STEP * max(abs(point[k]), 1.0)
            ends = [self._potential(point + sign * step)[0] for sign in (-1, 1)]
            sides = np.array([here - ends[0], ends[1] - here]) / step[k]
            is_inside = np.isfinite(sides)  # Beside an edge, one side has to do.
            found[k + 1] = sides[is_inside].mean() if is_inside.any() else np.nan
        return found


def _joined(inputs: dict[Any, Shape], outputs: Sequence[Any]) -> tuple[Any, Any]:
    starts = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in inputs.values())]).tolist()
    vector, parts = pt.tensor("point", dtype="float64", shape=(starts[-1],)), {}
    for (variable, shape), first, stop in zip(inputs.items(), starts, starts[1:], strict=False):
        part = vector[first:stop].reshape(shape) if shape else vector[first]
        parts[variable] = pt.specify_shape(part, shape).astype(variable.dtype)
    flat = [output.astype("float64").ravel() for output in outputs]
    return vector, replaced([pt.concatenate(flat)], parts.get)[0]
