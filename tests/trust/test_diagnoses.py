"""A diagnosis is right, a refusal names its culprit, and a stop keeps what there is."""

import numpy as np
import pytest
import sympy as sp
from scipy import special, stats
from sympy import stats as S

import symlangevin as sl
from symlangevin._engine.adapt import descent, start
from symlangevin._engine.adapt.rounding import is_noise
from symlangevin._engine.audit.tails import wild_quantities
from symlangevin._engine.execution.meter import Meter, OutOfTime
from symlangevin._engine.metrics.spectral import Spectral
from tests import examples
from tests.examples import n
from tests.statistical.targets import ALL, d, i, moments, v, x, y
from tests.support import assert_close, attrs, column, fit

s = sp.Symbol("s", positive=True)
Y, W = sp.IndexedBase("Y", shape=(n,)), sp.IndexedBase("W", shape=(n,))
ROWS = (i, 0, n - 1)


def centred_effects(spread):
    """Twenty effects with one unit error each, and the exact mean of their scale."""
    values, a = spread * stats.norm.ppf((np.arange(20) + 0.5) / 20), sp.IndexedBase("a", shape=(n,))
    term = (Y[i] - a[i]) ** 2 / 2 + a[i] ** 2 / s**2 / 2 + sp.log(s)
    marginal = 10 * sp.log(1 + x**2) + float(values @ values) / 2 / (1 + x**2) + x**2 / 50
    return sl.Potential(sp.Sum(term, ROWS) + s**2 / 50, [s, a], data={Y: values}), moments(
        marginal, 0, 30
    )[0]


def test_a_neck_counts_by_its_mass():
    (wide, truth), options = centred_effects(2.5), {"draws": 0, "reparametrize": False}
    for seed in range(4):
        assert_close(fit(wide, 0.03, relative=True, seed=seed, **options), truth, ["s"])
    assert (
        "funnel along s"
        in attrs(fit(centred_effects(0.8)[0], 0.03, relative=True, **options))["reason"]
    )


def test_a_kink_is_no_funnel():
    term = 8 * abs(x) + (x - 1) ** 2 / 2
    model = sl.Potential(sp.Sum(term.subs(x, v[i]), ALL), v, data={d: 6})
    assert_close(fit(model, 0.02, relative=True, draws=0), moments(term, -6, 6)[0])


def test_a_steep_side_is_no_funnel():
    model = sl.Potential(0.97 * sp.log(s) + s, s)
    result = fit(model, 0.02, relative=True, observables={"log": sp.log(s)}, draws=0)
    assert_close(result, special.digamma(0.03))


def test_a_turned_cauchy_has_no_mean():
    c = sp.IndexedBase("c", shape=(d,))
    t = sp.Sum(c[i] * v[i], ALL)
    potential = sp.log(1 + t**2) + (sp.Sum(v[i] ** 2, ALL) - t**2) / 2
    model = sl.Potential(potential, v, data={c: np.full(9, 1 / 3)})
    assert "variance is infinite" in attrs(fit(model, 0.05, draws=0))["reason"]


def test_a_tail_that_is_heavy_by_its_width_alone():
    """Along any ray the density falls as r^-7.5, but the variance is infinite."""
    model = sl.Potential(15 * sp.log(1 + sp.Sum(v[i] ** 2, ALL)) / 4, v, data={d: 6})
    assert "variance is infinite" in attrs(fit(model, 0.05, draws=0))["reason"]


@pytest.mark.parametrize(("freedom", "is_wild"), [(3.0, False), (1.5, True)])
def test_a_quantity_that_passes_its_mean_far_along_a_valley(freedom, is_wild):
    """Under a multivariate t, v[1] hardly moves along this ray. It comes to the pilot's mean at one
    of the radii, and from there to the next it seems to grow without bound."""
    potential = (freedom + 6) / 2 * sp.log(1 + sp.Sum(v[i] ** 2, ALL) / freedom)
    target = sl.Potential(potential, v, data={d: 6})._target
    ray, mean = np.eye(6)[:1] + 1e-3 * np.eye(6)[1], 0.51 * np.eye(6)[1]
    metric, rng = Spectral.identity(6), np.random.default_rng(0)
    with np.errstate(all="ignore"):
        wild = wild_quantities(target.force, target, metric, ray, (mean, np.ones(6)), None, rng)
    assert wild[0] == wild[1] == is_wild


def test_a_probability_under_a_cauchy_is_solved_and_its_variable_has_no_error():
    result = fit(sl.Potential(sp.log(1 + x**2), x), 0.004, observables={"p": x < -4}, draws=0)
    assert_close(result, stats.cauchy.cdf(-4))
    assert column(result, "rmse", ["x"]) == np.inf


@pytest.mark.parametrize("shift", np.linspace(0.3, 3, 8))
def test_no_diagnosis_contradicts_a_proof(shift):
    c = sp.Symbol("c")
    model = sl.Potential(sp.log(1 + sp.exp(x - c)) + x**2, x, data={c: shift})
    assert fit(model, 0.05, schedule="theory", draws=20)["posterior"]["x"].shape == (4, 20)


def test_a_start_at_the_mode_is_no_flat_direction():
    def evaluate(points):
        return (points[:, 0] - 1) ** 2, 2 * (points - 1)

    stops = [
        start.Basin(descent.spot_at(evaluate, np.array([at])), np.ones(1))
        for at in (1 - 1e-16, 1.0)
    ]
    assert start._refuse_endless_descent(evaluate, stops, None, np.random.default_rng(0)) is None


def test_rounding_noise_is_told_from_a_value():
    def evaluate(points):
        return (1e15 + points[:, 0] ** 2 + 3 * points[:, 0]) - 1e15, 2 * points + 3

    def sound(points):
        return points[:, 0] ** 2 + 3 * points[:, 0], 2 * points + 3

    point, rng = np.zeros(1), np.random.default_rng(0)
    assert is_noise(evaluate, point, np.ones(1), rng) and not is_noise(
        sound, point, np.ones(1), rng
    )


def test_a_ravine_between_huge_columns():
    times = 1.5e15 + 1e9 * np.arange(30.0)
    values = np.arange(30) / 5 + np.random.default_rng(0).normal(size=30)
    potential = sp.Sum((Y[i] - x - y * W[i]) ** 2 / s**2 / 2 + sp.log(s), ROWS) + sp.log(s)
    result = fit(
        sl.Potential(potential, [x, y, s], data={Y: values, W: times}), 0.02, relative=True
    )
    assert_close(result, np.polyfit(np.arange(30), values, 1)[0] / 1e9, ["y"])


@pytest.mark.parametrize("estimator", ["auto", "mlpa"])
def test_a_support_that_moves_with_the_unknowns(estimator):
    """y - x is gamma with shape 4, and x a standard normal."""
    model = sl.Potential(x**2 / 2 + (y - x) - 3 * sp.log(y - x), [x, y])
    assert_close(fit(model, 0.02, estimator=estimator), [0, 4])


def test_a_diffusion_whose_steps_can_leave_its_domain():
    """Wright and Fisher's: the invariant law is Beta(6, 10)."""
    model = sl.Diffusion([3 * (1 - x) - 5 * x], sp.sqrt(x * (1 - x)), [x])
    result = fit(model, 0.001, x0=[0.5], observables={"square": x**2})
    assert_close(result, stats.beta.moment(2, 6, 10))


def test_a_bound_that_is_declared_is_not_advised_again():
    with pytest.raises(sl.SamplingError, match=r"log\(.*s.*\) is undefined.*narrow it") as caught:
        fit(sl.Potential(s - sp.log(s - 1) / 2, s), 0.1)
    assert "positive=True" not in str(caught.value)


def test_a_term_that_is_not_finite_is_named_with_its_row():
    model = sl.Potential(sp.Sum((Y[i] - x) ** 2 / W[i], ROWS), x, data={Y: [1, 2, 3], W: [1, 2, 0]})
    with pytest.raises(sl.SamplingError, match=r"1/W\[i\] is inf at i = 2, where W\[i\] = 0"):
        fit(model, 0.1)


def test_a_failure_in_numpy_becomes_our_own_error(monkeypatch):
    def failing(*args, **options):
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr(np.linalg, "svd", failing)
    with pytest.raises(sl.SamplingError, match="SVD did not converge.*scale the data"):
        fit(examples.skewed(), 0.1)


def test_what_sympy_builds_for_a_user_is_read():
    assert (
        sl.Potential(sp.Sum(x**2 * sp.Array([[1, 2], [3, 5]])[i, 1], (i, 0, 1)), x).gradient([1])
        == 14
    )
    with pytest.raises(sl.ModelError, match="has 2 entries"):
        sl.Potential(sp.Sum(x**2 * sp.Array([1, 2])[i], (i, 0, 2)), x)
    u, C = sp.MatrixSymbol("u", 2, 1), sp.MatrixSymbol("C", 2, 2)
    density = S.density(S.MultivariateNormal("X", sp.MatrixSymbol("m", 2, 1), C))(u)
    model = sl.Potential(-sp.log(density), u, data={"m": [0, 1], C: np.diag([2, 4])})
    np.testing.assert_allclose(model.gradient([1, 3]), [0.5, 0.5])


def test_labels_that_would_collide_as_text_are_refused():
    with pytest.raises(sl.ModelError, match="twice"):
        sl.Potential(sp.Sum(v[i] ** 2, ALL), v, data={d: 2}, dims={v: "g"}, coords={"g": [2, "2"]})


def test_a_stop_at_any_point_after_the_first_window_keeps_draws_and_estimates(monkeypatch):
    looks, check = [], Meter.check
    monkeypatch.setattr(Meter, "check", lambda self: looks.append(None))
    fit(examples.logistic(), 1e-3)
    truth, kept = examples.logistic_truth(), 0
    for stop in np.linspace(len(looks) // 2, len(looks) - 1, 12).astype(int):
        left = iter(range(stop))

        def stopping(self, left=left):
            check(self)
            if next(left, None) is None:
                raise OutOfTime

        monkeypatch.setattr(Meter, "check", stopping)
        result = fit(examples.logistic(), 1e-3)
        draws = result["posterior"]["beta"].values
        assert attrs(result)["converged"] == 0 and draws.shape[0] == 4
        assert (np.abs(column(result, "mean") - truth[0]) < 4 * truth[1] / 8).all()
        assert (np.abs(draws.mean(axis=(0, 1)) - truth[0]) < 4 * truth[1] / 8).all()
        kept = max(kept, draws.shape[1])
    assert kept > 100
