"""Potentials that define no law, or that a path can leave."""

import numpy as np
import pytest
import sympy as sp

import symlangevin as sl
from tests import examples
from tests.statistical.targets import ALL, d, i, v, x, y
from tests.support import assert_close, attrs, fit


@pytest.mark.parametrize("potential", [-(x**2) / 2, x, x**3, -sp.exp(x), x - sp.exp(x)])
def test_a_log_density_given_for_a_potential(potential):
    with pytest.raises(sl.SamplingError, match="no finite minimum.*along x.*log density"):
        fit(sl.Potential(potential, x), 0.1)


def test_a_log_likelihood_given_for_a_potential():
    model = sl.Potential(-examples.LOGISTIC, examples.beta, data=examples.logistic_data())
    with pytest.raises(sl.SamplingError, match="log density"):
        fit(model, 0.1)


@pytest.mark.parametrize(
    ("potential", "names"),
    [((x + y) ** 2, "x, y"), (x**2 + sp.exp(y), "y"), (x**2 + y**2 / (1 + y**2), "y")],
)
def test_a_flat_direction(potential, names):
    with pytest.raises(sl.SamplingError, match=f"flat direction.*along {names},"):
        fit(sl.Potential(potential, [x, y]), 0.1)


@pytest.mark.parametrize("columns", [1, 2, 5])
def test_separated_data_with_no_prior(columns):
    features = examples.logistic_data(30, columns)[examples.X]
    data = {examples.X: features, examples.y: features.sum(axis=1) > 0}
    model = sl.Potential(sp.Sum(examples.LOSS, (i, 0, examples.n - 1)), examples.beta, data=data)
    with pytest.raises(sl.SamplingError, match="beta.*prior"):
        fit(model, 0.1)


def test_an_entry_that_the_potential_never_reads():
    model = sl.Potential(sp.Sum(v[i] ** 2, (i, 1, d - 1)), v, data={d: 600})
    with pytest.raises(sl.SamplingError, match=r"along v\[0\]"):
        fit(model, 0.1)


@pytest.mark.parametrize(
    ("potential", "term"),
    [
        (x - sp.log(x), r"log\(x\)"),
        (x - sp.sqrt(x), r"sqrt\(x\)"),
        (x - 3 * sp.log(x - 5), r"log\(x - 5\)"),
    ],
)
def test_a_path_that_leaves_the_domain(potential, term):
    with pytest.raises(sl.SamplingError, match=f"{term} is undefined.*positive=True"):
        fit(sl.Potential(potential, x), 0.1)


def test_a_fixed_schedule_watches_the_domain_too():
    with pytest.raises(sl.SamplingError, match="positive=True"):
        fit(
            sl.Potential(x - sp.log(x), x),
            0.1,
            schedule=sl.Plan([0.5], [5000], 1),
            x0=[1.0],
            draws=0,
        )


def test_a_domain_that_no_path_nears_is_no_error():
    assert_close(fit(sl.Potential(x - 400 * sp.log(x), x), 0.01), 401)


def test_an_undefined_observable():
    with pytest.raises(sl.SamplingError, match="root is NaN"):
        fit(examples.skewed(), 0.1, observables={"root": sp.sqrt(x)})


@pytest.mark.parametrize("x0", [None, [0, 0]])
def test_a_singular_origin_gets_another_start(x0):
    radius = sp.sqrt(x**2 + y**2)
    assert_close(fit(sl.Potential(radius, [x, y]), 0.02, observables={"r": radius}, x0=x0), 2)


def test_a_flat_bottom_is_no_flat_direction():
    assert_close(
        fit(
            sl.Potential(sp.Sum(v[i] ** 4, ALL), v, data={d: 3}),
            0.005,
            observables={"m": v[i] ** 4},
        ),
        0.25,
    )


def test_an_observable_with_no_variance_is_flagged():
    result = fit(examples.gaussian(1), 0.1, observables={"wild": sp.exp(v[0] ** 2 / 3)})
    assert attrs(result)["converged"] == 0
    assert "wild has tails so heavy" in attrs(result)["reason"]
    assert np.isfinite(result["estimates"]["v"]).all()
