"""Every fit is held to PyMC's own density, so a wrong rule costs time and not the answer."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import sympy as sp
from scipy import stats

import symlangevin as sl
from symlangevin._pymc import conditions, domains, elementwise
from symlangevin._pymc.referee import jumps
from tests.support import assert_close, attrs, fit

pytestmark = pytest.mark.filterwarnings("ignore")
GRID = np.linspace(-9, 9, 36001)


def bent():
    with pm.Model() as model:
        pm.Potential("tilt", 2 * pt.tanh(pm.Normal("a")))
    return model, np.average(GRID, weights=np.exp(2 * np.tanh(GRID) - GRID**2 / 2))


def limited():
    """The trial points, which lie near 0, do not reach the limit."""
    with pm.Model() as model:
        pm.Potential("limit", pt.switch(pm.Normal("a", 40, 2) / 2 > 21.5, -np.inf, 0.0))
    return model, stats.truncnorm.mean(-np.inf, 1.5, 40, 2)


@pytest.fixture
def wrong_tanh(monkeypatch):
    monkeypatch.setitem(elementwise._FUNCTIONS, "Tanh", lambda x: sp.tanh(x) * 1.001)


@pytest.fixture
def no_walls(monkeypatch):
    monkeypatch.setattr(conditions, "_open", lambda *given: [])


def assert_right_and_explained(model, truth, why, note=None, **options):
    with pytest.warns(RuntimeWarning, match=f"{why}.*please report it") as caught:
        result = fit(sl.from_pymc(model), 0.01, **options)
    assert caught[0].filename.endswith("support.py")
    assert_close(result, truth)
    assert attrs(result)["backend"] == "pytensor" and (note or why) in attrs(result)["note"]


def test_a_wrong_rule_is_found_before_the_fit(wrong_tanh):
    assert_right_and_explained(*bent(), "at a trial point, where PyMC's own", x0=[0.5])
    with pytest.raises(sl.ModelError, match='where PyMC\'s own is.*translate="auto"'):
        fit(sl.from_pymc(bent()[0], translate=True), 0.01)


@pytest.mark.parametrize("draws", [0, 1000])
def test_a_dropped_limit_is_found_at_the_draws(no_walls, draws, tmp_path):
    options = {"draws": draws, "checkpoint": tmp_path / "run"}
    assert_right_and_explained(*limited(), "where PyMC's own is -inf", **options)
    assert (tmp_path / "run.mistranslated").exists()
    again = fit(sl.from_pymc(limited()[0]), 0.005, **options)
    assert_close(again, limited()[1])
    assert "checkpoint" in attrs(again)["note"]


def test_a_mismatch_that_may_not_fall_back_is_not_converged(no_walls):
    result = fit(sl.from_pymc(limited()[0], translate=True), 0.01)
    assert attrs(result)["converged"] == 0 and "PyMC's own is -inf" in attrs(result)["reason"]


def test_a_set_that_is_too_small_is_found(monkeypatch):
    """The compiled density is reported through the same bounds, so it is set aside too."""
    monkeypatch.setitem(domains._BOUNDS, "LogTransform", (0, 2.5))
    with pm.Model() as model:
        pm.LogNormal("a", 0, 0.5)
    assert_right_and_explained(
        model, np.exp(1 / 8), "our log density is -inf", "value of a differs"
    )


def test_a_wrong_rule_in_an_observable_is_found(wrong_tanh):
    with pm.Model() as model:
        a = pm.Normal("a")
    asked = {"square": pt.tanh(a) ** 2}
    truth = np.average(np.tanh(GRID) ** 2, weights=stats.norm.pdf(GRID))
    assert_right_and_explained(model, truth, "an observable differs", observables=asked, draws=0)


def separated():
    """PyMC's graph, as it is written, rounds these probabilities to 0 and 1."""
    x = np.linspace(-400, 400, 20)
    pm.Bernoulli("y", logit_p=pm.Normal("slope", 0, 1) * x, observed=x > 0)


def nearly_normal():
    """Its two log-gammas cancel."""
    pm.StudentT("y", nu=1e11 * pm.LogNormal("nu", 0, 0.3), observed=np.linspace(-2, 2, 50))


def vague():
    """Most of the draws are under 1e-20, and some round to 0."""
    pm.Poisson("y", pm.Gamma("rate", 0.01, 0.01, shape=4), observed=[0, 0, 0, 2])
    pm.Beta("share", 0.05, 0.05)


def in_single_precision():
    pm.Normal("y", pt.exp(pm.Normal("a").astype("float32")), observed=np.linspace(0, 2, 99))


def areal():
    """PyTensor's Python fails on the graph as PyMC writes it."""
    path = np.eye(4, k=1) + np.eye(4, k=-1)
    pm.CAR("field", np.zeros(4), path, 0.5, pm.Gamma("precision", 5, 5))


@pytest.mark.parametrize("define", [areal, separated, nearly_normal, vague, in_single_precision])
def test_a_fault_in_pymcs_own_arithmetic_is_no_mismatch(define):
    with pm.Model() as model:
        define()
    result = fit(sl.from_pymc(model, translate=True), 0.1, relative=True)
    assert "PyMC" not in attrs(result)["reason"]


def test_a_jump_that_the_first_search_misses_is_flagged(monkeypatch):
    monkeypatch.setattr(jumps, "_SCALES", (0.01, 0.01))
    with pm.Model() as model:
        pm.Potential("penalty", pt.switch(pm.Normal("a") > 1, -1e6, 0.0))
    result = fit(sl.from_pymc(model), 0.05)
    assert attrs(result)["converged"] == 0 and "penalty jumps" in attrs(result)["reason"]


@pytest.mark.parametrize("limit", [5e6, 1e13, 1e30])
def test_a_limit_far_from_the_mass_costs_no_digits(limit):
    with pm.Model() as model:
        pm.Potential("limit", pt.switch(pm.Normal("a", 1, 1) > limit, -np.inf, 0.0))
    result = fit(sl.from_pymc(model, translate=True), 0.02)
    assert_close(result, 1.0)
    assert attrs(result)["converged"] == 1


def test_rounding_at_a_wide_priors_bounds_is_no_mismatch():
    with pm.Model() as model:
        pm.Normal("y", pm.Uniform("a", -1e9, 1e9), 1, observed=[0.0, 1.0])
    result = fit(sl.from_pymc(model, translate=True), 0.02)
    assert_close(result, 0.5)
    assert attrs(result)["converged"] == 1
