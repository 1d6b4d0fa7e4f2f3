"""Named values and recurrences: long series, fits, and what is refused. The fuzzer has the rest."""

import pickle

import garch
import hidden_markov
import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import stats

import symlangevin as sl
from tests.codegen.oracle import Truth, evaluate
from tests.structured import i, j, n, total, vector
from tests.support import assert_close, attrs, fit

t, k = sp.symbols("t k", integer=True)
a, b = sp.symbols("a b", real=True)
h, g, y = (vector(name, n) for name in "hgy")
Y = np.cos(np.arange(30.0) ** 2) + 2


def forward_pass(series, means, moves):
    """The log likelihood, with the probabilities rescaled at each step, in extended precision."""
    seen = np.exp(-((np.longdouble(series)[:, None] - means) ** 2) / 2)
    odds, logs = np.ones(len(means), np.longdouble), np.empty(len(series), np.longdouble)
    for step, row in enumerate(seen):
        odds = (odds @ moves if step else odds) * row
        logs[step], odds = np.log(odds.sum()), odds / odds.sum()
    return logs.sum()


@pytest.mark.parametrize("in_logs", [True, False])
def test_a_forward_pass_over_a_long_series_keeps_its_digits(in_logs):
    series, moves = 3 * np.sign(np.sin(np.arange(1e5) / 9)), np.array([[0.9, 0.1], [0.3, 0.7]])
    series += np.random.default_rng(0).standard_normal(len(series))
    f, P, mu = sp.IndexedBase("f", shape=(n, 2)), sp.IndexedBase("P"), vector("mu", 2)
    inward, outward = (sp.exp, sp.log) if in_logs else (sp.S, sp.S)
    emit = (
        outward(sp.exp(-((y[t] - mu[k]) ** 2) / 2)) if not in_logs else -((y[t] - mu[k]) ** 2) / 2
    )
    carried = outward(total(inward(f[t - 1, j]) * P[j, k], 2, j))
    where = {f[0, k]: emit.subs(t, 0), f[t, k]: emit + carried if in_logs else emit * carried}
    u = -sp.log(total(inward(f[n - 1, j]), 2, j))
    model = sl.Potential(u, mu, data={y: series, P: moves}, where=where)
    point, step = np.longdouble([-2.5, 2.75]), np.longdouble([1e-5, 0])
    up, down = (-forward_pass(series, point + side * step, moves) for side in (1, -1))
    assert model.value(point) == pytest.approx(-forward_pass(series, point, moves), rel=1e-12)
    assert model.gradient(point)[0] == pytest.approx((up - down) / 2e-5, rel=1e-9)


@pytest.mark.parametrize("build", [garch.build, hidden_markov.build])
def test_the_code_does_not_grow_with_the_series(build):
    assert build(20).source == build(20_000).source


def smoothed(series=Y):
    """h is linear in (a, b), so the law is Gaussian."""
    where = {h[0]: a, h[1]: a + b, h[t]: h[t - 1] / 2 + h[t - 2] / 4 + b * y[t - 1]}
    return sl.Potential(total((y[i] - h[i]) ** 2 / 2, n), [a, b], data={y: series}, where=where)


def design(series):
    rows = [np.array([1.0, 0.0]), np.array([1.0, 1.0])]
    for before in series[1:-1]:
        rows.append(rows[-1] / 2 + rows[-2] / 4 + [0, before])
    return np.array(rows)


def test_a_fit_with_observables_a_likelihood_and_new_data(tmp_path):
    model, X = pickle.loads(pickle.dumps(smoothed(Y[:9]))).with_data({y: Y}), design(Y)
    mean = np.linalg.lstsq(X, Y, rcond=None)[0]
    np.testing.assert_allclose(model.hessian([0.3, 0.1]), X.T @ X)
    options = {"observables": {"h": h, "last": h[n - 1] ** 2}, "checkpoint": tmp_path / "run"}
    coarse, result = (fit(model, eps, relative=True, draws=40, **options) for eps in (0.05, 0.01))
    square = (X[-1] @ mean) ** 2 + X[-1] @ np.linalg.solve(X.T @ X, X[-1])
    assert_close(result, [*(X @ mean), square], ["h", "last"])
    assert attrs(result)["gradients"] >= attrs(coarse)["gradients"]
    model.compute_log_likelihood(result, {"y": -((y[i] - h[i]) ** 2) / 2})
    draws = np.stack([result["posterior"][name].values for name in "ab"], axis=-1)
    expected = stats.norm.logpdf(Y, draws @ X.T) + np.log(2 * np.pi) / 2
    np.testing.assert_allclose(result["log_likelihood"]["y"], expected, atol=1e-10)


def test_named_values_are_reported_only_if_asked_for():
    assert list(fit(smoothed(), 0.05, draws=5)["posterior"].data_vars) == ["a", "b"]


def test_a_checkpoint_is_not_taken_for_another_definition(tmp_path):
    def model(power):
        where = {h[0]: a, h[t]: h[t - 1] / power}
        return sl.Potential(total((y[i] - h[i]) ** 2, n), a, data={y: Y}, where=where)

    fit(model(2), 0.05, draws=0, checkpoint=tmp_path / "run")
    with pytest.raises(sl.SymLangevinError, match="model"):
        fit(model(3), 0.05, draws=0, checkpoint=tmp_path / "run")


def test_derivatives_come_with_definitions_of_their_own():
    where = {h[0]: a, h[t]: sp.sin(b * h[t - 1]) + y[t]}
    model, point = sl.Potential(h[n - 1] ** 2, [a, b], data={y: Y[:5]}, where=where), [0.3, 0.8]
    written = model.derivatives.gradient, model.derivatives.hessian
    truth = Truth(sp.S.Zero, [a, b], {y: Y[:5]}, where=model.derivatives.where)
    with mp.workdps(30):
        values = truth.constrained(point)[0]
        found = [[float(evaluate(entry, values)) for entry in matrix] for matrix in written]
    np.testing.assert_allclose(found[0], model.gradient(point), rtol=1e-12)
    np.testing.assert_allclose(found[1], model.hessian(point).ravel(), rtol=1e-12)


def test_the_check_sees_through_plain_values_and_proves_nothing_false():
    plain = sl.Potential(total(h[i] ** 2, n), a, data={y: Y}, where={h[t]: y[t] - a})
    assert plain.check().corollary is not None
    where = {h[0]: a, h[t]: sp.sin(3 * h[t - 1])}
    wavy = sl.Potential(a**2 / 9 + h[n - 1] ** 2, a, data={y: Y[:4], n: 4}, where=where)
    assert wavy.check().corollary is None


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({h[t]: a + h[t - 1]}, r"(?s)h\[t - 1\].*-1.*h\[0\]"),
        ({h[0]: a, h[t]: h[t - 2]}, r"h\[t - 2\]"),
        ({h[0]: a, h[t]: h[t + 1]}, r"h\[t\] reads h\[t \+ 1\], a later entry"),
        ({h[0]: a, h[t]: h[n - 1 - t]}, r"h\[n - t - 1\].* before it is known"),
        ({h[0]: a, h[t]: a * h[t]}, r"cycle: h\[t\] needs h\[t\]"),
        ({h[t]: g[t] + a, g[t]: h[t]}, r"cycle: .*g\[t\] needs h\[t\]"),
        ({h[t]: b + a, b: 2 * sp.Symbol("c"), sp.Symbol("c"): b}, "cycle: .*b needs c"),
        ({h[0]: a, h[1]: a}, r"h\[2\]"),
        ({h[t]: a, h[k]: a}, r"h\[t\] and h\[k\].* twice"),
        ({h[t]: a, h[30]: a}, r"h\[30\]"),
        ({h[2 * t]: a}, r"h\[2\*t\].* free index"),
        ({h[t]: a * y[k]}, r"definition of h\[t\].*k"),
        ({h[t]: a, y[t]: a}, r"y is a variable, or data"),
        ({h[t]: "a + 1"}, r"definition of h\[t\] is a str"),
        ({h: a}, "whole array h"),
        ({"h": a}, "key 'h'"),
        ({h[t]: a, sp.IndexedBase("g")[t]: a}, "g has no shape"),
        ([(h[t], a)], "where is a list"),
    ],
)
def test_a_wrong_definition_names_its_entry(where, message):
    with pytest.raises(sl.ModelError, match=message):
        sl.Potential(total((y[i] - h[i]) ** 2, n) + a**2, a, data={y: Y}, where=where)


def test_a_recurrence_counts_against_the_limit_on_work():
    where = {h[t]: a + sp.Sum(h[k] / n, (k, 0, t - 1))}
    with pytest.raises(sl.ModelError, match="steps for one evaluation"):
        sl.Potential(h[n - 1] ** 2, a, data={n: 10**6}, where=where)
