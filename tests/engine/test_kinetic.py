"""Kinetic levels and Hamiltonian trajectories, with no tuning and no controls."""

import math
from dataclasses import dataclass, replace

import arviz as az
import numpy as np
import pytest
import sympy as sp

import symlangevin as sl
from symlangevin._engine.chains.mala import CAUTIOUS, Mala
from symlangevin._engine.dynamics.kinetic import Kinetic
from symlangevin._engine.dynamics.overdamped import Overdamped
from symlangevin._engine.execution.dispatch import Dispatcher
from symlangevin._engine.metrics.spectral import Spectral
from symlangevin._engine.multilevel import estimator
from symlangevin._engine.multilevel.levels import MEAN, SQUARE, Block, Level, Track
from symlangevin._engine.sampler import Sampler
from symlangevin._runtime.noise import new_stream
from tests import examples
from tests.statistical import targets
from tests.statistical.targets import LOG_GAMMA
from tests.support import assert_close, attrs, fit

STEPS = 2.0 ** -np.arange(3, 7)
"""From a quarter down, the next term of the expansion would add 0.09 to the corrections' rate."""
SKEWED = Spectral.diagonal(np.array([1.0]), np.array([0.75]))
"""A little too wide, so that the corrections stand out."""
TRUTH = np.array([LOG_GAMMA[0], LOG_GAMMA[0] ** 2 + LOG_GAMMA[1] ** 2])


class CrossedNoise(Kinetic):
    """The coarse path has the right law, but half its noise is not the fine path's."""

    def coarsen_noise(self, size):
        return tuple(flow._replace(vb=-flow.vb) for flow in super().coarsen_noise(size))


class UncorrelatedNoise(Kinetic):
    """The position and the velocity have the right variances, and no covariance."""

    def flow(self, time):
        right = super().flow(time)
        return right._replace(va=0.0, vb=math.hypot(right.va, right.vb))


def tally(dynamics, kind, step, time=4000.0, key=0, model=None, metric=SKEWED):
    """The mean and the mean square, and their standard errors."""
    stride, count = step * (2 if kind == "coupled" else 1), 2 if kind == "coupled" else 1
    level = Level(kind, step, math.ceil(30 / stride))
    goal, paths = level.warmup + int(time / stride), np.zeros((count, 2, 16))
    track = Track(
        level, 0, [Block.start(paths, new_stream(7, key, k), 1, 16, goal) for k in range(4)]
    )
    sampler = Sampler((model or examples.skewed())._target, metric, dynamics, np.zeros(1))
    Dispatcher(sampler, 1, None).complete([track], lambda: None)
    found = track.tally()
    return found.mean[:2, 0], np.sqrt(found.variance[:2, 0] / found.count)


def slopes(dynamics):
    """The rates of the corrections and of their variances, each with its standard error."""
    found = [tally(dynamics, "coupled", step, key=k) for k, step in enumerate(STEPS)]
    means, errors = np.array(found)[:, :, SQUARE].T
    centred = np.log(STEPS) - np.log(STEPS).mean()
    weights = centred / (centred @ centred)
    corrections = weights @ np.log(np.abs(means)), np.linalg.norm(weights * errors / means)
    return corrections, (weights @ np.log(errors**2), np.linalg.norm(weights) * np.sqrt(2 / 63))


@pytest.mark.parametrize("friction", [1.0, 0.5])
def test_corrections_fall_as_the_square_of_the_step_and_variances_as_its_fourth_power(friction):
    higher_order = 0.05  # More than the next term of the expansion adds, at these steps.
    for (rate, error), expected in zip(slopes(Kinetic(friction)), (2, 4), strict=True):
        assert abs(rate - expected) < 4 * error + higher_order < 0.6


def test_a_wrong_coupling_fails_the_rates():
    rate, error = slopes(CrossedNoise())[1]
    assert rate < 4 - 20 * error


def test_on_a_gaussian_the_corrections_vanish_and_level_zero_is_exact():
    standard = {"model": examples.gaussian(1), "metric": Spectral.identity(1)}
    paths = Sampler(standard["model"]._target, standard["metric"], Kinetic(), np.zeros(1)).paths()
    paths.advance(new_stream(0), 0.5, True, 0, 100)
    np.testing.assert_allclose(*paths.states, atol=1e-13)
    mean, error = tally(Kinetic(), "coupled", 0.5, **standard)  # They record at other times.
    assert (np.abs(mean) < 4 * error).all()
    mean, error = tally(Kinetic(), "plain", 1.0, **standard)
    assert (np.abs(mean - [0, 1]) < 4 * error).all()
    mean, error = tally(UncorrelatedNoise(), "plain", 1.0, **standard)
    assert abs(mean[SQUARE] - 1) > 20 * error[SQUARE]


def test_the_noise_has_the_covariance_that_keeps_a_standard_normal():
    for time in (1e-5, 0.3, 2.0):
        e = Kinetic(0.7).flow(time)
        mean, root = np.array([[e.zz, e.zv], [e.vz, e.vv]]), np.array([[e.za, 0], [e.va, e.vb]])
        np.testing.assert_allclose(mean @ mean.T + root @ root.T, np.eye(2), atol=1e-14)
    np.testing.assert_allclose(Kinetic(0.7).flow(1e-5).za ** 2, 2 * 0.7 * 1e-15 / 3, rtol=1e-4)


@dataclass(frozen=True)
class FirstOrderWeights(Kinetic):
    weak_order = 1


def test_the_last_correction_has_the_weight_four_thirds():
    parts = [
        tally(Kinetic(), "plain", 0.5, 400_000.0),
        tally(Kinetic(), "coupled", 0.25, 10_000.0, key=1),
    ]
    means, errors = np.array(parts).swapaxes(0, 1)

    def score(dynamics, extrapolates=True):
        weights = estimator.weights(2, dynamics, extrapolates=extrapolates)
        return np.abs((weights @ means - TRUTH) / np.sqrt(weights**2 @ errors**2)).max()

    assert score(Kinetic()) < 4
    assert score(FirstOrderWeights()) > 6


def adjusted_score(transition, step, *, adjusts=True):
    sampler = Sampler(examples.skewed()._target, SKEWED, Overdamped(), np.zeros(1), transition)
    chains, stream, means = sampler.lockstep(), new_stream(7), []
    chains.adjusts = adjusts
    for batch in range(5):
        chains.sums.fill(0.0)
        chains.advance(stream, step, 0, 24_000)
        means += list(chains.sums[[MEAN, SQUARE]].T / 24_000) if batch else []
    return np.abs((np.mean(means, axis=0) - TRUTH) / np.std(means, axis=0, ddof=1) * 8).max()


TRAJECTORY = Mala(Overdamped(exponential=True, cap=5.0), length=4)


@pytest.mark.parametrize(
    "transition",
    [
        TRAJECTORY,
        replace(TRAJECTORY, fractions=CAUTIOUS),
        replace(TRAJECTORY, proposal=Overdamped(cap=0.5)),
    ],
)
def test_trajectories_keep_a_skewed_law_exactly(transition):
    assert adjusted_score(transition, 0.3) < 4


def test_they_would_not_without_the_metropolis_step():
    assert adjusted_score(TRAJECTORY, 0.3, adjusts=False) > 20


def test_no_trajectory_is_rejected_on_a_standard_normal_and_each_gradient_is_counted():
    transition = Mala(Overdamped(exponential=True), length=7)
    sampler = Sampler(
        examples.gaussian(50)._target, Spectral.identity(50), Overdamped(), np.zeros(50), transition
    )
    done = sampler.lockstep().advance(new_stream(0), 0.7, 0, 120)
    assert (done.accepted == 120).all()
    assert done.gradients == 16 * (1 + 10 * sum(move[3] for move in transition.cycle(0.7, 50)))


def separable(dim):
    u = sp.Sum(targets.log_gamma(targets.v[targets.i]), targets.ALL)
    return sl.Potential(u, targets.v, data={"d": dim})


def test_trajectories_beat_single_steps_in_many_dimensions():
    costs = {}
    for dynamics in ("kinetic", "overdamped"):
        options = {"dynamics": dynamics, "estimator": "mala-average", "draws": 0}
        result = fit(separable(600), 0.02, relative=True, **options)
        assert_close(result, LOG_GAMMA[0], errors=5)
        assert attrs(result)["dynamics"] == dynamics
        costs[dynamics] = attrs(result)["gradients"]
    assert costs["kinetic"] < 0.7 * costs["overdamped"]


def test_the_energy_is_the_potential_and_a_chi_square():
    result = fit(separable(20), 0.05, relative=True)
    stats = result["sample_stats"]
    kinetic = (stats["energy"] + stats["lp"]).values.ravel()
    assert abs(kinetic.mean() - 10) < 4 * np.sqrt(10 / len(kinetic))
    assert stats["diverging"].dtype == bool
    assert stats["diverging"].mean() < 0.002
    assert (
        float(az.bfmi(result).min() if az.__version__ < "1" else az.bfmi(result)["energy"].min())
        > 0.5
    )


def test_proposals_into_a_wall_diverge():
    x = targets.x
    result = fit(sl.Potential(x**2 / 2 + sp.exp(40 * (x - 1)), x), 0.05, relative=True)
    assert 0.01 < result["sample_stats"]["diverging"].mean() < 0.9
