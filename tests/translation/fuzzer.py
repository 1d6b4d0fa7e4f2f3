"""Hold the translations of random graphs to PyTensor's own value and gradient.

    python -m tests.translation.fuzzer COUNT [FIRST] [--kernels]

Each graph is translated twice, since PyTensor's operations keep state between uses. The formula and
its derivative are evaluated in NumPy; with --kernels, the compiled kernel gives both.
"""

import sys
import warnings
from collections import Counter
from unittest import mock

import numpy as np
import pytensor
from pymc.logprob.basic import conditional_logp
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile.mode import Mode
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.link.vm import VMLinker

import symlangevin as sl
from symlangevin._compiler.ir.calculus import directional
from symlangevin._compiler.ir.evaluate import Grid
from symlangevin._compiler.ir.nodes import Auxiliary
from symlangevin._compiler.passes.extremes import guard_extremes
from symlangevin._compiler.scales import log_jacobians, to_unknowns, to_values
from tests.translation.gallery import IS_PYMC_5
from tests.translation.graphs import Graph

_OFFSETS, _WEIGHTS = np.array([1, -1, 2, -2]), np.array([8, -8, -1, 1]) / 12
_STEPS = 10.0 ** -np.arange(4, 11)
"""The longest three that stay inside the model's limits are used."""
_TOLERANCE, _NUDGE = 1e-7, 1e-8
"""A larger gap passes only if PyTensor's own answer moves as far when the point is nudged."""


class PyTensors:
    """The model's log density in its own variables, with no rewrite but that of PyMC's checks."""

    def __init__(self, model):
        given = {model[name]: model[name].type(name) for name in "xvs"}
        terms = conditional_logp(given).values()
        whole = sum(term.sum() for term in (*terms, *clone_replace(model.potentials, given)))
        self._inputs = list(given.values())
        self._logp = rewrite_graph(whole, (), in2out(local_check_parameter_to_ninf_switch))
        self._value, self._gradient = self._function(self._logp), None

    def _function(self, outputs):
        mode = Mode(VMLinker(use_cloop=False, c_thunks=False), None)
        return pytensor.function(self._inputs, outputs, mode, on_unused_input="ignore")

    def value(self, values):
        try:
            return float(self._value(values[0], values[1:4], values[4]))
        except ValueError:  # A solve that fails gives NaN in the wrong shape.
            return np.nan

    def gradient(self, values):
        try:
            self._gradient = self._gradient or self._function(
                pytensor.grad(self._logp, self._inputs)
            )
        except NotImplementedError:  # PyTensor 2 has none for some solves: differences decide.
            return np.full(len(values), np.nan)
        return np.hstack(self._gradient(values[0], values[1:4], values[4]))


def _with_direction(grid, read, positions=Grid.positions):
    """The direction of a derivative is laid after the point."""
    return positions(grid, read) + grid.binding.dim * isinstance(read, Auxiliary)


def _ours(potential, point, direction, with_kernel):
    """U and its slope along `direction`."""
    if with_kernel:
        return potential.value(point), potential.gradient(point) @ direction
    model = potential._model
    value, slope = guard_extremes(model.potential), directional(guard_extremes(model.potential))
    grid = Grid(model.binding, np.r_[point, direction].__getitem__)
    with mock.patch.object(Grid, "positions", _with_direction):
        return float(grid.value(value)), float(grid.value(slope))


def _slope(function, step):
    return _WEIGHTS @ [function(step * offset) for offset in _OFFSETS] / step


def _stretch(ranges, values):
    """The slope of each variable in its unknown."""
    above, below = values - ranges.lower, ranges.upper - values
    one_sided = np.where(np.isfinite(above), above, np.where(np.isfinite(below), -below, 1))
    return np.where(np.isfinite(above + below), above * below / (above + below), one_sided)


def difference(potential, theirs, given, rng, with_kernel):
    """In words, or `None`."""
    model, values = potential._model, np.hstack(list(given.values()))
    point, truth = to_unknowns(model, values[None])[0], theirs.value(values)
    if not np.isfinite(point).all():
        return (
            f"{values} is out of bounds, but has the density {truth}"
            if np.isfinite(truth)
            else None
        )
    direction = rng.standard_normal(len(point))
    value, slope = _ours(potential, point, direction, with_kernel)
    found = -value - log_jacobians(model, point[None])[0]
    if not (np.isfinite(found) or np.isfinite(truth)):
        return None
    if truth == np.inf and IS_PYMC_5:  # Its logsumexp overflows until it is rewritten.
        return None
    nudged = values * (1 + _NUDGE * rng.choice([-1, 1], len(values)))
    allowed = _TOLERANCE * (1 + abs(truth))
    if not (abs(found - truth) < allowed or abs(found - truth) < abs(theirs.value(nudged) - truth)):
        return f"the density is {found}, not {truth}, at {values}"

    def moved(t):
        return to_values(model, (point + t * direction)[None])[0]

    def jacobian(t):
        return log_jacobians(model, (point + t * direction)[None])[0]

    found = -slope - _slope(jacobian, 1e-3)
    truth = theirs.gradient(values) @ (velocity := direction * _stretch(model.ranges, values))
    if abs(found - truth) < 100 * _TOLERANCE * (1 + abs(truth) + abs(values[0])):
        return None
    if abs(found - truth) < abs(theirs.gradient(nudged) @ velocity - truth):
        return None
    # PyTensor's gradient is NaN beside a branch not taken, and takes some matrices for symmetric.
    slopes = [_slope(lambda t: theirs.value(moved(t)), step) for step in _STEPS]
    slopes = [own for own in slopes if np.isfinite(own)][:3]
    noise = np.abs(np.diff(slopes)).min() if len(slopes) > 1 else 0
    if any(abs(found - own) < 1e-4 * (1 + abs(own)) + noise for own in slopes):
        return None
    return f"the slope is {found}, not {truth} (by differences, {slopes}), at {values}"


def outcome(seed, with_kernel=False):
    """ "same", why the graph was not translated, or "DIFFERS: ..."."""
    with warnings.catch_warnings(), np.errstate(all="ignore"), pytensor.config.change_flags(cxx=""):
        warnings.simplefilter("ignore")
        graph = Graph(seed)
        theirs = PyTensors(graph.model)
        try:
            first, second = (sl.from_pymc(graph.model, translate=True) for _ in range(2))
        except sl.ModelError as error:
            text = str(error).partition(". ")[0].rpartition(" since ")[2]
            is_finite = any(
                np.isfinite(theirs.value(np.hstack([*p.values()]))) for p in graph.points
            )
            is_wrong = "not allowed" in text and is_finite
            return f"DIFFERS: refused, as {error}" if is_wrong else text
        is_same = first._definition == second._definition and all(
            np.array_equal(array, second._model.data[name])
            for name, array in first._model.data.items()
        )
        if not is_same:
            return "DIFFERS: the second translation is another"
        for given in graph.points:
            if (found := difference(second, theirs, given, graph.rng, with_kernel)) is not None:
                return f"DIFFERS: {found}"
    return "same"


if __name__ == "__main__":
    count, first = [*(int(arg) for arg in sys.argv[1:] if arg.isdigit()), 0][:2]
    tally = Counter()
    for seed in range(first, first + count):
        try:
            found = outcome(seed, "--kernels" in sys.argv)
        except Exception as error:
            found = f"DIFFERS: {type(error).__name__}: {error!s:.300}"
        if found.startswith("DIFFERS"):
            print(seed, found, flush=True)
        tally["DIFFERS" if found.startswith("DIFFERS") else found[:130]] += 1
    for found, times in tally.most_common():
        print(f"{times:6} {found}")
    sys.exit(bool(tally["DIFFERS"]))
