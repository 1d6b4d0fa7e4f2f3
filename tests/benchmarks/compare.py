"""Time to a given accuracy, against the best samplers, on one core.

    python -m tests.benchmarks.compare [MODEL ...]

A peer is charged one warm-up, and its sampling time scaled by the ESS of its worst mean. With
control variates it gets ours, fitted for free on half of a long run and judged on the other half.
"""

import subprocess
import sys
import tempfile

import arviz as az
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from symlangevin._engine.controls import _features, feature_count, fit_least_squares
from tests.benchmarks.peers import PEERS
from tests.benchmarks.timing import best_of, one_core, seconds
from tests.problems import FILES, load, synthetic
from tests.support import attrs, column, fit

LOOSE = 0.03


def ours(problem, eps, runs):
    """Median seconds and gradients of a whole default fit, check included, and the RMSE in eps."""
    mean, sd, error = problem.truth
    times, results = [], []
    fit(problem.model, 0.3, relative=True, draws=0, **problem.options)
    for seed in range(runs):
        model = problem.model.with_data({})  # A copy, which has not been checked yet.
        options = {"relative": True, "seed": seed, **problem.options}
        times.append(seconds(lambda m=model, o=options: results.append(fit(m, eps, **o))))
    assert all(attrs(result)["converged"] for result in results)
    squares = np.mean([(column(result, "mean") - mean) ** 2 for result in results], axis=0)
    rmse = np.sqrt(np.maximum(squares - error**2, 0)) / sd / eps
    return np.median(times), np.median([attrs(r)["gradients"] for r in results]), rmse.max()


def draws_needed(f, sd, eps):
    ess = az.ess(xr.Dataset({"f": (("chain", "draw", "k"), f[None])}), method="mean")["f"].values
    return (f.var(axis=0) * len(f) / ess / (eps * sd) ** 2).max()


def quantities(problem, draws):
    if problem.kind != "schools":
        return draws
    return np.column_stack([draws[:, [-2]] + draws[:, [-1]] * draws[:, :-2], draws[:, -2:]])


def with_controls(problem, draws, f, eps):
    """Draws needed with the better of degrees 1 and 2. Least squares uses up one a coefficient."""
    x = draws.copy()
    if problem.kind != "logistic":
        x[:, -1] = np.log(x[:, -1])
    factor = np.linalg.cholesky(np.cov(x.T))
    z = np.linalg.solve(factor, (x - x.mean(axis=0)).T).T
    g, half, needed = problem.model._target.force(x)[1] @ factor, len(x) // 2, []
    for degree in (1, 2):
        size = feature_count(x.shape[1], degree)
        if size < half * 0.7:
            weights = fit_least_squares(z[:half], g[:half], f[:half], degree)[0].weights[
                : f.shape[1]
            ]
            rest = f[half:] - _features(z[half:], g[half:], degree) @ weights.T
            needed.append(size + draws_needed(rest, problem.truth[1], eps))
    return min(needed, default=np.inf)


def peer_times(problem, peer, eps):
    """Seconds to eps without and with control variates, and for its default run of 4 chains."""
    is_large = problem.name == "synthetic"
    draws, warming, sampling = peer.chain(*((150, 350) if is_large else (1000, 12000)))
    f, (mean, sd, _) = quantities(problem, draws), problem.truth
    assert (np.abs(f.mean(axis=0) - mean) < (0.5 if is_large else 0.15) * sd).all(), "another model"
    each = sampling / len(draws)
    plain = warming + each * draws_needed(f, sd, eps)
    controlled = warming + each * with_controls(problem, draws, f, eps)
    # Four chains of 1,000 draws would take the large model many minutes, so that is scaled.
    default = 4 * (warming + 1000 * each) if is_large else best_of(2, peer.default_run)[0]
    return plain, min(plain, controlled), default


def compare(problem):
    is_large = problem.name == "synthetic"
    eps, runs = (0.01, 2) if is_large else (0.001, 20)
    time, gradients, rmse = ours(problem, eps, runs)
    loose = ours(problem, LOOSE, 1 if is_large else 5)[0]
    times = np.array([peer_times(problem, peer(problem), eps) for peer in PEERS.values()])
    plain, controlled, default = times.min(axis=0)
    peers = "".join(f"{t:9.3g}" for t in times[:, 0])
    print(
        f"{problem.name:14}{eps:6}{time:8.3g}{gradients:10.3g}{rmse:9.2f}{peers}{plain / time:8.3g}"
        f"{controlled:9.3g}{controlled / time:7.3g}{loose:9.3g}{default:9.3g}{loose / default:7.2f}",
        flush=True,
    )
    return plain / time


def whole_processes(folder):
    """A new process that imports, builds and samples `heart`. Each runs twice, to warm its caches."""
    setup = "from tests.problems import load; from tests.support import fit; p = load('heart'); "
    scripts = {"symlangevin": f"{setup}fit(p.model, {LOOSE}, relative=True)"}
    raw = "import numpy as np, types; from tests.benchmarks.peers import PEERS; "
    raw += "p = types.SimpleNamespace(name='heart', kind='logistic', **np.load(%r)); "
    problem, path = load("heart"), f"{folder}/heart.npz"
    np.savez(path, X=problem.X, y=problem.y)
    scripts |= {name: f"{raw % path}PEERS[{name!r}](p).default_run()" for name in PEERS}
    for name, script in scripts.items():
        command = [sys.executable, "-c", script]
        (time,) = best_of(2, lambda c=command: subprocess.run(c, check=True, capture_output=True))
        print(f"Whole process, heart, {name}: {time:.2f} s", flush=True)


def main(*names):
    print(
        "model            eps  ours s gradients rmse/eps   stanli   nutpie  numpyro    lead"
        "  with CV   lead ours .03  default  ratio"
    )
    leads = {}
    for name in names or [*FILES, "synthetic"]:
        leads[name] = compare(synthetic(10**5, 100) if name == "synthetic" else load(name))
    regressions = [lead for name, lead in leads.items() if name != "eight_schools"]
    if not names:
        print(f"Geometric mean over the regressions: {np.exp(np.log(regressions).mean()):.0f}")
        with tempfile.TemporaryDirectory() as folder:
            whole_processes(folder)


if __name__ == "__main__":
    with one_core(), threadpool_limits(1):
        main(*sys.argv[1:])
