"""The levels one at a time, with no tuning and no controls."""

import math

import numpy as np
import pytest

from symlangevin._engine.chains.mala import Mala
from symlangevin._engine.dynamics.overdamped import Overdamped
from symlangevin._engine.execution.dispatch import Dispatcher
from symlangevin._engine.metrics.spectral import Spectral
from symlangevin._engine.multilevel.levels import MEAN, SQUARE, Block, Level, Track
from symlangevin._engine.sampler import Sampler
from symlangevin._runtime.noise import new_stream
from tests import examples
from tests.statistical.targets import LOG_GAMMA

STEPS = 2.0 ** -np.arange(3, 7)
GOOD = Overdamped(exponential=True, cap=5.0)


class LoudNoise(Overdamped):
    def step(self, size):
        right = super().step(size)
        return right._replace(noise=1.03 * right.noise)


class CrossedNoise(Overdamped):
    """The coarse path's noise has the right size, but is not the fine path's."""

    def coarsen_noise(self, size):
        return -math.exp(-size)


def tally(model, scheme, kind, step, time=2000.0, key=0):
    metric = (
        Spectral.diagonal(np.array([1.0]), np.array([0.6]))
        if model is examples.skewed()
        else Spectral.identity(1)
    )
    stride = step * (2 if kind == "coupled" else 1)
    level, paths = (
        Level(kind, step, math.ceil(15 / stride)),
        np.zeros((2 if kind == "coupled" else 1, 1, 16)),
    )
    goal = level.warmup + int(time / stride)
    track = Track(
        level, 0, [Block.start(paths, new_stream(7, key, k), 1, 16, goal) for k in range(4)]
    )
    sampler = Sampler(model._target, metric, scheme, np.zeros(1), Mala(scheme))
    Dispatcher(sampler, 1, None).complete([track], lambda: None)
    found = track.tally()
    return found.mean[:, 0], np.sqrt(found.variance[:, 0] / found.count)


def slopes(scheme):
    """The rates of the corrections and of their variances, each with its standard error.

    They are for the second moment: the mean's first-order bias all but vanishes in this metric.
    """
    found = [tally(examples.skewed(), scheme, "coupled", s, key=k) for k, s in enumerate(STEPS)]
    means, errors = np.array(found)[:, :, SQUARE].T
    centred = np.log(STEPS) - np.log(STEPS).mean()
    weights = centred / (centred @ centred)
    corrections = weights @ np.log(np.abs(means)), np.linalg.norm(weights * errors / means)
    return corrections, (weights @ np.log(errors**2), np.linalg.norm(weights) * np.sqrt(2 / 63))


def test_corrections_fall_as_the_step_and_variances_as_its_square():
    for (rate, error), expected in zip(slopes(GOOD), (1, 2), strict=True):
        assert abs(rate - expected) < 4 * error < 0.5


def test_a_wrong_coupling_fails_the_rates():
    rate, error = slopes(CrossedNoise(exponential=True, cap=5.0))[1]
    assert rate < 2 - 8 * error


def telescoped_score(scheme):
    parts = [tally(examples.skewed(), scheme, "plain", 0.5, 20_000.0)]
    parts += [tally(examples.skewed(), scheme, "coupled", 2.0**-r, key=r) for r in range(2, 9)]
    mean = sum(mean[MEAN] for mean, _ in parts) + parts[-1][0][MEAN]
    return (mean - LOG_GAMMA[0]) / np.sqrt(sum(error[MEAN] ** 2 for _, error in parts))


def test_the_sum_telescopes_to_the_mean_even_with_a_tight_cap():
    assert abs(telescoped_score(GOOD)) < 4
    assert abs(telescoped_score(Overdamped(exponential=True, cap=1.0))) < 4


def test_a_wrong_noise_scale_misses_the_mean():
    assert abs(telescoped_score(LoudNoise(exponential=True, cap=5.0))) > 6


def test_the_exponential_scheme_is_exact_on_a_standard_normal():
    mean, error = tally(examples.gaussian(1), Overdamped(exponential=True), "plain", 1.0)
    assert abs(mean[SQUARE] - 1) < 4 * error[SQUARE]
    mean, _ = tally(examples.gaussian(1), Overdamped(exponential=True), "coupled", 0.5)
    assert np.abs(mean[[MEAN, SQUARE]]).max() < 1e-13


def test_eulers_scheme_has_its_known_variance():
    mean, error = tally(examples.gaussian(1), Overdamped(), "plain", 0.5)
    assert abs(mean[SQUARE] - 1 / (1 - 0.25)) < 4 * error[SQUARE]


@pytest.mark.parametrize(
    "scheme", [GOOD, Overdamped(exponential=True, cap=0.5), LoudNoise(exponential=True)]
)
def test_adjusted_chains_are_exact_whatever_they_propose(scheme):
    mean, error = tally(examples.skewed(), scheme, "adjusted", 1.5, 30_000.0)
    assert abs(mean[MEAN] - LOG_GAMMA[0]) < 4 * error[MEAN]
    assert abs(mean[SQUARE] - LOG_GAMMA[0] ** 2 - LOG_GAMMA[1] ** 2) < 4 * error[SQUARE]
