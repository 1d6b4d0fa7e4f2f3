"""How stiff a force is, by finite differences."""

import numpy as np

from ..._arrays import Floats
from ..metrics.base import Metric
from .descent import Evaluate

_POWER_ITERATIONS = 5
"""Enough to bring out a direction that is twice as stiff as the rest."""
MOST_STATES = 0.8
"""A step must be stable at this share of the states met. The force's cap saves it at the rest."""


def stiffness(
    evaluate: Evaluate, metric: Metric, z: Floats, rng: np.random.Generator, reach: float
) -> Floats:
    """At each of `z`, the steepest change of the force over a distance `reach`: power iteration."""
    base = metric.pull_back(evaluate(metric.to_x(z))[1])
    turned, size = rng.standard_normal(z.shape), np.ones((len(z), 1))
    for _ in range(_POWER_ITERATIONS):
        direction = turned / np.maximum(np.linalg.norm(turned, axis=1, keepdims=True), 1e-300)
        forces = evaluate(metric.to_x(z + reach * direction))[1]
        turned = np.nan_to_num(metric.pull_back(forces) - base, posinf=0, neginf=0) / reach
        size = np.linalg.norm(turned, axis=1, keepdims=True)
    return size[:, 0]
