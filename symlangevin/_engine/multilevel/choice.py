"""Choose between the levels and the adjusted chains, before either has run."""

from ..chains.mala import CAUTIOUS, Mala, angle_of
from ..state import Run
from ..tuning import Tuning
from .allocation import least_gradients

_LEVELS_OVERHEAD, _CORRECTIONS = 2.0, 3.0
"""Near a normal law, all the levels cost about twice level 0 alone, with the share of eps left for
bias. The root of that grows by this many times the relative error of a path at the top step."""
_SLIGHTLY_DEARER, _MUCH_DEARER, _UNNOTICED = 0.25, 8.0, 3e8
"""Levels and chains check each other, so the levels are run even if they add the first share to the
fit. Where they are all but sure to work, it is the second, while that is under so many operations:
some hundredths of a second."""
_GENTLE = 8
"""Gradients in which chains forget their past. Where they need more for a reason other than the
dimension, the law is far from normal, and coupled paths are slow to draw together."""


def why_no_levels(run: Run) -> str:
    tuning, sampler = run.tuning, run.tuning.sampler
    if tuning.flaws:
        return "the pilot run found a fault"
    if not sampler.adjusted.is_local:
        return "the chains leap between parts of the law, and the levels cannot"
    if sampler.dynamics.rejects:
        return "the law has an edge that moves with the unknowns"
    each = tuning.correlation_steps * sampler.adjusted.gradients_per_step
    adjusted = tuning.draws_needed * each
    # The chains' step makes an error of about 1 in the energy, which the unknowns share.
    error = (tuning.top_step / angle_of(tuning.adjusted_step)) ** 2 / sampler.target.dim**0.5
    overhead = _LEVELS_OVERHEAD * (1 + _CORRECTIONS * error) ** 2
    levels = overhead * tuning.draws_needed * 2 * tuning.relaxation / tuning.top_step
    excess = max(levels, least_gradients(tuning)) - adjusted
    is_unnoticed = excess * sampler.cost < _UNNOTICED and _is_plain(tuning)
    share = _MUCH_DEARER if is_unnoticed else _SLIGHTLY_DEARER * (not _is_conditional(tuning))
    if excess < (share * (run.gradients + adjusted) if each < _GENTLE else 0):
        return ""
    return "the pilot run forecast that the levels would cost more"


def _is_plain(tuning: Tuning) -> bool:
    """Smooth, with no steep side."""
    transition = tuning.sampler.adjusted
    is_steep = isinstance(transition, Mala) and transition.fractions == CAUTIOUS
    return not (tuning.sampler.target.traits.has_cases or is_steep or _is_conditional(tuning))


def _is_conditional(tuning: Tuning) -> bool:
    """The controls then leave so little variance that even small corrections outweigh it."""
    map = tuning.sampler.target.map
    return map is not None and bool(len(map.hyper))
