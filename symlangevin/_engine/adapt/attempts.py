"""Adapt chains and audit them, and do so again while the audit finds a part that they lack."""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, Floats, Ints
from ..._runtime.lanes import WIDTH
from ..audit.necks import Neck, find_neck
from ..audit.survey import Pace, Survey
from ..chains.leaps import Leap, fold
from ..chains.mala import CAUTIOUS, USUAL
from ..metrics.base import Metric
from ..multilevel.assess import UNSEEN_SHARE
from ..multilevel.decisions import MOST_STEP_CUTS, STEP_CUT
from ..search.atlas import Atlas
from ..search.explorer import Explorer
from ..target import Goal
from .adapter import Adapted, Adapter
from .start import disperse
from .stepping import Stepping
from .whitening import Whitened
from .windows import Bench

_FIRST_LOOK = 2048
"""Gradients of a window, for each leap, after which slow chains are audited before they go on."""
_MOST_ATTEMPTS, _MOST_STRETCHES = 5, 12
_SLOW = 12
"""Chains that forget their past in fewer gradients than this are in no funnel."""
_STATES_FOR_A_NECK = 16
_OFF_CENTRE = 0.75
"""Standard deviations: three errors of the mean of a block of chains."""


@dataclass(frozen=True, eq=False)
class Findings:
    """Of the last attempt. `wild` marks the quantities whose variance is infinite."""

    adapted: Adapted
    survey: Survey
    atlas: Atlas
    neck: Neck | None
    neck_matters: bool
    wild: Array


class Attempts:
    def __init__(self, bench: Bench, goal: Goal, doubted: Ints) -> None:
        """The audit lays its lines along the `doubted` coordinates."""
        self._bench, self._goal, self._target, self._doubted = bench, goal, bench.target, doubted

    def run(self, explorer: Explorer, warm: Whitened | None) -> Findings:
        """The levels cannot leap, so a run that insists on them is tuned with no leaps.

        The first attempt goes on from the `warm` chains, if there are any.
        """
        bench, may_leap = self._bench, self._goal.estimator != "mlpa"
        metric: Metric = explorer.atlas.hub.shape
        if warm is not None:
            metric = _centred(metric, warm)
        x, stretches = (
            self._disperse(explorer.atlas) if warm is None else warm.x,
            tuple[Leap, ...](),
        )
        is_patient = False
        for attempt in range(_MOST_ATTEMPTS):
            atlas, is_patient = explorer.atlas, is_patient or attempt == _MOST_ATTEMPTS - 1
            most = np.inf if is_patient else _FIRST_LOOK * (1 + len(atlas.leaps) + len(stretches))
            leaps = (*atlas.leaps_in(metric), *stretches) if may_leap else ()
            stepping = Stepping(bench, may_travel=self._goal.dynamics != "overdamped")
            stepping = stepping if warm is None or attempt else warm.stepping
            adapted = Adapter(bench, stepping, keep_starts=bool(atlas.leaps)).adapt(
                metric, x, leaps, most
            )
            sampler, leaps, neck = adapted.chains.sampler, adapted.mala.leaps, self._neck(adapted)
            pace, sample = _pace(adapted), adapted.sample
            survey = Survey(bench.meter, sampler, sample, leaps, pace, self._doubted, bench.rng)
            if neck_matters := self._neck_matters(adapted, neck):
                break
            if explorer.search_along(sampler.metric, survey.ridges):
                explorer.search()
                metric, x, stretches = explorer.atlas.hub.shape, self._disperse(explorer.atlas), ()
                continue
            atlas, stretches = explorer.atlas, tuple(leap for leap in leaps if leap.odds is None)
            has_room = may_leap and not adapted.unadjusted_step and len(stretches) < _MOST_STRETCHES
            more = survey.stretches(self._tolerance(adapted)) if has_room else []
            is_done = is_patient if adapted.unmixed is not None else not more
            # A stretch would carry the chains off along a flat direction, or to no purpose.
            if is_done or (
                more and not stretches and self._wild(survey)[self._target.claimed].any()
            ):
                break
            is_patient = not more
            metric, x = sampler.metric, adapted.chains.x
            stretches = (*stretches, *more)[:_MOST_STRETCHES]
        if atlas is not explorer.atlas:  # The last attempt, too, led to a new mode.
            atlas = replace(atlas, is_full=True)
        return Findings(adapted, survey, atlas, neck, neck_matters, self._wild(survey))

    def _wild(self, survey: Survey) -> Array:
        return survey.wild(
            0.0 if self._goal.relative else self._goal.eps, self._bench.point_explainer
        )

    def _tolerance(self, adapted: Adapted) -> Floats:
        return self._goal.tolerance(adapted.sample.f.std(axis=(0, 1)))

    def _disperse(self, atlas: Atlas) -> Floats:
        """Half the starts around the hub and half around the other components, if there are any."""
        bench, others = self._bench, atlas.joined or (atlas.hub,)
        shapes = [
            (others[k // 2 % len(others)] if k % 2 else atlas.hub).shape for k in range(WIDTH)
        ]
        return disperse(bench.evaluate, shapes, bench.rng)

    def _neck(self, adapted: Adapted) -> Neck | None:
        if adapted.correlation_steps * adapted.mala.length < _SLOW or self._target.traits.is_convex:
            return None
        sampler, states = adapted.chains.sampler, adapted.sample.z
        z = states[:, :: max(1, states.shape[1] // _STATES_FOR_A_NECK)].reshape(
            -1, self._target.dim
        )
        # Chains that stick at the mouth get shorter steps. The neck is what the shortest miss.
        drift = sampler.dynamics.step(adapted.step * min(USUAL) / STEP_CUT**MOST_STEP_CUTS).drift
        z = fold(adapted.mala.leaps, z)[0]
        return find_neck(
            self._bench.evaluate, sampler.metric, z, adapted.step, drift, self._bench.rng
        )

    def _neck_matters(self, adapted: Adapted, neck: Neck | None) -> bool:
        if neck is None:
            return False
        mean = adapted.chains.sampler.origin + adapted.sample.f.mean(axis=(0, 1))
        shifts = neck.masses @ np.abs(self._target.quantities(neck.points) - mean)
        return bool((shifts > UNSEEN_SHARE * self._tolerance(adapted))[self._target.claimed].any())


def _centred(metric: Metric, warm: Whitened) -> Metric:
    """With many effects, a hyperparameter's mean can lie far from the mode that a search finds."""
    centre, gaps = metric.centre.copy(), np.abs(warm.centre - metric.centre) / warm.x.std(axis=0)
    moved = warm.hyper[gaps[warm.hyper] > _OFF_CENTRE]
    centre[moved] = warm.centre[moved]
    return replace(metric, centre=centre)


def _pace(adapted: Adapted) -> Pace:
    mala = replace(adapted.mala, fractions=CAUTIOUS)
    moves = mala.moves(adapted.step, adapted.chains.sampler.target.dim)
    time = adapted.time_in_tails * (2 if mala.is_local else 1)
    return Pace(adapted.correlation_steps, time, np.array([m.drift / m.noise for m in moves]))
