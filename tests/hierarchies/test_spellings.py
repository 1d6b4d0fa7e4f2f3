"""The compiler finds a hierarchy however it is written, and the fit is then right and cheap."""

import numpy as np
import pytest
import sympy as sp
from sympy import stats

import symlangevin as sl
from tests.statistical.hierarchies import EFFECTS, ERRORS, schools_truth
from tests.structured import i, j, normal, total, vector
from tests.support import assert_close, attrs, column, fit

theta, z, y, error = (vector(name, 8) for name in ("theta", "z", "y", "error"))
mu, real = sp.symbols("mu s", real=True)
s = sp.Symbol("s", positive=True)


def schools(effect, population, tau, variables, jacobian=0, mean=mu, **options):
    """The eight schools. `jacobian` is the log of d tau / d s, so that the law stays the same."""
    u = total(normal(y[i], effect, error[i]), 8) + population - jacobian
    u += normal(mean, 0, 5) + sp.log(1 + tau**2 / 25)
    data = {y: EFFECTS, error: ERRORS, **options.pop("data", {})}
    model = sl.Potential(u, variables, data=data, **options)
    return model, {"effect": effect, "mean": mean, "spread": tau}


def centred(tau, scale=s, jacobian=0, **options):
    return schools(
        theta[i], total(normal(theta[i], mu, tau), 8), tau, [theta, mu, scale], jacobian, **options
    )


def with_population(population, **options):
    return schools(theta[i], population, s, [theta, mu, s], **options)


def one_vector():
    x = vector("x", 10)
    population = total(normal(x[j + 2], x[1], sp.exp(x[0])), 8, j)
    model, _ = schools(x[i + 2], population, sp.exp(x[0]), [x], x[0], x[1])
    return model, {
        "effect": sp.Matrix([x[k] for k in range(2, 10)]),
        "mean": x[1],
        "spread": sp.exp(x[0]),
    }


def written_out():
    each = sp.symbols("t:8", real=True)
    u = sum(
        normal(e, t, d) + normal(t, mu, s) for t, e, d in zip(each, EFFECTS, ERRORS, strict=True)
    )
    model = sl.Potential(u + normal(mu, 0, 5) + sp.log(1 + s**2 / 25), [*each, mu, s])
    return model, {"effect": sp.Matrix(each), "mean": mu, "spread": s}


def quadratic_form():
    b, k = sp.MatrixSymbol("b", 8, 1), sp.MatrixSymbol("K", 8, 8)
    population = (b.T * k * b)[0, 0] / (2 * s**2) + 8 * sp.log(s)
    return schools(mu + b[i, 0], population, s, [b, mu, s], data={k: np.eye(8)})


def log_normal():
    w = vector("w", 8, positive=True)
    population = total(sl.neg_log_pdf(stats.LogNormal("w", mu / 10, s / 10), w[i]), 8)
    return schools(10 * sp.log(w[i]), population, s, [w, mu, s])


def basis():
    turn = sp.IndexedBase("turn", shape=(8, 8))
    data = {turn: np.linalg.qr(np.random.default_rng(0).standard_normal((8, 8)))[0]}
    effect = mu + total(turn[i, j] * s * z[j], 8, j)
    return schools(effect, total(normal(z[j]), 8, j), s, [z, mu, s], data=data)


SPELLINGS = {
    "a standard deviation": lambda: centred(s),
    "a variance": lambda: centred(sp.sqrt(s), jacobian=-sp.log(s) / 2),
    "a precision": lambda: centred(1 / sp.sqrt(s), jacobian=-3 * sp.log(s) / 2),
    "a log scale": lambda: centred(sp.exp(real), real, real),
    "a bounded scale": lambda: centred(real, real, bounds={real: (0, 1000)}),
    "neg_log_pdf": lambda: with_population(
        total(sl.neg_log_pdf(stats.Normal("t", mu, s), theta[i]), 8)
    ),
    "the scale outside the sum": lambda: with_population(
        total((theta[i] - mu) ** 2, 8) / s**2 / 2 + 8 * sp.log(s)
    ),
    "an expanded square": lambda: with_population(total(sp.expand(normal(theta[i], mu, s)), 8)),
    "non-centred": lambda: schools(mu + s * z[i], total(normal(z[i]), 8), s, [z, mu, s]),
    "half centred": lambda: schools(mu + z[i], total(normal(z[i], 0, s), 8), s, [z, mu, s]),
    "one vector": one_vector,
    "written out": written_out,
    "a quadratic form": quadratic_form,
    "log-normal effects": log_normal,
    "the weights of a basis": basis,
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_is_solved(name):
    model, observables = SPELLINGS[name]()
    report = model.check()
    assert report.corollary or report.conditions["conditional_convexity"].holds
    result = fit(model, 0.01, relative=True, observables=observables, draws=0)
    assert_close(result, schools_truth()[0])
    np.testing.assert_allclose(column(result, "sd"), schools_truth()[1], rtol=0.15)
    assert "reparametrised" in attrs(result)["note"]
    assert attrs(result)["gradients"] < 150_000


def test_the_centred_and_non_centred_spellings_cost_the_same():
    models = (SPELLINGS[name]()[0] for name in ("a standard deviation", "non-centred"))
    one, other = (attrs(fit(model, 0.002, relative=True))["gradients"] for model in models)
    assert max(one, other) < min(2 * min(one, other), 1 / 0.002**2)
