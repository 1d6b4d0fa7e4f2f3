"""Whitening, control variates, allocation and the cross-check, each against exact answers."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import integrate, optimize

import symlangevin as sl
from symlangevin._engine.adapt.stepping import QUARTER_TURN, Stepping
from symlangevin._engine.chains.mala import Mala, angle_of, step_of
from symlangevin._engine.controls.regression import fit_least_squares
from symlangevin._engine.controls.variates import Controls, features_of
from symlangevin._engine.dynamics.kinetic import Kinetic
from symlangevin._engine.dynamics.overdamped import Overdamped
from symlangevin._engine.kernels.whitening import DENSE, Factor
from symlangevin._engine.metrics.base import Metric
from symlangevin._engine.metrics.spectral import Spectral
from symlangevin._engine.multilevel.allocation import optimal_counts
from symlangevin._engine.sampler import Sampler
from symlangevin._runtime.noise import new_stream
from tests import examples
from tests.support import attrs, fit


def test_refit_finds_a_gaussian_from_draws_that_have_not_mixed():
    rng = np.random.default_rng(0)
    factor = np.tril(rng.standard_normal((5, 5))) / 3 + np.eye(5)
    covariance, z = factor @ factor.T, rng.standard_normal((4000, 5)) * [3, 1, 0.5, 1, 2] + 4
    metric, _ = Spectral.identity(5).refit(
        z, z @ np.linalg.inv(covariance), examples.gaussian(5)._target, rng
    )
    columns = metric.to_x(np.eye(5)) - metric.centre
    ratios = np.linalg.eigvals(np.linalg.solve(covariance, columns.T @ columns)).real
    assert np.abs(np.log(ratios)).max() < 2 * np.log(
        1.25
    )  # Directions nearer than this are dropped.


def test_a_low_rank_refit_finds_a_wide_and_a_narrow_direction():
    rng, dim = np.random.default_rng(0), 520
    axes = np.linalg.qr(rng.standard_normal((dim, 2)))[0]
    truth = Spectral(np.zeros(dim), np.ones(dim), axes, np.array([8.0, 0.125]))
    normals = rng.standard_normal((800, dim))
    metric, _ = Spectral.identity(dim).refit(
        truth.mix(normals),
        truth.unmix(normals),
        examples.gaussian(dim)._target,
        rng,
    )
    spread = np.linalg.svd(metric.to_z(metric.centre + truth.to_x(np.eye(dim))), compute_uv=False)
    assert spread.max() / spread.min() < 3


@pytest.mark.parametrize(("rank", "degree"), [(0, 1), (1, 2), (4, 2), (4, 3)])
def test_the_kernel_whitens_and_sums_controls_as_numpy_does(rank, degree):
    rng = np.random.default_rng(rank)
    axes = np.linalg.qr(rng.standard_normal((4, 4)))[0][:, :rank]
    metric = Spectral(
        rng.standard_normal(4) / 9, rng.uniform(0.7, 1.3, 4), axes, rng.uniform(0.7, 1.3, rank)
    )
    assert_kernel_agrees(metric, degree)


@dataclass(frozen=True, eq=False)
class Triangular(Metric):
    lower: np.ndarray
    cost, refit, unmix_transposed = 32, None, None

    def mix(self, vectors):
        return vectors @ self.lower.T

    def mix_transposed(self, vectors):
        return vectors @ self.lower

    def unmix(self, vectors):
        return np.linalg.solve(self.lower, vectors.T).T

    def factors(self):
        return [Factor(DENSE, 0, m.flatten(), np.zeros(0)) for m in (self.lower, self.lower.T)]


def test_a_factor_need_not_be_symmetric():
    lower = np.eye(4) + np.tri(4, k=-1) / 3
    assert_kernel_agrees(Triangular(np.ones(4) / 9, np.linspace(0.7, 1.3, 4), lower), 2)


def assert_kernel_agrees(metric, degree):
    dynamics, controls = Overdamped(exponential=True), Controls(degree, np.zeros(0))
    target = examples.gaussian(4)._target
    chains = Sampler(target, metric, dynamics, np.zeros(4), Mala(dynamics), controls).lockstep()
    states = chains.advance(new_stream(0), 0.5, 0, 50, 1).states[..., 0]
    z, g, f = np.split(states[:, :-3], 3, axis=1)
    np.testing.assert_allclose(f, metric.to_x(z), atol=1e-13)
    np.testing.assert_allclose(g, metric.pull_back(f), atol=1e-13)
    expected = np.hstack([f, f * f, features_of(z, g, degree)]).sum(axis=0)
    np.testing.assert_allclose(chains.sums[:, 0], expected, atol=1e-11)


def test_controls_explain_what_they_can_and_leave_noise_alone():
    rng = np.random.default_rng(0)
    z = rng.standard_normal((2000, 3))
    f = np.column_stack([2 * z[:, 0], z[:, 0] * z[:, 1], rng.standard_normal(2000)])
    controls, left = fit_least_squares(z, z, f, 3)
    assert left[:2].max() < 1e-15
    assert not controls.weights[2].any()


def test_no_degree_is_summed_that_no_quantity_uses():
    rng = np.random.default_rng(0)
    z, noise = rng.standard_normal((2, 2000, 3))
    controls, _ = fit_least_squares(z, z, np.sign(z[:, :1] + noise[:, :1] / 9), 2)
    assert controls.degree == 1
    assert controls.weights.shape == (2, 3)


@pytest.mark.parametrize("power", [0.8, 1.0, 3.0])
def test_the_control_of_degree_three_has_mean_zero_under_any_tails(power):
    """The tails are lopsided. With a plain square, the mean is 0 only for a power above 1."""

    def weighted(z):
        density = (1 + z * z) ** -power * (2 + np.tanh(z))
        force = 2 * power * z / (1 + z * z) - (1 - np.tanh(z) ** 2) / (2 + np.tanh(z))
        return density * features_of(np.array([[z]]), np.array([[force]]), 3)[0, -1]

    halves = [integrate.quad(weighted, *ends)[0] for ends in ((-np.inf, 0.5), (0.5, np.inf))]
    assert abs(sum(halves)) < 1e-6 * abs(halves[0])


def test_degree_three_takes_up_a_skew():
    z = np.log(np.random.default_rng(0).gamma(20, 1 / 20, (8000, 1))) * np.sqrt(20)
    g = np.expm1(z / np.sqrt(20)) * np.sqrt(20)
    second, third = (fit_least_squares(z, g, z, degree)[1][0] for degree in (2, 3))
    assert third < second / 5


@pytest.mark.parametrize("angle", [0.05, 0.3, 0.7, 1.0, 1.3, 1.5])
def test_a_trajectory_has_the_fewest_steps_that_nearly_make_its_turn(angle):
    stepping = Stepping(None, may_travel=True)
    for _ in range(4):
        stepping.loosen()
    stepping.step = step_of(angle)
    assert angle_of(stepping.step) == pytest.approx(angle)
    assert (stepping.length - 1) * angle < 0.85 * QUARTER_TURN <= stepping.length * angle


def test_allocation_is_within_a_percent_of_the_optimum():
    variances, costs = np.array([[9.0], [2.0], [0.3]]) * 1e4, np.array([1.0, 3, 3])
    counts = optimal_counts(variances, costs, np.ones(3), 0.75)
    budget = {"type": "ineq", "fun": lambda logs: 0.75 - np.exp(-logs) @ variances[:, 0]}
    best = optimize.minimize(
        lambda logs: np.log(np.exp(logs) @ costs), np.full(3, 13.0), constraints=budget
    )
    assert (1 / counts) @ variances[:, 0] <= 0.75 * (1 + 1e-12)
    assert counts @ costs < 1.01 * np.exp(best.fun)


@pytest.mark.parametrize(
    ("kind", "method", "fields"),
    [(Overdamped, "step", ["noise"]), (Kinetic, "flow", ["za", "va", "vb"])],
)
def test_the_adjusted_chains_expose_a_wrong_noise_scale(kind, method, fields, monkeypatch):
    right = getattr(kind, method)

    def loud(self, size):
        return right(self, size)._replace(**{f: 2 * getattr(right(self, size), f) for f in fields})

    monkeypatch.setattr(kind, method, loud)
    result = fit(examples.skewed(), 0.001, estimator="mlpa", dynamics=kind.name)
    assert attrs(result)["converged"] == 0
    assert "adjusted chains put the mean of x" in attrs(result)["reason"]


def test_a_wrong_gradient_is_caught_before_sampling():
    model = examples.skewed().with_data({})
    force = model._target.force
    wrong = replace(force, source=force.source.replace("add_to(out, 0, ", "add_to(out, 0, 1.2 * "))
    assert wrong.source != force.source
    model.__dict__["_target"] = replace(model._target, force=wrong)
    with pytest.raises(sl.SamplingError, match="finite differences"):
        fit(model, 0.1)
