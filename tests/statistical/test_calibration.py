"""A short version of `calibrate` and `references`."""

from functools import cache

import arviz as az
import numpy as np
import pytest

from tests import problems
from tests.statistical import targets
from tests.statistical.calibrate import are_as_stated, score
from tests.support import assert_close, attrs, column, fit

SEEDS = 20


@cache
def short_score(make):
    case = make()
    eps = case.eps[0] if make is targets.double_well else case.eps[1]
    return score(case, eps, 1 if case.model.dim > 100 else SEEDS, draws=0)


@pytest.mark.parametrize("make", targets.CASES)
def test_every_run_converges_within_eps(make):
    found = short_score(make)
    assert found.converged == 1
    assert found.rmse <= found.limit, found


def pooled_scores():
    """Of the runs whose length the error set. A shortest run may well overstate its own."""
    return np.concatenate([s.scores for s in map(short_score, targets.CASES) if s.stated > 0.5])


def test_pooled_over_the_targets_the_errors_are_as_stated():
    assert len(pooled_scores()) > 250
    assert are_as_stated(pooled_scores())


def test_errors_understated_by_a_third_would_fail():
    assert not are_as_stated(pooled_scores() / (2 / 3))


@pytest.mark.parametrize(
    ("make", "reason"),
    list(zip(targets.TRAPS, ["into a funnel", "into a funnel", "tails so"], strict=True)),
)
def test_a_trap_is_flagged_with_its_reason(make, reason):
    result = fit(make().model, 0.05, draws=0, reparametrize=False)
    assert attrs(result)["converged"] == 0
    assert reason in attrs(result)["reason"]


def test_levels_that_do_not_draw_together_hand_over():
    case = targets.double_well()
    result = fit(case.model, 0.005)
    assert_close(result, case.mean)
    assert attrs(result)["estimator"] == "mala-average"
    assert attrs(result)["note"]


@pytest.mark.parametrize("estimator", ["mlpa", "mala-average"])
def test_either_estimator_can_be_insisted_on(estimator):
    case = targets.kink()
    result = fit(case.model, 0.01, estimator=estimator)
    assert_close(result, case.mean)
    assert attrs(result)["estimator"] == estimator


@pytest.mark.parametrize("name", problems.FILES)
def test_the_public_posteriors(name, data):
    problem = problems.load(name)
    result = fit(problem.model, 0.01, relative=True, **problem.options)
    assert attrs(result)["converged"] == 1
    for mean, sd, error in (problem.reference, problem.truth):
        assert (
            np.abs(column(result, "mean") - mean) < 4 * np.hypot(column(result, "rmse"), error)
        ).all()
        np.testing.assert_allclose(column(result, "sd"), sd, rtol=0.08)


@pytest.mark.parametrize("name", ["heart", "german_credit"])
def test_the_draws_satisfy_arviz(name, data):
    problem = problems.load(name)
    table = az.summary(fit(problem.model, 0.003, relative=True), round_to="none")
    np.testing.assert_allclose(table["sd"], problem.reference[1], rtol=0.05)
    assert table["r_hat"].max() < 1.01
    assert table["ess_bulk"].min() > 1000
