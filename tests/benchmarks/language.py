"""Gradients through recurrences, factors and ODEs, against stanli and LAPACK, on one core.

    python -m tests.benchmarks.language [peer] [lapack] [length]

The comparison with stanli needs the `peers` extra.
"""

import ctypes
import sys
from functools import partial
from unittest import mock

import numpy as np
from numba import njit
from scipy.linalg import lapack as routines
from threadpoolctl import threadpool_limits

from symlangevin._compiler.pipeline import gradient_kernel
from symlangevin._engine import driver
from symlangevin._fit.settings import read_start
from symlangevin._runtime import kernel
from symlangevin._runtime.lanes import WIDTH
from tests.benchmarks.scaling import peak_megabytes
from tests.benchmarks.timing import best_of, one_core
from tests.problems import script
from tests.support import fit

CALLS = 64
GARCH = """
data { int n; vector[n] y; }
parameters { real mu; real<lower=0> w; real<lower=0, upper=1> a; real<lower=0, upper=1 - a> b; }
model { vector[n] h; vector[n] shock = w + a * square(y - mu); h[1] = 1;
        for (t in 2:n) h[t] = shock[t - 1] + b * h[t - 1];
        y ~ normal(mu, sqrt(h)); }"""
RESCALED_PASS = """
data { int n; vector[n] y; }
parameters { array[2] simplex[2] P; positive_ordered[2] mu; }
model { vector[n] one = exp(-0.5 * square(y - mu[1]));
        vector[n] two = exp(-0.5 * square(y - mu[2]));
        vector[n] whole; real share = one[1] / (one[1] + two[1]); whole[1] = one[1] + two[1];
        for (t in 2:n) { real prior = P[2, 1] + share * (P[1, 1] - P[2, 1]);
          whole[t] = prior * one[t] + (1 - prior) * two[t]; share = prior * one[t] / whole[t]; }
        mu ~ normal([3, 10], 1); target += sum(log(whole)); }"""
FORWARD_PASS = """
data { int n; vector[n] y; }
parameters { array[2] simplex[2] P; positive_ordered[2] mu; }
model { array[2] vector[2] M = log(P); vector[2] f = -0.5 * square(y[1] - mu);
        for (t in 2:n) { vector[2] g;
          for (k in 1:2) g[k] = log_sum_exp(f[1] + M[1, k], f[2] + M[2, k]);
          f = g - 0.5 * square(y[t] - mu); }
        mu ~ normal([3, 10], 1); target += log_sum_exp(f); }"""
LATENT_PROCESS = """
data { int n; array[n] real x; array[n] int y; }
parameters { real<lower=0> height; real<lower=0> reach; vector[n] z; }
model { height ~ normal(0, 2); reach ~ gamma(25, 4); z ~ std_normal();
  y ~ poisson_log(cholesky_decompose(add_diag(gp_exp_quad_cov(x, height, reach), 1e-10)) * z); }"""
PREDATORS = """
functions { vector rates(real t, vector z, vector c) {
  return [(c[1] - c[2] * z[2]) * z[1], (c[4] * z[1] - c[3]) * z[2]]'; } }
data { int n; array[n] real times; array[n, 2] real counts; }
parameters { vector<lower=0>[4] c; vector<lower=0>[2] start; vector<lower=0>[2] sigma; }
model { array[n] vector[2] path = ode_rk45_tol(rates, start, 0, times, 1e-5, 1e-3, 500, c);
        c ~ normal([1, 0.05, 1, 0.05], [0.5, 0.05, 0.5, 0.05]);
        sigma ~ lognormal(-1, 1); start ~ lognormal(log(10), 1);
        for (k in 1:2) counts[:, k] ~ lognormal(log(path[:, k]), sigma[k]); }"""
MODELS = {
    "garch": (200, [GARCH]),
    "hidden_markov": (100, [FORWARD_PASS, RESCALED_PASS]),
    "latent_process": (11, [LATENT_PROCESS]),
    "predators": (20, [PREDATORS]),
}
"""With posteriordb's sizes, and its tolerances for the ODE. Each spelling is timed."""


@njit
def _repeat(count, function, *args):
    status = 0
    for _ in range(count):
        status += function(*args)
    return status


def our_calls(model, point, count=1, steps=None):
    """So many calls of sixteen gradients each."""
    inner = model._model if steps is None else model._model.with_choices(steps=steps)
    force = gradient_kernel(inner.potential, inner.binding)
    x, out, value = (kernel.rows(size) for size in (model.dim, model.dim, 1))
    x[:] = np.reshape(point, (-1, 1))
    call = partial(force.compiled(), x, x, out, value, False, *kernel.prepared(force, WIDTH)[1:])
    return lambda: [call() for _ in range(count)]


def their_calls(code, data, values):
    """`CALLS` gradients, from compiled code, so that Python's overhead is not counted."""
    import stanli

    model = stanli.Model(stan_code=code, data=data, fast_math=True)
    arrays = np.array(model.unconstrain(values)), np.empty(1), np.empty(model.n_unconstrained)
    kind = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 4)
    function = ctypes.cast(stanli._lib.stanli_grad, kind)

    def call():
        handle = ctypes.cast(model._m, ctypes.c_void_p).value
        assert _repeat(CALLS, function, handle, *(a.ctypes.data for a in arrays)) == 0

    return call


def peer():
    """At one draw of the law, with the steps that a fit at eps = 0.02 chooses."""
    for name, (size, spellings) in MODELS.items():
        model, data = script(name).build(size), script(name).simulate(size)
        with mock.patch.object(driver, "outcome_of", wraps=driver.outcome_of) as seen:
            draws = fit(model, 0.02, relative=True, draws=250)["posterior"]
        steps = seen.call_args.args[0].tuning.steps
        values = {key: draws[key].values[0, 0].tolist() for key in draws.data_vars}
        point = read_start(values, model._model)
        calls = [their_calls(code, {"n": size, **data}, values) for code in spellings]
        ours, *theirs = best_of(40, our_calls(model, point, CALLS, steps and steps.steps), *calls)
        ratios = ", ".join(f"{WIDTH * time / ours:.1f}" for time in theirs)
        print(f"{name}: {ours / CALLS / WIDTH * 1e6:.2f} us; stanli takes {ratios} times that")


def lapack(points=200):
    process = script("gaussian_process")
    model, inputs = process.build(points), process.simulate(points)["x"]
    matrix = np.asfortranarray(
        np.exp(-(np.subtract.outer(inputs, inputs) ** 2) / 2) + np.eye(points)
    )

    def plain():
        for _ in range(WIDTH):
            routines.dpotri(routines.dpotrf(matrix, lower=1, clean=0)[0], lower=1, overwrite_c=1)

    ours, theirs = (t / WIDTH for t in best_of(30, our_calls(model, np.zeros(3)), plain))
    print(f"A Gaussian process on {points} points: {ours * 1e6:.0f} us, ", end="")
    print(f"{ours / theirs:.2f} times LAPACK's factor and inverse")


def length():
    for name, short in (("garch", 10**4), ("hidden_markov", 10**4), ("predators", 10**3)):
        calls, peaks = [], []
        for size in (short, 10 * short):
            model = script(name).build(size)
            our_calls(model, point := np.full(model.dim, -1.0))
            call, peak = peak_megabytes(partial(our_calls, model, point))
            calls.append(call)
            peaks.append(peak)
        small, large = best_of(9, *calls)
        print(
            f"Ten times {name}, from {short:,}: {large / small:.1f} times the time, "
            f"{peaks[1] / peaks[0]:.1f} times the memory ({peaks[0]:.1f} MB)"
        )


if __name__ == "__main__":
    with one_core(), threadpool_limits(1):
        for chosen in sys.argv[1:] or ["peer", "lapack", "length"]:
            globals()[chosen]()
