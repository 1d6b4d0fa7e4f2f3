"""Ten ordinary models on PyTensor's own density, against nutpie on the same. On one core.

    python -m tests.benchmarks.untranslated

It needs the `peers` extra. Ours is a fit at eps = 0.02 with `translate=False`. nutpie runs one
chain of 1,000 draws, and its sampling is scaled to a least effective sample size of 2,500. A time
runs from the built model to the result. Each side goes through the ten twice, in a new process
each time: first with empty caches, and then with what it has left in them.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np

from tests.benchmarks.posteriors import in_pymc, tables
from tests.benchmarks.timing import figure, one_core
from tests.support import ROOT

NAMES = [
    *("eight_schools", "seeds", "poisson_glmm", "rats", "radon", "radon_slopes", "lsat"),
    *("garch", "gp_poisson", "german_credit"),
]
ESS = 2500


def ours(model):
    import symlangevin as sl
    from symlangevin._runtime.cache import seconds_compiling

    began = time.process_time()
    potential = sl.from_pymc(model, translate=False)
    potential.gradient(np.zeros(potential.dim))
    ready, before = time.process_time(), seconds_compiling()
    options = {"relative": True, "seed": 1, "cores": 1, "max_seconds": 120, "progressbar": False}
    found = potential.fit_mlpa(0.02, **options)["estimates"].attrs
    compiling = ready - began + seconds_compiling() - before
    return time.process_time() - began, compiling, found["reason"]


def nutpie(model):
    import arviz as az
    import nutpie

    names, began = [variable.name for variable in model.free_RVs], time.process_time()
    compiled, ready = nutpie.compile_pymc_model(model, var_names=names), time.process_time()
    trace = nutpie.sample(compiled, chains=1, tune=1000, draws=1000, seed=1, progress_bar=False)
    sampling = time.process_time() - ready
    warm, kept = (float(trace[k]["n_steps"].sum()) for k in ("warmup_sample_stats", "sample_stats"))
    sizes = az.ess(trace["posterior"].to_dataset()[names], method="mean")
    least = min(float(values.min()) for values in sizes.data_vars.values())
    divergences = int(trace["sample_stats"]["diverging"].sum())
    whole = ready - began + sampling * (warm + kept * ESS / least) / (warm + kept)
    return whole, ready - began, f"{divergences} divergences" * bool(divergences)


def built(name):
    """Non-centred, where there is a choice: neither side can remove a funnel."""
    return in_pymc.model(name, in_pymc.forms(name)[-1], tables.table(name))


def passes(side):
    with tempfile.TemporaryDirectory() as empty:
        caches = {"SYMLANGEVIN_CACHE_DIR": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
        command = [sys.executable, "-m", __spec__.name, side]
        options = {"env": os.environ | caches, "cwd": ROOT, "check": True, "capture_output": True}
        return [json.loads(subprocess.run(command, **options).stdout) for _ in range(2)]


def report(title, own, peer):
    print(f"{title}: seconds in all (compiling), ours and nutpie's")
    for name, one, other in zip(NAMES, own, peer, strict=True):
        cells = (
            f"{figure(whole)} ({figure(part)}) {note:.40}" for whole, part, note in (one, other)
        )
        print(f"  {name:14}", *(f"{cell:30}" for cell in cells))
    ratios = [(b[0] / a[0], (b[0] - b[1]) / (a[0] - a[1])) for a, b in zip(own, peer, strict=True)]
    whole, sampling = np.exp(np.log(ratios).mean(axis=0))
    print(f"  We are {whole:.2f} times as fast in geometric mean; {sampling:.2f} without compiling")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with one_core():
        if sys.argv[1:]:
            import arviz  # noqa: F401  (so that neither side's first model pays for it)

            print(json.dumps([globals()[sys.argv[1]](built(name)) for name in NAMES]))
        else:
            for pair in zip(
                ("Empty caches", "Warm caches"), *map(passes, ("ours", "nutpie")), strict=True
            ):
                report(*pair)
