"""How time and memory grow with cores, rows, unknowns and accuracy; start-up; a work unit.

python -m tests.benchmarks.scaling
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from symlangevin._engine.execution import remote
from symlangevin._engine.maps.assembly import Assembly
from symlangevin._engine.maps.design import designs_for
from symlangevin._runtime import cache, kernel
from symlangevin._runtime.lanes import WIDTH
from tests import structured
from tests.benchmarks.posteriors import in_sympy
from tests.benchmarks.timing import best_of, one_core, seconds
from tests.problems import load, synthetic
from tests.support import DATA, ROOT, attrs, fit


def peak_megabytes(function):
    tracemalloc.start()
    result = function()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return result, peak


def cores():
    model = load("german_credit").model
    runs = [lambda n=n: fit(model, 6e-5, relative=True, estimator="mlpa", cores=n) for n in (1, 2)]
    one, two = best_of(2, *runs)
    print(f"Two cores against one, on a run of {one:.1f} s: {one / two:.2f} times as fast")
    for name, eps in product(("radon", "election88"), (0.02, 0.005)):
        model = in_sympy.build(name)
        runs = (partial(fit, model, eps, relative=True, cores=n) for n in (1, 2))
        one, two = best_of(2, *runs)
        print(f"  on {name} at {eps}, a fit of {one:.2f} s: {one / two:.2f} times")


def rows():
    found = []
    for count in (10**4, 10**5):
        problem = synthetic(count, 25)
        kernel, points = problem.model._target.force, np.zeros((160, 25))
        each = best_of(5, lambda k=kernel, p=points: k(p))[0] / len(points)

        def whole(p=problem):
            return fit(p.model.with_data({"X": p.X, "y": p.y}), 0.1, relative=True, draws=0)

        found.append((each, peak_megabytes(whole)[1]))
        print(f"{count:,} rows: {each * 1e6:.0f} us a gradient, peak {found[-1][1]:.1f} MB")
    print("  ratios: time {:.1f}, memory {:.1f}".format(*np.divide(found[1], found[0])))


def unknowns():
    """The time of a gradient under the fitted map, and the memory of that fit and of its kernel."""
    makers = {
        "a chain": lambda size: structured.chain(size, is_poisson=True)[0],
        "groups": structured.logistic_groups,
    }
    for name, make in makers.items():
        calls, peaks = [], []
        for size in (10**4, 10**5):
            model = make(size)
            model.value(np.zeros(model.dim))
            call, peak = peak_megabytes(partial(mapped_gradient, model))
            calls.append(call)
            peaks.append(peak)
        small, large = best_of(5, *calls)
        print(
            f"Ten times {name}, from 10,000: {large / small:.1f} times the time of a gradient "
            f"({small / WIDTH * 1e3:.2f} ms), {peaks[1] / peaks[0]:.1f} times the memory "
            f"({peaks[0]:.0f} MB)"
        )


def mapped_gradient(model):
    outline = model._outliner.hierarchy() or model._outliner.flat()
    design = next(designs_for(outline, model._target.force.cost))
    points = np.random.default_rng(0).standard_normal((WIDTH, model.dim)) / 10
    force = model._target.under(Assembly(design, points, np.zeros(model.dim)).map()).force
    x, out, value = (kernel.rows(count) for count in (model.dim, model.dim, 1))
    return partial(force.compiled(), x, x, out, value, False, *kernel.prepared(force, WIDTH)[1:])


def summaries():
    """A whole linear regression on new data: binding them, the summary, the check and the fit."""
    model, rng = load("kidiq").model, np.random.default_rng(0)

    def whole(count):
        X = rng.standard_normal((count, 10))
        data = {"X": X, "y": X.sum(axis=1) + rng.standard_normal(count)}
        coords = {"predictor": range(10)}
        return lambda: fit(model.with_data(data, coords=coords), 1e-3, relative=True)

    few, many = best_of(3, whole(10**3), whole(10**6))
    print(f"A linear regression: {few:.3f} s on 1,000 rows, {many:.2f} s on a million")


def accuracy():
    model, found = load("mesquite").model, []
    fit(model, 0.01, relative=True)  # So that no peak is the compiler's.
    for eps in (1e-3, 1e-4):
        result, peak = peak_megabytes(lambda e=eps: fit(model, e, relative=True, estimator="mlpa"))
        found.append((attrs(result)["gradients"], peak))
        print(f"mesquite at eps = {eps}: {found[-1][0]:,} gradients, peak {peak:.1f} MB")
    print("  ratios: gradients {:.0f}, memory {:.2f}".format(*np.divide(found[1], found[0])))


def start_up():
    def run(code, folder):
        environment = {**os.environ, "SYMLANGEVIN_CACHE_DIR": folder, "PYTHONPATH": str(ROOT)}
        command = [sys.executable, "-c", code]
        subprocess.run(
            command, env=environment, cwd=ROOT / "models", check=True, capture_output=True
        )

    for name, file in {"heart_disease": "heart.csv", "radon": "posteriordb/radon_mn.json"}.items():
        script = f"import {name} as m; m.build({str(DATA / file)!r})"
        script += ".fit_mlpa(0.01, relative=True, seed=1)"
        with tempfile.TemporaryDirectory() as top:
            run(script, top)
            imports, warm, cold = best_of(
                3,
                partial(run, "import sympy, numba, scipy.optimize, arviz", top),
                partial(run, script, top),
                lambda script=script, top=top: run(script, tempfile.mkdtemp(dir=top)),
            )
        print(
            f"A process that fits {name}: {warm / imports:.2f} times the {imports:.2f} s of "
            f"importing SymPy, Numba, SciPy's optimiser and ArviZ; {cold / imports:.2f} times "
            "with an empty cache"
        )
    problem = load("heart")
    fit(problem.model, 0.1)
    before = len(cache._compiled)
    fit(problem.model.with_data({"X": problem.X[:500], "y": problem.y[:500]}), 0.1)
    print(f"  kernels compiled or loaded for with_data: {len(cache._compiled) - before}")


def work_units():
    """The client and the scheduler share this process, so its CPU time is all that they spend."""
    from distributed import Client, LocalCluster

    model, sizes, submit = load("german_credit").model, [], remote.Remote.submit

    def counting(self, level, block):
        sizes.append(block.paths.nbytes + block.totals.nbytes)
        return submit(self, level, block)

    remote.Remote.submit = counting
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:

        def run(eps):
            sizes.clear()
            began = time.process_time()
            wall = seconds(
                lambda: fit(model, eps, relative=True, draws=0, executor=client.get_executor())
            )
            return np.array([time.process_time() - began, wall, len(sizes)])

        run(0.01)
        short, long = run(1e-3), run(3e-5)
    remote.Remote.submit = submit
    cpu, wall, tasks = long - short
    print(
        f"Dask, {tasks:.0f} more tasks of two units and {np.mean(sizes) / 1e3:.0f} kB. Each takes"
    )
    print(f"  a worker {2e3 * wall / tasks:.0f} ms, and the client and scheduler ", end="")
    print(f"{1e3 * cpu / tasks:.1f} ms")


if __name__ == "__main__":
    with threadpool_limits(1):
        chosen = sys.argv[1:] or [
            "cores",
            "rows",
            "unknowns",
            "summaries",
            "accuracy",
            "start_up",
            "work_units",
        ]
        for name in chosen:
            if name in ("cores", "work_units"):
                globals()[name]()
            else:
                with one_core():
                    globals()[name]()
