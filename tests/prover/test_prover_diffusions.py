"""Contraction and Lipschitz constants of drifts and noise coefficients."""

import numpy as np
import pytest
import sympy as sp
from scipy.special import expit

import symlangevin as sl
from tests.prover import data_models as models
from tests.prover.data_models import X, beta, d, eta, i, j, over_rows
from tests.prover.tools import check_sde

a, b, c = sp.symbols("a b c", real=True)
k = sp.Symbol("k", integer=True)
MATRIX = np.array([[2, 3, 0], [-2, 1.5, 0.5], [0.25, 0, 3]])


def constants(report):
    bounds = (report.lambda_min, report.lambda_max, report.hessian_norm)
    return [bound.value for bound in (*bounds, report.laplacian_gradient_norm)]


def linear_spellings():
    m, v = sp.MatrixSymbol("A", 3, 3), sp.MatrixSymbol("v", 3, 1)
    table = sp.IndexedBase("A", shape=(d, d))
    return [
        (list(1 - MATRIX @ np.array([a, b, c])), [a, b, c], {}),
        (-m * v, [v], {m: MATRIX}),
        (-sp.Sum(table[i, j] * beta[j], (j, 0, d - 1)), [beta], {table: MATRIX}),
    ]


@pytest.mark.parametrize("spelling", linear_spellings(), ids=["scalar", "matrix", "indexed"])
def test_linear_drift(spelling):
    drift, variables, data = spelling
    report = sl.Diffusion(drift, 1, variables, data=data).check()
    alpha = np.linalg.eigvalsh((MATRIX + MATRIX.T) / 2)[0]
    true = [alpha, np.linalg.norm(MATRIX, 2), np.linalg.norm(MATRIX), 0]
    assert constants(report) == pytest.approx(true, rel=1e-7)
    assert report.lambda_min.value <= alpha and report.lambda_max.value >= true[1]
    assert (report.theorem, report.corollary) == ("2.3", None)
    assert "contraction constant" in str(report) and "curvature" not in str(report)


def test_gradient_of_logistic_regression_keeps_its_structure():
    data = models.synthetic()
    drift = -beta[k] - over_rows(X[i, k] / (1 + sp.exp(-eta)))
    report = check_sde(drift, sp.sqrt(2), [beta], {X: data[X]})
    top = 1 + np.linalg.norm(data[X], 2) ** 2 / 4
    assert constants(report)[:2] == pytest.approx([1, top], rel=0.01)
    assert report.lambda_min.value <= 1 and report.lambda_max.value >= top


@pytest.mark.parametrize("seed", range(6))
def test_random_ridge_drifts_keep_within_their_bounds(seed):
    rng = np.random.default_rng(seed)
    linear, mixing, rows = rng.standard_normal((3, 3, 3))
    v, names = sp.MatrixSymbol("v", 3, 1), [sp.MatrixSymbol(name, 3, 3) for name in "ABC"]
    drift = -names[0] * v + names[1] * (names[2] * v).applyfunc(lambda t: 1 / (1 + sp.exp(-t)))
    linear += 4 * np.eye(3)
    found = constants(
        check_sde(drift, 1, [v], dict(zip(names, (linear, mixing, rows), strict=True)))
    )
    p = expit(rng.standard_normal((4000, 3)) * rng.choice([0.3, 2, 30], (4000, 1)) @ rows.T)
    jacobians = -linear + (mixing * (p * (1 - p))[:, None]) @ rows
    laplacians = (p * (1 - p) * (1 - 2 * p) * (rows**2).sum(axis=1)) @ mixing.T
    assert found[0] <= np.linalg.eigvalsh(-(jacobians + jacobians.mT) / 2).min()
    seen = [np.linalg.norm(jacobians, kind, axis=(1, 2)).max() for kind in (2, "fro")]
    seen.append(np.linalg.norm(laplacians, axis=1).max())
    assert all(s <= bound < 3 * s for s, bound in zip(seen, found[1:], strict=True))


@pytest.mark.parametrize(
    ("sigma", "variables", "alpha"),
    [
        (sp.sqrt(1 + a**2) / 2, [a], 1 - 1 / 8),
        (a / 2, [a], 1 - 1 / 8),
        (sp.sqrt(1 + a**2 + b**2) / 2, [a, b], 1 - 2 / 8),
        ([sp.sqrt(1 + a**2) / 2, sp.sqrt(1 + b**2)], [a, b], 1 - 1 / 2),
        (sp.Matrix([[1, sp.sin(a)], [sp.sin(a) / 2, 1]]), [a, b], 1 - 1.25 / 2),
    ],
    ids=str,
)
def test_state_dependent_noise_takes_its_share(sigma, variables, alpha):
    report = check_sde([-x for x in variables], sigma, variables)
    assert 0.99 * alpha <= report.lambda_min.value <= alpha
    assert report.theorem == "2.1"


def test_lipschitz_constant_covers_the_noise():
    report = check_sde(-1.2 * a, 1.5 * sp.sqrt(1 + a**2), [a])
    assert report.lambda_max.value == pytest.approx(1.5, rel=0.01)


def test_too_much_noise_is_not_proved():
    report = check_sde(-a, 2 * sp.sqrt(1 + a**2), [a])
    assert report.lambda_min.value <= -1 and report.theorem is None


def test_a_kinked_drift_is_only_lipschitz():
    report = check_sde(-2 * a + abs(a), 1, [a])
    assert constants(report) == pytest.approx([1, 3, 3, np.inf])
    assert report.theorem == "2.2"


@pytest.mark.parametrize("drift", [-a - sp.sign(a), -a - a**3], ids=str)
def test_contracting_but_not_lipschitz(drift):
    report = check_sde(drift, 1, [a])
    assert constants(report)[:2] == pytest.approx([1, np.inf])
    assert report.theorem is None


def test_weighted_exponentials_keep_their_linear_part():
    w = sp.Symbol("w")
    report = check_sde(-sp.log(w * sp.exp(a) + sp.exp(3 * a)), 1, [a], {w: 2})
    assert constants(report)[:2] == pytest.approx([1, 3], rel=0.01)


def test_double_well_is_refuted():
    contraction = check_sde(a - a**3, 1, [a]).conditions["strong_convexity"]
    assert contraction.holds is False and 1 - 3 * contraction.witness[0] ** 2 > 0


def test_a_product_of_unknowns_is_named():
    report = check_sde([-a - a * b, -b], 1, [a, b])
    assert not report.lambda_min.proved and "a*b" in report.conditions["smoothness"].reason


def test_large_separable_drift():
    report = check_sde(-2 * beta[j] + sp.tanh(beta[j]), 1, [beta], {d: 20000})
    assert constants(report)[:2] == pytest.approx([1, 2], rel=0.01)


def test_start_ratio_leaves_the_theorem():
    report = check_sde([-a / 2, -b], 2, [a, b], start=[0, 6])
    assert report.conditions["start"].ratio == pytest.approx(36 / (4 * 0.5 * 2))
    assert report.conditions["start"].holds is False and report.theorem == "2.3"
