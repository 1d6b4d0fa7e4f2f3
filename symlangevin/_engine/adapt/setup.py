"""Run the pilot that suits a request."""

from dataclasses import replace

from ..chains.draws import Keep, draw
from ..execution.meter import Meter
from ..request import Request
from ..state import Draws
from ..target import Goal
from ..tuning import Tuning
from .candidates import tune
from .diffusion_pilot import DiffusionPilot
from .windows import Bench


def pilot_for(request: Request, meter: Meter, keep: Keep) -> Tuning:
    bench = Bench(request.target, request.seed, request.explainer, meter, keep)
    if request.target.has_density:
        return tune(bench, request)
    return DiffusionPilot(bench).tune(request.x0)


def separate_draws(request: Request, finest_step: float, meter: Meter, keep: Keep) -> Draws:
    """Draws for a fixed schedule, which has no pilot of its own."""
    before, goal = meter.gradients, Goal(1.0, True, reparametrize=request.goal.reparametrize)
    tuning = pilot_for(replace(request, goal=goal), meter, keep)
    draws = draw(tuning, request.shape, finest_step, request.seed, request.explainer, meter, keep)
    return replace(draws, gradients=meter.gradients - before)
