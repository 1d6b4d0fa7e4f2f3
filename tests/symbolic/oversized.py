"""Build models past each limit under a memory cap, and print how each was refused, as JSON."""

import json
import resource
import time

import numpy as np
import sympy as sp

import symlangevin as sl
from symlangevin._compiler.pipeline import arrays_model, gradient_kernel, potential_model
from tests.symbolic.symbols import beta, d, i, j, n, x, y, z


def nested(step, count):
    expr = x
    for level in range(count):
        expr = step(expr, level)
    return expr


def _loops(count):
    indexes = sp.symbols(f"k:{count}", integer=True)
    return nested(lambda e, k: sp.Sum(sp.sin(e + indexes[k]), (indexes[k], 0, 1)), count)


def _unlike(count):
    return sp.Add(*(sp.Pow(x + z, sp.Rational(1, k + 2), evaluate=False) for k in range(count)))


def _wide(count):
    return sp.Add._from_args((x, z) * (count // 2 + 1), is_commutative=True)


def _many_sums():
    return sum(sp.Sum(sp.sin(i * x**k), (i, 0, k)) for k in range(2, 260))


def _kernel(*args):
    model = potential_model(*args)
    return gradient_kernel(model.potential, model.binding)


def _potential(expr, variables=x, data=None):
    return sl.Potential(expr, variables, data=data)


def _observable(expr, data):
    return arrays_model(potential_model(x**2 * y[0], x, data), {"pairs": expr})


def _tree(factors):
    half = len(factors) // 2
    return sp.MatMul(_tree(factors[:half]), _tree(factors[half:])) if half else factors[0]


def _trace_of_a_tree(count):
    matrices = [sp.MatrixSymbol(f"M{k}", 2, 2) for k in range(count)]
    values = np.eye(2) + np.random.default_rng(0).normal(0, 0.1, (count, 2, 2))
    model = sl.Potential(sp.Trace(_tree(matrices)), matrices)
    first = np.linalg.multi_dot(values[1:]).T
    np.testing.assert_allclose(model.gradient(values.ravel())[:4], first.ravel(), rtol=1e-11)


def _log_sums(count):
    k = sp.symbols(f"k:{count}", integer=True)
    inner = nested(lambda e, r: sp.log(sp.Sum(sp.exp(k[r] * sp.sin(e)), (k[r], 1, 2))), count)
    return sp.Add(*(sp.sin(inner + shift) for shift in range(4)))


M, u = sp.OneMatrix(d, d) + sp.Identity(d), sp.MatrixSymbol("u", d, 1)
CASES = {
    "dimension": lambda: (_potential, sp.Sum(beta[j] ** 2, (j, 0, d - 1)), beta, {d: 10**12}),
    "depth": lambda: (_potential, nested(lambda e, _: sp.Pow(e, z, evaluate=False), 5000), [x, z]),
    "repeats": lambda: (_potential, nested(lambda e, _: sp.Pow(e, e, evaluate=False), 60)),
    "parts": lambda: (_potential, _wide(1_000_001)),
    "operations": lambda: (_potential, _unlike(12_000), [x, z]),
    "loops": lambda: (_potential, _loops(13)),
    "branches": lambda: (
        _potential,
        sp.Piecewise(*((x**k, sp.Eq(z, k)) for k in range(70)), evaluate=False),
        x,
        {z: 1},
    ),
    "one loop": lambda: (_potential, sp.Sum(sp.sin(i * x), (i, 0, 2 * 10**9))),
    "work": lambda: (_potential, sp.Sum(sp.sin(i * j * x), (i, 0, 10**6), (j, 0, 10**6))),
    "ragged work": lambda: (_potential, sp.Sum(sp.sin(j * x), (j, 0, i), (i, 0, 10**8))),
    "work in a limit": lambda: (_potential, sp.Sum(j * x, (j, 0, sp.Sum(i % 2, (i, 0, 10**11))))),
    "buffer": lambda: (_kernel, sp.Sum(sp.exp(sp.sin(j * x) * i), (j, 0, 10**9 - 1), (i, 0, 1)), x),
    "inverse": lambda: (_potential, u.T * sp.Inverse(M) * u, u, {d: 10**5}),
    "outputs": lambda: (_observable, x * y[i] * y[j], {y: np.ones(10**5)}),
    "growth": lambda: (_kernel, _log_sums(11), x),
    "flow": lambda: (_kernel, sp.sin(_many_sums()), x),
    "tree of products": lambda: (_trace_of_a_tree, 100),
    "data": lambda: (_potential, sp.Sum(x * y[i], (i, 0, n - 1)), x, {y: range(10**10)}),
}


def main():
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
    outcomes = {}
    for name, case in CASES.items():
        build, *args = case()
        start = time.process_time()
        try:
            build(*args)
            message = "accepted"
        except sl.ModelError as error:
            message = str(error)
        outcomes[name] = {"message": message, "seconds": round(time.process_time() - start, 3)}
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main()
