import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import linalg

import symlangevin as sl
from tests.statistical.targets import d, i, v, x, y
from tests.support import assert_close, attrs, column, fit

A, S = np.array([[-1.0, 2.0], [-2.0, -1.5]]), np.array([[1.0, 0.0, 0.3], [0.5, 0.8, 0.0]])
LYAPUNOV = linalg.solve_continuous_lyapunov(A, -S @ S.T)
state = sp.MatrixSymbol("state", d, 1)
SECOND_MOMENTS = {"moments": state * state.T}


def rotating():
    matrix = sp.MatrixSymbol("A", d, d)
    return sl.Diffusion(matrix * state, S, state, data={matrix: A})


def pearson():
    """Its invariant density is (1 + x^2)^-5 exp(8 atan x): mean 1, second moment 9 / 7."""
    return sl.Diffusion([1 - x], sp.sqrt(1 + x**2) / 2, x)


def test_a_non_reversible_diffusion_matches_its_lyapunov_equation():
    result = fit(rotating(), 0.003, observables=SECOND_MOMENTS)
    assert_close(result, LYAPUNOV.ravel())
    draws = result["posterior"]
    assert draws.attrs["step"] == result["levels"]["step"][-1]
    assert np.abs(
        np.cov(draws["state"].values.reshape(-1, 2).T) - LYAPUNOV
    ).max() < 4 * 0.45 * np.sqrt(2 / 2000)


def test_the_same_under_theorem_2_3():
    model = rotating()
    assert model.check().lambda_min.value == pytest.approx(1, rel=0.01)
    assert model.plan(0.1).source == "Theorem 2.3"
    assert_close(
        fit(model, 0.02, schedule="theory", observables=SECOND_MOMENTS, draws=0), LYAPUNOV.ravel()
    )


def test_multiplicative_noise_matches_its_closed_form():
    assert_close(fit(pearson(), 0.004, observables={"m1": x, "m2": x**2}), [1, 9 / 7])


def test_the_same_under_theorem_2_1():
    assert pearson().plan(0.1).source == "Theorem 2.1"
    assert_close(
        fit(pearson(), 0.05, schedule="theory", observables={"m1": x, "m2": x**2}), [1, 9 / 7]
    )


@pytest.mark.parametrize("speed", [1e-3, 1e3])
def test_indexed_drift_with_diagonal_noise_at_any_speed(speed):
    rate = sp.IndexedBase("rate", shape=(d,))
    model = sl.Diffusion(
        rate[i] * (5 - v[i]), sp.sqrt(2 * rate[i]), v, data={rate: [speed, 3 * speed]}
    )
    assert_close(fit(model, 0.02, observables={"spread": (v[i] - 5) ** 2}, draws=0), 1)


def test_a_cubic_drift_is_not_proved_but_is_right():
    model = sl.Diffusion([-(x**3), x - y], [sp.sqrt(2), 1], [x, y])
    assert model.check().theorem is None
    result = model.fit_mlpa(0.01, observables={"m4": x**4}, seed=1, progressbar=False)
    assert_close(result, 1)


def test_other_data_and_pickling():
    model = pickle.loads(pickle.dumps(rotating().with_data({"A": -np.eye(2)})))
    assert model.source == rotating().source
    assert_close(fit(model, 0.01, observables=SECOND_MOMENTS, draws=0), (S @ S.T / 2).ravel())


def test_a_drift_that_points_outwards_is_an_error():
    with pytest.raises(sl.SamplingError, match="no invariant law"):
        fit(sl.Diffusion([x], 1, x), 0.1)


def test_a_brownian_motion_is_never_called_converged():
    result = fit(sl.Diffusion([-x, 0], 1, [x, y]), 0.1, draws=0)
    assert attrs(result)["converged"] == 0
    assert column(result, "sd")[1] > 10


@pytest.mark.parametrize(
    ("drift", "sigma", "culprit"),
    [
        ([-x], 1, "drift has 1 entries"),
        ([-x, -y], np.eye(3), "sigma has the shape"),
        ("-x", 1, "drift"),
    ],
)
def test_wrong_shapes_are_named(drift, sigma, culprit):
    with pytest.raises(sl.ModelError, match=culprit):
        sl.Diffusion(drift, sigma, [x, y])
