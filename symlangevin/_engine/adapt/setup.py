"""Run the pilot that suits a request."""

from dataclasses import replace

from ..chains.draws import draw
from ..execution.meter import Meter
from ..request import Request
from ..state import Draws
from ..target import Goal
from ..tuning import Tuning
from .diffusion_pilot import DiffusionPilot
from .pilot import Pilot


def pilot_for(request: Request, meter: Meter) -> Tuning:
    pilot = Pilot if request.target.has_density else DiffusionPilot
    return pilot(request.target, request.seed, request.explainer, meter).tune(
        request.x0, request.goal
    )


def separate_draws(request: Request, finest_step: float, meter: Meter) -> Draws:
    """Draws for a fixed schedule, which has no pilot of its own."""
    before = meter.gradients
    tuning = pilot_for(replace(request, goal=Goal(1.0, relative=True)), meter)
    draws = draw(tuning, request.shape, finest_step, request.seed, request.explainer, meter)
    return replace(draws, gradients=meter.gradients - before)
