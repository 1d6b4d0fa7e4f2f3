"""`sl.sample` and `sl.as_sampler` take PyMC's arguments, and give PyMC's kind of result."""

import inspect
import warnings

import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.optimization import freeze_dims_and_data
from scipy import stats

import symlangevin as sl
from tests.support import assert_close, attrs, column

X, Y = np.array([-1.0, 0.0, 1.0, 2.0]), np.array([0.3, 1.1, 1.7, 3.2])
QUIET = {"random_seed": 1, "progressbar": False, "cores": 1}
SLOPE = X @ Y / (1 + X @ X)


def line():
    with pm.Model(coords={"row": list("abcd")}) as model:
        slope, x = pm.Normal("slope"), pm.Data("x", X, dims="row")
        pm.HalfNormal("spare")
        mu = pm.Deterministic("mu", slope * x, dims="row")
        pm.Normal("y", mu, 1, observed=pm.Data("seen", Y, dims="row"), dims="row")
    return model


def test_the_result_has_what_pymcs_has():
    with freeze_dims_and_data(line(), data=["x"]), warnings.catch_warnings():
        warnings.simplefilter("error")
        result = sl.sample(300, chains=2, **QUIET)
    assert_close(result, [SLOPE, np.sqrt(2 / np.pi)])
    assert (attrs(result)["eps"], attrs(result)["relative"]) == (0.02, 1)
    posterior = result["posterior"]
    assert list(posterior.data_vars) == ["slope", "spare", "mu"]
    assert dict(posterior["mu"].sizes) == {"chain": 2, "draw": 300, "row": 4}
    np.testing.assert_allclose(posterior["mu"], posterior["slope"].values[..., None] * X)
    assert {k: list(v.values) for k, v in result["constant_data"].data_vars.items()} == {
        "x": list(X),
        "seen": list(Y),
    }
    assert list(result["observed_data"]["y"]["row"].values) == list("abcd")
    assert not result["sample_stats"]["diverging"].any()
    for group in (posterior, result["sample_stats"]):
        assert group.attrs["sampling_time"] > 0 and group.attrs["tuning_steps"] > 0


def test_what_only_tunes_nuts_changes_nothing():
    tuning = {"tune": 5, "target_accept": 0.99, "init": "adapt_diag", "nuts_sampler": "nutpie"}
    defaults = {"step": None, "return_inferencedata": True, "nuts": {"max_treedepth": 3}}
    plain, tuned = (sl.sample(50, model=line(), **QUIET | own) for own in ({}, tuning | defaults))
    np.testing.assert_array_equal(plain["posterior"]["slope"], tuned["posterior"]["slope"])


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"step": object()}, "step=.*cannot be honoured"),
        ({"callback": print}, "callback"),
        ({"return_inferencedata": False}, "return_inferencedata=False"),
        ({"discard_tuned_samples": False}, "discard_tuned_samples=False"),
        ({"tunes": 10}, "tunes is no option"),
        ({"seed": 2}, "random_seed and seed"),
        ({"idata_kwargs": {"save_warmup": True}}, "save_warmup"),
        ({"idata_kwargs": {"log_likelihood": ["slope"]}}, "'slope'. Give any of y"),
        ({"var_names": ["slop"]}, "'slop'.*slope, spare, mu"),
        ({"initvals": {"spare": -1}}, "spare on or outside"),
        ({"eps": 0}, "eps is 0"),
        ({"model": None}, "no model to sample"),
        ({"model": "y ~ x"}, "is a str"),
    ],
)
def test_what_cannot_be_honoured_is_named(option, message):
    with pytest.raises(sl.ModelError, match=message):
        sl.sample(**{"model": line(), **QUIET, **option})


@pytest.mark.parametrize(
    "make",
    [lambda: [1, 2, 3], lambda: np.random.default_rng(1), lambda: np.random.RandomState(1)],
)
def test_each_of_pymcs_kinds_of_seed_repeats(make):
    first, second = (sl.sample(0, model=line(), **QUIET | {"random_seed": make()}) for _ in "ab")
    np.testing.assert_array_equal(column(first, "mean"), column(second, "mean"))


@pytest.mark.parametrize("translate", [True, False])
def test_initvals_are_read_as_pymc_reads_them(translate):
    model = line()
    starts = [
        {"spare": 2.0},
        [None, {model["spare"]: 2.0}],
        {"spare_log__": np.log(2.0), "slope": "prior"},
        {"spare": 0.1},
    ]
    options = {"model": model, "translate": translate, **QUIET}
    *same, other = (column(sl.sample(0, initvals=start, **options), "mean") for start in starts)
    assert all(np.array_equal(same[0], own) for own in same) and (other != same[0]).any()


def test_idata_kwargs_add_what_they_add_in_pymc():
    wanted = {"log_likelihood": True, "log_prior": ["spare"], "include_transformed": True}
    wanted |= {"coords": {"row": [4, 5, 6, 7]}}
    result = sl.sample(20, model=line(), var_names=["spare", "mu"], idata_kwargs=wanted, **QUIET)
    posterior = result["posterior"]
    assert list(posterior.data_vars) == ["spare", "mu", "spare_log__"]
    np.testing.assert_allclose(np.exp(posterior["spare_log__"]), posterior["spare"])
    pointwise = result["log_likelihood"]["y"]
    np.testing.assert_allclose(pointwise, stats.norm.logpdf(Y, posterior["mu"]))
    assert list(pointwise["row"].values) == [4, 5, 6, 7]
    truth = stats.halfnorm.logpdf(posterior["spare"])
    np.testing.assert_allclose(result["log_prior"]["spare"], truth)


def test_a_multivariate_log_likelihood_has_one_entry_for_each_row():
    with pm.Model(coords={"row": range(2), "axis": ["u", "v"]}):
        mu = pm.Normal("mu", dims="axis")
        pm.MvNormal("y", mu, np.eye(2), observed=Y.reshape(2, 2), dims=("row", "axis"))
        result = sl.sample(20, idata_kwargs={"log_likelihood": True}, **QUIET)
    assert result["log_likelihood"]["y"].dims == ("chain", "draw", "row")
    truth = stats.norm.logpdf(Y.reshape(2, 2), result["posterior"]["mu"].values[:, :, None])
    np.testing.assert_allclose(result["log_likelihood"]["y"], truth.sum(axis=-1))


def test_a_variable_that_is_sampled_as_pymc_transforms_it_is_reported_as_it_is():
    with pm.Model():
        pm.Deterministic("twice", 2 * pm.ZeroSumNormal("x", n_zerosum_axes=2, shape=(2, 3)))
        posterior = sl.sample(20, **QUIET)["posterior"]
    assert list(posterior.data_vars) == ["x", "twice"]
    np.testing.assert_allclose(posterior["twice"], 2 * posterior["x"].values)


def test_as_sampler_stands_in_and_a_calls_own_arguments_go_first():
    original = pm.sample
    with sl.as_sampler(eps=0.05, draws=10, seed=3, chains=2, progressbar=False):
        assert inspect.signature(pm.sample) == inspect.signature(original)
        first = pm.sample(model=line(), random_seed=None, chains=None, tune=100)
        with sl.as_sampler(eps=0.1), line():
            second = pm.sample(30, random_seed=4, progressbar=False)
        third = pm.sample(20, model=line(), random_seed=5)
    assert pm.sample is original
    found = [
        (attrs(own)["eps"], attrs(own)["seed"], own["posterior"]["slope"].shape)
        for own in (first, second, third)
    ]
    assert found == [(0.05, 3, (2, 10)), (0.1, 4, (4, 30)), (0.05, 5, (2, 20))]


@pytest.mark.parametrize("exit", [ValueError, KeyboardInterrupt])
def test_as_sampler_puts_the_original_back_on_any_exit(exit):
    original = pm.sample
    with pytest.raises(exit), sl.as_sampler():
        raise exit
    with pytest.raises(sl.ModelError, match="epsilon is no option"), sl.as_sampler(epsilon=0.1):
        pass
    assert pm.sample is original


def test_a_warning_points_at_the_users_line():
    with pytest.warns(sl.AccuracyWarning) as caught, sl.as_sampler(max_seconds=1e-3, eps=1e-6):
        pm.sample(model=line(), **QUIET)
    assert [own.filename for own in caught] == [__file__]
