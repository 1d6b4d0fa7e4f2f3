"""Tune a run on a potential: find its parts, adapt chains to them, and audit those chains."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._arrays import Floats
from ..audit.necks import Neck
from ..audit.unseen import Unseen
from ..chains.leaps import fold
from ..chains.mala import CAUTIOUS
from ..controls.choice import Choice, anchored, choose_controls, plainer, uncontrolled
from ..diagnostics.diagnoses import Diagnosis, Fault
from ..dynamics.base import Dynamics
from ..dynamics.kinetic import Kinetic
from ..search.atlas import Atlas, Component
from ..search.explorer import Explorer
from ..search.marginal import Marginal
from ..search.modes import Modes
from ..search.shares import count_modes
from ..search.starts import HOME
from ..target import Goal
from ..tuning import Tuning
from .adapter import Adapted, top_step
from .attempts import Attempts, Findings
from .descent import Spot
from .start import find_bulk
from .stepping import QUARTER_TURN
from .whitening import Whitened
from .windows import Bench, pool_of, states_per_window

_NEGLIGIBLE, _NEGLIGIBLE_PER_EPS = 1e-5, 1e-2
"""A component that moves no mean by so many standard deviations, or `eps`, needs no leap."""
_STATES_FOR_SHARES, _OPERATIONS_FOR_SHARES = (1024, 8192), 1e10
"""The shares are only listed, so they get about a second, within so many draws."""
_UNADJUSTED_MEMORY = 3
"""Relaxation times, where no adjusted chain was run to measure it."""
_LEAST_KINETIC_MEMORY, _KINETIC_MEMORY = 1.25, 0.35
"""The relaxation time of kinetic paths: at least this over their friction, and this share of the
time that the chains' trajectories take to forget their past."""
_BY_TAILS, _WORTH_OTHERS = 2, 10_000
"""Where the tails would make a run this many times as long, and more than so many gradients, it may
be the controls that run wild there. Plainer ones are then audited too, and so are a map's
polynomials once they are fitted to lines into the tails."""


class Pilot:
    def __init__(self, bench: Bench, goal: Goal) -> None:
        self._bench, self._goal, self._target = bench, goal, bench.target

    def tune(self, start: Spot, warm: Whitened | None) -> Tuning:
        bench, target = self._bench, self._target
        marginal = Marginal.of(target, bench.evaluate, start.x)
        evaluate = bench.evaluate if marginal is None else marginal.beside_normals
        given = None if marginal is None else marginal.given
        basin, metric = find_bulk(evaluate, target, start, bench.point_explainer, bench.rng, given)
        accuracy = self._goal.eps if self._goal.relative else self._goal.eps / metric.scale.max()
        negligible = min(_NEGLIGIBLE, _NEGLIGIBLE_PER_EPS * accuracy)
        inverse = None if warm is None else warm.assembly.coordinates
        explorer = Explorer(target, bench.meter, bench.rng, (basin, metric), negligible, inverse)
        explorer.search()
        has_moved = np.abs(metric.to_z(explorer.atlas.hub.shape.centre)).max() > HOME
        is_as_it_was = not (has_moved or explorer.atlas.leaps)
        is_plain = np.zeros(target.dim, bool) if warm is None else warm.is_plain
        attempts = Attempts(bench, self._goal, np.flatnonzero(~is_plain))
        return self._tuning(attempts.run(explorer, warm if is_as_it_was else None))

    def _tuning(self, found: Findings) -> Tuning:
        bench, adapted, survey = self._bench, found.adapted, found.survey
        chains, sample = adapted.chains, adapted.sample
        correlation_steps, sampler = adapted.correlation_steps, chains.sampler
        flaws = self._flaws(found)
        modes, unvisited = self._modes(adapted, found.atlas, is_sound=not flaws)
        choice, unseen, draws = self._controls(found, unvisited, is_sound=not flaws)
        controls, sample = choice.controls, choice.sample
        z, _, f = sample.flat()
        dynamics = self._dynamics(found)
        relaxation = max(1.0, float(z.var(axis=0).max()), correlation_steps * adapted.time_per_step)
        effective = min(len(z), len(sample.z) * sample.steps / correlation_steps)
        if adapted.unadjusted_step:
            effective, correlation_steps = 0.0, _UNADJUSTED_MEMORY * relaxation / adapted.step
        if isinstance(dynamics, Kinetic):
            by_chains = correlation_steps * adapted.turn * min(adapted.turn, 1) * _KINETIC_MEMORY
            relaxation = max(_LEAST_KINETIC_MEMORY / dynamics.friction, by_chains)
        mala = replace(adapted.mala, fractions=CAUTIOUS) if survey.is_steep else adapted.mala
        return Tuning(
            sampler=replace(sampler, controls=controls, dynamics=dynamics, transition=mala),
            pool=pool_of(sample),
            variance=f.var(axis=0, ddof=1),
            effective=effective,
            relaxation=relaxation,
            top_step=top_step(bench, chains, dynamics),
            adjusted_step=adapted.step,
            correlation_steps=correlation_steps,
            flaws=flaws,
            unseen=unseen,
            modes=modes,
            draws_needed=draws,
        )

    def _controls(
        self, found: Findings, unvisited: list[Component], *, is_sound: bool
    ) -> tuple[Choice, Unseen, float]:
        """The controls, what a run with them leaves unseen, and the draws that it will need."""
        adapted, survey, goal = found.adapted, found.survey, self._goal
        claimed = self._target.claimed
        chains, sample, steps = adapted.chains, adapted.sample, adapted.correlation_steps
        points, masses = _out_of_reach(found.atlas, unvisited, [found.neck, survey.below_rounding])

        def audited(choice: Choice) -> tuple[Choice, Unseen, float]:
            unseen = survey.unseen(choice.controls, choice.sample, points, masses, found.wild)
            allowed = goal.tolerance(choice.sample.f.std(axis=(0, 1))) / 2 + 1e-100
            draws = max(choice.draws_needed(goal, claimed), unseen.draws_for(allowed, claimed))
            return choice, unseen, draws

        if survey.has_cliff:  # Controls have mean 0 only if the density vanishes at the edges.
            return audited(uncontrolled(sample))
        more = (
            partial(self._bench.longer_sample, chains, sample, adapted.step) if is_sound else None
        )
        choice, _, draws = best = audited(
            choose_controls(chains.sampler, sample, goal, steps, more)
        )
        is_by_tails = draws > _BY_TAILS * choice.draws_needed(goal, claimed)
        is_long = draws * steps * adapted.mala.length > _WORTH_OTHERS
        if not (is_sound and is_by_tails and is_long):
            return best
        others = plainer(chains.sampler, choice.sample)
        if choice.controls.polynomials.size:
            others.append(anchored(chains.sampler, choice, survey.anchors()))
        return min(best, *map(audited, others), key=lambda candidate: candidate[2])

    def _dynamics(self, found: Findings) -> Dynamics:
        """Only the overdamped scheme can undo a step past an edge. Where the formula has cases, the
        kinetic one loses its order, and is of use only if the chains need their trajectories."""
        adapted, wanted = found.adapted, self._goal.dynamics
        has_edge = adapted.met_edge or found.survey.has_edge
        is_rough = self._target.traits.has_cases and adapted.mala.length == 1
        if has_edge or wanted == "overdamped" or (wanted == "auto" and is_rough):
            return replace(adapted.mala.proposal, rejects=has_edge)
        return Kinetic(friction=min(1.0, QUARTER_TURN / adapted.turn))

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
            thin = int(np.ceil(adapted.correlation_steps))
            each = thin * adapted.mala.gradients_per_step * chains.sampler.cost
            wanted = np.clip(_OPERATIONS_FOR_SHARES / each, *_STATES_FOR_SHARES)
            count = states_per_window(self._target, int(wanted))
            sample = self._bench.longer_sample(chains, sample, adapted.step, count, thin)
        x = chains.sampler.metric.to_x(sample.flat()[0])
        visits = fold(atlas.leaps, atlas.hub.shape.to_z(x))[2].sum(axis=0)
        unvisited = [
            c
            for c, seen in zip(atlas.joined, visits, strict=True)
            if not (seen or adapted.mala.leaps)
        ]
        return count_modes(self._bench.evaluate, atlas, x, self._bench.rng), unvisited


def _out_of_reach(
    atlas: Atlas, unvisited: list[Component], necks: list[Neck | None]
) -> tuple[Floats, Floats]:
    """Points that stand for the parts which no run will visit, and their masses."""
    parts = [*atlas.left_out, *unvisited]
    points = [part.shape.centre for part in parts]
    masses = [np.exp(part.log_mass - atlas.hub.log_mass) for part in parts]
    for neck in filter(None, necks):
        points, masses = points + list(neck.points), masses + list(neck.masses)
    return np.array(points), np.array(masses)
