"""Run the pilot of a model that has ODEs, and keep a run's steps fine enough for its goal."""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ...errors import SamplingError
from ..chains.draws import Keep
from ..execution.meter import Meter
from ..request import Request
from ..solver import SHARE, Solver, Stepper, Steps
from ..streams import SOLVER
from ..tuning import Tuning
from .setup import pilot_for

_MOST_PILOTS, _AFTER_FAILURE = 4, 8
_SLACK = 3
"""Steps once chosen are kept until their bias is this many times what they were chosen for."""


def pilot_with_steps(request: Request, meter: Meter, keep: Keep) -> Tuning:
    """The pilot is repeated until it has had steps that are about right where it ends."""
    solver = request.solver
    assert solver is not None
    stepper, rng = Stepper(solver, meter), np.random.default_rng([request.seed, SOLVER])
    steps = stepper.first(np.zeros(request.target.dim) if request.x0 is None else request.x0, rng)
    for attempt in range(_MOST_PILOTS):
        try:
            tuning = pilot_for(replace(request, target=solver.target(steps)), meter, keep)
        except SamplingError:  # Steps that are unstable far from the start can cause most faults.
            if attempt:
                raise
            steps *= _AFTER_FAILURE
            continue
        points = _pool(tuning)
        found = stepper.enough(steps, points, _allowed(tuning, request), may_fall=True)
        if found.steps <= steps or stepper.trial(steps, points).keeps_the_law:
            break
        steps = 2 * found.steps
    return with_steps(tuning, solver, found)


def checked_steps(tuning: Tuning, request: Request, meter: Meter, draws: Floats | None) -> Tuning:
    """With the bias that `draws` of the quantities show, or more steps if that is too large."""
    solver, known = request.solver, tuning.steps
    assert solver is not None and known is not None
    stepper, allowed, points = Stepper(solver, meter), _allowed(tuning, request), _pool(tuning)
    if draws is not None:
        points = solver.unknowns(draws.reshape(-1, draws.shape[-1]))
        known = replace(known, bias=np.maximum(known.bias, stepper.trial(known.steps, points).bias))
    if (known.bias <= _SLACK * allowed).all():
        return replace(tuning, steps=known)
    return with_steps(
        tuning, solver, stepper.enough(2 * known.steps, points, allowed, may_fall=False)
    )


def with_steps(tuning: Tuning, solver: Solver, steps: Steps) -> Tuning:
    sampler = tuning.sampler
    target = solver.target(steps.steps).under(sampler.target.map)
    return replace(tuning, sampler=replace(sampler, target=target), steps=steps)


def _pool(tuning: Tuning) -> Floats:
    return tuning.sampler.target.unknowns(tuning.sampler.metric.to_x(tuning.pool))


def _allowed(tuning: Tuning, request: Request) -> Floats:
    """No limit on a quantity that `eps` does not speak of, or that is constant."""
    tolerance, claimed = request.goal.tolerance(np.sqrt(tuning.variance)), request.target.claimed
    allowed = np.full_like(tolerance, np.inf)
    allowed[claimed] = np.where(tolerance > 0, SHARE * tolerance, np.inf)[claimed]
    return allowed
