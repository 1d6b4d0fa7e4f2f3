"""A result in the ArviZ workflow. CI runs this under both generations."""

import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from matplotlib import pyplot
from scipy import stats

import symlangevin as sl
from tests import examples
from tests.examples import LOSS, X, beta, eta, i, y
from tests.support import ROOT, attrs, column, fit

IS_NEW = not az.__version__.startswith("0.")


@pytest.fixture(scope="module")
def result():
    return fit(examples.logistic(), 2e-4, estimator="mlpa")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def texts():
    figure = pyplot.gcf()
    figure.canvas.draw()
    return " ".join(text.get_text() for text in figure.findobj(pyplot.Text))


def test_the_groups(result):
    assert type(result).__name__ == ("DataTree" if IS_NEW else "InferenceData")
    assert list(result["estimates"]["statistic"]) == ["mean", "sd", "mcse", "bias", "rmse"]
    assert result["posterior"]["beta"].dims == ("chain", "draw", "predictor")
    assert result["posterior"]["beta"].shape == (4, 1000, 2)
    assert (result["constant_data"]["X"] == examples.logistic_data()[X]).all()
    expected = {"eps": 2e-4, "converged": 1, "schedule": "adaptive", "seed": 1, "format_version": 1}
    assert expected.items() <= attrs(result).items()


def test_the_levels_add_up_to_the_estimate(result):
    levels = result["levels"]
    total = (levels["weight"] * levels["beta_correction"]).sum("level")
    np.testing.assert_allclose(total, column(result, "mean"), rtol=1e-12)
    np.testing.assert_allclose(levels["step"][:-1], 2 * levels["step"].values[1:])
    per_time = np.where(levels["level"] > 0, 1.5, 1) / levels["step"]
    np.testing.assert_allclose(levels["gradients"], levels["horizon"] * per_time)
    assert levels["gradients"].sum() < attrs(result)["gradients"]


def test_summary(result):
    table = sl.summary(result)
    assert list(table.index) == ["beta[age]", "beta[dose]"] == list(az.summary(result).index)
    assert (table["mean"] == column(result, "mean")).all()
    assert (table["rmse"] <= table["allowed"]).all()
    np.testing.assert_allclose(table["r_hat"], az.rhat(result)["beta"])
    np.testing.assert_allclose(table["ess_bulk"], az.ess(result)["beta"], atol=0.5)
    below = (result["posterior"]["beta"] < table["5%"].to_numpy()).mean(["chain", "draw"])
    np.testing.assert_allclose(below, 0.05, atol=1e-3)


def test_summary_shows_which_rows_eps_speaks_of():
    result = fit(examples.logistic(), 0.01, observables={"helps": beta[1] > 0}, draws=0)
    assert list(sl.summary(result)["allowed"].isna()) == [True, True, False]
    assert list(sl.summary(result, "helps").columns) == [
        "mean",
        "sd",
        "rmse",
        "allowed",
        "mcse",
        "bias",
    ]
    with pytest.raises(sl.ModelError, match="'hurts'.*beta, helps"):
        sl.summary(result, "hurts")


def test_summary_warns_of_a_result_that_did_not_converge():
    with pytest.warns(sl.AccuracyWarning, match="rounding"):
        sl.summary(fit(examples.logistic(), 1e-18, chains=1))


def test_summary_refuses_what_it_cannot_read(result):
    later = result.copy() if not IS_NEW else result.copy(deep=True)
    later["estimates"].attrs["format_version"] = 2
    with pytest.raises(sl.ModelError, match="later symlangevin"):
        sl.summary(later)
    with pytest.raises(sl.ModelError, match="not ArviZ data"):
        sl.summary({})


@pytest.mark.parametrize("plot", ["plot_trace", "plot_forest", "plot_pair"])
def test_arviz_plots_are_labelled(result, plot):
    getattr(az, plot)(result, **({"compact": False} if plot == "plot_trace" and not IS_NEW else {}))
    assert "beta" in texts()
    assert "dose" in texts()


def test_plot_levels_shows_the_levels(result):
    corrections, variances, costs = sl.plot_levels(result)
    levels = result["levels"]
    expected = np.abs(levels["beta_correction"]).max("predictor")[1:] / 2e-4
    np.testing.assert_allclose(corrections.lines[0].get_ydata(), expected)
    assert [bar.get_height() for bar in costs.patches] == list(levels["gradients"])
    assert "fit: step" in variances.get_legend().get_texts()[1].get_text()


def test_plot_convergence_ends_at_the_estimate(result):
    estimate, error = sl.plot_convergence(result, "beta[dose]")
    assert estimate.lines[0].get_ydata()[-1] == column(result, "mean")[1]
    assert error.lines[0].get_ydata()[-1] == pytest.approx(column(result, "rmse")[1])
    with pytest.raises(sl.ModelError, match=r"beta\[age\]"):
        sl.plot_convergence(result, "beta[0]")


def test_the_log_likelihood_serves_loo_and_compare():
    model = examples.logistic()
    blind = model.with_data({X: examples.logistic_data()[X][::-1]})
    results = {
        name: m.compute_log_likelihood(fit(m, 0.1), {"y": -LOSS})
        for name, m in (("seeing", model), ("blind", blind))
    }
    seeing, data = results["seeing"], examples.logistic_data()
    chance = 1 / (1 + np.exp(-seeing["posterior"]["beta"].values @ data[X].T))
    np.testing.assert_allclose(
        seeing["log_likelihood"]["y"], stats.bernoulli.logpmf(data[y], chance)
    )
    loo = az.loo(seeing)
    assert -40 * np.log(2) < (loo.elpd if IS_NEW else loo.elpd_loo) < 0
    assert list(az.compare(results).index) == ["seeing", "blind"]
    assert "again" in model.compute_log_likelihood(seeing, {"again": -LOSS})["log_likelihood"]


def test_the_log_likelihood_is_on_the_users_scale():
    s = sp.Symbol("s", positive=True)
    term = -sp.log(s) - y[i] ** 2 / s**2 / 2
    model = sl.Potential(s - sp.Sum(term, (i, 0, examples.n - 1)), s, data={y: [1.0, -2.0, 0.5]})
    result = model.compute_log_likelihood(fit(model, 0.1, draws=30), {"y": term})
    draws = result["posterior"]["s"].values
    np.testing.assert_allclose(result["log_likelihood"]["y"][..., 1], -np.log(draws) - 2 / draws**2)


@pytest.mark.parametrize(
    ("options", "term", "culprit"),
    [
        ({"draws": 0}, -LOSS, "no posterior"),
        ({}, sp.Sum(eta, (i, 0, examples.n - 1)), "no free index"),
    ],
)
def test_a_log_likelihood_that_cannot_be_had(options, term, culprit):
    with pytest.raises(sl.ModelError, match=culprit):
        examples.logistic().compute_log_likelihood(
            fit(examples.logistic(), 0.1, **options), {"y": term}
        )


def test_awkward_names_labels_and_seeds_survive_netcdf(tmp_path):
    names = sp.symbols([r"\beta", "x_{1}", "lambda", "$a^$"]) + [sp.Symbol("my var")]
    v, k = sp.IndexedBase("é", shape=(2,)), sp.Symbol("level")
    potential = k * sum(name**2 for name in names) + v[0] ** 2 + v[1] ** 2
    labels = {"dims": {v: "day"}, "coords": {"day": pd.date_range("2020-01-01", periods=2)}}
    result = fit(sl.Potential(potential, [*names, v], data={k: 2}, **labels), 0.1, seed=2**80)
    result.to_netcdf(tmp_path / "fit.nc")
    loaded = az.from_netcdf(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(sl.summary(loaded), sl.summary(result))
    assert int(attrs(loaded)["seed"]) == 2**80
    sl.plot_convergence(loaded, "$a^$")
    assert "a^" in texts()


def test_importing_the_package_leaves_arviz_alone():
    script = "import sys, symlangevin; assert not {'arviz', 'matplotlib'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)
