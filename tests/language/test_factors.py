"""Cholesky factors, solves and log-determinants of matrices that depend on variables."""

import gaussian_process as process
import numpy as np
import pytest
import sympy as sp
from scipy import linalg, stats
from sympy.stats import MultivariateNormal, MultivariateT

import symlangevin as sl
from symlangevin._compiler.pipeline import gradient_kernel
from tests.structured import i, j, m, n, normal, total
from tests.support import assert_close, attrs, column, fit

SIZES = [7, 90]
"""One for the lanes, and one for LAPACK."""


def covariance(inputs, height, reach, noise):
    gaps = np.subtract.outer(inputs, inputs)
    return height**2 * np.exp(-(gaps**2) / (2 * reach**2)) + noise * np.eye(len(inputs))


def process_value(logs, data):
    height, reach, sigma = np.exp(logs)
    law = stats.multivariate_normal(cov=covariance(data["x"], height, reach, sigma**2))
    return -stats.norm.logpdf(logs).sum() - law.logpdf(data["y"])


def assert_matches(model, value):
    """In every lane, at points that differ."""
    points = np.random.default_rng(0).normal(0, 0.3, (19, model.dim))
    values, gradients = gradient_kernel(model._model.potential, model._model.binding)(points)
    np.testing.assert_allclose(values, [*map(value, points)], rtol=1e-11)
    steps = 1e-5 * np.eye(model.dim)
    for point, gradient in zip(points[::6], gradients[::6], strict=True):
        slopes = [(value(point + step) - value(point - step)) / 2e-5 for step in steps]
        np.testing.assert_allclose(gradient, slopes, rtol=1e-6, atol=1e-7)
        np.testing.assert_allclose(model.gradient(point), gradient, rtol=1e-9)


@pytest.mark.parametrize("size", SIZES)
def test_a_marginal_likelihood_takes_one_factor(size):
    model, data = process.build(size), process.simulate(size)
    assert_matches(model, lambda logs: process_value(logs, data))
    assert model.source.count(" factor(") == 1
    assert model.source == process.build(300).source


@pytest.mark.parametrize("size", SIZES)
def test_the_factor_itself(size):
    data, lower = process.simulate(size), sl.cholesky(process.kernel(0.1))
    u = total(sp.sin(total(lower[i, j] * process.y[j], n, j)), n) + sp.log(
        process.height * process.reach
    )

    def value(logs):
        return np.sin(
            np.linalg.cholesky(covariance(data["x"], *np.exp(logs), 0.1)) @ data["y"]
        ).sum()

    model = sl.Potential(u, [process.height, process.reach], data=data)
    assert_matches(model, value)
    slopes = [(model.gradient(step) - model.gradient(-step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(model.hessian([0, 0]), slopes, rtol=1e-6)


def test_a_gaussian_process_against_quadrature():
    data, axis = process.simulate(25), np.linspace(-1, 1, 25)
    grid = np.stack(np.meshgrid(2.5 * axis, 1 + 2 * axis, axis - 1.1), axis=-1).reshape(-1, 3)
    matrices = np.array([covariance(data["x"], h, r, s**2) for h, r, s in np.exp(grid)])
    values = np.linalg.slogdet(matrices)[1] + np.linalg.inv(matrices) @ data["y"] @ data["y"]
    weights = np.exp(-(values + (grid**2).sum(axis=1)) / 2)
    result = fit(process.build(25), 0.02, relative=True, draws=0)
    assert_close(result, weights @ np.exp(grid) / weights.sum())


def test_a_matrix_that_is_not_positive_definite_is_rejected():
    """Equal correlations r of five variables need -1/4 < r < 1. No bound says so."""
    r, seen = sp.Symbol("r", real=True), sp.MatrixSymbol("seen", 5, 1)
    matrix = sp.FunctionMatrix(5, 5, sp.Lambda((i, j), r + (1 - r) * sp.KroneckerDelta(i, j)))
    point = np.array([1.0, -0.5, 0.3, 2.0, -1.0])
    u = sl.neg_log_pdf(MultivariateNormal("e", sp.ZeroMatrix(5, 1), matrix), seen)
    model, grid = sl.Potential(u, r, data={seen: point}), np.linspace(-0.2499, 0.999, 4001)
    weights = [stats.multivariate_normal.pdf(point, cov=x + (1 - x) * np.eye(5)) for x in grid]
    assert np.isnan(model.value([-0.3]))
    assert_close(fit(model, 0.02, relative=True, draws=0), np.average(grid, weights=weights))


def test_a_matrix_that_is_not_symmetric_is_refused():
    r = sp.Symbol("r", real=True)
    matrix = sp.FunctionMatrix(6, 6, sp.Lambda((i, j), r**2 * i + sp.KroneckerDelta(i, j)))
    with pytest.raises(sl.ModelError, match="symmetric"):
        sl.Potential(sp.log(sp.Determinant(matrix)), r)


def correlated_effects(groups, size, is_centred):
    """Each group has `size` effects, each seen once with a unit noise."""
    R, tau = sp.MatrixSymbol("R", size, size), sp.MatrixSymbol("tau", size, 1)
    effects, seen = sp.MatrixSymbol("effects", m, size), sp.IndexedBase("y", shape=(m, size))
    values = np.random.default_rng(1).multivariate_normal(
        np.zeros(size), np.eye(size) + 0.6, groups
    )
    if is_centred:
        law = MultivariateNormal(
            "e", sp.ZeroMatrix(size, 1), sp.DiagMatrix(tau) * R * sp.DiagMatrix(tau)
        )
        u, mean = total(sl.neg_log_pdf(law, effects[i, :].T), m), effects[i, j]
    else:
        k = sp.Symbol("k", integer=True)
        u = sp.Trace(effects.T * effects) / 2
        mean = tau[j, 0] * total(sl.cholesky(R)[j, k] * effects[i, k], size, k)
    u += total(total(normal(seen[i, j], mean), m) + normal(tau[j, 0]), size, j)
    u -= sp.log(sp.Determinant(R))
    options = {"bounds": {tau: (0, None)}, "constraints": {R: "correlation"}}
    return sl.Potential(u, [effects, tau, R], data={seen: values}, **options), values


@pytest.mark.parametrize(("size", "is_centred"), [(2, True), (3, False)])
def test_correlated_effects_are_whitened(size, is_centred):
    """The truth weights draws from the prior by the likelihood, with the effects integrated out."""
    model, values = correlated_effects(20, size, is_centred)
    rng = np.random.default_rng(2)
    tau, factor = (
        np.abs(rng.standard_normal((400_000, size))),
        rng.standard_normal((400_000, size, size + 3)),
    )
    factor /= linalg.norm(factor, axis=2, keepdims=True)  # So R is LKJ(2).
    R = factor @ factor.transpose(0, 2, 1)
    matrices = tau[:, :, None] * R * tau[:, None, :] + np.eye(size)
    logs = len(values) * np.linalg.slogdet(matrices)[1]
    logs += (np.linalg.inv(matrices) * (values.T @ values)).sum(axis=(1, 2))
    weights = np.exp((logs.min() - logs) / 2)
    draws = np.column_stack([tau, R[:, 1, 0]])
    truth = weights @ draws / weights.sum()
    doubt = np.sqrt(weights**2 @ (draws - truth) ** 2) / weights.sum()
    result = fit(model, 0.02, relative=True, draws=0)
    mean, rmse = (
        np.append(column(result, name, ["tau"]), column(result, name, ["R"])[size])
        for name in ("mean", "rmse")
    )
    assert attrs(result)["converged"] == 1 and "effects" in attrs(result)["note"]
    assert (np.abs(mean - truth) < 4 * np.hypot(rmse, doubt)).all()


def test_sympy_still_judges_a_covariance_of_numbers():
    with pytest.raises(ValueError, match="positive semi definite"):
        MultivariateNormal("e", [0, 0], [[1, 2], [2, 1]])


def test_a_multivariate_t_with_a_kernel_for_its_scale():
    data, scales = process.simulate(7), [process.height, process.reach]
    law = MultivariateT("y", sp.ZeroMatrix(n, 1), process.kernel(0.1), 4)

    def value(logs):
        shape = covariance(data["x"], *np.exp(logs), 0.1)
        return -stats.multivariate_t.logpdf(data["y"], shape=shape, df=4) - logs.sum()

    assert_matches(sl.Potential(sl.neg_log_pdf(law, process.y), scales, data=data), value)
