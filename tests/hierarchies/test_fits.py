"""Whole fits of hierarchies, chains and lattices."""

import contextlib
import json
import shutil

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, special

import symlangevin as sl
from symlangevin._engine.execution import meter
from symlangevin._engine.maps import design
from symlangevin._engine.storage.checkpoint import Checkpoint
from tests import examples, structured
from tests.statistical import hierarchies
from tests.statistical.calibrate import score
from tests.structured import i, j, n, normal, total, vector
from tests.support import assert_close, assert_same_bits, attrs, column, fit

mu, tau = sp.Symbol("mu", real=True), sp.Symbol("tau", positive=True)


@pytest.mark.parametrize("make", hierarchies.CASES)
def test_the_errors_hold_against_quadrature(make):
    found = score(make(), 0.005, 8, draws=0)
    assert found.converged == 1
    assert found.passes(), found


@pytest.mark.parametrize("seed", [63, 87, 93, 94])
def test_a_tail_of_the_scales_that_bends_is_audited(seed):
    """As the noise falls to 0 the drift must first grow, and then stay. Lines through usual draws
    leave that ridge, and with those alone these seeds were off by 5 to 30 errors."""
    case = hierarchies.local_level()
    assert_close(fit(case.model, 0.003, relative=True, draws=0, seed=seed), case.mean)


def test_neals_funnel():
    result = fit(structured.funnel(), 0.01, relative=True)
    assert_close(result, 0)
    assert abs(column(result, "sd")[0] - 3) < 0.15
    assert (result["posterior"]["v"] < -6).mean() > 0.01  # The truth is 0.023.
    assert attrs(result)["note"].endswith("reparametrised x given v")


def test_reparametrize_can_be_turned_off():
    result = fit(structured.funnel(), 0.05, reparametrize=False, draws=0)
    assert "into a funnel" in attrs(result)["reason"]
    assert "reparametrised" not in attrs(result)["note"]


def test_a_noise_scale_alone_is_no_hierarchy():
    x, y = vector("x", n), vector("y", n)
    data = dict(zip((x, y), np.random.default_rng(0).standard_normal((2, 40)), strict=True))
    model = sl.Potential(total(normal(y[i], mu * x[i], tau), n), [mu, tau], data=data)
    assert "reparametrised" not in attrs(fit(model, 0.03, relative=True))["note"]


def test_all_that_a_user_sees_is_in_the_model_s_own_variables():
    case = hierarchies.centred_schools()
    result = fit(case.model, 0.02, relative=True, x0={"theta": 30.0, "mu": -5.0, "tau": 0.01})
    assert_close(result, case.mean)
    draws = result["posterior"].isel(chain=0, draw=7)
    point = np.array([*draws["theta"].values, draws["mu"].values, np.log(draws["tau"].values)])
    np.testing.assert_allclose(result["sample_stats"]["lp"][0, 7], -case.model.value(point))
    (mode,) = json.loads(attrs(result)["modes"])
    assert abs(mode["location"]["mu"] - case.mean[8]) < 2


@pytest.mark.parametrize("prior", ["laplace", "student"])
def test_effects_with_another_prior(prior):
    """Given tau the effects are independent, so two nested quadratures give its mean."""
    a, y, seen = vector("a", 6), vector("y", 6), np.array([-1.5, 0.2, 0.1, 2.5, -0.4, 0.7])
    shape = {"laplace": abs, "student": lambda t: 3 * sp.log(1 + t**2 / 5)}[prior]
    u = total(normal(y[i], a[i]) + shape(a[i] / tau) + sp.log(tau), 6) + normal(tau)
    z, scales = np.linspace(-40, 40, 8001), np.linspace(1e-4, 6, 400)
    weights = np.exp(-sp.lambdify(mu, shape(mu))(z))
    fits = [np.exp(-((seen[:, None] - s * z) ** 2) / 2) @ weights for s in scales]
    mass = np.prod(fits, axis=1) * np.exp(-(scales**2) / 2)
    truth = integrate.simpson(scales * mass, x=scales) / integrate.simpson(mass, x=scales)
    assert_close(
        fit(sl.Potential(u, [tau, a], data={y: seen}), 0.01, relative=True), truth, ["tau"]
    )


def binomial_groups():
    """Twelve centred logits, and the means of mu and tau by quadrature."""
    a, k, seen = vector("a", 12), vector("k", 12), np.array([0, 1, 1, 2, 2, 2, 3, 3, 3, 4, 5, 6.0])
    u = total(8 * sp.log(1 + sp.exp(a[i])) - k[i] * a[i] + normal(a[i], mu, tau), 12)
    nodes, weights = special.roots_hermitenorm(60)
    centres, scales = np.meshgrid(np.linspace(-4, 3, 120), np.linspace(0.01, 4.99, 250))
    eta = (centres[..., None] + scales[..., None] * nodes)[..., None, :]
    mass = (np.exp(seen[:, None] * eta - 8 * np.logaddexp(0, eta)) @ weights).prod(axis=2)
    mass *= np.exp(-(centres**2 + scales**2) / 2)
    truth = [np.average(grid, weights=mass) for grid in (centres, scales)]
    return sl.Potential(u + normal(mu) + normal(tau), [mu, tau, a], data={k: seen}), truth


@pytest.mark.parametrize(
    ("estimator", "dynamics"), [("mlpa", "kinetic"), ("mlpa", "overdamped"), ("auto", "auto")]
)
def test_effects_that_are_not_gaussian_given_the_scale(estimator, dynamics):
    model, truth = binomial_groups()
    result = fit(model, 0.003, relative=True, estimator=estimator, dynamics=dynamics, draws=0)
    assert_close(result, truth, ["mu", "tau"])


def test_a_factor_that_is_too_dear_keeps_the_data_s_diagonal(monkeypatch):
    model = hierarchies.crossed_effects().model
    monkeypatch.setattr(design, "_DATA_RICH", 1)
    monkeypatch.setattr(design, "_DEAR", 0.01)
    assert not next(design.designs_for(model._outliner.hierarchy(), 0.0)).is_exact
    result = fit(model, 0.02, relative=True, draws=0)
    assert "reparametrised" in attrs(result)["note"]
    assert_close(result, hierarchies.crossed_effects().mean)


def test_a_funnel_deeper_than_doubles_can_follow_is_flagged():
    """A quarter of the mass has tau below 1e-7 of mu's spread, where a - mu loses its digits."""
    a, y, t = vector("a", 4), vector("y", 4), sp.Symbol("t", real=True)
    u = total(normal(y[i], a[i]) + normal(a[i], mu, sp.exp(t)), 4) + normal(mu) + normal(t, -10, 8)
    result = fit(
        sl.Potential(u, [t, mu, a], data={y: np.zeros(4)}),
        0.02,
        relative=True,
        draws=0,
        max_seconds=20,
    )
    assert attrs(result)["converged"] == 0


def test_a_scale_with_no_variance_is_still_flagged_under_the_map():
    """With a flat prior and four groups, its density falls as its cube."""
    a, y = vector("a", 4), vector("y", 4)
    u = total(normal(y[i], a[i]) + normal(a[i], mu, tau), 4)
    result = fit(sl.Potential(u, [tau, mu, a], data={y: np.arange(4.0)}), 0.05, draws=0)
    assert "tails so heavy" in attrs(result)["reason"]


def test_a_flat_direction_among_the_effects_is_not_hidden_by_the_map():
    a, y, other = vector("a", 6), vector("y", 6), sp.Symbol("other", real=True)
    u = total(normal(y[i], a[i] + mu + other) + normal(a[i], 0, tau), 6) + normal(tau)
    with contextlib.suppress(sl.SamplingError):
        result = fit(sl.Potential(u, [mu, other, tau, a], data={y: np.arange(6.0)}), 0.05, draws=0)
        assert attrs(result)["converged"] == 0


def test_a_scale_with_either_sign_has_two_modes():
    z, y, scale = vector("z", 8), vector("y", 8), sp.Symbol("scale", real=True)
    u = total(normal(y[i], scale * z[i], 0.3) + normal(z[i]), 8) + normal(scale, 0.5)
    seen, grid = np.linspace(-3, 3, 8), np.linspace(-8, 8, 3201)
    variance = 0.09 + grid**2
    mass = np.exp(-seen @ seen / 2 / variance - 4 * np.log(variance) - (grid - 0.5) ** 2 / 2)
    result = fit(sl.Potential(u, [scale, z], data={y: seen}), 0.02, relative=True, draws=0)
    assert_close(result, np.average(grid, weights=mass), ["scale"])
    assert len(json.loads(attrs(result)["modes"])) == 2


@pytest.mark.parametrize(
    "make", [lambda **o: structured.chain(700, **o), lambda **o: structured.lattice(26, **o)]
)
def test_past_the_reach_of_a_dense_metric(make):
    model, truth = make(is_poisson=False)
    result = fit(model, 0.02, relative=True, draws=0)
    assert_close(result, truth, errors=5)
    counts = fit(make(is_poisson=True)[0], 0.02, relative=True, draws=0)
    assert attrs(counts)["converged"] == 1
    assert max(attrs(r)["gradients"] for r in (result, counts)) < 40_000


def test_the_mirror_image_of_a_whole_field_is_found():
    """Two wells at each site, tied so tightly that all lie in the same one. A tilt favours one."""
    v, size = vector("v", 250), 250
    u = total(400 * (v[i] - v[i - 1]) ** 2, size, first=1) + total((v[i] ** 2 - 9) ** 2 / 4, size)
    result = fit(sl.Potential(u - v[0] / 12, v), 0.05, relative=True, draws=0)
    assert len(json.loads(attrs(result)["modes"])) == 2
    assert_close(result, 3 * np.tanh(3 / 12))


def test_a_bounded_effect_is_scanned_across_its_range():
    """A frequency with two aliases, beside a hierarchy. The prior alone tells them apart."""
    a, y, w, t = vector("a", 40), vector("y", 40), sp.Symbol("w", real=True), vector("t", 40)
    times = np.arange(40.0)
    u = total(normal(y[i], a[i] + sp.cos(w * t[i]), 0.3) + normal(a[i], 0, tau), 40) + normal(tau)
    data = {y: np.cos(times) + 0.3 * np.random.default_rng(0).standard_normal(40), t: times}
    model = sl.Potential(u, [w, tau, a], data=data, bounds={w: (0, 2 * np.pi)})
    result = fit(model, 0.03, relative=True, draws=0, x0={"w": 1.0})
    assert_close(result, np.pi, ["w"])


def test_a_dense_hessian_past_that_reach():
    rng, size = np.random.default_rng(0), 600
    x, design_, y = vector("x", size), sp.IndexedBase("X", shape=(20, size)), vector("y", 20)
    rows, seen = 10 * rng.standard_normal((20, size)), rng.standard_normal(20)
    u = total(normal(y[i], total(design_[i, j] * x[j], size, j)), 20) + total(normal(x[j]), size, j)
    result = fit(sl.Potential(u, x, data={design_: rows, y: seen}), 0.02, relative=True, draws=0)
    assert_close(result, np.linalg.solve(rows.T @ rows + np.eye(size), seen @ rows), errors=5)
    assert attrs(result)["gradients"] < 40_000


MAPPED = {
    "conditional": lambda: structured.logistic_groups(300),
    "fixed": lambda: structured.chain(600, is_poisson=True)[0],
}


@pytest.mark.parametrize("estimator", ["mlpa", "mala-average"])
@pytest.mark.parametrize("name", MAPPED)
def test_one_seed_gives_the_same_bits_on_threads_and_after_a_resume(
    name, estimator, tmp_path, monkeypatch
):
    def run(**options):
        return fit(MAPPED[name](), 0.01, relative=True, estimator=estimator, draws=400, **options)

    saves, path = [], tmp_path / "run"

    def keep_the_third(self, state):
        if len(saves) == 2:
            self.save(state)
            shutil.copy(path, tmp_path / "early")
        saves.append(state)

    monkeypatch.setattr(Checkpoint, "save_if_due", keep_the_third)
    whole = run(checkpoint=path)
    assert_same_bits(run(checkpoint=tmp_path / "early"), whole)
    monkeypatch.setattr(meter, "WORTH_THREADS", 0)
    assert_same_bits(run(cores=2), whole)


@pytest.mark.parametrize(
    "given", [{"dynamics": "hamiltonian"}, {"dynamics": None}, {"reparametrize": "no"}]
)
def test_a_wrong_option_is_named(given):
    with pytest.raises(sl.ModelError, match=next(iter(given))):
        fit(examples.gaussian(1), 0.1, **given)


def test_a_fixed_schedule_stays_overdamped():
    with pytest.raises(sl.ModelError, match="fixed schedules and diffusions are overdamped"):
        fit(examples.gaussian(1), 0.3, schedule="theory", dynamics="kinetic")
    assert attrs(fit(examples.gaussian(1), 0.3, schedule="theory"))["dynamics"] == "overdamped"
