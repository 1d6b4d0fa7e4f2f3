"""One multilevel fit: set up or resume, run rounds until the schedule is content, and report."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import SamplingError
from .adapt.setup import pilot_for, separate_draws
from .adapt.steps import checked_steps, pilot_with_steps, with_steps
from .chains.draws import arranged, draw, draws_of_pool
from .chains.local import refuse_undefined_point
from .diagnostics.checks import diagnose
from .diagnostics.diagnoses import Diagnosis, Fault, in_words, stopped_by
from .execution.budget import WORTH_TIMING, refuse_over_an_hour, seconds_per_gradient
from .execution.dispatch import Dispatcher
from .execution.meter import Meter, OutOfTime
from .multilevel import adaptive
from .multilevel.assess import Assessment, assess
from .multilevel.decisions import Decision, HandOver, Stop
from .multilevel.fixed import fixed_run
from .outcome import Outcome, empty_outcome, outcome_of, outcome_of_draws, with_history
from .request import Request
from .state import Draws, Run
from .target import MappedExplainer

_REPORT_INTERVAL = 0.1
_UNDER_WAY = 1 / 50
"""A run that has done this share of what is left is never refused for its length."""


class Driver:
    """`_run` is only ever replaced by another whole run, so it is fit to save at any interrupt."""

    _run: Run

    def __init__(self, request: Request, meter: Meter) -> None:
        self._request, self._meter = request, meter
        self._rough: Callable[[], Draws] | None = None
        self._booked = 0
        """How many of the meter's gradients are in the run's own counts."""
        self._error, self._expected, self._reported = np.nan, 0.0, 0.0

    def fit(self) -> Outcome:
        request = self._request
        try:
            self._run = self._resume() or self._begin()
        except (KeyboardInterrupt, OutOfTime) as stop:
            early = self._stopped_early([stopped_by(stop)], self._meter.gradients)
            return replace(early, is_stopped=True)
        stopped, tuning = [], self._run.tuning
        if request.plan is None:
            step = tuning.adjusted_step or tuning.top_step
            self._keep(partial(draws_of_pool, tuning.sampler, tuning.pool, step))
        try:
            self._check_steps()
            while True:
                sampler = self._run.tuning.sampler
                with closing(Dispatcher(sampler, request.cores, request.executor)) as dispatcher:
                    if not (self._rounds(dispatcher) or self._ensure_draws()):
                        break
        except (KeyboardInterrupt, OutOfTime) as stop:
            stopped = [stopped_by(stop)]
        if request.checkpoint is not None:
            request.checkpoint.save(self._run)
        return replace(self._outcome(stopped), is_stopped=bool(stopped))

    def _keep(self, rough: Callable[[], Draws]) -> None:
        self._rough = rough

    def _resume(self) -> Run | None:
        checkpoint = self._request.checkpoint
        run = None if checkpoint is None else checkpoint.load(self._request.target)
        if run is None or run.tuning.steps is None or self._request.solver is None:
            return run
        return replace(run, tuning=with_steps(run.tuning, self._request.solver, run.tuning.steps))

    def _begin(self) -> Run:
        request, meter = self._request, self._meter
        if request.plan is not None:
            assert request.x0 is not None
            run = fixed_run(request.target, request.plan, request.x0, request.seed, meter.gradients)
        else:
            tuning = (pilot_for if request.solver is None else pilot_with_steps)(
                request, meter, self._keep
            )
            run = adaptive.begin(Run(request.seed, tuning, meter.gradients), request.goal)
        self._booked = meter.gradients
        return run

    def _check_steps(self) -> bool:
        """Measure the ODEs' steps on the draws, if there are any yet. If they are too few for the
        goal, the levels start again with more, and this is true."""
        run, request, meter = self._run, self._request, self._meter
        if run.tuning.steps is None or run.tuning.flaws:
            return False
        before, values = meter.gradients, None if run.draws is None else run.draws.values
        tuning = checked_steps(run.tuning, request, meter, values)
        run = replace(run, spent=run.spent + meter.gradients - before)
        starts_again = tuning.sampler is not run.tuning.sampler
        if starts_again:
            spent = run.gradients + (run.draws.gradients if run.draws else 0)
            run = adaptive.begin(
                Run(run.seed, tuning, spent, keys_used=run.keys_used), request.goal
            )
        self._run, self._booked = (
            replace(run, tuning=tuning),
            self._booked + meter.gradients - before,
        )
        return starts_again

    def _rounds(self, dispatcher: Dispatcher) -> bool:
        """True if the run has to start again, with another sampler."""
        request = self._request
        if request.plan is not None:
            self._check_budget(dispatcher, sum(track.gradients_left for track in self._run.tracks))
        while True:
            dispatcher.complete(self._run.all_tracks, self._tick)
            self._refuse_failures()
            state = assess(self._run, request.goal)
            decision = self._decide(state)
            self._run = decision.applied(with_history(self._run, state), request.goal)
            if isinstance(decision, Stop):
                return False
            if not isinstance(decision, HandOver):
                self._check_budget(dispatcher, decision.remaining)
            if request.target.has_density and self._ensure_draws():
                return True

    def _decide(self, state: Assessment | None) -> Decision:
        """A fixed schedule has one round."""
        request = self._request
        if state is not None:
            self._error = float((state.rmse / state.tolerance)[request.target.claimed].max())
        return adaptive.decide(self._run, request.goal, state) if request.plan is None else Stop()

    def _refuse_failures(self) -> None:
        run = self._run
        explainer = MappedExplainer(self._request.explainer, run.tuning.sampler.target)
        can_hand_over = run.cross_check is not None and self._request.goal.estimator != "mlpa"
        dim = self._request.target.dim
        for track in run.all_tracks:
            for block in track.blocks:
                refuse_undefined_point(block.divergent, explainer, rejected=True)
                if block.failed and not can_hand_over:
                    for x in run.tuning.sampler.metric.to_x(
                        block.paths[0][:dim].T.reshape(-1, dim)
                    ):
                        refuse_undefined_point(
                            x if np.isfinite(x).all() else None, explainer, rejected=False
                        )
                    raise self._ran_away(track.level.step)

    def _ran_away(self, step: float) -> SamplingError:
        request = self._request
        if request.plan is not None:
            remedy = "Use the default schedule, or a plan with a shorter step."
        elif request.goal.estimator == "mlpa" and request.target.has_density:
            remedy = 'Use estimator="auto", which can reject a step.'
        else:
            remedy = "Check that the drift points back towards the centre, however far out."
        return SamplingError(f"A path with the step {step:g} ran away or overflowed. {remedy}")

    def _check_budget(self, dispatcher: Dispatcher, remaining: float) -> None:
        run = self._run
        self._expected = run.gradients + remaining
        is_small = remaining * run.tuning.sampler.cost < WORTH_TIMING
        if (
            self._meter.max_seconds is not None
            or is_small
            or run.gradients > _UNDER_WAY * remaining
        ):
            return
        instead, share = "", 1 / dispatcher.workers
        if self._request.plan is not None:
            instead = 'The default schedule="adaptive" usually needs far fewer. '
            share = max(share, max(track.gradients_left for track in run.tracks) / remaining)
        seconds = remaining * seconds_per_gradient(run) * share
        refuse_over_an_hour(seconds, remaining, self._request.goal.eps, instead=instead)

    def _ensure_draws(self) -> bool:
        """True if new draws have made the run start again."""
        run, request, meter = self._run, self._request, self._meter
        finest = run.estimators[-1].level.step * (
            1.0 if request.plan is None else request.plan.sigma2
        )
        old = run.draws
        is_stale = old is not None and not request.target.has_density and old.step != finest
        if old is not None and (is_stale or old.values.shape[:2] != request.shape):
            self._run = run = replace(run, draws=None)
        if run.draws is not None or not request.shape[1]:
            return False
        if request.plan is None:
            draws = draw(
                run.tuning, request.shape, finest, run.seed, request.explainer, meter, self._keep
            )
        else:
            draws = separate_draws(request, finest, meter, self._keep)
        self._run, self._booked = replace(run, draws=draws), meter.gradients
        return self._check_steps()

    def _tick(self) -> None:
        run, listener, checkpoint = self._run, self._meter.listener, self._request.checkpoint
        if listener is not None and time.monotonic() > self._reported + _REPORT_INTERVAL:
            self._reported = time.monotonic()
            this_round = run.gradients + sum(track.gradients_left for track in run.all_tracks)
            listener.progress(run.gradients, max(self._expected, this_round), self._error)
        if checkpoint is not None:
            checkpoint.save_if_due(run)
        self._meter.check()

    def _outcome(self, stopped: list[Diagnosis]) -> Outcome:
        run, request = self._run, self._request
        gradients = self._meter.gradients - self._booked + run.gradients
        gradients += run.draws.gradients if run.draws else 0
        state = assess(run, request.goal)
        if state is None:
            return self._stopped_early(stopped, gradients)
        found = stopped + diagnose(run, state, finished=not stopped)
        if run.draws is None and self._rough is not None and request.shape[1]:
            run = replace(run, draws=arranged(self._rough(), request.shape))
        return outcome_of(
            run, state, gradients, in_words(found, request.explainer), request.explainer
        )

    def _stopped_early(self, stopped: list[Diagnosis], gradients: int) -> Outcome:
        """Before the levels had recorded anything. A pilot's states are then the best there is."""
        request = self._request
        fault = Fault.NO_ESTIMATE if self._rough is None else Fault.PILOT_ONLY
        problems = in_words([*stopped, Diagnosis(fault)], request.explainer)
        if self._rough is None:
            return empty_outcome(request.target.count, "mlpa", gradients, problems)
        return outcome_of_draws(self._rough(), request.shape, gradients, problems)
