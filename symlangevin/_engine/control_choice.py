"""Choose a run's control variates: the richest set that is worth its fitting and its sums."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .chains import Sample
from .controls import HIGHEST_DEGREE, Controls, feature_count, fit_coordinatewise, fit_least_squares
from .frame import affords_dense
from .job import Job
from .target import Goal
from .tuning import states_per_window

_MOST_CONTROLS = 1375
"""All those of 50 unknowns."""
_MOST_WEIGHTS = 2e6


def choose_controls(
    job: Job, sample: Sample, goal: Goal, memory: float, more: Callable[[int, int], Sample] | None
) -> tuple[Controls, Sample]:
    """Degree 1, and then higher where fitting that costs less than the run (or the draws).

    `more(count, thin)` gives a longer sample. Without it, `sample` must do.
    """
    target = job.target
    z, g, f = sample.flat()
    controls, left = fit_coordinatewise(g, f, job.frame)
    if not affords_dense(target) or target.count * target.dim > _MOST_WEIGHTS:
        return controls, sample
    tolerance = np.maximum(goal.tolerance(f.std(axis=0)), 1e-100)

    def draws_needed(variance: Floats) -> float:
        return float((variance / tolerance**2)[target.claimed].max())

    full, full_left = fit_least_squares(z, g, f, 1)
    if draws_needed(full_left) < 1.2 * draws_needed(left):
        controls, left = full, full_left
    most = feature_count(target.dim, HIGHEST_DEGREE)
    is_small = most <= _MOST_CONTROLS and most * target.count <= _MOST_WEIGHTS
    degree = HIGHEST_DEGREE if is_small else 1
    size, thin = feature_count(target.dim, degree), int(np.ceil(memory / 3))
    run = max(3 * memory * draws_needed(left), 5000) * job.cost + 2e7
    state = thin * job.cost + size**2 / 2
    wanted = np.clip(0.003 * run / state, max(5 * size, 1024), max(20 * size, 8192))
    if more is None or wanted * state > run:
        return controls, sample
    count = states_per_window(target, int(wanted))
    if count * thin > sample.steps or count > sample.z.shape[1]:
        sample = more(count, thin)
    richer, richer_left = fit_least_squares(*sample.flat(), degree)
    dearer = replace(job, controls=richer).cost / job.cost
    better = dearer * draws_needed(richer_left) < draws_needed(left)
    return richer if better or richer.degree == 1 else controls, sample
