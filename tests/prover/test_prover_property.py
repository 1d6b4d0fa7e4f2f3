"""No point breaks a proved bound, and the search is sharp enough to notice if one did."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

from symlangevin._compiler.ir.functions import Softplus
from symlangevin._prover.enclosures import facts
from symlangevin._prover.structure.forms import T
from tests.prover import random_potentials as rp
from tests.prover.random_potentials import t
from tests.prover.tools import check


@pytest.mark.parametrize("first", range(0, 40, 10))
def test_no_point_breaks_a_proved_bound(first):
    tally, failures = rp.run(range(first, first + 10))
    assert failures == {}
    assert tally["with proved bounds"] >= 8 and tally["analysis errors"] == 0


@pytest.mark.parametrize(
    "shape", [sp.log(sp.cosh(t)), t * sp.atan(t), rp.SHAPES[24]], ids=["table", "other", "narrow"]
)
def test_each_bound_made_five_percent_too_tight_is_caught(shape):
    case = rp.random_case(0, [shape], dim=1, terms=1)
    limits, worst = rp.limits_of(case.report()), rp.worst_seen(case, 0)
    assert rp.broken(limits, worst) == []
    assert rp.broken(rp.tightened(limits), worst) == list(rp.BOUNDS)


def test_a_wrong_table_entry_is_caught(monkeypatch):
    true = facts.TABLE[Softplus(T)]
    wrong = replace(true, upper=0.95 * true.upper, steepness=0.95 * true.steepness)
    monkeypatch.setitem(facts.TABLE, Softplus(T), wrong)
    case = rp.random_case(0, [sp.log(1 + sp.exp(t))], dim=3, terms=1)
    names = rp.broken(rp.limits_of(case.report()), rp.worst_seen(case, 0))
    assert "laplacian_gradient_norm" in names and {"lambda_min", "lambda_max"} & set(names)


def test_the_truth_matches_sympy_on_the_whole_expression():
    case = rp.random_case(3, [sp.log(rp.p + t**2 + rp.u**2)], dim=2, terms=1)
    xs, point = [case.variable[0], case.variable[1]], np.array([[0.3, -0.2]])
    expr, at = case.expr.doit(), dict(zip(xs, point[0], strict=True))
    hessian = sp.hessian(expr, xs)
    laplacian = [hessian.trace().diff(x).subs(at) for x in xs]
    found = case.true_derivatives(point, exact=True)
    np.testing.assert_allclose(found[0][0], np.array(hessian.subs(at), float), rtol=1e-9)
    np.testing.assert_allclose(found[1][0], np.array(laplacian, float), rtol=1e-9)


def witnessed_curvatures(seeds):
    """The true smallest eigenvalue at each witness against convexity."""
    for seed in seeds:
        case = rp.random_case(seed)
        convexity = check(case.expr, case.variable, case.data).conditions["strong_convexity"]
        if convexity.holds is False:
            hessians, _ = case.true_derivatives(convexity.witness[None], exact=True)
            yield seed, np.linalg.eigvalsh(hessians[0])[0]


def test_every_witness_is_a_point_of_negative_curvature():
    found = dict(witnessed_curvatures([*range(20), 132]))
    assert len(found) >= 3 and max(found.values()) < 0
