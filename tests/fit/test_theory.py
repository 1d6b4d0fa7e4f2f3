"""The paper's estimator, its baselines, and the figures that it reports."""

import numpy as np
import pytest
import sympy as sp
from _experiments import NORM, errors, gaussian_norm, repeat, rmse, unit_plan
from scipy import stats

import symlangevin as sl
from symlangevin._engine.streams import LEVELS
from symlangevin._runtime.noise import new_stream
from tests import examples, problems
from tests.engine.test_noise import normals
from tests.statistical.targets import LOG_GAMMA, i, v, x
from tests.support import assert_close, attrs, column, fit


def by_the_book(plan, gradient, start, seed):
    """Equation (3) of the paper, on the engine's own normal variates."""
    terms = []
    for r, (step, horizon) in enumerate(zip(plan.steps, plan.horizons, strict=True)):
        stream, stride, values = new_stream(seed, LEVELS, r, 0), 2 * step if r else step, []
        fine = coarse = start
        for _ in range(int(horizon / stride)):
            values.append(fine - coarse if r else fine)
            first, second = np.sqrt(2 * plan.sigma2 * step) * normals(stream, 2).ravel()[:2]
            fine += first - plan.sigma2 * step * gradient(fine)
            if r:
                fine += second - plan.sigma2 * step * gradient(fine)
                coarse += first + second - plan.sigma2 * stride * gradient(coarse)
        terms.append(np.mean(values[int(plan.warmup / stride) :]))
    return terms


def test_a_plan_runs_the_papers_estimator_to_the_letter():
    plan = sl.Plan([0.5, 0.25, 0.125], [60.3, 30, 11], 2.2, 0.3)
    result = fit(examples.skewed(), 1.0, schedule=plan, x0=[0.2], seed=5, draws=0)
    expected = by_the_book(plan, lambda t: np.exp(t) - 3, 0.2, 5)
    np.testing.assert_allclose(result["levels"]["x_correction"], expected, rtol=1e-10)
    assert column(result, "mean")[0] == pytest.approx(sum(expected), rel=1e-10)
    assert attrs(result)["gradients"] == plan.cost


def runs(module, dim, eps, count, start=0):
    model = __import__(module).build(dim)
    return repeat(
        model.fit_mlpa, count, eps, schedule=unit_plan(dim, eps), observables=NORM, x0={"x": start}
    )


def agrees(found, count, checked, checked_count):
    return abs(np.log(found / checked)) < 4 * np.sqrt(1 / (2 * count) + 1 / (2 * checked_count))


def test_table_1_and_the_stated_errors():
    results = runs("ornstein_uhlenbeck", 10, 0.1, 200)
    sums = np.array([r["levels"]["norm_correction"].values.cumsum() for r in results])
    exact = gaussian_norm(10) / np.sqrt(1 - np.array(unit_plan(10, 0.1).steps) / 2)
    assert (np.abs(sums.mean(axis=0) - exact) < 4 * stats.sem(sums)).all()
    assert agrees(rmse(results, "norm", gaussian_norm(10)), 200, 0.029, 400)
    stated = np.array([column(r, "rmse") for r in results])
    assert (np.abs(errors(results, "norm", gaussian_norm(10))) < 2 * stated).mean() > 0.9


@pytest.mark.parametrize(
    ("module", "dim", "eps", "start", "count", "exact", "checked", "checked_count"),
    [
        ("ornstein_uhlenbeck", 10, 0.1, 1, 60, 3.0843, 0.029, 400),
        ("ornstein_uhlenbeck", 10, 0.01, 0, 10, 3.08433, 0.0031, 30),
        ("ornstein_uhlenbeck", 100, 0.1, 0, 25, 9.9750, 0.013, 50),
        ("non_convex", 100, 0.1, 0, 25, 10.0738, 0.014, 50),
    ],
)
def test_the_small_rows(module, dim, eps, start, count, exact, checked, checked_count):
    found = rmse(runs(module, dim, eps, count, start), "norm", exact)
    assert found < eps
    assert agrees(found, count, checked, checked_count)


def test_theory_plans_from_the_proof_and_starts_at_the_mode():
    model = sl.Potential(sp.log(sp.cosh(x - 4)) + (x - 4) ** 2 / 2, x)
    plan, result = model.plan(0.02), fit(model, 0.05, schedule="theory")
    assert plan.source == "Corollary 2.2"
    assert plan.start == pytest.approx([4], abs=1e-3)
    assert plan.cost == pytest.approx(
        sl.schedules.corollary_2_2(0.02, dim=1, alpha=1, L=2).cost, rel=0.01
    )
    assert attrs(result)["schedule"] == "theory"
    assert abs(column(result, "mean")[0] - 4) < 4 * column(result, "rmse")[0]
    assert result["posterior"]["x"].shape == (4, 1000)


def test_a_kinked_second_derivative_gets_corollary_2_1():
    huber = sp.Piecewise((x**2 / 2, abs(x) < 1), (abs(x) - sp.S.Half, True))
    assert sl.Potential(huber + x**2 / 2, x).plan(0.1).source == "Corollary 2.1"


def test_a_far_start_falls_back_on_the_theorem_with_its_full_constant():
    near, far = (
        fit(examples.gaussian(3), 0.2, schedule="theory", x0={v: at}, draws=0) for at in (0, 9)
    )
    assert attrs(near)["plan"].startswith("Corollary 2.2")
    assert attrs(far)["plan"].startswith("Theorem 2.3")
    assert_close(far, 0)


@pytest.mark.parametrize(
    ("observable", "note"),
    [
        (3 * v[0] - 4 * v[1], "eps / 5,"),
        (examples.NORM["norm"], ""),
        (v[i] ** 2, "no Lipschitz constant"),
    ],
)
def test_theory_scales_eps_by_the_lipschitz_constant(observable, note):
    result = fit(
        examples.gaussian(3), 0.3, schedule="theory", observables={"f": observable}, draws=0
    )
    assert note in attrs(result)["note"]
    assert bool(note) == bool(attrs(result)["note"])


@pytest.mark.parametrize("options", [{"schedule": "theory"}, {"strict": True}])
def test_what_is_not_proved_is_refused(options):
    with pytest.raises(sl.AssumptionError, match="adaptive"):
        fit(examples.skewed(), 0.1, **options)


def test_the_heart_plan_is_out_of_reach(data):
    model = problems.load("heart").model
    assert model.plan(0.1).cost == pytest.approx(4.1e9, rel=0.02)
    with pytest.raises(sl.BudgetError, match=r"4\.1e\+09 gradients.*adaptive"):
        fit(model, 0.1, schedule="theory")
    with pytest.raises(sl.BudgetError, match="fit_mlpa"):
        model.fit_ula(0.1, progressbar=False)


def test_an_unstable_plan_is_an_error():
    with pytest.raises(sl.SamplingError, match="shorter step"):
        fit(examples.gaussian(3), 0.1, schedule=sl.Plan([3.0], [9000], 10))


def baseline(name, model, eps, **options):
    return getattr(model, name)(eps, **{"seed": 1, "progressbar": False, "draws": 0, **options})


@pytest.mark.filterwarnings("ignore::symlangevin.AccuracyWarning")
def test_ula_has_its_known_bias_and_says_so():
    options = {"step": 0.25, "horizon": 10, "paths": 40_001, "observables": {"square": v[0] ** 2}}
    result = baseline("fit_ula", examples.gaussian(3), 0.02, **options)
    assert abs(column(result, "mean")[0] - 8 / 7) < 4 * column(result, "mcse")[0]
    assert column(result, "bias")[0] == pytest.approx(1 / 7, rel=0.4)
    assert attrs(result)["converged"] == 0
    assert result["levels"]["gradients"].item() == 40 * 40_001


@pytest.mark.filterwarnings("ignore::symlangevin.AccuracyWarning")
def test_mala_has_no_bias_but_that_of_its_start():
    options = {"step": 0.3, "paths": 40_000, "x0": [-2.0]}
    assert_close(baseline("fit_mala", examples.skewed(), 0.02, horizon=20, **options), LOG_GAMMA[0])
    short = baseline("fit_mala", examples.skewed(), 0.02, horizon=0.6, **options)
    assert column(short, "bias")[0] == pytest.approx(
        LOG_GAMMA[0] - column(short, "mean")[0], rel=0.5
    )
    assert attrs(short)["converged"] == 0


@pytest.mark.parametrize("name", ["fit_ula", "fit_mala"])
def test_the_baselines_default_to_the_papers_formulas(name):
    one, two = (baseline(name, examples.gaussian(3), 0.1, cores=n, draws=200) for n in (1, 2))
    assert one["levels"]["step"].item() == pytest.approx(0.1 / np.sqrt(6))
    assert one["levels"]["replicas"].item() in (600, 601)
    assert one["levels"]["warmup"].item() == pytest.approx(np.log(150) / 2, abs=0.05)
    assert_close(one, 0)
    assert (column(one, "mean") == column(two, "mean")).all()
    assert one["posterior"]["v"].shape == (4, 200, 3)
    with pytest.raises(sl.AssumptionError, match="Give step, horizon and paths"):
        baseline(name, examples.skewed(), 0.1)
