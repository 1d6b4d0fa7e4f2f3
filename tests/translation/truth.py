"""Hold a translated model to PyMC's own log density, with PyMC's own transforms.

By default our formula is evaluated in NumPy, and only values are compared. With `COMPILE_TERMS=1`
the kernel gives the values, and its gradient is compared with PyMC's as well.
"""

import os

import numpy as np
import pytensor
from pytensor.compile.mode import Mode
from pytensor.graph.replace import clone_replace

from symlangevin._compiler.ir.evaluate import Grid
from symlangevin._compiler.scales import to_values

IS_COMPILED = bool(os.environ.get("COMPILE_TERMS"))
_PLAIN = Mode(linker="py", optimizer="merge")
_OFFSETS, _WEIGHTS = np.array([1, -1, 2, -2, 3, -3]), np.array([45, -45, -9, 9, 1, -1]) / 60
"""A central difference of order 6."""


class Theirs:
    """PyMC's model, as a function of our free numbers. The Jacobian between the two sets of free
    numbers comes from differences."""

    def __init__(self, model, ours):
        self._ours, values = ours._model, model.value_vars
        self._sizes = np.cumsum([np.prod(shape, dtype=int) for shape in self._ours.shapes])[:-1]
        given = {rv: rv.type() for rv in model.free_RVs}
        forward = []
        for rv, variable in zip(model.free_RVs, self._ours.program.variables, strict=True):
            transform = model.rvs_to_transforms[rv] if variable.name == rv.name else None
            given[rv] = given[rv] if variable.name == rv.name else model.rvs_to_values[rv].type()
            forward.append(
                transform.forward(given[rv], *rv.owner.inputs) if transform else given[rv]
            )
        forward = clone_replace(forward, given, rebuild_strict=False)
        options = {"mode": _PLAIN, "on_unused_input": "ignore"}
        self._forward = pytensor.function(list(given.values()), forward, **options)
        self._logp = pytensor.function(values, model.logp(), **options)
        if IS_COMPILED:
            self._slope = pytensor.function(
                values, model.dlogp(), "FAST_COMPILE", on_unused_input="ignore"
            )

    def _point(self, values):
        parts = zip(np.split(values, self._sizes), self._ours.shapes, strict=True)
        return self._forward(*(part.reshape(shape) for part, shape in parts))

    def _jacobian(self, u):
        rows = (u + 3e-3 * _OFFSETS[:, None, None] * np.eye(len(u))).reshape(-1, len(u))
        points = [
            np.concatenate([*map(np.ravel, self._point(x))]) for x in to_values(self._ours, rows)
        ]
        return np.tensordot(_WEIGHTS, np.reshape(points, (6, len(u), -1)), 1) / 3e-3

    def value(self, u):
        logp = self._logp(*self._point(to_values(self._ours, u[None])[0]))
        return -logp - np.linalg.slogdet(self._jacobian(u))[1]

    def slope(self, u, direction):
        gradient = self._slope(*self._point(to_values(self._ours, u[None])[0]))
        logs = [np.linalg.slogdet(self._jacobian(u + 0.02 * k * direction))[1] for k in _OFFSETS]
        return -direction @ self._jacobian(u) @ gradient - _WEIGHTS @ logs / 0.02


def errors(model, ours, count=2):
    """The worst, relative to 1 + the size of what is compared."""
    theirs, rng, found = Theirs(model, ours), np.random.default_rng(0), []
    for u in rng.normal(0, 0.5, (count, ours.dim)):
        if IS_COMPILED:
            direction = rng.standard_normal(ours.dim) / np.sqrt(ours.dim)
            pairs = [(ours.value(u), theirs.value(u))]
            pairs.append((ours.gradient(u) @ direction, theirs.slope(u, direction)))
        else:
            with np.errstate(all="ignore"):
                value = Grid(ours._model.binding, u.__getitem__).value(ours._model.potential)
            pairs = [(value, theirs.value(u))]
        found.append([abs(mine - true) / (1 + abs(true)) for mine, true in pairs])
    return np.max(found, axis=0)
