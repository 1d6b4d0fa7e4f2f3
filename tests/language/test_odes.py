"""Differential equations against their exact solutions, and the solver's share of the bias."""

import numpy as np
import pytest
import sympy as sp
from scipy import linalg

import symlangevin as sl
from symlangevin._engine import solver
from tests.structured import i, j, m, n, total, vector
from tests.support import assert_close, attrs, column, fit

a, b, u, v, time = sp.symbols("a b u v time", real=True)
times, y, path = vector("times", n), vector("y", n), sp.IndexedBase("path", shape=(n, 2))
TIMES = np.array([0.0, 0.4, 1.0, 1.0, 2.5, 4.0, 7.0])
DATA = {times: TIMES, y: np.cos(2 * TIMES) + 0.3}
FLOW = np.array([[0, 1], [-4, -0.3]])


def spring(start=None, rates=None, **options):
    """Its start is unknown, so the law is Gaussian."""
    rates = rates or {u: v, v: -4 * u - 0.3 * v}
    equation = sl.ODE(rates, start=start or {u: a, v: b}, **{"times": times, **options})
    misfit = total((y[i] - path[i, 0]) ** 2 * 8, n) + a**2 / 2 + b**2 / 2
    return sl.Potential(misfit, [a, b], data=DATA, where={path: equation})


SEEN = np.array([linalg.expm(FLOW * t)[0] for t in TIMES])
PRECISION = 16 * SEEN.T @ SEEN + np.eye(2)
MEAN = np.linalg.solve(PRECISION, 16 * SEEN.T @ DATA[y])


def test_a_linear_equation_matches_its_exact_solution():
    model, point = spring(), np.array([0.7, -1.1])
    np.testing.assert_allclose(model.gradient(point), PRECISION @ (point - MEAN), rtol=1e-10)
    np.testing.assert_allclose(model.hessian(point), PRECISION, rtol=1e-10)


def test_subjects_with_their_own_times_a_forcing_and_a_later_start():
    rate, own = vector("rate", m), sp.IndexedBase("own", shape=(m, n))
    level, grid = sp.IndexedBase("level", shape=(m, n, 1)), np.array([[1.5, 2, 4], [1.25, 3, 3.5]])
    equation = sl.ODE({u: time - rate[j] * u}, start={u: j + 1}, times=own, time=time, t0=1)
    whole = total(total(level[j, i, 0], n), m, j)
    model = sl.Potential(whole, rate, data={own: grid}, where={level: equation})

    def exact(k):
        k, start = k[:, None], np.array([[1], [2]])
        steady = grid / k - 1 / k**2
        return (steady + (start - 1 / k + 1 / k**2) * np.exp(-k * (grid - 1))).sum(axis=1)

    point = np.array([0.6, 1.7])
    assert model.value(point) == pytest.approx(exact(point).sum(), rel=1e-9)
    np.testing.assert_allclose(model.gradient(point), exact(point + 1e-20j).imag * 1e20, 1e-9)


def test_a_fit_continues_to_a_smaller_eps_with_more_steps(tmp_path):
    model, options = spring(), {"checkpoint": tmp_path / "run", "observables": {"u": path[i, 0]}}
    for eps in (0.05, 1e-6):
        result = fit(model, eps, draws=50, **options)
        assert_close(result, SEEN @ MEAN, ["u"])
        assert column(result, "rmse", ["u"]).max() <= eps
    model.compute_log_likelihood(result, {"u": path[i, 0]})
    draws = np.stack([result["posterior"][name].values for name in "ab"], axis=-1)
    np.testing.assert_allclose(result["log_likelihood"]["u"], draws @ SEEN.T, atol=1e-9)


def test_too_few_steps_show_up_in_the_bias(monkeypatch):
    def too_few(self, steps, points, allowed, may_fall):
        return solver.Steps(2.0, self.trial(2.0, points).bias)

    monkeypatch.setattr(solver.Stepper, "enough", too_few)
    monkeypatch.setattr("symlangevin._engine.adapt.steps._SLACK", np.inf)
    result = fit(spring(), 1e-4)
    error, bias = np.abs(column(result, "mean") - MEAN), column(result, "bias")
    assert (error > 10 * column(result, "mcse")).all() and error.max() > 1e-4
    assert (error < bias).all() and (bias < 100 * error.max()).all()
    assert attrs(result)["converged"] == 0


def test_a_stiff_system_is_called_so():
    with pytest.raises(sl.SamplingError, match="stiff.*equilibrium"):
        fit(spring(rates={u: v, v: -1e6 * (u + v)}), 0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": {u: a}}, "gives v a rate but no start"),
        ({"rates": {u: v, a: u}, "start": {u: b, a: b}}, "a is a state.* also a variable"),
        ({"rates": {u: -u}, "start": {u: a}}, "path and the states"),
        ({"rates": {u: v * time, v: u}}, "definition of path.*time"),
        ({"rates": {u: path[0, 1], v: u}}, "reads path itself"),
        ({"times": TIMES[::-1]}, "path.* time 4.* Sort"),
        ({"times": TIMES[1:]}, "path and its times"),
        ({"times": "soon"}, "times"),
        ({"t0": 0.2}, "before t0"),
        ({"t0": a}, "must be data"),
    ],
)
def test_a_wrong_equation_says_what_is_wrong(options, message):
    with pytest.raises((sl.ModelError, sl.SymLangevinError), match=message):
        spring(**options)


def test_a_fixed_schedule_cannot_choose_steps_and_says_so():
    with pytest.raises(sl.SymLangevinError, match="ODE"):
        spring().fit_ula(0.1, step=0.01, horizon=1, paths=16, progressbar=False)
