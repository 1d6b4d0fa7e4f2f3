"""Large models, awkward data, threads and the limit on work."""

import itertools
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import symlangevin as sl
from symlangevin._compiler.pipeline import potential_model
from symlangevin._prover import check_potential
from tests.prover import data_models as models
from tests.prover.data_models import LOGISTIC, X, beta, d, eta, i, j, n, over_rows, ridge, y
from tests.prover.tools import check

x = sp.Symbol("x", real=True)


def never_called(points):
    raise AssertionError("a proof needs no gradients")


def proved(expr, variables, data):
    return check_potential(
        potential_model(expr, variables, data), never_called, None, effort=np.inf
    )


def test_separable_model_needs_no_dense_matrix():
    tracemalloc.start()
    report = proved(*models.separable(10**5))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**8
    assert report.corollary == "2.2"
    assert (report.lambda_min.value, report.lambda_max.value) == pytest.approx((1, 2))
    true_laplacian = 4 / 27**0.5 * 10**2.5
    assert report.laplacian_gradient_norm.value == pytest.approx(true_laplacian)


@pytest.mark.parametrize(
    ("link", "lowest", "highest"),
    [((beta[j] - beta[j - 1]) ** 2 / 2, 1, 5), (0.3 * beta[j] * beta[j - 1], 0.4, 1.6)],
    ids=["squares", "products"],
)
def test_long_chain(link, lowest, highest):
    report = proved(ridge + sp.Sum(link, (j, 1, d - 1)), [beta], {d: 20000})
    assert (report.lambda_min.value, report.lambda_max.value) == pytest.approx((lowest, highest))


def test_lookups_guards_and_ragged_sums():
    group, w = sp.IndexedBase("group", shape=(n,)), sp.IndexedBase("w", shape=(n,))
    data = {group: [0, 2, 2, 1], w: [4.0, 0.0, 0.25, 1.0], d: 3}
    seen = sp.Piecewise(((beta[group[i]] + beta[2]) ** 2 / w[i], w[i] > 0), (0, True))
    running = sp.Sum(sp.Sum(beta[j], (j, 0, i)) ** 2, (i, 0, d - 1))
    report = proved(over_rows(seen) + running, [beta], data)
    rows = np.vstack([[[0.5, 0, 0.5], [0, 0, 4], [0, 1, 1]], np.tri(3)])
    true = np.linalg.eigvalsh(2 * rows.T @ rows)[[0, -1]]
    assert (report.lambda_min.value, report.lambda_max.value) == pytest.approx(true)


def test_every_row_with_its_own_scale():
    data = models.synthetic(500)
    data[y] = np.linspace(0.5, 2, 500)
    report = proved(over_rows(sp.sqrt(y[i] + eta**2)) + ridge, [beta], data)
    top = 1 + np.linalg.norm(data[X] / data[y][:, None] ** 0.25, 2) ** 2
    assert report.lambda_max.value == pytest.approx(top)


def test_a_parameter_that_leaves_the_domain_proves_nothing():
    report = check(over_rows(sp.log(1 + y[i] * x**2)) + 9 * x**2, [x], {y: [1, -1]})
    assert not report.lambda_min.proved and report.theorem is None


def test_overflowing_data_proves_nothing():
    data = models.synthetic()
    assert check(LOGISTIC, [beta], {**data, X: 1e200 * data[X]}).theorem is None


def test_a_radius_kept_from_zero_has_no_kink():
    norm = sp.sqrt(over_rows((y[i] * x + 1 - y[i]) ** 2))
    assert check(norm + x**2, [x], {y: [1, 0]}).conditions["smoothness"].holds is not False


def test_large_hierarchical_model_is_refuted():
    expr, variables, data = models.hierarchical()
    model = sl.Potential(expr, variables, data=data)
    convexity = model.check().conditions["strong_convexity"]
    assert convexity.holds is False
    assert np.linalg.eigvalsh(model.hessian(convexity.witness))[0] < 0


def test_the_limit_on_work_gives_unknown():
    report = check_potential(potential_model(*models.tangled()), never_called, None, effort=300)
    assert "limit on work" in report.verdict
    assert all(condition.holds is None for condition in report.conditions.values())


def test_neither_the_clock_nor_an_earlier_check_decides_a_verdict(monkeypatch):
    model, efforts = potential_model(x**2 + sp.atan(2 * x) / 9, [x]), 10 * 2 ** np.arange(10)

    def verdicts():
        return [
            check_potential(model, lambda p: (p[:, 0], p), None, effort=e).theorem for e in efforts
        ]

    first, hours = verdicts(), itertools.count(0, 3600)
    assert (first[0], first[-1]) == (None, "2.3")
    monkeypatch.setattr(time, "monotonic", lambda: next(hours))
    assert verdicts() == first


def test_running_out_of_effort_is_not_remembered():
    expr = x**2 + sp.atan(x) / 7
    assert check(expr, [x], effort=0).theorem is None
    assert check(expr, [x]).theorem == "2.3"


def test_threads_keep_their_own_limits():
    expr = x**2 + sp.erf(x) / 7
    with ThreadPoolExecutor(2) as pool:
        reports = list(pool.map(lambda s: check(expr, [x], effort=s), [np.inf, 0, np.inf, 0]))
    assert [report.theorem for report in reports] == ["2.3", None, "2.3", None]


def test_tabulated_functions_need_no_ball_arithmetic():
    code = """
import sys
import time
from tests.prover.data_models import LOGISTIC, beta, synthetic
from tests.prover.tools import check
print(check(LOGISTIC, [beta], synthetic()).corollary)
print("symlangevin._prover.enclosures.intervals" in sys.modules)
"""
    root = Path(__file__).resolve().parents[2]
    output = subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True)
    assert output.split() == ["2.2", "False"]
