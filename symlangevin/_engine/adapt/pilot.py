"""Tune a run on a potential: find its parts, adapt chains to them, and audit those chains."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._arrays import Floats
from ..._runtime.lanes import WIDTH
from ..audit.necks import Neck
from ..chains.leaps import fold
from ..chains.mala import CAUTIOUS
from ..controls.choice import choose_controls
from ..controls.variates import NO_CONTROLS
from ..diagnostics.diagnoses import Diagnosis, Fault
from ..search.atlas import Atlas, Component
from ..search.explorer import Explorer
from ..search.modes import Modes
from ..search.shares import count_modes
from ..target import Goal
from ..tuning import Tuning
from .adapter import Adapted, top_step
from .attempts import Attempts, Findings
from .start import find_bulk, first_spot
from .windows import Bench, pool_of, states_per_window

_NEGLIGIBLE, _NEGLIGIBLE_PER_EPS = 1e-5, 1e-2
"""A component that moves no mean by so many standard deviations, or `eps`, needs no leap."""
_STATES_FOR_SHARES = 8192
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
        return self._tuning(Attempts(bench, self._goal).run(explorer))

    def _tuning(self, found: Findings) -> Tuning:
        bench, goal, adapted, survey = self._bench, self._goal, found.adapted, found.survey
        chains, sample = adapted.chains, adapted.sample
        correlation_steps, sampler = adapted.correlation_steps, chains.sampler
        flaws = self._flaws(found)
        modes, unvisited = self._modes(adapted, found.atlas, is_sound=not flaws)
        controls = NO_CONTROLS  # Their means are 0 only if the density vanishes at the edges.
        if not survey.has_cliff:
            more = None if flaws else partial(chains.sample, adapted.step)
            controls, sample = choose_controls(sampler, sample, goal, correlation_steps, more)
        points, masses = _out_of_reach(found.atlas, unvisited, found.neck)
        z, _, f = sample.flat()
        relaxation = max(1.0, float(z.var(axis=0).max()), correlation_steps * adapted.time_per_step)
        effective = min(len(z), WIDTH * sample.steps / correlation_steps)
        if adapted.unadjusted_step:
            effective, correlation_steps = 0.0, _UNADJUSTED_MEMORY * relaxation / adapted.step
        mala = replace(adapted.mala, fractions=CAUTIOUS) if survey.is_steep else adapted.mala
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
            unseen=survey.unseen(controls, sample, points, masses, found.wild),
            modes=modes,
        )

    def _flaws(self, found: Findings) -> tuple[Diagnosis, ...]:
        """The likeliest cause alone: each of these also keeps the chains from mixing."""
        adapted, atlas, neck, claimed = found.adapted, found.atlas, found.neck, self._target.claimed
        if neck is not None and found.neck_matters:
            return (Diagnosis(Fault.FUNNEL, neck.axis, (float(neck.masses.sum()),)),)
        if atlas.is_full:
            return (Diagnosis(Fault.MANY_MODES, None, (len(atlas.leaps) + 1,)),)
        if (wild := found.wild[claimed]).any():
            return (Diagnosis(Fault.HEAVY_TAIL, claimed.start + int(np.argmax(wild))),)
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
            if not (seen or adapted.mala.leaps)
        ]
        return count_modes(self._bench.evaluate, atlas, x, self._bench.rng), unvisited


def _out_of_reach(
    atlas: Atlas, unvisited: list[Component], neck: Neck | None
) -> tuple[Floats, Floats]:
    """Points that stand for the parts which no run will visit, and their masses."""
    parts = [*atlas.left_out, *unvisited]
    points = [part.shape.centre for part in parts] + ([] if neck is None else list(neck.points))
    masses = [np.exp(part.log_mass - atlas.hub.log_mass) for part in parts]
    return np.array(points), np.array(masses + ([] if neck is None else list(neck.masses)))
