"""What any release stored still opens."""

import shutil
from dataclasses import dataclass

import arviz as az
import numpy as np
import pytest
from matplotlib import pyplot

import symlangevin as sl
from symlangevin._engine import driver
from symlangevin._engine.storage import archive, records
from symlangevin._results.compat import FORMAT_VERSION
from tests.stored.make import (
    DECAY,
    EQUATIONS,
    HERE,
    MAPPED,
    MAPS,
    TRUTH,
    run,
    run_equation,
    run_mapped,
)
from tests.support import assert_close, attrs, column


@pytest.mark.parametrize("generation", [0, 1])
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_result_saved_under_either_arviz(version, generation):
    result = az.from_netcdf(HERE / f"result_v{version}_arviz{generation}.nc")
    table = sl.summary(result)
    assert list(table.index) == list(TRUTH)
    assert (np.abs(table["mean"] - list(TRUTH.values())) < 4 * table["rmse"]).all()
    assert result["posterior"]["rate"].shape == (2, 50)
    assert list(result["constant_data"]["wait"]) == [0.5, 1.0, 1.25, 0.75]
    assert list(az.summary(result).index) == list(TRUTH)
    assert len(sl.plot_levels(result)[2].patches) == len(result["levels"]["step"])
    assert "long" in sl.plot_convergence(result)[0].get_title()
    pyplot.close("all")


@pytest.mark.parametrize("version", range(1, archive.VERSION + 1))
def test_a_checkpoint_resumes_and_continues(version, tmp_path, monkeypatch):
    monkeypatch.delattr(driver, "pilot_for")  # All the tuning must come from the file.
    path = shutil.copy(HERE / f"checkpoint_v{version}.npz", tmp_path)
    stored, finer = run(0.03, checkpoint=path), run(0.003, checkpoint=path)
    for result in (stored, finer):
        assert_close(result, list(TRUTH.values()), list(TRUTH))
    assert attrs(finer)["gradients"] > attrs(stored)["gradients"]
    assert version > 3 or attrs(finer)["dynamics"] == "overdamped"


@pytest.mark.parametrize("kind", MAPPED)
@pytest.mark.parametrize("version", sorted({4, MAPS}))
def test_a_checkpoint_with_a_map_resumes_and_continues(version, kind, tmp_path, monkeypatch):
    fresh = run_mapped(kind, 0.003, seed=2)
    monkeypatch.delattr(driver, "pilot_for")
    path = shutil.copy(HERE / f"checkpoint_v{version}_{kind}.npz", tmp_path)
    stored, finer = (
        run_mapped(kind, 0.03, checkpoint=path),
        run_mapped(kind, 0.003, checkpoint=path),
    )
    for result in (stored, finer):
        gaps = column(result, "mean") - column(fresh, "mean")
        assert np.abs(gaps / np.hypot(column(result, "rmse"), column(fresh, "rmse"))).max() < 4.5
        assert (attrs(result)["converged"], attrs(result)["dynamics"]) == (1, "kinetic")
    assert attrs(finer)["gradients"] > attrs(stored)["gradients"]


@pytest.mark.parametrize("version", range(5, EQUATIONS + 1))
def test_a_checkpoint_with_an_equation_resumes_and_continues(version, tmp_path, monkeypatch):
    monkeypatch.delattr(driver, "pilot_with_steps")
    path = shutil.copy(HERE / f"checkpoint_v{version}_equation.npz", tmp_path)
    for eps in (0.03, 0.001):
        assert_close(run_equation(eps, checkpoint=path), DECAY)


def test_a_field_that_would_go_unsaved_is_refused():
    @dataclass
    class Grown:
        old: int
        new: int = 0

    with pytest.raises(TypeError, match="new"):
        records.record("grown", Grown, "old")
    assert records.record("grown", Grown, "old", stored="new").fields["stored"] == "new"
