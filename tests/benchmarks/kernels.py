"""The kernels against plain Numba loops and against BLAS, on one core.

python -m tests.benchmarks.kernels
"""

import math

import numpy as np
from numba import njit
from threadpoolctl import threadpool_limits

from symlangevin._runtime.kernel import rows
from symlangevin._runtime.lanes import WIDTH
from tests.benchmarks.timing import best_of, one_core
from tests.problems import load
from tests.support import attrs, fit

CALLS = 100


@njit(fastmath=True)
def plain_gradient(X, y, beta, out, repeats):
    for _ in range(repeats):
        out[:] = beta
        for i in range(X.shape[0]):
            eta = 0.0
            for j in range(X.shape[1]):
                eta += X[i, j] * beta[j]
            residual = 1 / (1 + math.exp(-eta)) - y[i]
            for j in range(X.shape[1]):
                out[j] += residual * X[i, j]


@njit(fastmath=True)
def plain_level(rng, dim, step, skip, steps, coupled):
    """One level of the paper's estimator, for |x| under a standard normal."""
    fine, coarse, total, noise = np.zeros(dim), np.zeros(dim), 0.0, math.sqrt(2 * step)
    for k in range(steps):
        a = b = 0.0
        for j in range(dim):
            a, b = a + fine[j] ** 2, b + coarse[j] ** 2
            first = noise * rng.standard_normal()
            fine[j] += first - step * fine[j]
            if coupled:
                second = noise * rng.standard_normal()
                fine[j] += second - step * fine[j]
                coarse[j] += first + second - 2 * step * coarse[j]
        if k >= skip:
            total += math.sqrt(a) - math.sqrt(b)
    return total / (steps - skip)


def german_credit():
    problem = load("german_credit")
    (n, d), kernel, beta = problem.X.shape, problem.model._target.force, problem.reference[0]
    x, out, value, work, plain_out = rows(d), rows(d), rows(1), rows(kernel.work_rows), np.empty(d)
    x[:], function = beta[:, None], kernel.compiled()
    left, right, product = np.ones((3, 600, 600))

    def ours():
        for _ in range(CALLS):
            function(x, x, out, value, False, kernel.reals, kernel.sizes, work)

    def plain():
        plain_gradient(problem.X, problem.y, beta, plain_out, 4 * CALLS)

    mine, theirs, blas = best_of(60, ours, plain, lambda: np.matmul(left, right, out=product))
    np.testing.assert_allclose(out[:, 0], plain_out, atol=1e-9)
    mine, theirs = mine / (CALLS * WIDTH), theirs / (4 * CALLS)
    products = blas * (4 * n * d) / (2 * 600**3)
    print(f"German credit gradient: {mine * 1e6:.2f} us")
    print(f"  a plain Numba loop: {theirs * 1e6:.2f} us, {theirs / mine:.2f} times as long")
    print(
        f"  its two products at the dgemm rate: {products * 1e6:.2f} us; "
        f"ours is {mine / products:.2f} times that"
    )
    counts = [attrs(fit(problem.model, 1e-3, relative=True, seed=s))["gradients"] for s in range(5)]
    print(
        f"  gradients per effective sample at eps = 0.001, all counted: {np.mean(counts) / 1e6:.3f}"
    )


def single_path():
    from _experiments import NORM, gaussian_norm, unit_plan
    from ornstein_uhlenbeck import build

    model, plan, rng = build(1000), unit_plan(1000, 0.1), np.random.default_rng(0)

    def ours():
        fit(model, 0.1, schedule=plan, observables=NORM, x0=np.zeros(1000), draws=0)

    def plain():
        total = 0.0
        for r, (step, horizon) in enumerate(zip(plan.steps, plan.horizons, strict=True)):
            stride = 2 * step if r else step
            total += plain_level(
                rng, 1000, step, int(plan.warmup / stride), int(horizon / stride), r > 0
            )
        assert abs(total - gaussian_norm(1000)) < 0.1

    mine, theirs = best_of(4, ours, plain)
    print(f"The paper's d = 1000, eps = 0.1 row: {mine:.2f} s")
    print(
        f"  a plain Numba loop on NumPy's Generator: {theirs:.2f} s, "
        f"{theirs / mine:.2f} times as long"
    )


if __name__ == "__main__":
    with one_core(), threadpool_limits(1):
        german_credit()
        single_path()
