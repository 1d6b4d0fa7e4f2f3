"""Helpers shared by the tests and the benchmark scripts."""

import json
import warnings
from pathlib import Path

import numpy as np

import symlangevin as sl

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"


def fit(model, eps, **options):
    """A quiet fit. The tests read `converged` for themselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sl.AccuracyWarning)
        return model.fit_mlpa(eps, **{"progressbar": False, "seed": 1, "cores": 1, **options})


def column(idata, statistic, names=None):
    """One statistic of the named arrays (by default, those that eps speaks of), flattened."""
    estimates = idata["estimates"]
    names = names or json.loads(estimates.attrs["claimed"])
    return np.concatenate([estimates[n].sel(statistic=statistic).values.ravel() for n in names])


def attrs(idata):
    return idata["estimates"].attrs


def assert_close(idata, truth, names=None, errors=4):
    """Converged, and within so many of its own stated errors of the truth."""
    assert attrs(idata)["converged"] == 1, attrs(idata)["reason"]
    scores = (column(idata, "mean", names) - truth) / column(idata, "rmse", names)
    assert np.abs(scores).max() < errors, scores


def assert_same_bits(a, b):
    for group in ("estimates", "levels", "convergence", "posterior"):
        for name in a[group].data_vars:
            np.testing.assert_array_equal(a[group][name].values, b[group][name].values)
    assert attrs(a)["gradients"] == attrs(b)["gradients"]
