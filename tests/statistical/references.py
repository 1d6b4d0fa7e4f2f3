"""Accuracy on the public posteriors, on hard targets and on large models.

    python -m tests.statistical.references [NAME ...]

Each name is a function here. `hierarchical` and `volatility` need the `peers` extra.
"""

import resource
import sys
import time
from collections import Counter

import arviz as az
import numpy as np
import sympy as sp
from scipy import special

import symlangevin as sl
from tests import structured
from tests.problems import FILES, load
from tests.statistical import targets
from tests.support import attrs, column, fit


def logistic(eps=0.003, seeds=20):
    for name in ("heart", "german_credit"):
        problem = load(name)
        mean, sd, _ = problem.reference
        results = [fit(problem.model, eps, relative=True, seed=seed) for seed in range(seeds)]
        errors = np.array([column(result, "mean") - mean for result in results]) / sd / eps
        tables = [az.summary(result, round_to="none") for result in results]
        print(
            f"{name}: worst RMSE {np.sqrt((errors**2).mean(axis=0)).max():.2f} eps; over all "
            f"seeds, sd off by {max(abs(t['sd'] / sd - 1).max() for t in tables):.1%}, "
            f"R-hat {max(t['r_hat'].max() for t in tables):.4f}, "
            f"bulk ESS {min(t['ess_bulk'].min() for t in tables):.0f}"
        )


def published():
    for name in FILES:
        problem = load(name)
        result, (mean, _, mcse) = (
            fit(problem.model, 0.01, relative=True, **problem.options),
            problem.reference,
        )
        score = np.abs(column(result, "mean") - mean) / np.hypot(column(result, "rmse"), mcse)
        notes = attrs(result)
        print(
            f"{name}: converged {notes['converged']}, {notes['estimator']}, "
            f"{score.max():.1f} errors off"
        )


def hard(seeds=20):
    for make in targets.TRAPS:
        case, verdicts, longest = make(), Counter(), 0.0
        for seed in range(seeds):
            began = time.perf_counter()
            result = fit(case.model, 0.05, seed=seed, reparametrize=False)
            longest = max(longest, (time.perf_counter() - began) * (seed > 0))
            error = np.abs(column(result, "mean")[0] - case.mean) / column(result, "rmse")[0]
            right = "right" if error < 4 else "WRONG"
            verdicts[right if attrs(result)["converged"] else attrs(result)["reason"][:22]] += 1
        print(f"{make.__name__}: {dict(verdicts)}, at most {longest:.1f} s", flush=True)


def separable(dim=10**5):
    potential = sp.Sum(targets.log_gamma(targets.v[targets.i], 30), targets.ALL)
    began = time.perf_counter()
    result = fit(
        sl.Potential(potential, targets.v, data={"d": dim}), 0.05, relative=True, draws=0, cores=2
    )
    errors = (column(result, "mean") - special.digamma(30)) / np.sqrt(special.polygamma(1, 30))
    print(
        f"d = {dim:,}: converged {attrs(result)['converged']}, "
        f"RMSE {np.sqrt((errors**2).mean()) / 0.05:.2f}"
        f" eps, {time.perf_counter() - began:.0f} s, "
        f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB"
    )


def hierarchical(groups=1996):
    import stanli
    from varying_intercept import build, simulate

    data, began = simulate(groups), time.perf_counter()
    result = fit(build(groups), 0.03, relative=True)
    took = time.perf_counter() - began
    code = """data { int n; int groups; array[n] int g; vector[n] x; vector[n] y; }
    parameters { vector[groups] a; real mu; real<lower=0> tau; real slope; real<lower=0> sigma; }
    model { mu ~ normal(0, 5); slope ~ normal(0, 5); tau ~ normal(0, 2); sigma ~ normal(0, 2);
            a ~ normal(mu, tau); y ~ normal(a[g] + slope * x, sigma); }"""
    given = {"n": len(data["y"]), "groups": groups, "g": data["group"].astype(int) + 1}
    nuts = stanli.Model(
        stan_code=code, data={**given, "x": data["x"], "y": data["y"]}, fast_math=True
    )
    table = nuts.sample(chains=2, samples=5000, refresh=0).summary()
    scores = (column(result, "mean") - table.mean) / np.hypot(
        column(result, "rmse"), table.mcse_mean
    )
    print(
        f"{len(scores)} unknowns: converged {attrs(result)['converged']} in {took:.0f} s; "
        "against 10,000 "
        f"NUTS draws, root mean square {np.sqrt((scores**2).mean()):.2f} and largest "
        f"{np.abs(scores).max():.1f} combined errors; sd off by at most "
        f"{np.abs(column(result, 'sd') / table.sd - 1).max():.1%}"
    )


def chains_and_lattices(eps=0.02):
    for make, size in ((structured.chain, 10**4), (structured.lattice, 100)):
        for is_poisson in (True, False):
            model, truth = make(size, is_poisson=is_poisson)
            result = fit(model, eps, relative=True)
            gaps = np.abs(column(result, "mean") - truth) / column(result, "sd")
            print(
                f"{make.__name__}, {'Poisson' if is_poisson else 'Gaussian'}: converged "
                f"{attrs(result)['converged']}, {attrs(result)['gradients']:,} gradients",
                "" if is_poisson else f"at most {gaps.max():.1g} sd from a sparse solve",
                flush=True,
            )


def volatility(days=3000, seeds=3):
    import stanli

    code = """data { int n; vector[n] y; }
    parameters { real mu; real<lower=-1, upper=1> phi; real<lower=0> sigma; vector[n] z; }
    transformed parameters { vector[n] h = z * sigma; h[1] /= sqrt(1 - phi^2);
                             for (t in 2:n) h[t] += phi * h[t - 1]; h += mu; }
    model { mu ~ normal(0, 10); sigma ~ normal(0, 2);
            z ~ std_normal(); y ~ normal(0, exp(h / 2)); }"""
    data = {"n": days, "y": structured.volatility_data(days)}
    nuts = stanli.Model(stan_code=code, data=data, fast_math=True)
    table = nuts.sample(chains=1, warmup=500, samples=5000, refresh=0, seed=1).summary()
    ours = np.r_[:3, 3 + days : 3 + 2 * days]
    for seed in range(1, seeds + 1):
        result = fit(structured.volatility(days), 0.02, relative=True, seed=seed, max_seconds=60)
        errors = np.hypot(column(result, "rmse"), table.mcse_mean[ours])
        scores = (column(result, "mean") - table.mean[ours]) / errors
        print(
            f"volatility: converged {attrs(result)['converged']}, "
            f"{attrs(result)['gradients']:,} gradients; against 5,000 NUTS draws, root mean square "
            f"{np.sqrt((scores**2).mean()):.2f}, largest {np.abs(scores).max():.1f} errors",
            flush=True,
        )


if __name__ == "__main__":
    everything = separable, logistic, published, hard, chains_and_lattices, hierarchical, volatility
    for chosen in [globals()[name] for name in sys.argv[1:]] or everything:
        chosen()
