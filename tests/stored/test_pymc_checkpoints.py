"""A checkpoint of a PyMC model resumes, however that model is translated today."""

import shutil

import pytest

import symlangevin as sl
from symlangevin._engine import driver
from tests import seeds
from tests.stored.make import HERE
from tests.support import attrs, column

pytest.importorskip("pymc")
from tests.stored.make_pymc import SAMPLES, file_name, run  # noqa: E402


@pytest.mark.parametrize(("name", "draws"), SAMPLES)
def test_it_resumes_and_continues_but_not_for_another_model(name, draws, tmp_path, monkeypatch):
    fine = 0.01 if name in ("solved", "mixed") else 0.0001
    fresh = run(name, draws, 3 * fine, seed=2)
    monkeypatch.delattr(driver, "pilot_for")  # All the tuning must come from the file.
    monkeypatch.setattr(seeds, "SEED_SET", 0)  # Its chains are run again, on their own streams.
    path = shutil.copy(HERE / file_name(name, draws), tmp_path)
    with pytest.raises(sl.ModelError, match="checkpoint of a run with another"):
        run(name, draws, 0.03, scale=1.01, checkpoint=path)
    stored, finer = (run(name, draws, eps, checkpoint=path) for eps in (0.03, fine))
    for result in (stored, finer):
        assert attrs(result)["converged"] == 1
        errors = column(result, "rmse") + column(fresh, "rmse")
        assert (abs(column(result, "mean") - column(fresh, "mean")) < 4 * errors).all()
    assert attrs(finer)["gradients"] >= attrs(stored)["gradients"]
    with pytest.raises(sl.ModelError, match="checkpoint of a run with another model"):
        run(name, draws, 0.03, scale=1.01, checkpoint=path)
