"""What the assumption check costs. Run it from the checkout, on a quiet machine:

OPENBLAS_NUM_THREADS=1 python -m tests.benchmarks.check_cost [data folder]
"""

import os
import platform
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import sympy as sp

import symlangevin as sl
from tests.prover import data_models as models

IMPORT_SYMPY = """
import time
began = time.perf_counter()
import sympy
print(time.perf_counter() - began)
"""
FIRST_CHECK = """
import sys, time, pathlib
import symlangevin as sl
from tests.prover.data_models import german_credit
expr, variables, data = german_credit(pathlib.Path(sys.argv[1]))
model = sl.Potential(expr, variables, data=data)
began = time.perf_counter()
model.check()
print(time.perf_counter() - began)
"""


def in_new_process(code, *args):
    command = [sys.executable, "-c", code, *args]
    root = Path(__file__).resolve().parents[2]
    return min(float(subprocess.check_output(command, cwd=root)) for _ in range(5))


def timed(call):
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def warm(expr, variables, data, repeats=9):
    """The report, and the best time of a check on fresh data for a program seen before."""
    model = sl.Potential(expr, variables, data=data)
    report = model.check()
    return report, min(timed(model.with_data(data).check)[1] for _ in range(repeats))


def outcome(report):
    if report.corollary:
        return f"Corollary {report.corollary}"
    return (
        "convexity refuted" if report.conditions["strong_convexity"].holds is False else "unknown"
    )


def row(name, result, seconds, unit):
    print(f"| {name} | {result} | {1000 * seconds:.1f} | {seconds / unit:.3f} |")


def reference_models(folder, unit):
    first = in_new_process(FIRST_CHECK, str(folder))
    row("german_credit, first check in a process", "", first, unit)
    for build in (*models.CONVEX, *models.NOT_CONVEX):
        report, seconds = warm(*build(folder))
        row(build.__name__, outcome(report), seconds, unit)


def large_models(unit):
    cases = {
        "logistic, 10,000 x 25": (models.LOGISTIC, [models.beta], models.synthetic(10**4, 25)),
        "logistic, 100,000 x 25": (models.LOGISTIC, [models.beta], models.synthetic(10**5, 25)),
        "separable, d = 100,000": models.separable(10**5),
        "hierarchical, d = 2,002": models.hierarchical(),
        "mixture of 3 Gaussians": models.mixture(),
    }
    times = []
    for name, case in cases.items():
        report, seconds = warm(*case, repeats=5)
        row(name, outcome(report), seconds, unit)
        times.append(seconds)
    return times[1] / times[0]


def hard_expressions(unit):
    x = sp.Symbol("x", real=True)
    cases = {
        "x*atan(x), not in the table, first check": (x * sp.atan(x) + x**2 / 2, [x], {}),
        "14 nested sines, first check": models.tangled(),
    }
    for name, (expr, variables, data) in cases.items():
        model = sl.Potential(expr, variables, data=data)
        model.gradient([0.0])  # Compiling is the fit's cost, not the check's.
        report, seconds = timed(model.check)
        row(name, outcome(report), seconds, unit)


def peak_megabytes(expr, variables, data):
    model = sl.Potential(expr, variables, data=data)
    tracemalloc.start()
    model.check()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else models.DATA
    unit = in_new_process(IMPORT_SYMPY)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Check | Verdict | ms | ÷ `import sympy` |\n|---|---|---|---|")
    row("`import sympy`", "", unit, unit)
    if folder.is_dir():
        reference_models(folder, unit)
    else:
        print(f"No data in {folder}: leaving out the reference models.", file=sys.stderr)
    growth = large_models(unit)
    hard_expressions(unit)
    peak = peak_megabytes(*models.separable(10**5))
    print(f"\nTen times the rows take {growth:.1f} times as long.")
    print(f"The separable model's check peaks at {peak:.0f} MB.")


if __name__ == "__main__":
    main()
