"""Each posterior in PyMC, in each of its forms."""

import inspect
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from tests.benchmarks.posteriors.tables import FACTORS


def forms(name):
    has_two = "centred" in inspect.signature(globals()[name]).parameters
    return ["centred", "non-centred"] if has_two else ["as published"]


def model(name, form, table):
    options = {} if form == "as published" else {"centred": form == "centred"}
    with pm.Model() as made:
        globals()[name](SimpleNamespace(**table), **options)
    return made


def _effect(name, mean, sd, size, centred):
    if centred:
        return pm.Normal(name, mean, sd, shape=size)
    return pm.Deterministic(name, mean + sd * pm.Normal(f"{name}_z", shape=size))


def _raw_effect(name, mean, sd, size, centred):
    """Where it is the standardised effect that has the name."""
    if not centred:
        return mean + sd * pm.Normal(name, shape=size)
    effect = pm.Normal(f"{name}_scaled", mean, sd, shape=size)
    pm.Deterministic(name, (effect - mean) / sd)
    return effect


def eight_schools(t, centred):
    theta = _effect("theta", pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5), t.J, centred)
    pm.Normal("y", theta, t.sigma, observed=t.y)


def pilots(t, centred):
    a, b = (
        _effect(n, 10 * pm.Normal(f"mu_{n}"), pm.Uniform(f"sigma_{n}", 0, 100), size, centred)
        for n, size in [("a", t.n_groups), ("b", t.n_scenarios)]
    )
    mean = a[t.group_id - 1] + b[t.scenario_id - 1]
    pm.Normal("y", mean, pm.Uniform("sigma_y", 0, 100), observed=t.y)


def seeds(t, centred):
    columns = {"0": 1, "1": t.x1, "2": t.x2, "12": t.x1 * t.x2}
    eta = sum(pm.Normal(f"alpha{key}", 0, 1000) * x for key, x in columns.items())
    eta += _effect("b", 0, pm.Gamma("tau", 0.001, 0.001) ** -0.5, t.I, centred)
    pm.Binomial("y", t.N, logit_p=eta, observed=t.n)


def poisson_glmm(t, centred):
    ends = {"alpha": (-20, 20), "beta1": (-10, 10), "beta2": (-10, 20), "beta3": (-10, 10)}
    eta = sum(pm.Uniform(key, *ends[key], initval=0) * t.year**p for p, key in enumerate(ends))
    eta += _effect("eps", 0, pm.Uniform("sigma", 0, 5), t.n, centred)
    pm.Poisson("y", pt.exp(eta), observed=t.C)


def rats(t, centred):
    start, growth = (
        _effect(n, pm.Normal(f"mu_{n}", 0, 100), pm.HalfFlat(f"sigma_{n}"), t.N, centred)[t.rat - 1]
        for n in ("alpha", "beta")
    )
    pm.Normal("y", start + growth * (t.x - t.xbar), pm.HalfFlat("sigma_y"), observed=t.y)


def radon(t, centred):
    alpha = _effect(
        "alpha", pm.Normal("mu_alpha", 0, 10), pm.HalfNormal("sigma_alpha"), t.J, centred
    )
    beta = pm.Normal("beta", 0, 10, shape=2)
    mean = alpha[t.county_idx - 1] + beta[0] * t.log_uppm + beta[1] * t.floor_measure
    pm.Normal("y", mean, pm.HalfNormal("sigma_y"), observed=t.log_radon)


def radon_slopes(t, centred):
    level, slope = (
        _raw_effect(
            f"{n}_raw", pm.Normal(f"mu_{n}", 0, 10), pm.HalfNormal(f"sigma_{n}"), t.J, centred
        )
        for n in ("alpha", "beta")
    )
    mean = level[t.county_idx - 1] + slope[t.county_idx - 1] * t.floor_measure
    pm.Normal("y", mean, pm.HalfNormal("sigma_y"), observed=t.log_radon)


def election88(t, centred):
    eta = t.X @ pm.Normal("beta", 0, 100, shape=5)
    for name, column in FACTORS.items():
        effect = _effect(name, 0, pm.HalfNormal(f"sigma_{name}"), vars(t)[f"n_{column}"], centred)
        eta += effect[vars(t)[column] - 1]
    pm.Bernoulli("y", logit_p=eta, observed=t.y)


def irt_2pl(t, centred):
    of_theta, of_a, of_b = (pm.HalfCauchy(f"sigma_{name}", 2) for name in ("theta", "a", "b"))
    theta = _effect("theta", 0, of_theta, t.J, centred)
    a = pm.Deterministic("a", pt.exp(_effect("log_a", 0, of_a, t.I, centred)))
    b = _effect("b", pm.Normal("mu_b", 0, 5), of_b, t.I, centred)
    pm.Bernoulli("y", logit_p=a[:, None] * (theta - b[:, None]), observed=t.y)


def lsat(t, centred):
    skill = _raw_effect("theta", 0, pm.HalfNormal("beta", 100, initval=1), t.N, centred)
    eta = skill - pm.Normal("alpha", 0, 100, shape=t.T)[:, None]
    pm.Bernoulli("y", logit_p=eta, observed=t.right.T.copy())


def accel_gp(t):
    def curve(part, centre, scale):
        height = pm.HalfStudentT(f"sdgp{part}_1", 3, 36, initval=1)
        reach = pm.InverseGamma(f"lscale{part}_1", 1.124909, 0.0177)
        omega = vars(t)[f"slambda{part}_1"]
        root = height * pt.sqrt(np.sqrt(2 * np.pi) * reach) * pt.exp(-(reach**2) * (omega**2 / 4))
        waves = vars(t)[f"Xgp{part}_1"] @ (root * pm.Normal(f"zgp{part}_1", shape=len(omega)))
        return pm.StudentT(f"Intercept{part}", 3, mu=centre, sigma=scale) + waves

    pm.Normal("y", curve("", -13, 36), pt.exp(curve("_sigma", 0, 10)), observed=t.Y)


def prophet(t):
    mean = pm.Normal("m", 0, 5) + pm.Normal("k", 0, 5) * t.t
    mean += t.hinges @ pm.Laplace("delta", 0, t.tau, shape=t.S) + t.X @ pm.Normal(
        "beta", 0, t.sigmas
    )
    pm.Normal("y", mean, pm.HalfNormal("sigma_obs", 0.5), observed=t.y)


def uk_drivers(t, centred):
    of_season, of_level, noise = (
        pm.HalfStudentT(f"sigma_{name}", 4, 1) for name in ("seasonal", "level", "noise")
    )
    if centred:
        mu, seasonal = pm.Flat("mu", shape=t.n), pm.Flat("seasonal", shape=t.n)
        running = pt.concatenate([[0.0], seasonal]).cumsum()
        pm.Potential("level", pm.logp(pm.Normal.dist(mu[:-1], of_level), mu[1:]))
        pm.Potential("season", pm.logp(pm.Normal.dist(running[:-12], of_season), running[12:]))
    else:
        steps = pm.Flat("start", shape=1), of_level * pm.Normal("steps", shape=t.n - 1)
        shocks = pm.Flat("year", shape=11), of_season * pm.Normal("shocks", shape=t.n - 11)
        spread = np.eye(t.n)
        for month in range(11, t.n):
            spread[month] -= spread[month - 11 : month].sum(axis=0)
        mu = pm.Deterministic("mu", pt.concatenate(steps).cumsum())
        seasonal = pm.Deterministic("seasonal", spread @ pt.concatenate(shocks))
    mean = mu + seasonal + pm.Flat("beta") * t.x + pm.Flat("lambda") * t.w
    pm.Normal("y", mean, noise, observed=t.y)


def bym2(t, centred):
    sigma, rho, phi = pm.HalfNormal("sigma"), pm.Beta("rho", 0.5, 0.5), pm.Flat("phi", shape=t.N)
    squares = ((phi[t.node1 - 1] - phi[t.node2 - 1]) ** 2).sum() + (1000 * phi.sum() / t.N) ** 2
    pm.Potential("neighbours", -squares / 2)
    smooth = pm.Normal("beta0") + sigma * pt.sqrt(rho / t.scaling_factor) * phi
    eta = _raw_effect("theta", smooth, sigma * pt.sqrt(1 - rho), t.N, centred)
    pm.Poisson("y", pt.exp(np.log(t.E) + eta), observed=t.y)


def _scan(step, sequence, start, *constants):
    options = {"non_sequences": constants, "return_updates": False}
    return pytensor.scan(step, [sequence], start, **options)


def garch(t):
    mu, by_shock = pm.Flat("mu"), pm.Uniform("alpha1")
    kept = pm.Uniform("beta1", 0, 1 - by_shock)
    pm.Potential("flat", pt.log1p(-by_shock))
    fresh, first = pm.HalfFlat("alpha0") + by_shock * (t.y[:-1] - mu) ** 2, np.float64(t.sigma1**2)
    h = _scan(lambda new, old, b: new + b * old, fresh, [pt.as_tensor(first)], kept)
    pm.Normal("y", mu, pt.sqrt(pt.concatenate([[first], h])), observed=t.y)


def hmm(t):
    to_low = pm.Uniform("to_low", shape=2)
    pm.Deterministic("theta", pt.stack([to_low, 1 - to_low], axis=1))
    mu = pm.Deterministic("mu", pm.HalfFlat("gaps", shape=2).cumsum())

    def step(fits, share, stay, back):
        ahead = back + share * (stay - back)
        total = ahead * fits[0] + (1 - ahead) * fits[1]
        return ahead * fits[0] / total, total

    fits = pt.exp(-((t.y[:, None] - mu) ** 2) / 2)
    totals = _scan(step, fits[1:], [fits[0, 0] / fits[0].sum(), None], to_low[0], to_low[1])[1]
    prior = -((mu - np.array([3, 10])) ** 2).sum() / 2
    pm.Potential("pass", prior + pt.log(fits[0].sum()) + pt.log(totals).sum())


def gp_poisson(t):
    rho, alpha = pm.Gamma("rho", 25, 4), pm.HalfNormal("alpha", 2)
    kernel = alpha**2 * pt.exp(np.subtract.outer(t.x, t.x) ** 2 / -2 / rho**2) + 1e-10 * np.eye(t.N)
    f = pt.linalg.cholesky(kernel) @ pm.Normal("f_tilde", shape=t.N)
    pm.Poisson("y", pt.exp(f), observed=t.k)


def lotka_volterra(t):
    """PyMC's own solver calls SciPy, so this is the classical Runge-Kutta method, by half years."""
    theta = pm.TruncatedNormal("theta", [1, 0.05] * 2, [0.5, 0.05] * 2, lower=0)
    start, sigma = pm.LogNormal("z_init", np.log(10), shape=2), pm.LogNormal("sigma", -1, shape=2)

    def step(h, u, v, a, b, c, d):
        slopes = [(0, 0)]
        for part in (0, 0.5, 0.5, 1):
            p, q = (x + part * h * slope for x, slope in zip((u, v), slopes[-1], strict=True))
            slopes.append((a - b * pt.exp(q), d * pt.exp(p) - c))
        moves = (k1 + 2 * k2 + 2 * k3 + k4 for _, k1, k2, k3, k4 in zip(*slopes, strict=True))
        return [x + h / 6 * move for x, move in zip((u, v), moves, strict=True)]

    halves = np.diff([0, *t.ts]).repeat(2) / 2
    logs = _scan(step, halves, [pt.log(start[s]) for s in range(2)], *(theta[k] for k in range(4)))
    pm.LogNormal("first", pt.log(start), sigma, observed=t.y_init)
    pm.LogNormal("y", pt.stack(logs, axis=1)[1::2], sigma, observed=t.y)


def german_credit(t):
    pm.Bernoulli("y", logit_p=t.X @ pm.Normal("beta", shape=t.X.shape[1]), observed=t.y)
