"""Tune a run on a potential: find its parts, adapt chains to them, and audit those chains."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._arrays import Array, Floats
from ..._runtime.lanes import WIDTH
from ..audit.necks import Neck, find_neck
from ..audit.survey import Pace, Survey
from ..chains.leaps import Leap, fold
from ..chains.local import Sample
from ..chains.mala import CAUTIOUS, USUAL, Mala
from ..controls.choice import choose_controls
from ..controls.variates import NO_CONTROLS
from ..diagnostics.diagnoses import Diagnosis, Fault
from ..metrics.base import Metric
from ..multilevel.assess import UNSEEN_SHARE
from ..multilevel.decisions import MOST_STEP_CUTS, STEP_CUT
from ..search.atlas import Atlas, Component
from ..search.explorer import Explorer
from ..search.modes import Modes
from ..search.shares import count_modes
from ..target import Goal
from ..tuning import Tuning
from .adapter import Adapted, Adapter, top_step
from .start import find_bulk, first_spot
from .windows import Bench, pool_of, states_per_window

_NEGLIGIBLE, _NEGLIGIBLE_PER_EPS = 1e-5, 1e-2
"""A component that moves no mean by so many standard deviations, or `eps`, needs no leap."""
_FIRST_LOOK = 2048
"""Steps of a window, for each leap, after which slow chains are audited before they go on."""
_MOST_ATTEMPTS, _MOST_STRETCHES = 5, 12
"""The chains are adapted again each time that the audit finds a part which they lack."""
_MOST_HALVINGS, _ABOVE_A_GAUSSIAN = 30, 5
_SLOW = 12
"""Chains that forget their past in fewer steps than this are in no funnel."""
_STATES_FOR_A_NECK = 16
_STATES_FOR_SHARES = 8192
_TIME_PER_STEP, _LONGEST_TIME = 0.4, 0.7
"""A step diffuses for this share of its length, and a longer one for no more than this."""
_UNADJUSTED_MEMORY = 3
"""Relaxation times, where no adjusted chain was run to measure it."""


class Pilot:
    def __init__(self, bench: Bench, goal: Goal) -> None:
        self._bench, self._goal, self._target = bench, goal, bench.target

    def tune(self, x0: Floats | None) -> Tuning:
        bench, target = self._bench, self._target
        start = first_spot(bench.evaluate, target.dim, x0, bench.explainer, bench.rng)
        basin, metric = find_bulk(bench.evaluate, target, start, bench.explainer, bench.rng)
        accuracy = self._goal.eps if self._goal.relative else self._goal.eps / metric.scale.max()
        negligible = min(_NEGLIGIBLE, _NEGLIGIBLE_PER_EPS * accuracy)
        explorer = Explorer(target, bench.meter, bench.rng, (basin, metric), negligible)
        explorer.search()
        return self._tuning(*self._adapt_and_audit(explorer))

    def _adapt_and_audit(self, explorer: Explorer) -> tuple[Adapted, Survey, Atlas, Neck | None]:
        """The levels cannot leap, so a run that insists on them is tuned with no leaps."""
        bench, may_leap = self._bench, self._goal.estimator != "mlpa"
        metric: Metric = explorer.atlas.hub.shape
        x, stretches = self._disperse(explorer.atlas), tuple[Leap, ...]()
        is_patient = False
        for attempt in range(_MOST_ATTEMPTS):
            atlas, is_patient = explorer.atlas, is_patient or attempt == _MOST_ATTEMPTS - 1
            most = np.inf if is_patient else _FIRST_LOOK * (1 + len(atlas.leaps) + len(stretches))
            leaps = (*atlas.leaps_in(metric), *stretches) if may_leap else ()
            adapted = Adapter(bench, keep_starts=bool(atlas.leaps)).adapt(metric, x, leaps, most)
            sampler, leaps, neck = (
                adapted.chains.sampler,
                _mala_of(adapted).leaps,
                self._neck(adapted),
            )
            survey = Survey(
                bench.evaluate, sampler, adapted.sample, leaps, _pace(adapted), bench.rng
            )
            if self._neck_matters(adapted, neck):
                break
            if explorer.search_along(sampler.metric, survey.ridges):
                explorer.search()
                metric, x, stretches = explorer.atlas.hub.shape, self._disperse(explorer.atlas), ()
                continue
            atlas, stretches = explorer.atlas, tuple(leap for leap in leaps if leap.odds is None)
            has_room = may_leap and not adapted.unadjusted_step and len(stretches) < _MOST_STRETCHES
            more = survey.stretches(self._tolerance(adapted.sample)) if has_room else []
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
        return adapted, survey, atlas, neck

    def _tuning(self, adapted: Adapted, survey: Survey, atlas: Atlas, neck: Neck | None) -> Tuning:
        bench, goal, chains, sample = self._bench, self._goal, adapted.chains, adapted.sample
        correlation_steps, sampler = adapted.correlation_steps, chains.sampler
        wild = self._wild(survey)
        flaws = self._flaws(adapted, atlas, neck, wild)
        modes, unvisited = self._modes(adapted, atlas, is_sound=not flaws)
        controls = NO_CONTROLS  # Their means are 0 only if the density vanishes at the edges.
        if not survey.has_cliff:
            more = None if flaws else partial(chains.sample, adapted.step)
            controls, sample = choose_controls(sampler, sample, goal, correlation_steps, more)
        points, masses = _out_of_reach(atlas, unvisited, neck)
        z, _, f = sample.flat()
        relaxation = max(
            1.0, float(z.var(axis=0).max()), correlation_steps * _time_per_step(adapted)
        )
        effective = min(len(z), WIDTH * sample.steps / correlation_steps)
        if adapted.unadjusted_step:
            effective, correlation_steps = 0.0, _UNADJUSTED_MEMORY * relaxation / adapted.step
        mala = (
            replace(_mala_of(adapted), fractions=CAUTIOUS) if survey.is_steep else _mala_of(adapted)
        )
        has_edge = adapted.met_edge or survey.has_edge
        return Tuning(
            sampler=replace(
                sampler,
                controls=controls,
                dynamics=replace(mala.proposal, rejects=has_edge),
                transition=mala,
            ),
            pool=pool_of(sample),
            variance=f.var(axis=0, ddof=1),
            effective=effective,
            relaxation=relaxation,
            top_step=top_step(bench, chains),
            adjusted_step=adapted.step,
            correlation_steps=correlation_steps,
            flaws=flaws,
            unseen=survey.unseen(controls, sample, points, masses, wild),
            modes=modes,
        )

    def _wild(self, survey: Survey) -> Array:
        return survey.wild(0.0 if self._goal.relative else self._goal.eps, self._bench.explainer)

    def _tolerance(self, sample: Sample) -> Floats:
        return self._goal.tolerance(sample.f.std(axis=(0, 1)))

    def _disperse(self, atlas: Atlas) -> Floats:
        """Half the starts around the hub and half around the other components, if there are any.

        They are drawn in where the potential is far above a Gaussian's.
        """
        bench, others = self._bench, atlas.joined or (atlas.hub,)
        shapes = [
            (others[k // 2 % len(others)] if k % 2 else atlas.hub).shape for k in range(WIDTH)
        ]
        normals = bench.rng.standard_normal((WIDTH, self._target.dim))
        centres = np.array([shape.centre for shape in shapes])
        offsets = (
            np.array([shape.to_x(z) for shape, z in zip(shapes, normals, strict=True)]) - centres
        )
        ceiling = bench.evaluate(centres)[0] + self._target.dim + _ABOVE_A_GAUSSIAN
        for _ in range(_MOST_HALVINGS):
            high = ~(bench.evaluate(centres + offsets)[0] <= ceiling)
            if not high.any():
                break
            offsets[high] /= 2
        return centres + offsets

    def _neck(self, adapted: Adapted) -> Neck | None:
        if adapted.correlation_steps < _SLOW or self._target.traits.is_convex:
            return None
        sampler, states = adapted.chains.sampler, adapted.sample.z
        z = states[:, :: max(1, states.shape[1] // _STATES_FOR_A_NECK)].reshape(
            -1, self._target.dim
        )
        # Chains that stick at the mouth get shorter steps. The neck is what the shortest miss.
        drift = sampler.dynamics.step(adapted.step * min(USUAL) / STEP_CUT**MOST_STEP_CUTS).drift
        z = fold(_mala_of(adapted).leaps, z)[0]
        return find_neck(
            self._bench.evaluate, sampler.metric, z, adapted.step, drift, self._bench.rng
        )

    def _neck_matters(self, adapted: Adapted, neck: Neck | None) -> bool:
        if neck is None:
            return False
        mean = adapted.chains.sampler.origin + adapted.sample.f.mean(axis=(0, 1))
        shifts = neck.masses @ np.abs(self._target.quantities(neck.points) - mean)
        return bool(
            (shifts > UNSEEN_SHARE * self._tolerance(adapted.sample))[self._target.claimed].any()
        )

    def _flaws(
        self, adapted: Adapted, atlas: Atlas, neck: Neck | None, wild: Array
    ) -> tuple[Diagnosis, ...]:
        """The likeliest cause alone: each of these also keeps the chains from mixing."""
        target = self._target
        if neck is not None and self._neck_matters(adapted, neck):
            return (Diagnosis(Fault.FUNNEL, neck.axis, (float(neck.masses.sum()),)),)
        if atlas.is_full:
            return (Diagnosis(Fault.MANY_MODES, None, (len(atlas.leaps) + 1,)),)
        if wild[target.claimed].any():
            return (
                Diagnosis(
                    Fault.HEAVY_TAIL, target.claimed.start + int(np.argmax(wild[target.claimed]))
                ),
            )
        if adapted.unmixed is None:
            return ()
        is_barred = atlas.leaps and self._goal.estimator == "mlpa"
        return (Diagnosis(Fault.NO_LEAPS if is_barred else Fault.NOT_MIXING, adapted.unmixed),)

    def _modes(
        self, adapted: Adapted, atlas: Atlas, *, is_sound: bool
    ) -> tuple[Modes, list[Component]]:
        """The modes, and the components that chains with no leaps have all left."""
        if not atlas.leaps:
            return Modes(atlas.hub.shape.centre[None], np.ones(1)), []
        chains, sample = adapted.chains, adapted.sample
        if is_sound:
            count = states_per_window(self._target, _STATES_FOR_SHARES)
            sample = chains.sample(adapted.step, count, int(np.ceil(adapted.correlation_steps)))
        x = chains.sampler.metric.to_x(sample.flat()[0])
        visits = fold(atlas.leaps, atlas.hub.shape.to_z(x))[2].sum(axis=0)
        unvisited = [
            c
            for c, seen in zip(atlas.joined, visits, strict=True)
            if not (seen or _mala_of(adapted).leaps)
        ]
        return count_modes(self._bench.evaluate, atlas, x, self._bench.rng), unvisited


def _time_per_step(adapted: Adapted) -> float:
    return _TIME_PER_STEP * min(adapted.unadjusted_step or adapted.step, _LONGEST_TIME)


def _mala_of(adapted: Adapted) -> Mala:
    transition = adapted.chains.sampler.adjusted
    assert isinstance(transition, Mala)
    return transition


def _pace(adapted: Adapted) -> Pace:
    mala = replace(_mala_of(adapted), fractions=CAUTIOUS)
    moves = mala.moves(adapted.step, adapted.chains.sampler.target.dim)
    time = _time_per_step(adapted) * (2 if mala.is_local else 1)
    return Pace(adapted.correlation_steps, time, np.array([m.drift / m.noise for m in moves]))


def _out_of_reach(
    atlas: Atlas, unvisited: list[Component], neck: Neck | None
) -> tuple[Floats, Floats]:
    """Points that stand for the parts which no run will visit, and their masses."""
    parts = [*atlas.left_out, *unvisited]
    points = [part.shape.centre for part in parts] + ([] if neck is None else list(neck.points))
    masses = [np.exp(part.log_mass - atlas.hub.log_mass) for part in parts]
    return np.array(points), np.array(masses + ([] if neck is None else list(neck.masses)))
