"""A short run of the fuzzer, and proof that it notices a wrong derivative rule."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from symlangevin._compiler.ir.functions import Sigmoid, Softplus
from symlangevin._compiler.pipeline import gradient_source
from tests.codegen import fuzzer


def test_random_expressions_with_bounds_checks():
    done = subprocess.run(
        [sys.executable, "-m", "tests.codegen.fuzzer", "12"],
        cwd=Path(__file__).parents[2],
        env={**os.environ, "NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "'kernels': 2" in done.stdout


def test_a_slightly_wrong_rule_is_caught(monkeypatch):
    cases = (fuzzer.draw(seed) for seed in range(1000, 2000))
    case = next(c for c in cases if "softplus(" in fuzzer.potential_of([c]).source)
    monkeypatch.setattr(Softplus, "fdiff", lambda self, _: 1.00001 * Sigmoid(self.args[0]))
    gradient_source.cache_clear()
    try:
        with pytest.raises(AssertionError, match="wrong gradient"):
            fuzzer.check([case], with_hessian=False)
    finally:
        monkeypatch.undo()
        gradient_source.cache_clear()
    fuzzer.check([case], with_hessian=False)
