"""Operations that real models need are translated, so that the compiler sees their structure."""

import numpy as np
import pymc as pm
import pytest
import sympy as sp

import symlangevin as sl
from tests.support import assert_close, attrs, column, fit
from tests.translation.gallery import MODELS, SERIES, X, groups_in_a_loop

pytestmark = pytest.mark.filterwarnings("ignore")


def test_a_sparse_design_is_a_hierarchy_like_any_other():
    sparse, picked = (sl.from_pymc(MODELS[name]()) for name in ("sparse_design", "picked_design"))
    point = np.linspace(-1, 1, sparse.dim)
    np.testing.assert_allclose(sparse.gradient(point), picked.gradient(point))
    assert "reparametrised" in attrs(fit(sparse, 0.05, relative=True, draws=0))["note"]


def test_a_model_with_named_axes_keeps_them():
    import pymc.dims as pmd

    means = np.arange(6.0).reshape(2, 3)
    with pm.Model(coords={"row": ["a", "b"], "column": [7, 8, 9]}) as model:
        given = pmd.Data("given", means, dims=("row", "column"))
        cells = pmd.Normal("cells", given, 1, dims=("column", "row"))
        pmd.Deterministic("sums", cells.sum("column"))
    ours = sl.from_pymc(model, translate=True)
    result = fit(ours, 0.02, draws=20, observables={"cells": cells, "twice": 2 * cells})
    assert_close(result, np.r_[means.T.ravel(), 2 * means.T.ravel()])
    draws = result["posterior"]
    assert draws["cells"].dims[2:] == ("column", "row")
    np.testing.assert_allclose(draws["sums"], draws["cells"].sum("column"))
    moved = fit(ours.with_data({"given": means + 1}), 0.02, draws=0)
    np.testing.assert_allclose(column(moved, "mean"), means.T.ravel() + 1, atol=0.06)


@pytest.mark.parametrize("with_factors", [False, True])
def test_the_kernel_hardly_grows_with_groups_that_are_made_in_a_loop(with_factors):
    def lines(count):
        with pm.Model() as model:
            groups_in_a_loop(count, with_factors)
        return len(sl.from_pymc(model, translate=True).source.splitlines())

    few = 3 if with_factors else 20
    assert lines(3 * few) < 1.5 * lines(few)


def test_no_matrix_is_printed_for_an_error_that_is_not_raised(monkeypatch):
    def refuse(self, printer):
        raise AssertionError("printed")

    monkeypatch.setattr(sp.FunctionMatrix, "_sympystr", refuse, raising=False)
    with pm.Model() as model:
        kernel = pm.gp.cov.ExpQuad(1, pm.Gamma("reach", 3, 2))
        process = pm.gp.MarginalApprox(cov_func=kernel, approx="DTC")
        process.marginal_likelihood("y", X[:9, :1], X[:5, :1], SERIES[:9], sigma=0.3)
        scale = pm.HalfNormal("scale") * np.eye(2)
        pm.MatrixNormal("cells", 0, rowcov=scale, colcov=np.eye(3), observed=X[:2])
    assert sl.from_pymc(model, translate=True).dim == 2


def test_a_sliver_about_a_removable_singularity_is_no_jump():
    ours = sl.from_pymc(MODELS["extreme_values"](), translate=True)
    assert np.isfinite(ours.gradient(np.zeros(ours.dim) + 0.01)).all()
