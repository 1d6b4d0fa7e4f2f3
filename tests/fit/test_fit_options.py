import io
import json
import pickle
import sys
import warnings

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import symlangevin as sl
from symlangevin._fit import progress
from symlangevin._runtime import cache
from tests import examples
from tests.examples import beta, eta, i
from tests.statistical.targets import ALL, LOG_GAMMA, d, v, x
from tests.support import assert_close, assert_same_bits, attrs, column, fit


def test_a_logistic_regression_matches_quadrature():
    mean, sd = examples.logistic_truth()
    result = fit(examples.logistic(), 1e-3, relative=True)
    assert_close(result, mean)
    assert (column(result, "rmse") <= 1e-3 * column(result, "sd")).all()
    np.testing.assert_allclose(column(result, "sd"), sd, rtol=0.01)
    assert attrs(result)["estimator"] == "mlpa"
    assert json.loads(attrs(result)["assumptions"])["corollary"] == "2.2"


def test_every_kind_of_observable():
    observables = {
        "square": v[i] ** 2,
        "pairs": sp.Matrix([[v[0] * v[1], 1], [v[2] ** 2, sp.cos(v[0])]]),
        "event": (v[0] > 1) & (v[1] < 0),
        "whole": v,
    }
    result = fit(examples.gaussian(3), 0.01, observables=observables)
    assert result["estimates"]["pairs"].shape == (5, 2, 2)
    assert_close(result, [1, 1, 1, 0, 1, 1, np.exp(-0.5), stats.norm.sf(1) / 2, 0, 0, 0])


def test_constants_and_unseen_events_under_a_relative_eps():
    result = fit(
        examples.gaussian(3), 0.02, relative=True, observables={"two": 2, "never": v[0] > 9}
    )
    assert attrs(result)["converged"] == 1
    assert list(column(result, "mean")) == [2, 0]
    assert column(result, "rmse")[1] > 1e-6


def test_an_observable_may_read_the_data():
    result = fit(examples.logistic(), 0.01, observables={"score": eta})
    assert_close(
        result, examples.logistic_data()[examples.X] @ examples.logistic_truth()[0], errors=4.5
    )


def test_results_are_on_the_users_scale():
    s = sp.Symbol("s", positive=True)
    bounds = {x: (None, 3), v: ([0, 2], [1, 6])}
    model = sl.Potential(
        s - 2 * sp.log(s) - 2 * x + sp.Sum(v[i] / 10**9, ALL), [s, x, v], data={d: 2}, bounds=bounds
    )
    result = fit(model, 0.01, x0={s: 2.0, "v": [0.5, 3]})
    assert_close(result, [3, 2.5, 0.5 - 1e-9 / 12, 4 - 16e-9 / 12])
    assert (result["posterior"]["x"] < 3).all()


def test_seeds():
    model = examples.skewed()
    assert_same_bits(*(fit(model, 0.1, seed=np.random.default_rng(3)) for _ in range(2)))
    first, second = (fit(model, 0.1, seed=None) for _ in range(2))
    assert column(first, "mean") != column(second, "mean")
    assert_same_bits(fit(model, 0.1, seed=attrs(first)["seed"]), first)


def test_the_estimates_do_not_depend_on_the_draws():
    none, some = (
        fit(examples.skewed(), 0.002, **shape)
        for shape in ({"draws": 0}, {"chains": 19, "draws": 7})
    )
    assert (none["estimates"]["x"] == some["estimates"]["x"]).all()
    assert "posterior" not in none
    assert some["posterior"]["x"].shape == (19, 7)


def test_the_draws_follow_the_target():
    result = fit(examples.skewed(), 0.05, chains=3, draws=3000)
    draws = result["posterior"]["x"].values
    assert stats.kstest(draws[:, ::5].ravel(), stats.loggamma(3).cdf).pvalue > 1e-3
    np.testing.assert_allclose(result["sample_stats"]["lp"], 3 * draws - np.exp(draws), atol=1e-12)


def test_an_unproved_model_has_its_verdict_printed_and_gives_no_warning(capsys):
    model = examples.skewed()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.fit_mlpa(0.1, seed=1)
    assert model.check().corollary is None
    assert capsys.readouterr().err.startswith(model.check().verdict)


def test_no_warning_of_numpys_leaks_and_ours_point_at_the_users_line():
    a = sp.Symbol("a")
    options = {"observables": {"huge": sp.exp(80 * a)}}
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="warn"):
        warnings.simplefilter("always")
        model = sl.Potential(a**2 / 2, a)
        sl.summary(model.fit_mlpa(0.1, seed=1, progressbar=False, max_seconds=5, **options))
    assert [(w.category, w.filename) for w in caught] == [(sl.AccuracyWarning, __file__)] * 2


def test_a_whole_array_is_an_observable_whatever_its_name():
    k = sp.IndexedBase("k", shape=(2,))
    model = sl.Potential(((k[0] - 1) ** 2 + k[1] ** 2) / 2, k)
    assert_close(fit(model, 0.1, observables={"k": k}), [1, 0])


def test_var_names_chooses_the_draws_and_changes_no_estimate():
    a, b = sp.symbols("a b")
    model, options = sl.Potential((a**2 + b**2) / 2, [a, b]), {"observables": {"c": a + b}}
    whole, some = fit(model, 0.1, **options), fit(model, 0.1, var_names=[b, "c"], **options)
    assert list(some["posterior"].data_vars) == ["b", "c"]
    np.testing.assert_array_equal(some["posterior"]["b"], whole["posterior"]["b"])
    table = sl.summary(some)
    assert table.drop("a").equals(sl.summary(whole).drop("a"))
    assert table.loc["a", "mean"] == column(whole, "mean", ["a"]) and np.isnan(table.loc["a", "5%"])
    for wrong, message in ((["d"], "'d'.*Choose from: a, b, c"), ([], "draws=0"), (3, "names")):
        with pytest.raises(sl.ModelError, match=message):
            fit(model, 0.1, var_names=wrong, **options)


def test_an_eps_below_rounding_is_not_met():
    with pytest.warns(sl.AccuracyWarning, match="rounding") as caught:
        examples.logistic().fit_mlpa(1e-18, seed=1, progressbar=False)
    assert caught[0].filename == __file__


def test_with_data_compiles_nothing():
    fit(examples.logistic(), 0.1)
    before = len(cache._compiled)
    other = examples.logistic().with_data(
        examples.logistic_data(90, 3), coords={"predictor": list("abc")}
    )
    assert list(fit(other, 0.1)["estimates"]["predictor"]) == list("abc")
    assert len(cache._compiled) == before
    assert examples.logistic().dim == 2


def test_a_model_is_immutable_and_picklable():
    model = examples.logistic()
    assert_same_bits(fit(pickle.loads(pickle.dumps(model)), 0.1), fit(model, 0.1))
    with pytest.raises(AttributeError, match="immutable"):
        model.anything = 1


def test_a_model_shows_its_users_text_as_text():
    name = sp.Symbol("<script>")
    model = sl.Potential(name**2, name)
    assert "<script>" not in model._repr_html_()
    assert "&lt;script&gt;" in model._repr_html_()
    assert repr(examples.logistic()) == "<Potential of beta[2]; dim 2; data X, y>"


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_is_a_bar_in_a_terminal_and_lines_in_a_log(is_terminal, monkeypatch):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: is_terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_LOG_INTERVAL", 0)
    fit(examples.logistic(), 1e-4, progressbar=True)
    text = stream.getvalue()
    assert text.startswith("Corollary 2.2")
    assert "%" in text
    assert "Converged after" in text
    assert ("\r" in text) == is_terminal


def test_no_progress_means_no_output(capfd):
    fit(examples.logistic(), 0.1)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("eps", [0, -1, np.nan, np.inf, "0.1", None, True, [0.1], 1j])
def test_a_bad_eps(eps):
    with pytest.raises(sl.ModelError, match="eps"):
        fit(examples.logistic(), eps)


@pytest.mark.parametrize(
    ("option", "value", "culprit"),
    [
        ("draws", -1, "draws"),
        ("draws", 10**9, "draws=0"),
        ("chains", 0, "chains"),
        ("chains", 1.5, "chains"),
        ("cores", 0, "cores"),
        ("seed", -1, "seed"),
        ("seed", "a", "seed"),
        ("max_seconds", 0, "max_seconds"),
        ("relative", "yes", "relative"),
        ("strict", None, "strict"),
        ("progressbar", "no", "progressbar"),
        ("schedule", "fast", "schedule"),
        ("estimator", "nuts", "estimator"),
        ("executor", 4, "executor"),
        ("checkpoint", 4, "checkpoint"),
        ("x0", [1.0], "2 unknowns"),
        ("x0", [1.0, np.nan], "x0"),
        ("x0", {"gamma": 1}, "gamma"),
        ("x0", {beta: [1, 2, 3]}, "beta"),
        ("observables", [beta[0]], "observables"),
        ("observables", {"beta": beta[0]}, "name of a variable"),
        ("observables", {"draw": beta[0]}, "draw"),
        ("observables", {"a/b": beta[0]}, "a/b"),
        ("observables", {"predictor": beta[0]}, "predictor"),
        ("observables", {"f": "beta[0]"}, "not a SymPy expression"),
        ("observables", {"f": beta[2]}, r"beta\[2\]"),
        ("observables", {"f": x}, "x is neither"),
    ],
)
def test_a_bad_option_is_named(option, value, culprit):
    with pytest.raises(sl.ModelError, match=culprit):
        fit(examples.logistic(), 0.1, **{option: value})


@pytest.mark.parametrize(
    ("labels", "culprit"),
    [
        ({"dims": {beta: ["a", "b"]}}, "one name for each axis"),
        ({"dims": {beta: ["chain"]}}, "chain"),
        ({"dims": {beta: ["step"]}}, "step"),
        ({"dims": {beta: ["beta"]}}, "both a dimension"),
        ({"dims": {beta: [3]}}, "as text"),
        ({"dims": {beta: "k", "y": "k"}}, "'k' has 2"),
        ({"dims": {beta: "k"}, "coords": {"k": [1, 2, 3]}}, "'k' has 3"),
        ({"dims": {beta: "k"}, "coords": {"k": ["a", "a"]}}, "twice"),
        ({"coords": {"k": "ab"}}, "list of labels"),
    ],
)
def test_bad_labels_are_named(labels, culprit):
    with pytest.raises(sl.ModelError, match=culprit):
        sl.Potential(examples.LOGISTIC, beta, data=examples.logistic_data(), **labels)


def test_a_start_outside_the_bounds_is_named():
    with pytest.raises(sl.ModelError, match="x on or outside its bounds"):
        fit(sl.Potential(x, x, bounds={x: (0, 1)}), 0.1, x0={x: 1})


def test_a_far_start_changes_nothing():
    assert_close(fit(examples.skewed(), 0.01, x0=[300.0]), LOG_GAMMA[0])
