"""Choose a run's control variates: the richest set that is worth its fitting and its sums."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..adapt.windows import states_per_window
from ..chains.local import Sample
from ..metrics.spectral import affords_dense
from ..sampler import Sampler
from ..target import Goal
from .regression import fit_coordinatewise, fit_least_squares
from .variates import HIGHEST_DEGREE, Controls, feature_count

_MOST_CONTROLS = 1375
"""All those of 50 unknowns."""
_MOST_WEIGHTS = 2e6
"""Applied to every block's sums, and kept in every checkpoint."""
_NOISE_OF_A_SCORE = 1.2
"""A full regression is scored on new chains, and may seem worse by this much though it is not."""
_GRADIENTS_PER_DRAW = 3
"""Per correlation time, counting the finer levels and the margin."""
_LEAST_GRADIENTS, _LEAST_OPERATIONS = 5000, 2e7
"""Any run spends these on its draws, and in Python."""
_FITTING_SHARE = 0.003
"""Of the run's work, what a longer sample may take."""
_FEWEST_STATES, _MOST_STATES = (5, 1024), (20, 8192)
"""For each control, and in all. With 5 a fit loses a quarter to noise; past 20 it gains little."""


def choose_controls(
    sampler: Sampler,
    sample: Sample,
    goal: Goal,
    correlation_steps: float,
    more: Callable[[int, int], Sample] | None,
) -> tuple[Controls, Sample]:
    """Degree 1, and then higher where fitting that costs less than the run (or the draws).

    `more(count, thin)` gives a longer sample. Without it, `sample` must do.
    """
    target = sampler.target
    z, g, f = sample.flat()
    controls, left = fit_coordinatewise(g, f, sampler.metric)
    if not affords_dense(target) or target.count * target.dim > _MOST_WEIGHTS:
        return controls, sample
    tolerance = np.maximum(goal.tolerance(f.std(axis=0)), 1e-100)

    def draws_needed(variance: Floats) -> float:
        return float((variance / tolerance**2)[target.claimed].max())

    full, full_left = fit_least_squares(z, g, f, 1)
    if draws_needed(full_left) < _NOISE_OF_A_SCORE * draws_needed(left):
        controls, left = full, full_left
    most = feature_count(target.dim, HIGHEST_DEGREE)
    is_small = most <= _MOST_CONTROLS and most * target.count <= _MOST_WEIGHTS
    degree = HIGHEST_DEGREE if is_small else 1
    size, thin = feature_count(target.dim, degree), int(np.ceil(correlation_steps / 3))
    gradients = _GRADIENTS_PER_DRAW * correlation_steps * draws_needed(left)
    run = max(gradients, _LEAST_GRADIENTS) * sampler.cost + _LEAST_OPERATIONS
    state = thin * sampler.cost + size**2 / 2
    fewest, plenty = (max(each * size, total) for each, total in (_FEWEST_STATES, _MOST_STATES))
    wanted = np.clip(_FITTING_SHARE * run / state, fewest, plenty)
    if more is None or wanted * state > run:
        return controls, sample
    count = states_per_window(target, int(wanted))
    if count * thin > sample.steps or count > sample.z.shape[1]:
        sample = more(count, thin)
    richer, richer_left = fit_least_squares(*sample.flat(), degree)
    dearer = replace(sampler, controls=richer).cost / sampler.cost
    better = dearer * draws_needed(richer_left) < draws_needed(left)
    return richer if better or richer.degree == 1 else controls, sample
