"""A short version of `calibrate` and `references`."""

import arviz as az
import numpy as np
import pytest
from scipy import stats

from tests import problems
from tests.statistical import targets
from tests.statistical.calibrate import score
from tests.support import assert_close, attrs, column, fit

SEEDS = 20


@pytest.mark.parametrize("make", targets.CASES)
def test_errors_are_within_eps_and_as_stated(make):
    case = make()
    seeds = 1 if case.model.dim > 100 else SEEDS
    eps = case.eps[0] if make is targets.double_well else case.eps[1]
    found = score(case, eps, seeds, draws=0)
    # The lowest share that 20 runs give once in a thousand, if the true coverage is 95%.
    assert found.passes(coverage=stats.binom.ppf(0.001, SEEDS, 0.95) / SEEDS), found
    assert found.converged == 1


@pytest.mark.parametrize(
    ("make", "reason"),
    list(
        zip(
            targets.TRAPS,
            ["disagree", "disagree", "into a funnel", "into a funnel", "tails so"],
            strict=True,
        )
    ),
)
def test_a_trap_is_flagged_with_its_reason(make, reason):
    result = fit(make().model, 0.05, draws=0)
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
