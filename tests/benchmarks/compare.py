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

from symlangevin._engine.controls.regression import fit_least_squares
from symlangevin._engine.controls.variates import feature_count, features_of
from symlangevin._engine.metrics.spectral import Spectral
from tests.benchmarks.peers import PEERS
from tests.benchmarks.timing import best_of, one_core, seconds
from tests.problems import FILES, load, synthetic
from tests.support import attrs, column, fit

EPS, LOOSE = 0.001, 0.03


def ours(problem, eps, runs, **options):
    """Median seconds and gradients of a whole default fit, check included, and the RMSE in eps."""
    mean, sd, error = problem.truth
    times, results = [], []
    for seed in range(runs):
        model = problem.model.with_data({})  # A copy, which has not been checked yet.
        chosen = {"relative": True, "seed": seed, **problem.options, **options}
        times.append(seconds(lambda m=model, o=chosen: results.append(fit(m, eps, **o))))
    assert all(attrs(result)["converged"] for result in results)
    squares = np.mean([(column(result, "mean") - mean) ** 2 for result in results], axis=0)
    scaled = (squares - error**2) / (sd * eps) ** 2
    rmse = np.sqrt(max(scaled.max() if runs > 1 else scaled.mean(), 0))
    share = np.mean([attrs(result)["estimator"] == "mlpa" for result in results])
    return np.median(times), np.median([attrs(r)["gradients"] for r in results]), rmse, share


def draws_needed(f, sd):
    """For the worst mean. A short run's worst ESS is mostly noise, so there the average counts."""
    ess = az.ess(xr.Dataset({"f": (("chain", "draw", "k"), f[None])}), method="mean")["f"].values
    needed = f.var(axis=0) * len(f) / ess / (EPS * sd) ** 2
    return needed.max() if len(f) > 1000 else needed.mean()


def quantities(problem, draws):
    if problem.kind != "schools":
        return draws
    return np.column_stack([draws[:, [-2]] + draws[:, [-1]] * draws[:, :-2], draws[:, -2:]])


def with_controls(problem, draws, f, degree):
    """Draws needed with control variates. Least squares uses up one for each coefficient."""
    x, half, size = draws.copy(), len(draws) // 2, feature_count(draws.shape[1], degree)
    if size > half / 2:
        return np.nan
    if problem.kind != "logistic":
        x[:, -1] = np.log(x[:, -1])
    metric = Spectral.of_factor(x.mean(axis=0), np.linalg.cholesky(np.cov(x.T)), np.inf)
    z, g = metric.to_z(x), metric.pull_back(problem.model._target.force(x)[1])
    controls = fit_least_squares(z[:half], g[:half], f[:half], degree)[0]
    features = features_of(z[half:], g[half:], controls.degree)
    rest = f[half:] - features @ controls.weights[: f.shape[1]].T
    return size + draws_needed(rest, problem.truth[1])


def peer_times(problem, peer):
    """Seconds to EPS with no controls and those of each degree, and for a default run."""
    is_large = problem.name == "synthetic"
    draws, warming, sampling = peer.chain(*((100, 150) if is_large else (1000, 12000)))
    f, (mean, sd, _) = quantities(problem, draws), problem.truth
    assert (np.abs(f.mean(axis=0) - mean) < (0.7 if is_large else 0.15) * sd).all(), "another model"
    each = sampling / len(draws)
    counts = [draws_needed(f, sd), *(with_controls(problem, draws, f, k) for k in (1, 2, 3))]
    # Four chains of 1,000 draws would take the large model many minutes, so that is scaled.
    if is_large:
        default = 4 * (warming + 1000 * each)
    else:
        default = best_of(1 + isinstance(peer, PEERS["numpyro"]), peer.default_run)[0]
    return [*(warming + each * count for count in counts), default]


def compare(problem):
    is_large = problem.name == "synthetic"
    warm = synthetic(50, 2) if is_large else problem
    fit(warm.model, 0.3, relative=True, **warm.options)
    time, gradients, rmse, share = ours(problem, EPS, 1 if is_large else 20)
    loose = ours(problem, LOOSE, 1 if is_large else 3)[0]
    adjusted = np.nan if is_large else ours(problem, EPS, 3, estimator="mala-average")[0]
    times = np.array([peer_times(problem, peer(problem)) for peer in PEERS.values()])
    plain, *controlled, default = times.min(axis=0)
    numbers = [time, gradients, rmse, share, *times[:, 0], plain / time, *controlled, adjusted]
    cells = "".join(f"{number:10.3g}" for number in [*numbers, loose, default])
    print(f"{problem.name:14}{cells}", flush=True)
    return plain / time


def whole_processes(folder):
    """A new process that imports, builds and samples `heart`. The better of two runs counts."""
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
    titles = [
        "ours",
        "gradients",
        "rmse/eps",
        "mlpa",
        *PEERS,
        "lead",
        "peer CV1",
        "peer CV2",
        "peer CV3",
    ]
    print(f"{'model':14}", *(f"{t:>9}" for t in [*titles, "ours MALA", "ours .03", "peer 4x1k"]))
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
