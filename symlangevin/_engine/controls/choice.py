"""Choose a run's control variates: the richest set that is worth its fitting and its sums."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ..adapt.windows import states_per_window
from ..chains.local import Sample
from ..metrics.spectral import affords_dense
from ..sampler import Sampler
from ..target import Goal
from .regression import Anchors, fit_coordinatewise, fit_least_squares, fit_under_map
from .variates import HIGHEST_DEGREE, NO_CONTROLS, Controls, feature_count

_MOST_CONTROLS = 1375
"""All those of 50 unknowns."""
_MOST_WEIGHTS = 2e6
"""Applied to every block's sums, and kept in every checkpoint."""
_NOISE_OF_A_SCORE = 1.2
"""A full regression is scored on new chains, and may seem worse by this much though it is not."""
_GRADIENTS_PER_DRAW = 3
"""Per correlation time, counting the finer levels and the margin."""
_LEAST_DRAWS = 200
"""Any run takes about so many independent ones, so there is no gain in needing fewer."""
_FOR_SPREADS = 1500
"""Gradients. The products among the controls also sharpen each standard deviation, which is worth
so many, unless a map has taken their place."""
_PYTHON = 1e7
"""The operations that take as long as setting a regression up."""
_FITTING_SHARE, _MAPPED_FITTING_SHARE = 0.003, 0.05
"""Of the run's work, what a longer sample may take. A map's polynomials need to see the tails."""
_FEWEST_STATES, _MOST_STATES = (5, 1024), (20, 8192)
"""For each control, and in all. With 5 a fit loses a quarter to noise; past 20 it gains little."""


@dataclass(frozen=True, eq=False)
class Choice:
    """The controls, the longest sample taken for them, and the variances that they leave."""

    controls: Controls
    sample: Sample
    left: Floats

    def draws_needed(self, goal: Goal, claimed: slice) -> float:
        tolerance = np.maximum(goal.tolerance(self.sample.f.std(axis=(0, 1))), 1e-100)
        return float((self.left / tolerance**2)[claimed].max())


def choose_controls(
    sampler: Sampler,
    sample: Sample,
    goal: Goal,
    correlation_steps: float,
    more: Callable[[int, int], Sample] | None,
) -> Choice:
    """A modest set, and then a richer one if fitting that costs less than it could save.

    `more(count, thin)` gives a longer sample. Without it, `sample` must do.
    """
    target, map = sampler.target, sampler.target.map
    is_dense = affords_dense(target) and target.count * target.dim <= _MOST_WEIGHTS

    def needed(choice: Choice) -> float:
        return choice.draws_needed(goal, target.claimed)

    def at_stake(choice: Choice) -> float:
        """The operations of a run with these controls, beyond those of any run."""
        steps = _GRADIENTS_PER_DRAW * correlation_steps * (needed(choice) - _LEAST_DRAWS)
        return steps * sampler.adjusted.gradients_per_step * sampler.cost

    best = _fit(sampler, sample, 0)
    if is_dense and (map is None or at_stake(best) > _PYTHON):
        full = _fit(sampler, sample, 1)
        best = full if needed(full) < _NOISE_OF_A_SCORE * needed(best) else best
    most = feature_count(target.dim, HIGHEST_DEGREE)
    is_small = is_dense and most <= _MOST_CONTROLS and most * target.count <= _MOST_WEIGHTS
    degrees = [HIGHEST_DEGREE] if is_small else []
    polynomials = 0 if map is None else map.polynomials[-1]
    degrees += [int(is_dense)] if polynomials or (is_dense and not is_small) else []
    thin, length = int(np.ceil(correlation_steps / 3)), sampler.adjusted.gradients_per_step
    run = at_stake(best)
    if map is None:
        run = max(run, _FOR_SPREADS * sampler.cost) + 3 * _PYTHON
    for degree in degrees:
        size = polynomials + feature_count(target.dim, degree)
        state = thin * length * sampler.cost + size**2 / 2
        fewest, plenty = (max(each * size, total) for each, total in (_FEWEST_STATES, _MOST_STATES))
        share = _FITTING_SHARE if map is None else _MAPPED_FITTING_SHARE
        wanted = np.clip(share * run / state, fewest, plenty)
        if more is None or wanted * state + _PYTHON > run:
            continue
        count = states_per_window(target, int(wanted))
        if count > sample.z.shape[1] or (is_dense and count * thin > sample.steps):
            sample = more(count, thin)
        richer = _fit(sampler, sample, degree)
        dearer = replace(sampler, controls=richer.controls).cost / sampler.cost
        is_better = dearer * needed(richer) < needed(best) or richer.controls.degree <= 1
        return richer if is_better else replace(best, sample=sample)
    return best


def uncontrolled(sample: Sample) -> Choice:
    return Choice(NO_CONTROLS, sample, sample.f.var(axis=(0, 1)))


def plainer(sampler: Sampler, sample: Sample) -> list[Choice]:
    """The modest set, and none. On a steep wall even the force itself is far too large."""
    return [_fit(sampler, sample, 0), uncontrolled(sample)]


def anchored(sampler: Sampler, choice: Choice, anchors: Anchors) -> Choice:
    """The same set under a map, fitted to the tails as well."""
    assert sampler.target.map is not None
    controls, left = fit_under_map(
        choice.sample, sampler.target.map, choice.controls.degree, anchors
    )
    return Choice(controls, choice.sample, left)


def _fit(sampler: Sampler, sample: Sample, degree: int) -> Choice:
    """At degree 0, each variable has one control of its own."""
    z, g, f = sample.flat()
    if sampler.target.map is not None:
        controls, left = fit_under_map(sample, sampler.target.map, degree)
    elif degree:
        controls, left = fit_least_squares(z, g, f, degree)
    else:
        controls, left = fit_coordinatewise(g, f, sampler.metric)
    return Choice(controls, sample, left)
