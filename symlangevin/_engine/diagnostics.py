"""The reasons for which a result must not be called converged."""

import numpy as np
from scipy import special

from .._arrays import Floats
from .assess import Assessment
from .run import Run
from .tally import MEAN
from .target import Narrator
from .tuning import not_mixing

DISAGREEMENT = 0.3
"""The most of a quantity's variance that may lie between replicas, rather than within them."""

STUCK_SHARE = 1.0
_FALSE_ALARM = 1e-5


def is_decaying(state: Assessment, claimed: slice) -> bool:
    """Whether the last correction, and its variance, fell. Only then does it measure the bias."""
    (size, error), (before, _) = state.correction(-1), state.correction(-2)
    grows = (size - 3 * error > 0.8 * before) & (size > 0.1 * state.tolerance)
    return not grows[claimed].any() and draws_together(state, claimed, 0.75)


def draws_together(state: Assessment, claimed: slice, rate: float) -> bool:
    """The paper's (H2): whether the last level's variance fell by `rate`, or is already slight."""
    levels, tallies = state.levels, state.tallies
    first, previous, last = (
        float((tallies[r].variance[MEAN] / state.tolerance**2)[claimed].max()) * levels[r].stride
        for r in (0, -2, -1)
    )
    is_trivial = last / (tallies[-1].count * levels[-1].stride) < 1e-3
    return last < rate * previous or last < 0.1 * first or is_trivial


def stuck_share(run: Run, state: Assessment) -> float:
    """The share of adjusted steps spent in long runs of rejections, over the share that is safe.

    Chains stick at the mouth of a region too narrow for their step, and the mass within it is
    missed. The levels cannot enter it either, so a large share counts against them too.
    """
    if run.witness is None or not run.witness.recorded:
        return 0.0
    share = sum(block.stuck for block in run.witness.blocks) / run.witness.recorded
    if run.tracks:
        return share / 0.01
    claimed = run.tuning.job.target.claimed
    accuracy = float((state.tolerance / np.maximum(state.sd, state.rounding))[claimed].min())
    return share / min(0.2 * accuracy, 0.002)


def problems(run: Run, state: Assessment, narrator: Narrator, *, finished: bool) -> list[str]:
    """Each completes the sentence "The result has not converged: ..."."""
    claimed = run.tuning.job.target.claimed
    flaw = run.tuning.flaw or (run.draws.flaw if run.draws else "")
    found = [flaw] if flaw else []
    missed = shortfall(state.rmse, state.tolerance, state.rounding, claimed, narrator)
    if not finished:
        return found + missed
    if stuck_share(run, state) > STUCK_SHARE:
        found.append(
            "the adjusted chains get stuck where the curvature is far above the usual, as in the "
            "neck of a funnel, so part of the law goes unseen (use a non-centred form)"
        )
    disagreement = state.disagreement()
    if not found and disagreement.max() > DISAGREEMENT * (2 if state.levels[0].batch else 1):
        found.append(not_mixing(narrator.label(int(np.argmax(disagreement)))))
    for name, mean, error, freedom in _second_opinions(run):
        worst = contradiction(state.mean, state.rmse, mean, error, freedom)
        if worst is not None and not found:
            found.append(
                f"the {name} put the mean of {narrator.label(worst)} at {mean[worst]:.6g} ± "
                f"{error[worst]:.2g}, against {state.mean[worst]:.6g} ± {state.rmse[worst]:.2g} "
                "(try a smaller eps, or another parameterisation)"
            )
    is_adaptive = len(state.levels) > 2 and not state.levels[0].batch
    if is_adaptive and not found and not missed and not is_decaying(state, claimed):
        found.append("the corrections do not die away from level to level, so the bias is unknown")
    return found + missed


def shortfall(
    rmse: Floats, tolerance: Floats, rounding: Floats, claimed: slice, narrator: Narrator
) -> list[str]:
    ratios = np.nan_to_num(rmse / tolerance, nan=np.inf, posinf=np.inf)[claimed]
    if ratios.max() <= 1:
        return []
    worst = claimed.start + int(np.argmax(ratios))
    name = narrator.label(worst)
    if not np.isfinite(rmse[worst]):
        return [f"the error of {name} could not be measured"]
    why = (
        ", which is below the rounding of a double"
        if tolerance[worst] < 2 * rounding[worst]
        else ""
    )
    return [
        f"the error of {name} is {rmse[worst]:.2g}, against {tolerance[worst]:.2g} asked for{why}"
    ]


def _second_opinions(run: Run) -> list[tuple[str, Floats, Floats, int]]:
    """Estimates from Metropolis-adjusted chains, with standard errors and degrees of freedom."""
    opinions, job = [], run.tuning.job
    tally = run.witness.tally() if run.tracks and run.witness else None
    # Too few draws of a rare event give an error bar of zero, so each has a floor.
    floor = 3.0 * job.target.is_condition
    if tally is not None:
        error = np.sqrt(tally.variance[MEAN] / tally.count)
        error = error + floor * run.tuning.memory / tally.count
        opinions.append(
            ("adjusted chains", job.origin + tally.mean[MEAN], error, tally.columns - 1)
        )
    if run.draws is not None and job.target.has_density and run.draws.values[..., 0].size >= 400:
        error = run.draws.error + floor / run.draws.values[..., 0].size
        opinions.append(("draws", run.draws.mean, error, 11))
    return opinions


def contradiction(
    mean: Floats, rmse: Floats, other: Floats, error: Floats, freedom: int
) -> int | None:
    """The quantity on which two estimates differ most, if by more than chance explains."""
    scores = np.nan_to_num(np.abs(mean - other) / np.hypot(rmse, error))
    threshold = -special.stdtrit(freedom, _FALSE_ALARM / len(mean))
    return int(np.argmax(scores)) if scores.max() > threshold else None
