"""Models past a limit are refused under a memory cap; those just inside one work."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

from symlangevin._compiler.ir.calculus import directional
from symlangevin._compiler.ir.evaluate import Grid
from symlangevin._compiler.limits import MAX_DEPTH
from symlangevin._compiler.pipeline import gradient_source, potential_model
from tests.codegen.oracle import Truth
from tests.symbolic.symbols import x

pytest.importorskip("resource")
from tests.symbolic.oversized import nested  # noqa: E402

MESSAGES = {
    "dimension": "limit is 2,000,000",
    "depth": "more than 100 deep",
    "repeats": "5,000,000 with repeats",
    "parts": "1,000,000 distinct parts",
    "operations": "10,000 operations",
    "loops": "more than 12 sums",
    "branches": "more than 64 conditions",
    "one loop": "1,000,000,000 terms",
    "work": "steps for one evaluation",
    "ragged work": "steps for one evaluation",
    "work in a limit": "steps for one evaluation",
    "buffer": "limit is 30,000,000",
    "inverse": "up to 5,000",
    "outputs": "With pairs",
    "growth": "grows past the limit",
    "flow": "loops and branches",
    "tree of products": "accepted",
    "data": "y has 10,000,000,000 entries",
}


@pytest.fixture(scope="module")
def outcomes():
    done = subprocess.run(
        [sys.executable, "-m", "tests.symbolic.oversized"],
        cwd=Path(__file__).parents[2],
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-2000:]
    return json.loads(done.stdout)


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_each_limit_refuses_within_two_gigabytes(outcomes):
    assert outcomes.keys() == MESSAGES.keys()
    for name, message in MESSAGES.items():
        assert message in outcomes[name]["message"]


@pytest.mark.parametrize(
    ("step", "levels"),
    [
        (lambda e, k: sp.sin(e, evaluate=False), 1),
        (lambda e, k: 1 - x * e, 2),
        (lambda e, k: sp.log(1 + sp.exp(e, evaluate=False), evaluate=False), 3),
    ],
)
def test_the_deepest_expression_allowed_does_not_overflow_the_stack(step, levels):
    expr = nested(step, (MAX_DEPTH - 1) // levels)
    model = potential_model(expr, x)
    value = Grid(model.binding, np.array([0.4]).__getitem__).value(model.potential)
    assert value == pytest.approx(Truth(expr, [x]).value([0.4]))
    assert "add_to(out" in gradient_source(model.potential)[0].text
    assert "auxiliary, 0" in gradient_source(directional(model.potential))[0].text
