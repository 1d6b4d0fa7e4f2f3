"""Predictions, log priors, the notebook's display, and the rest of ArviZ's workflow."""

import re
import xml.dom.minidom
from importlib.util import find_spec

import arviz as az
import numpy as np
import pytest
import sympy as sp
from matplotlib import pyplot
from scipy import stats as laws
from sympy import stats

import symlangevin as sl
from symlangevin._distributions import densities, joint, sampling
from symlangevin._distributions.laws import read_law
from tests.problems import script
from tests.structured import i, j, n, total, vector
from tests.support import ROOT, fit

IS_OLD = az.__version__.startswith("0.")
x, y, (a, b) = vector("x", n), vector("y", n), sp.symbols("a b", real=True)
X = np.linspace(-1, 1, 30)
Y = np.random.default_rng(0).normal(1 + 2 * X, 0.5)
LAW = stats.Normal("y", a + b * x[i], 0.5)
MODEL = sl.Potential(
    total(sl.neg_log_pdf(LAW, y[i]), n) + (a**2 + b**2) / 8,
    [a, b],
    data={x: X, y: Y},
    dims={y: ["row"]},
)


@pytest.fixture(scope="module")
def result():
    made = fit(MODEL, 0.01, draws=250)
    MODEL.compute_log_likelihood(made, {"y": -sl.neg_log_pdf(LAW, y[i])})
    MODEL.compute_log_prior(made, {"a": -(a**2) / 8, "b": -(b**2) / 8})
    yield MODEL.compute_predictive(made, {"y": LAW}, seed=1)
    pyplot.close("all")


def test_predictions_and_priors(result):
    draws, predicted = result["posterior"], result["posterior_predictive"]["y"]
    noise = predicted.values - draws["a"].values[..., None] - draws["b"].values[..., None] * X
    assert predicted.dims == ("chain", "draw", "row")
    assert laws.kstest(noise.ravel(), laws.norm(0, 0.5).cdf).pvalue > 1e-3
    np.testing.assert_array_equal(result["observed_data"]["y"], Y)
    np.testing.assert_allclose(result["log_prior"]["b"], -(draws["b"] ** 2) / 8)


def test_predictions_take_the_shape_of_their_data_and_keep_the_others(result):
    table, made = sp.IndexedBase("table", shape=(n, 3)), result.copy()
    u = total(total((table[i, j] - a - b * j) ** 2, 3, j), n)
    model = sl.Potential(u, [a, b], data={table: np.ones((4, 3))})
    model.compute_predictive(made, {"table": stats.Poisson("k", sp.exp(a))}, seed=2)
    law = stats.MultivariateNormal("v", [a, b, 9], sp.eye(3) / 10**12)
    predicted = model.compute_predictive(made, {"v": law})["posterior_predictive"]
    assert set(predicted.data_vars) == {"y", "table", "v"}
    assert predicted["table"].shape == (4, 250, 4, 3) and predicted["table"].dtype.kind == "i"
    np.testing.assert_allclose(predicted["v"][..., 1], made["posterior"]["b"], atol=1e-4)
    with pytest.raises(sl.ModelError, match="Poisson of table has, at some draw, parameters"):
        model.compute_predictive(made, {"table": stats.Poisson("k", a - 9)})


SCALARS = [
    *(family("x", 0.7, 1.6) for family in (stats.Normal, stats.LogNormal, stats.Cauchy)),
    *(family("x", 0.7, 1.6) for family in (stats.Laplace, stats.Logistic, stats.Gamma, stats.Beta)),
    *(family("x", 0.7, 1.6) for family in (stats.Weibull, stats.Uniform, stats.GammaInverse)),
    *(family("x", 0.7, 1.6) for family in (stats.Pareto, stats.Gumbel, stats.VonMises)),
    *(family("x", 3) for family in (stats.StudentT, stats.Exponential, stats.ChiSquared)),
    stats.Gumbel("x", 0.7, 1.6, minimum=True),
    stats.ExGaussian("x", 0.3, 0.7, 1.6),
    *(stats.Bernoulli("x", 0.3), stats.Binomial("x", 5, 0.3), stats.Poisson("x", 2)),
    *(stats.NegativeBinomial("x", 3, 0.4), stats.Geometric("x", 0.3)),
    stats.BetaBinomial("x", 5, 0.7, 1.6),
]


@pytest.mark.parametrize("variable", SCALARS, ids=lambda variable: read_law(variable).family)
def test_a_family_is_simulated_as_its_density_says(variable):
    law, count = read_law(variable), 20_000
    parameters = [np.full(count, float(parameter)) for parameter in law.parameters()]
    values = sampling.SCALAR[law.family](np.random.default_rng(0), *parameters)
    for share in (0.2, 0.6):
        at = np.quantile(values, share, method="lower")
        width = 0.5 if values.dtype.kind == "i" else np.quantile(np.abs(values - at), 0.05)
        chance = float(sp.exp(-sl.neg_log_pdf(variable, at.item()))) * 2 * width
        assert abs(np.mean(np.abs(values - at) <= width) - chance) < 4 * np.sqrt(chance / count)


def test_the_families_of_arrays_have_their_moments():
    assert set(sampling.SCALAR) == set(densities.DENSITIES) == {read_law(v).family for v in SCALARS}
    mean, scale, count = np.array([0.25, 0.75]), np.array([[2, 0.8], [0.8, 1]]), 100_000
    spread = np.diag(mean) - np.outer(mean, mean)
    cases = {
        "MultivariateNormal": ((mean, scale), mean, scale),
        "MultivariateT": ((mean, scale, 12), mean, 1.2 * scale),
        "MultivariateBeta": ((4 * mean,), mean, spread / 5),
        "Multinomial": ((6, mean), 6 * mean, 6 * spread),
        "Wishart": ((5, scale), 5 * scale, None),
    }
    assert set(cases) == set(joint.JOINT)
    for family, (parameters, first, second) in cases.items():
        given = (np.broadcast_to(1.0 * np.array(p), (count, *np.shape(p))) for p in parameters)
        values = sampling.JOINT[family][1](np.random.default_rng(0), *given)
        assert (np.abs(values.mean(axis=0) - first) < 4 * values.std(axis=0) / count**0.5).all()
        if second is not None:
            np.testing.assert_allclose(np.cov(values.T), second, rtol=0.03)


def test_the_checks_and_plots_of_arviz(result):
    assert np.all(np.asarray(az.bfmi(result) if IS_OLD else az.bfmi(result)["energy"]) > 0.3)
    az.plot_energy(result)
    az.plot_parallel(result)
    if IS_OLD:
        az.plot_ppc(result, num_pp_samples=5)
        shares = az.loo_pit(result, y="y")
    else:
        az.plot_ppc_dist(result, num_samples=5)
        shares = az.loo_pit(result)["y"].values
        assert 0 < float(az.psense(result, group="prior")["b"]) < 0.1
    assert laws.kstest(shares, "uniform").pvalue > 1e-3


@pytest.mark.skipif(not IS_OLD, reason="ArviZ 1 has none of these")
def test_tables_joins_and_json_under_the_old_arviz(result, tmp_path):
    """By the line that docs/checking.md gives."""
    line = re.search("^    (plain = .*)$", (ROOT / "docs/checking.md").read_text(), re.MULTILINE)
    exec(line[1], names := {"az": az, "idata": result})
    plain = names["plain"]
    assert len(plain.to_dataframe()) == 1000
    assert az.concat(plain, plain, dim="chain")["posterior"].sizes["chain"] == 8
    loaded = az.from_json(plain.to_json(tmp_path / "fit.json"))
    np.testing.assert_allclose(loaded["posterior"]["a"], result["posterior"]["a"])


def test_a_notebook_shows_the_formula_typeset_and_names_as_text():
    name = sp.Symbol("<b>$x$")
    cases = sp.Piecewise((name**2, y[i] < 0), (name**4, True))
    page = sl.Potential(total(cases, n) + a**2 / 2, [a, name], data={y: Y})._repr_html_()
    tree = xml.dom.minidom.parseString(f"<div>{page}</div>")
    assert {"munderover", "mfrac", "mtable"} <= {
        tag.tagName for tag in tree.getElementsByTagName("*")
    }
    assert "<b>$" not in page and "&lt;b&gt;" in page


@pytest.mark.parametrize("name", ["garch", "predators", "gaussian_process", "correlated_effects"])
def test_each_kind_of_model_is_typeset(name):
    page = script(name).build()._repr_html_()
    assert page.count("<math ") == page.count("</math>") > 2 and "Dummy" not in page


@pytest.mark.skipif(find_spec("pymc") is not None, reason="PyMC is installed")
def test_without_pymc_the_call_names_the_extra():
    with pytest.raises(ImportError, match=r"symlangevin\[pymc\]"):
        sl.from_pymc(None)
