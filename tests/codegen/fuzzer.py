"""Check compiled kernels against mpmath on random expressions.

    NUMBA_BOUNDSCHECK=1 python -m tests.codegen.fuzzer COUNT [FIRST_SEED [SMALL]]

Several expressions share a kernel, each on variables of its own, so each has its own part of the
gradient. In every other kernel each is also multiplied by a further variable, whose part of the
gradient is then that expression's value.
"""

import sys
import traceback
from collections import Counter
from dataclasses import dataclass, field
from unittest import mock

import numpy as np
import sympy as sp

import symlangevin as sl
from tests.codegen.expressions import DATA, Writer, d, n
from tests.codegen.oracle import Truth, Undefined
from tests.codegen.structures import StructureWriter

PER_KERNEL = 5
TOLERANCE = 1e-9
SIZED = {**DATA, n: 4, d: 3}


@dataclass
class Case:
    seed: int
    kind: str
    truth: Truth
    point: np.ndarray
    value: float
    gradient: np.ndarray


@dataclass
class Report:
    counts: Counter = field(default_factory=Counter)
    failures: list = field(default_factory=list)


def writer_of(seed, small=False):
    """Three seeds in seven have recurrences, factors or constraints."""
    return (StructureWriter if seed % 7 < 3 else Writer)(seed, small)


def draw(seed, weighted=False, small=False):
    """The first expression of this seed that has variables and a real value of moderate size."""
    writer, random = writer_of(seed, small), np.random.default_rng(seed)
    while True:
        try:
            expr = writer.valid()
        except (TypeError, ValueError, NotImplementedError):  # SymPy would not build it.
            continue
        variables = writer.variables(expr)
        if not variables or not all(map(_is_bound, expr.free_symbols)):
            continue
        if weighted:
            variables.append(sp.Symbol(f"weight{seed}"))
            expr = variables[-1] * expr
        bounds = {v: ends for v, ends in writer.bounds.items() if v in variables}
        digits = 700 if writer.kind == "extreme" else 70
        truth = Truth(expr, variables, SIZED, bounds, digits, writer.where, writer.constraints)
        point = random.uniform(-1.2, 1.2, truth.dim)
        try:
            value, gradient = truth.value(point), truth.gradient(point)
        except (Undefined, KeyError):
            continue
        if np.abs([value, *gradient]).max() < 1e7:
            return Case(seed, writer.label, truth, point, value, gradient)


def _is_bound(symbol):
    return str(symbol) not in ("i", "j", "k")


def potential_of(cases):
    """The angles' centres are left at 0, where the oracle has them."""
    truths = [case.truth for case in cases]
    options = {
        name: dict(pair for truth in truths for pair in getattr(truth, name).items())
        for name in ("bounds", "where", "constraints")
    }
    variables = [variable for truth in truths for variable in truth.variables]
    with mock.patch("symlangevin.potential.centred", lambda model: model):
        return sl.Potential(sp.Add(*(t.expr for t in truths)), variables, data=SIZED, **options)


def _compare(what, found, expected, scale):
    if not np.all(np.abs(found - expected) <= TOLERANCE * (1 + scale)):
        raise AssertionError(f"wrong {what}: {found} in place of {expected}")


def check(cases, with_hessian):
    model, point = potential_of(cases), np.concatenate([case.point for case in cases])
    cuts = np.cumsum([case.truth.dim for case in cases])[:-1]
    values = [case.value for case in cases]
    _compare("value", model.value(point), sum(values), np.abs(values).sum() / 100)
    for case, part in zip(cases, np.split(model.gradient(point), cuts), strict=True):
        _compare("gradient", part, case.gradient, np.abs(case.gradient).max())
    if with_hessian:
        parts = np.split(model.hessian(point) @ np.cos(7 * point), cuts)
        for case, part in zip(cases, parts, strict=True):
            expected = case.truth.hessian_times(case.point, np.cos(7 * case.point))
            _compare("Hessian", part, expected, 10 * np.abs([*expected, *case.gradient]).max())


def check_refused(seed):
    writer = writer_of(seed)
    while True:
        try:
            expr = writer.invalid()
            break
        except (TypeError, ValueError, NotImplementedError):
            continue
    variables = writer.variables(expr) or [writer.x]
    try:
        sl.Potential(
            expr, variables, data=SIZED, where=writer.where, constraints=writer.constraints
        )
    except sl.ModelError:
        return
    raise AssertionError(f"accepted {expr}, where {writer.where}, with {writer.constraints}")


def _failure(test, *args):
    try:
        test(*args)
    except Exception:
        return traceback.format_exc(limit=-3)
    return None


def _check_pack(cases, with_hessian, report):
    """Where a kernel fails, each of its expressions is tried alone, to name the culprit."""
    report.counts.update([case.kind for case in cases] + ["kernels"])
    report.counts["Hessians"] += len(cases) * with_hessian
    if together := _failure(check, cases, with_hessian):
        alone = [(case, _failure(check, [case], with_hessian)) for case in cases]
        found = [
            f"seed {c.seed}: {c.truth.expr} {c.truth.bounds} {c.truth.where}\n{why}"
            for c, why in alone
            if why
        ]
        report.failures += found or [f"seeds from {cases[0].seed}, only together:\n{together}"]


def run(count, first=0, small=False, on_progress=lambda report: None):
    """`count` expressions, one seed each. One in six is invalid."""
    report, size = Report(), PER_KERNEL + 1
    for start in range(first, first + count, size):
        *seeds, last = range(start, start + size)
        number = start // size
        cases = [draw(seed, number % 2, small) for seed in seeds]
        _check_pack(cases, number % 15 == 0, report)
        report.counts["invalid"] += 1
        if why := _failure(check_refused, last):
            report.failures.append(f"seed {last}, invalid:\n{why}")
        on_progress(report)
    return report


def main(count, first=0, small=0):
    shown = 0

    def show(report):
        nonlocal shown
        for failure in report.failures[shown:]:
            print(failure, flush=True)
        shown = len(report.failures)
        if report.counts["kernels"] % 50 == 0:
            print(dict(report.counts), flush=True)

    report = run(count, first, small, show)
    print(dict(report.counts), f"{len(report.failures)} failures")
    return bool(report.failures)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
