"""Hold a translated model to PyMC's own log density, with PyMC's own transforms.

Our formula is evaluated in NumPy, and only values are compared, unless `is_compiled`. The kernel
then gives the values, and its gradient is compared with PyMC's as well.
"""

import numpy as np
import pytensor
from pytensor.compile.mode import Mode
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.utils import rewrite_graph

from symlangevin._compiler.ir.evaluate import Grid
from symlangevin._compiler.scales import log_jacobians, to_unknowns, to_values

_PLAIN = Mode(linker="py", optimizer="minimum_compile")
_OFFSETS, _WEIGHTS = np.array([1, -1, 2, -2, 3, -3]), np.array([45, -45, -9, 9, 1, -1]) / 60
"""A central difference of order 6."""


class Theirs:
    """PyMC's model, as a function of our free numbers. The Jacobian between the two sets of free
    numbers comes from differences."""

    def __init__(self, model, ours, is_compiled):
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
        logp = model.logp()
        if any(type(rv.owner.op).__name__ == "CARRV" for rv in model.free_RVs):
            logp = rewrite_graph(logp)  # As it is written, PyTensor's Python fails on it.
        self._logp = pytensor.function(values, logp, **options)
        if is_compiled:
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


def log_density(ours, values):
    """By our formula, of the variables end to end, with no Jacobian."""
    model = ours._model
    point = to_unknowns(model, np.array([values], float))
    with np.errstate(all="ignore"):
        value = Grid(model.binding, point[0].__getitem__).value(model.potential)
        found = float(-value - log_jacobians(model, point)[0])
    return found if np.isfinite(found) and np.isfinite(point).all() else -np.inf


def errors(model, ours, count=2, *, is_compiled=False):
    """The worst, relative to 1 + the size of what is compared."""
    theirs, rng, found = Theirs(model, ours, is_compiled), np.random.default_rng(0), []
    for u in rng.normal(0, 0.5, (count, ours.dim)):
        if is_compiled:
            direction = rng.standard_normal(ours.dim) / np.sqrt(ours.dim)
            pairs = [(ours.value(u), theirs.value(u))]
            pairs.append((ours.gradient(u) @ direction, theirs.slope(u, direction)))
        else:
            with np.errstate(all="ignore"):
                value = Grid(ours._model.binding, u.__getitem__).value(ours._model.potential)
            pairs = [(value, theirs.value(u))]
        found.append([abs(mine - true) / (1 + abs(true)) for mine, true in pairs])
    return np.max(found, axis=0)
