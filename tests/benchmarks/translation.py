"""Models from PyMC: against the same in SymPy, over many rows, and from a new process. On one core.

    python -m tests.benchmarks.translation [same] [rows] [start_up]

The last needs the `peers` extra.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special

from tests.benchmarks.timing import best_of, one_core, seconds

SEEDS = 7


def radon(path):
    """As `models/radon.py` has it."""
    with open(path) as file:
        table = {name: np.array(values) for name, values in json.load(file).items()}
    with pm.Model() as model:
        mu, by_floor, by_uranium = (pm.Normal(n, 0, 10) for n in ("mu", "by_floor", "by_uranium"))
        tau, sigma = pm.HalfNormal("tau"), pm.HalfNormal("sigma")
        alpha = pm.Normal("alpha", mu, tau, shape=int(table["county_idx"].max()))
        mean = alpha[table["county_idx"] - 1] + by_floor * table["floor_measure"]
        pm.Normal("y", mean + by_uranium * table["log_uppm"], sigma, observed=table["log_radon"])
    return model


def logistic(features, labels):
    with pm.Model() as model:
        eta = features @ pm.Normal("beta", shape=features.shape[1])
        pm.Bernoulli("y", logit_p=eta, observed=labels)
    return model


def logistic_mixed(rows=2000, groups=50):
    import bambi

    rng = np.random.default_rng(0)
    group, (x, w) = rng.integers(0, groups, rows), rng.standard_normal((2, rows))
    y = rng.random(rows) < special.expit(0.5 * x - w + rng.standard_normal(groups)[group])
    table = pd.DataFrame({"y": 1 * y, "x": x, "w": w, "g": group.astype(str)})
    made = bambi.Model("y ~ x + w + (1 | g)", table, family="bernoulli")
    made.build()
    return made.backend.model


def same():
    import symlangevin as sl
    from tests.problems import load, script
    from tests.support import DATA, fit

    credit, path = load("german_credit"), DATA / "posteriordb/radon_mn.json"
    pairs = {
        "radon": (radon(path), script("radon").build(path)),
        "German credit": (logistic(credit.X, credit.y), credit.model),
    }
    for name, (model, written) in pairs.items():
        both = sl.from_pymc(model), written
        times = [
            best_of(2, *(partial(fit, one, 0.01, relative=True, seed=seed) for one in both))
            for seed in range(SEEDS)
        ]
        ours, theirs = np.median(times, axis=0)
        verdicts = [one.check().verdict for one in both]
        print(
            f"{name}: {ours:.2f} s, {ours / theirs:.2f} times the SymPy model's",
            *verdicts,
            sep="\n  ",
        )


def rows():
    import symlangevin as sl

    for count in (2000, 2000, 20_000, 200_000, 2_000_000):
        model = logistic_mixed(count)
        print(f"Translating {count:,} rows: {seconds(partial(sl.from_pymc, model)):.2f} s")


def start_up():
    """Ours is a fit at eps = 0.02, and nutpie's its default of 1,000 draws in each of 4 chains."""
    from tests.support import DATA, ROOT

    builds = {
        "radon": f"radon({str(DATA / 'posteriordb/radon_mn.json')!r})",
        "Bambi": "logistic_mixed()",
    }
    fits = (
        "import symlangevin as sl; sl.from_pymc(m).fit_mlpa(0.02, relative=True, seed=1)",
        "import nutpie; nutpie.sample(nutpie.compile_pymc_model(m), chains=4, cores=1, seed=1)",
    )

    def run(code):
        with tempfile.TemporaryDirectory() as empty:
            caches = {"SYMLANGEVIN_CACHE_DIR": empty, "NUMBA_CACHE_DIR": empty}
            caches["PYTENSOR_FLAGS"] = f"base_compiledir={empty}"
            command = [sys.executable, "-c", f"from {__spec__.name} import *; {code}"]
            subprocess.run(
                command, env=os.environ | caches, cwd=ROOT, check=True, capture_output=True
            )

    for name, build in builds.items():
        ours, theirs = best_of(2, *(partial(run, f"m = {build}; {code}") for code in fits))
        print(f"{name}, in a new process: {ours:.1f} s, {ours / theirs:.2f} times nutpie's")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with one_core():
        for chosen in sys.argv[1:] or ["same", "rows", "start_up"]:
            globals()[chosen]()
