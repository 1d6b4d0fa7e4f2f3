"""Choose the coordinates in which a potential is sampled, by trying its maps in turn."""

from collections.abc import Iterator

import numpy as np

from ..._outline import Outline
from ...errors import SamplingError
from ..diagnostics.diagnoses import Fault
from ..maps.design import Design, designs_for
from ..metrics.spectral import affords_dense
from ..request import Request
from ..target import Goal, Outliner, Target
from ..tuning import Tuning
from .descent import Spot, spot_at
from .pilot import Pilot
from .start import first_spot
from .whitening import Whitening
from .windows import Bench

_SMALL, _SPARSE = 200, 16
"""Up to so many unknowns a dense metric is cheap. Beyond, a sparse one replaces it if it has this
many times fewer entries."""
_SLOW = 150
"""Gradients for each independent draw. The whole factor costs several times as much, and leaves
some tens at worst."""
_FEW = 8
"""Effects that may be made hyperparameters. Each one adds to the work of every gradient."""


def tune(bench: Bench, request: Request) -> Tuning:
    """Under the first map that the formula offers and that serves. Otherwise as it is written."""
    goal, target, tried = request.goal, bench.target, list[Tuning]()
    start = first_spot(bench.evaluate, target.dim, request.x0, bench.explainer, bench.rng)
    for design in _designs(target, goal, request.outliner):
        is_conditional = bool(len(design.outline.hyper))
        if tried and not is_conditional:
            break
        tuning = _tuned_under(design, bench, goal, start)
        faults = set() if tuning is None else {flaw.fault for flaw in tuning.flaws}
        if tuning is None or (is_conditional and Fault.NOT_MIXING in faults):
            continue
        tried.append(tuning)
        if not _is_poor(design, tuning):
            break
    if tried:
        return min(tried, key=lambda t: (len(t.flaws), _gradients_per_draw(t) * t.sampler.cost))
    return Pilot(bench, goal).tune(start, None)


def _is_poor(design: Design, tuning: Tuning) -> bool:
    """A diagonal form may leave the chains slow, or in a funnel. And one Q cannot suit several
    modes that lie along an effect, which had better be a hyperparameter."""
    has_modes = tuning.modes is not None and len(tuning.modes.shares) > 1
    if has_modes and _has_others(tuning.sampler.target, design.outline):
        return True
    has_funnel = any(flaw.fault == Fault.FUNNEL for flaw in tuning.flaws)
    return not design.is_whole and (has_funnel or _gradients_per_draw(tuning) > _SLOW)


def _has_others(target: Target, outline: Outline) -> bool:
    """Whether convexity is proved only with a few of the effects given too."""
    given = target.traits.given
    return given is not None and 0 < len(np.setdiff1d(given, outline.hyper)) <= _FEW


def _gradients_per_draw(tuning: Tuning) -> float:
    return tuning.correlation_steps * tuning.sampler.adjusted.gradients_per_step


def _tuned_under(design: Design, bench: Bench, goal: Goal, start: Spot) -> Tuning | None:
    try:
        warm = Whitening(bench, design, may_travel=goal.dynamics != "overdamped").fit(start)
        if warm is None:
            return None
        return Pilot(warm.bench, goal).tune(spot_at(warm.bench.evaluate, warm.centre), warm)
    except SamplingError:  # What is wrong is better put in the model's own unknowns.
        return None


def _designs(target: Target, goal: Goal, outliner: Outliner | None) -> Iterator[Design]:
    """Those worth trying, in order: conditional whitening, and then the sparse metric.

    A mixture's components are looked for in the model's own unknowns, so it has no map.
    """
    if outliner is None or target.traits.components is not None:
        return
    if goal.reparametrize and (hierarchy := outliner.hierarchy()) is not None:
        yield from designs_for(hierarchy, target.force.cost)
        if _has_others(target, hierarchy) and (wider := outliner.hierarchy(target.traits.given)):
            yield from designs_for(wider, target.force.cost)
    outline = outliner.flat() if target.dim > _SMALL else None
    design = None if outline is None else next(designs_for(outline, target.force.cost), None)
    entries = 0 if design is None else len(design.pattern.places)
    is_needed = _SPARSE * entries < target.dim**2 or not affords_dense(target)
    if design is not None and entries > target.dim and is_needed:
        yield design
