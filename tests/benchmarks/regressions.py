"""Time to a high accuracy on seven regressions, against three samplers, on one core.

    python -m tests.benchmarks.regressions [MODEL ...]

A peer is charged one warm-up, and its sampling time scaled by the ESS of its worst mean. With
control variates it gets ours, fitted for free on half of a long run and judged on the other half.
"""

import sys
from functools import partial

import arviz as az
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from symlangevin._engine.controls.regression import fit_least_squares
from symlangevin._engine.controls.variates import HIGHEST_DEGREE, feature_count, features_of
from symlangevin._engine.metrics.spectral import Spectral
from tests.benchmarks.peers import PEERS
from tests.benchmarks.timing import figure, one_core, timed
from tests.problems import FILES, load
from tests.support import attrs, column, fit

EPS, SEEDS = 0.001, 9


def ours(problem):
    """Median seconds and gradients of a whole default fit, check included, and the RMSE in eps."""
    (mean, sd, error), runs = problem.truth, []
    fit(problem.model, EPS, relative=True)
    for seed in range(SEEDS):
        unchecked = problem.model.with_data({})
        runs.append(timed(partial(fit, unchecked, EPS, relative=True, seed=seed)))
    results, times = zip(*runs, strict=True)
    assert all(attrs(result)["converged"] for result in results)
    squares = np.mean([(column(result, "mean") - mean) ** 2 for result in results], axis=0)
    rmse = np.sqrt(max(((squares - error**2) / (sd * EPS) ** 2).max(), 0))
    return np.median(times), np.median([attrs(result)["gradients"] for result in results]), rmse


def draws_needed(f, sd):
    """For the worst mean."""
    ess = az.ess(xr.Dataset({"f": (("chain", "draw", "k"), f[None])}), method="mean")["f"].values
    return (f.var(axis=0) * len(f) / ess / (EPS * sd) ** 2).max()


def with_controls(problem, f, degree):
    """Draws needed with control variates. Least squares uses up one for each coefficient."""
    x, half, size = f.copy(), len(f) // 2, feature_count(f.shape[1], degree)
    if problem.kind != "logistic":
        x[:, -1] = np.log(x[:, -1])
    metric = Spectral.of_factor(x.mean(axis=0), np.linalg.cholesky(np.cov(x.T)), np.inf)
    z, g = metric.to_z(x), metric.pull_back(problem.model._target.force(x)[1])
    controls = fit_least_squares(z[:half], g[:half], f[:half], degree)[0]
    features = features_of(z[half:], g[half:], controls.degree)
    rest = f[half:] - features @ controls.weights[: f.shape[1]].T
    return size + draws_needed(rest, problem.truth[1])


def peer_times(problem, peer):
    """Seconds to EPS as it is, and with our control variates."""
    (draws, warming, sampling), (mean, sd, _) = peer.chain(1000, 12_000), problem.truth
    assert (np.abs(draws.mean(axis=0) - mean) < 0.15 * sd).all(), "another model"
    counts = draws_needed(draws, sd), with_controls(problem, draws, HIGHEST_DEGREE)
    return [warming + sampling * count / len(draws) for count in counts]


def main(*names):
    titles = ["Model", "Ours", "Gradients", "RMSE/eps", *PEERS, "Lead", "A peer with our controls"]
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    leads = []
    for name in names or [name for name in FILES if name != "eight_schools"]:
        own = ours(problem := load(name))
        plain, controlled = np.transpose([peer_times(problem, k(problem)) for k in PEERS.values()])
        leads.append(plain.min() / own[0])
        cells = map(figure, [*own, *plain, leads[-1], controlled.min()])
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    print(f"The geometric mean of the lead is {figure(np.exp(np.log(leads).mean()))}.")


if __name__ == "__main__":
    with one_core(), threadpool_limits(1):
        main(*sys.argv[1:])
