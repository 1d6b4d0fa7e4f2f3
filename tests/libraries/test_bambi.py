"""A Bambi model's result has the names and the meanings of its own `fit`'s, by every way in."""

import json
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import symlangevin as sl
from symlangevin._pymc import formulas
from tests.support import assert_close, attrs, column, fit

bambi = pytest.importorskip("bambi")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
QUIET = {"random_seed": 1, "progressbar": False, "cores": 1}


@cache
def table():
    rng = np.random.default_rng(0)
    x, kind, site = rng.normal(10, 1, 90), np.arange(90) % 3, np.arange(90) // 15
    y = 2 + 3 * x + kind + rng.normal(size=6)[site] + rng.normal(size=90)
    choice = np.array(list("uvw"))[rng.integers(3, size=90)]
    names = {"kind": np.array(list("abc"))[kind], "site": site.astype(str), "choice": choice}
    return pd.DataFrame({"x": x, "y": y, **names})


def flat_line():
    flat = bambi.Prior("Flat")
    priors = {"Intercept": flat, "x": flat, "kind": flat, "sigma": 1.5}
    return bambi.Model("y ~ x + kind", table(), priors=priors)


def least_squares():
    """The exact posterior of `flat_line`: the design, the means and the deviations."""
    design = np.c_[np.ones(90), table().x, table().kind == "b", table().kind == "c"]
    inverse = np.linalg.inv(design.T @ design)
    return design, inverse @ design.T @ table().y, 1.5 * np.sqrt(np.diag(inverse))


def by_fit(model, draws=1000, **options):
    with sl.as_sampler():
        return model.fit(draws, **QUIET, **options)


WAYS = {
    "from_pymc": lambda model, draws=1000: fit(
        sl.from_pymc(model), 0.02, relative=True, draws=draws
    ),
    "untranslated": lambda model, draws=1000: sl.sample(
        draws, model=model, translate=False, **QUIET
    ),
    "sample": lambda model, draws=1000: sl.sample(draws, model=model, **QUIET),
    "as_sampler": by_fit,
}


def assert_exact(result):
    """The stated errors may be under the rounding of least squares."""
    means, errors = (column(result, k, ["Intercept", "x", "kind"]) for k in ("mean", "rmse"))
    assert attrs(result)["converged"]
    assert (abs(means - least_squares()[1]) < 4 * errors + 1e-8).all()


def assert_uncentred(model, result):
    design, means, deviations = least_squares()
    predicted = model.predict(result, inplace=False)["posterior"]["mu"].mean(("chain", "draw"))
    np.testing.assert_allclose(predicted, design @ means, atol=0.1)
    assert json.loads(attrs(result)["claimed"]) == ["Intercept", "x", "kind"]
    assert_exact(result)
    assert (column(result, "rmse") < 0.022 * deviations).all()
    drawn = result["posterior"]["Intercept"]
    assert abs(drawn.mean() - means[0]) < 5 * deviations[0] / np.sqrt(1000)


@pytest.mark.parametrize("way", WAYS)
def test_the_intercept_is_the_one_that_bambi_reports(way):
    model = flat_line()
    assert_uncentred(model, result := WAYS[way](model))
    model.compute_log_likelihood(result)
    first = result["posterior"].isel(chain=0, draw=0)
    mu = least_squares()[0] @ np.r_[first["Intercept"], first["x"], first["kind"]]
    truth = stats.norm.logpdf(table().y, mu, 1.5)
    np.testing.assert_allclose(result["log_likelihood"]["y"][0, 0], truth)


def test_the_pymc_model_inside_keeps_its_centred_intercept_on_which_that_check_fails():
    (model := flat_line()).build()
    result = fit(sl.from_pymc(model.backend.model), 0.02, relative=True)
    assert_close(result, table().y.mean(), ["Intercept"])
    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        assert_uncentred(model, result)


def aliased():
    model = bambi.Model(bambi.Formula("y ~ x", "sigma ~ x"), table())
    model.set_alias({"mu": {"Intercept": "a", "x": "b"}, "sigma": {"Intercept": "c"}})
    return model


MODELS = {
    "slopes by group": lambda: bambi.Model("y ~ x + (kind | site)", table()),
    "centred effects": lambda: bambi.Model("y ~ x + (0 + kind | site)", table(), noncentered=False),
    "categorical": lambda: bambi.Model("choice ~ x + kind", table(), family="categorical"),
    "aliases and a second predictor": aliased,
    "uncentred predictors": lambda: bambi.Model("y ~ x", table(), center_predictors=False),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_estimates_and_the_draws_are_what_bambi_makes_of_the_pymc_models_draws(name):
    model = MODELS[name]()
    ours, theirs = WAYS["sample"](model), by_fit(model)
    posterior = theirs["posterior"]
    for result in (ours, theirs):
        assert attrs(result)["converged"], attrs(result)["reason"]
        assert result["posterior"].attrs["modeling_interface"] == "bambi"
        assert set(result["estimates"].data_vars) == set(posterior.data_vars)
        assert set(json.loads(attrs(result)["claimed"])) == set(posterior.data_vars)
        assert set(json.loads(attrs(result)["modes"])[0]["location"]) == set(posterior.data_vars)
    assert list(ours["posterior"].data_vars) == list(posterior.data_vars)
    for array, draws in posterior.data_vars.items():
        assert ours["posterior"][array].dims == draws.dims
        np.testing.assert_allclose(ours["posterior"][array], draws, atol=1e-9)
        estimate = theirs["estimates"][array]
        assert estimate.dims[1:] == draws.dims[2:]
        gap = (estimate.sel(statistic="mean") - draws.mean(("chain", "draw"))).values
        assert (abs(gap) < 5 * estimate.sel(statistic="sd").values / np.sqrt(1000)).all()


def test_bambis_own_options_work_under_as_sampler():
    model = MODELS["slopes by group"]()
    result = by_fit(model, 20, omit_offsets=False, include_response_params=True)
    assert {"1|site_offset", "mu"} <= set(result["posterior"].data_vars)
    assert "1|site_offset" in result["estimates"].data_vars


@pytest.mark.parametrize("translate", [True, False])
def test_observables_take_over_eps_and_the_intercept_keeps_its_meaning(translate):
    potential = pickle.loads(pickle.dumps(sl.from_pymc(flat_line(), translate=translate)))
    result = fit(potential, 0.01, observables={"slope": "x"}, var_names=["Intercept", "mu"])
    assert json.loads(attrs(result)["claimed"]) == ["slope"]
    assert list(result["estimates"].data_vars) == ["Intercept", "x", "kind", "slope"]
    assert list(result["posterior"].data_vars) == ["Intercept", "mu"]
    assert_exact(result)
    assert set(result["convergence"]["quantity"].values) == {"slope"}


def test_a_conversion_that_is_not_bambis_own_is_noticed(monkeypatch):
    monkeypatch.setattr(formulas, "_intercepts", lambda source, backend: ())
    with pytest.raises(sl.ModelError, match="another Intercept.*as_sampler"):
        sl.from_pymc(flat_line())
    with pytest.warns(RuntimeWarning, match="centred predictors") as caught:
        drawn = by_fit(flat_line())["posterior"]["Intercept"]
    assert [own.filename for own in caught if own.category is RuntimeWarning] == [__file__]
    _, means, deviations = least_squares()
    assert abs(drawn.mean() - means[0]) < 5 * deviations[0] / np.sqrt(1000)
