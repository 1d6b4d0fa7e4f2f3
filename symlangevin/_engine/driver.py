"""One multilevel fit: set up or resume, run rounds until the policy is content, and report."""

import time
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .._plan import Plan
from ..errors import SamplingError
from .adaptive import Adaptive
from .assess import Assessment, assess
from .budget import refuse_over_an_hour, seconds_per_gradient
from .chains import refuse_stray
from .checkpoint import Checkpoint
from .diagnostics import problems
from .diffusion_pilot import DiffusionPilot
from .draws import draw
from .outcome import Outcome, empty_outcome, outcome_of
from .pilot import Pilot
from .run import Draws, Run
from .runner import Runner
from .target import Goal, Narrator, Target
from .theory import Fixed, fixed_run
from .tuning import Tuning
from .watch import OutOfTime, Watch

_TRACKED = 16


@dataclass(frozen=True, eq=False)
class Request:
    """A `plan` is a fixed schedule, from `x0`. `shape` is the posterior's (chains, draws)."""

    target: Target
    goal: Goal
    seed: int
    narrator: Narrator
    shape: tuple[int, int]
    x0: Floats | None = None
    plan: Plan | None = None
    cores: int = 1
    executor: Executor | None = None
    checkpoint: Checkpoint | None = None


def stop_reason(stop: BaseException) -> str:
    return (
        "the run was interrupted" if isinstance(stop, KeyboardInterrupt) else "max_seconds ran out"
    )


def pilot_for(request: Request, watch: Watch) -> Tuning:
    pilot = Pilot if request.target.has_density else DiffusionPilot
    return pilot(request.target, request.seed, request.narrator, watch).tune(
        request.x0, request.goal
    )


def separate_draws(request: Request, finest_step: float, watch: Watch) -> Draws:
    """Draws for a fixed schedule, which has no pilot of its own."""
    before = watch.gradients
    tuning = pilot_for(replace(request, goal=Goal(1.0, relative=True)), watch)
    draws = draw(tuning, request.shape, finest_step, request.seed, request.narrator, watch)
    return replace(draws, gradients=watch.gradients - before)


class Driver:
    def __init__(self, request: Request, watch: Watch) -> None:
        self._request, self._watch = request, watch
        self._run: Run | None = None
        self._error, self._expected = np.nan, 0.0
        self._deciding = False
        self._reported = 0.0

    def fit(self) -> Outcome:
        request, stopped = self._request, []
        try:
            self._run = run = self._resume() or self._begin()
            with closing(Runner(run.tuning.job, request.cores, request.executor)) as runner:
                self._rounds(run, runner)
            self._ensure_draws(run)
        except (KeyboardInterrupt, OutOfTime) as stop:
            stopped = [stop_reason(stop)]
        if request.checkpoint is not None and self._run is not None and not self._deciding:
            request.checkpoint.save(self._run)
        return self._outcome(stopped)

    def _resume(self) -> Run | None:
        checkpoint = self._request.checkpoint
        return None if checkpoint is None else checkpoint.load(self._request.target)

    def _begin(self) -> Run:
        request, watch = self._request, self._watch
        if request.plan is not None:
            assert request.x0 is not None
            run = fixed_run(request.target, request.plan, request.x0, request.seed, watch.gradients)
        else:
            tuning = pilot_for(request, watch)
            run = Run(request.seed, tuning, watch.gradients)
            Adaptive(run, request.goal).begin()
        watch.gradients = 0
        return run

    def _rounds(self, run: Run, runner: Runner) -> None:
        request = self._request
        policy = Adaptive(run, request.goal) if request.plan is None else Fixed()
        if request.plan is not None:
            self._check_budget(run, runner, sum(track.gradients_left for track in run.tracks))
        while True:
            runner.complete(run.all_tracks, self._tick)
            self._refuse_failures(run)
            state = assess(run, request.goal)
            self._deciding = True  # Interrupted now, the run would be unfit to save.
            self._remember(run, state)
            goes_on = policy.decide(state)
            self._deciding = False
            if not goes_on:
                return
            self._check_budget(run, runner, policy.remaining)
            if request.target.has_density:
                self._ensure_draws(run)

    def _refuse_failures(self, run: Run) -> None:
        narrator = self._request.narrator
        for track in run.all_tracks:
            for block in track.blocks:
                refuse_stray(block.stray, narrator)
                if block.failed and (run.witness is None or self._request.goal.estimator == "mlpa"):
                    z = block.paths[0].T.reshape(-1, len(block.paths[0]))
                    for x in run.tuning.job.frame.to_x(z):
                        refuse_stray(x if np.isfinite(x).all() else None, narrator)
                    raise SamplingError(
                        f"A path with the step {track.level.step:g} ran away or left the model's "
                        "domain. Use the default schedule and estimator, or a plan with a shorter "
                        "step, and check that the drift points back towards the centre."
                    )

    def _remember(self, run: Run, state: Assessment | None) -> None:
        if state is None:
            return
        claimed = self._request.target.claimed
        errors = (state.rmse / state.tolerance)[claimed]
        self._error = float(errors.max())
        if not run.history:
            run.tracked = claimed.start + np.sort(np.argsort(-errors, kind="stable")[:_TRACKED])
        if not run.history or run.history[-1][0, 0] < run.gradients:
            columns = (np.full_like(state.mean, run.gradients), state.mean, state.mcse, state.bias)
            run.history.append(np.array([column[run.tracked] for column in columns]))

    def _check_budget(self, run: Run, runner: Runner, remaining: float) -> None:
        """Only while next to nothing has been spent: a run well under way is never refused."""
        self._expected = run.gradients + remaining
        is_small = remaining * run.tuning.job.cost < 1e10
        if self._watch.max_seconds is not None or is_small or run.gradients > remaining / 50:
            return
        instead, share = "", 1 / runner.workers
        if self._request.plan is not None:
            instead = 'The default schedule="adaptive" usually needs far fewer. '
            share = max(share, max(track.gradients_left for track in run.tracks) / remaining)
        seconds = remaining * seconds_per_gradient(run) * share
        refuse_over_an_hour(seconds, remaining, self._request.goal.eps, instead=instead)

    def _ensure_draws(self, run: Run) -> None:
        request, watch = self._request, self._watch
        finest = run.estimators[-1].level.step * run.tuning.job.scheme.speed
        old = run.draws
        is_stale = old is not None and not request.target.has_density and old.step != finest
        if old is not None and (is_stale or old.values.shape[:2] != request.shape):
            run.draws = None
        if run.draws is not None or not request.shape[1]:
            return
        if request.plan is None:
            run.draws = draw(run.tuning, request.shape, finest, run.seed, request.narrator, watch)
        else:
            run.draws = separate_draws(request, finest, watch)
        watch.gradients = 0

    def _tick(self) -> None:
        run, listener, checkpoint = self._run, self._watch.listener, self._request.checkpoint
        assert run is not None
        if listener is not None and time.monotonic() > self._reported + 0.1:
            self._reported = time.monotonic()
            this_round = run.gradients + sum(track.gradients_left for track in run.all_tracks)
            listener.progress(run.gradients, max(self._expected, this_round), self._error)
        if checkpoint is not None:
            checkpoint.save_if_due(run)
        self._watch.check()

    def _outcome(self, stopped: list[str]) -> Outcome:
        request, run, gradients = self._request, self._run, self._watch.gradients
        if run is not None:
            gradients += run.gradients + (run.draws.gradients if run.draws else 0)
        state = None if run is None else assess(run, request.goal)
        if run is None or state is None:
            early = [*stopped, "no estimate had been reached"]
            return empty_outcome(request.target.count, "mlpa", gradients, early)
        found = problems(run, state, request.narrator, finished=not stopped)
        return outcome_of(run, state, gradients, stopped + found)
