"""Judge a run by its own results."""

import numpy as np
from scipy import special

from ..._arrays import Array, Floats
from ..chains.draws import FEWEST_STRETCHES
from ..multilevel import estimator
from ..multilevel.assess import UNSEEN_EVENTS, UNSEEN_SHARE, Assessment, unseen_error
from ..multilevel.levels import MEAN
from ..state import Run
from .diagnoses import Diagnosis, Fault

DISAGREEMENT = 0.3
"""The most of a quantity's variance that may lie between replicas, rather than within them."""
_FALSE_ALARM = 1e-5
"""The chance that two sound estimates are taken to contradict each other."""
_SLOWER_THAN_THEORY, _CLEAR, _MATTERS = 1.6, 3, 0.1
"""A correction fails to fall if it is this many times what the order gives, by this many standard
errors, and is more than this share of the tolerance."""
_VARIANCE_FALLS = 0.75
"""Even an indicator's level variances halve, and they are known to a quarter."""
_SLIGHT, _TRIVIAL = 0.1, 1e-3
"""A last level's variance need not fall once it is this share of level 0's, or of eps squared."""
_STUCK_BESIDE_LEVELS, _MOST_STUCK, _STUCK_PER_SD = 0.01, 0.002, 0.2
"""The safe share of stuck steps. Mass missed some five standard deviations out must not show."""
_FEWEST_DRAWS = 400
"""With fewer, the means of the draws' stretches are too far from normal to judge by."""


def is_decaying(run: Run, state: Assessment) -> bool:
    """Whether the last correction, and its variance, fell. Only then does it measure the bias."""
    sampler = run.tuning.sampler
    (size, error), (before, _) = state.correction(-1), state.correction(-2)
    allowed = _SLOWER_THAN_THEORY / estimator.decay(sampler.dynamics) * before
    grows = (size - _CLEAR * error > allowed) & (size > _MATTERS * state.tolerance)
    claimed = sampler.target.claimed
    return not grows[claimed].any() and draws_together(state, claimed, _VARIANCE_FALLS)


def draws_together(state: Assessment, claimed: slice, rate: float) -> bool:
    """The paper's (H2): whether the last level's variance fell by `rate`, or is already slight."""
    levels, tallies = state.levels, state.tallies
    first, previous, last = (
        float((tallies[r].variance[MEAN] / state.tolerance**2)[claimed].max()) * levels[r].stride
        for r in (0, -2, -1)
    )
    is_trivial = last / (tallies[-1].count * levels[-1].stride) < _TRIVIAL
    return last < rate * previous or last < _SLIGHT * first or is_trivial


def is_stuck(run: Run, state: Assessment) -> bool:
    """Whether too many adjusted steps were spent in long runs of rejections.

    Chains stick at the mouth of a region too narrow for their step, and the mass within it is
    missed. The levels cannot enter it either, so a large share counts against them too.
    """
    chains = run.cross_check
    if chains is None or not chains.recorded:
        return False
    share = sum(block.stuck for block in chains.blocks) / chains.recorded
    if run.tracks:
        return share > _STUCK_BESIDE_LEVELS
    claimed = run.tuning.sampler.target.claimed
    accuracy = float((state.tolerance / np.maximum(state.sd, state.rounding))[claimed].min())
    return share > min(_STUCK_PER_SD * accuracy, _MOST_STUCK)


def diagnose(run: Run, state: Assessment, *, finished: bool) -> list[Diagnosis]:
    """Causes first. A later test is made only where the earlier ones found nothing."""
    claimed = run.tuning.sampler.target.claimed
    found = list(run.tuning.flaws or (run.draws.flaws if run.draws else ()))
    missed = shortfall(state.rmse, state.tolerance, claimed, state.is_below_rounding)
    if not finished:
        return found + missed
    if is_stuck(run, state):
        found.append(Diagnosis(Fault.STUCK))
    found = found or out_of_reach(run, state) or _disagreement(state) or _contradiction(run, state)
    is_adaptive = len(state.levels) > 2 and not state.levels[0].batch
    if is_adaptive and not found and not missed and not is_decaying(run, state):
        return [Diagnosis(Fault.NO_DECAY)]
    return found + missed


def shortfall(
    rmse: Floats, tolerance: Floats, claimed: slice, is_below_rounding: Array | None = None
) -> list[Diagnosis]:
    ratios = np.nan_to_num(rmse / tolerance, nan=np.inf, posinf=np.inf)[claimed]
    if ratios.max() <= 1:
        return []
    worst = claimed.start + int(np.argmax(ratios))
    if not np.isfinite(rmse[worst]):
        return [Diagnosis(Fault.UNMEASURED, worst)]
    is_hopeless = is_below_rounding is not None and is_below_rounding[worst]
    fault = Fault.BELOW_ROUNDING if is_hopeless else Fault.MISSED
    return [Diagnosis(fault, worst, (rmse[worst], tolerance[worst]))]


def out_of_reach(run: Run, state: Assessment) -> list[Diagnosis]:
    """A quantity that no length of run would bring within its tolerance."""
    claimed, unseen = run.tuning.sampler.target.claimed, run.tuning.unseen
    ratios = np.zeros(1) if unseen is None else (unseen.shift(np.inf) / state.tolerance)[claimed]
    if not ratios.max() > 2 * UNSEEN_SHARE:
        return []
    worst = claimed.start + int(np.argmax(ratios))
    return [
        Diagnosis(
            Fault.OUT_OF_REACH,
            worst,
            (ratios.max() * state.tolerance[worst], state.tolerance[worst]),
        )
    ]


def _disagreement(state: Assessment) -> list[Diagnosis]:
    """The batches of a fixed schedule are as short as it makes them, so they may differ more."""
    shares, is_fixed = state.disagreement(), bool(state.levels[0].batch)
    fault = Fault.TOO_SHORT if is_fixed else Fault.NOT_MIXING
    if not shares.max() > DISAGREEMENT * (2 if is_fixed else 1):
        return []
    return [Diagnosis(fault, int(np.argmax(shares)))]


def _contradiction(run: Run, state: Assessment) -> list[Diagnosis]:
    """The quantity on which a second estimate differs most, if by more than chance explains."""
    for fault, mean, error, freedom in _second_opinions(run):
        scores = np.nan_to_num(np.abs(state.mean - mean) / np.hypot(state.rmse, error))
        if scores.max() > -special.stdtrit(freedom, _FALSE_ALARM / len(mean)):
            k = int(np.argmax(scores))
            return [Diagnosis(fault, k, (mean[k], error[k], state.mean[k], state.rmse[k]))]
    return []


def _second_opinions(run: Run) -> list[tuple[Fault, Floats, Floats, int]]:
    """Estimates from Metropolis-adjusted chains, with standard errors and degrees of freedom."""
    opinions, sampler, draws = [], run.tuning.sampler, run.draws
    tally = run.cross_check.tally() if run.tracks and run.cross_check else None
    # Too few draws of a rare event give an error bar of zero, so each has a floor.
    floor = 2 * UNSEEN_EVENTS * np.asarray(sampler.target.traits.step_sizes)
    if tally is not None:
        error = np.sqrt(tally.variance[MEAN] / tally.count)
        independent = tally.count / run.tuning.correlation_steps
        error = error + floor / independent + unseen_error(run, independent)
        mean = sampler.origin + tally.mean[MEAN]
        opinions.append((Fault.CHAINS_DISAGREE, mean, error, tally.columns - 1))
    count = 0 if draws is None else draws.values[..., 0].size
    if draws is not None and sampler.target.has_density and count >= _FEWEST_DRAWS:
        error = draws.error + floor / count + unseen_error(run, count / 2)
        opinions.append((Fault.DRAWS_DISAGREE, draws.mean, error, FEWEST_STRETCHES - 1))
    return opinions
