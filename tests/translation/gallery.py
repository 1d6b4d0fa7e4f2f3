"""PyMC and Bambi models of the usual kinds, on simulated data. `MODELS` has each by name."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.sparse
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph
from pytensor.ifelse import ifelse
from pytensor.tensor.signal import convolve1d
from scipy import sparse, special

ROWS, GROUPS = 60, 6
_rng = np.random.default_rng(0)
X, GROUP = _rng.standard_normal((ROWS, 3)), _rng.integers(0, GROUPS, ROWS)
ITEM, x = np.arange(ROWS) % 5, X[:, 0]
ETA = 0.3 + X @ [0.8, -0.5, 0.2] + 0.7 * _rng.standard_normal(GROUPS)[GROUP]
Y, COUNTS = ETA + 0.5 * _rng.standard_normal(ROWS), _rng.poisson(np.exp(ETA / 2 + 0.5))
LABELS, GRADES = 1 * (_rng.random(ROWS) < special.expit(ETA)), np.digitize(Y, [-0.7, 0.3, 1.2])
POSITIVE, SHARES = np.exp(Y / 2), special.expit(Y)
SERIES = np.sin(np.arange(ROWS) / 6) + 0.3 * _rng.standard_normal(ROWS)
FRAME = pd.DataFrame(
    {"x": x, "w": X[:, 1], "g": [f"g{k}" for k in GROUP], "item": ITEM.astype(str), "y": Y}
    | {"label": LABELS, "count": COUNTS, "positive": POSITIVE, "share": SHARES}
    | {"grade": pd.Categorical(GRADES, ordered=True), "kind": np.array([*"abcd"])[GRADES]}
)
IS_PYMC_5 = pm.__version__.startswith("5.")
MODELS = {}


def model(define):
    def build():
        with pm.Model(coords={"group": [f"g{k}" for k in range(GROUPS)]}) as made:
            define()
        return made

    MODELS[define.__name__] = build
    return build


def formula(name, text, **options):
    def build():
        import bambi

        made = bambi.Model(text, FRAME, **options)
        made.build()
        return made.backend.model

    MODELS[name] = build


def linear():
    return pm.Normal("alpha", 0, 2) + pm.Data("X", X) @ pm.Normal("beta", 0, 1, shape=3)


@model
def linear_regression():
    pm.Normal("y", linear(), pm.HalfNormal("sigma", 2), observed=Y)


@model
def robust_regression():
    nu, sigma = pm.Gamma("nu", 2, 0.1), pm.HalfCauchy("sigma", 1)
    pm.StudentT("y", nu=nu, mu=linear(), sigma=sigma, observed=Y)


@model
def logistic_regression():
    pm.Bernoulli("y", logit_p=linear(), observed=LABELS)


@model
def probit_regression():
    pm.Bernoulli("y", pm.math.invprobit(linear() / 3), observed=LABELS)


@model
def centred_schools():
    mu, tau = pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5)
    theta = pm.Normal("theta", mu, tau, dims="group")
    pm.Normal("y", theta, [15, 10, 16, 11, 9, 11], observed=[28, 8, -3, 7, -1, 1], dims="group")


@model
def varying_intercepts():
    mu, tau, z = pm.Normal("mu"), pm.Exponential("tau", 1), pm.Normal("z", dims="group")
    a = pm.Deterministic("a", mu + tau * z, dims="group")
    mean = a[pm.Data("codes", GROUP)] + pm.Normal("b") * pm.Data("x", x)
    pm.Normal("y", mean, pm.HalfNormal("sigma"), observed=pm.Data("seen", Y), shape=mean.shape)


@model
def crossed_counts():
    a = pm.ZeroSumNormal("a", sigma=pm.HalfNormal("sd_a"), dims="group")
    b = pm.Normal("b", 0, pm.HalfStudentT("sd_b", nu=4, sigma=1), shape=5)
    pm.Poisson("y", pt.exp(pm.Normal("mu") + a[GROUP] + b[ITEM]), observed=COUNTS)


@model
def binomial_groups():
    mean, size = pm.Beta("mean", 2, 2), pm.Pareto("size", 1.5, 1)
    p = pm.Beta("p", mean * size, (1 - mean) * size, dims="group")
    pm.Binomial("y", [20, 14, 9, 30, 12, 18], p, observed=[3, 0, 4, 11, 2, 6])


@model
def overdispersed_counts():
    mean = pt.exp(linear())
    pm.NegativeBinomial("y", mu=mean, alpha=pm.Exponential("shape", 0.2), observed=COUNTS)


@model
def correlated_slopes():
    scales = pm.Exponential.dist(1, shape=2)
    lower, _, _ = pm.LKJCholeskyCov("cov", n=2, eta=2, sd_dist=scales)
    effects = pm.Normal("mean", shape=2) + pm.Normal("z", shape=(GROUPS, 2)) @ lower.T
    pm.Normal("y", effects[GROUP, 0] + effects[GROUP, 1] * x, pm.HalfNormal("sigma"), observed=Y)


@model
def multivariate_normal():
    lower, _, _ = pm.LKJCholeskyCov("cov", n=3, eta=1, sd_dist=pm.HalfNormal.dist(2))
    pm.MvNormal("y", pm.Normal("mean", shape=3), chol=lower, observed=X)


@model
def multivariate_t():
    if IS_PYMC_5:  # Its LKJCorr has no factor, and is left to PyTensor.
        root = pm.LKJCholeskyCov("R", n=3, eta=2, sd_dist=pm.Exponential.dist(1))[0]
    else:
        root = pm.LKJCorr("R", n=3, eta=2)
    pm.MvStudentT("y", nu=pm.Gamma("nu", 4, 1), mu=np.zeros(3), scale=root @ root.T, observed=X)


@model
def ordinal_regression():
    ordered = pm.distributions.transforms.ordered
    cuts = pm.Normal("cuts", [-1, 0, 1], 2, transform=ordered, initval=[-1, 0, 1])
    pm.OrderedLogistic("y", X @ pm.Normal("beta", shape=3), cuts, observed=GRADES)


@model
def ordered_probit():
    gaps = pm.Dirichlet("gaps", np.ones(4))
    cuts = 4 * pt.cumsum(gaps)[:-1] - 2
    pm.OrderedProbit("y", pm.Normal("b") * x, cuts, compute_p=False, observed=GRADES)


@model
def softmax_regression():
    scores = pt.concatenate([pt.zeros((ROWS, 1)), X @ pm.Normal("beta", shape=(3, 3))], axis=1)
    pm.Categorical("y", pt.special.softmax(scores, axis=-1), observed=GRADES)


@model
def dirichlet_multinomial():
    shares, size = pm.Dirichlet("shares", np.ones(3)), pm.LogNormal("size", 1, 1)
    seen = np.array([[3, 5, 2], [0, 9, 1], [4, 4, 2], [1, 7, 2]])
    pm.DirichletMultinomial("y", 10, size * shares, observed=seen)
    pm.Multinomial("more", 10, pm.Dirichlet("own", size * shares, shape=(4, 3)), observed=seen)


@model
def spline():
    basis = np.maximum(1 - np.abs(x[:, None] - np.linspace(-3, 3, 9)), 0)
    weights = pm.Normal("weights", 0, pm.HalfNormal("tau"), shape=9)
    pm.Normal("y", pm.Normal("a") + pt.dot(basis, weights), pm.Exponential("sigma", 1), observed=Y)


@model
def hilbert_space_process():
    kernel = pm.HalfNormal("height") ** 2 * pm.gp.cov.Matern52(1, pm.InverseGamma("reach", 4, 4))
    f = pm.gp.HSGP(m=[12], c=1.5, cov_func=kernel).prior("f", X=x[:, None])
    pm.Normal("y", f, pm.HalfNormal("sigma"), observed=Y)


@model
def marginal_process():
    kernel = pm.HalfNormal("height") ** 2 * pm.gp.cov.ExpQuad(1, pm.Gamma("reach", 4, 2))
    process = pm.gp.Marginal(cov_func=kernel)
    process.marginal_likelihood("y", X=x[:20, None], y=Y[:20], sigma=pm.HalfNormal("sigma"))


@model
def latent_process():
    kernel = pm.gp.cov.Matern32(2, pm.LogNormal("reach", 0, 0.5, shape=2))
    f = pm.gp.Latent(cov_func=kernel).prior("f", X=X[:10, :2])
    pm.Poisson("y", pt.exp(f), observed=COUNTS[:10])


@model
def zero_inflated_counts():
    pm.ZeroInflatedPoisson("y", pm.Beta("psi", 2, 2), pt.exp(linear()), observed=COUNTS)


@model
def hurdles():
    psi, mean = pm.Uniform("psi"), pt.exp(pm.Normal("b") * x)
    pm.HurdlePoisson("y", psi, mean, observed=COUNTS)
    pm.HurdleLogNormal("amount", psi, pt.log(mean), pm.HalfNormal("s"), observed=POSITIVE * LABELS)


@model
def normal_mixture():
    means = pm.Normal("means", [-1, 1], 2, transform=pm.distributions.transforms.ordered)
    pm.NormalMixture("y", pm.Dirichlet("w", [2, 2]), means, pm.HalfNormal("sigma"), observed=Y)


@model
def unlike_mixture():
    mean = pm.Normal("mean")
    parts = [pm.Normal.dist(mean, 1), pm.Laplace.dist(mean, pm.LogNormal("b"))]
    pm.Mixture("y", pm.Dirichlet("w", [3, 1]), parts, observed=Y)


@model
def censored_regression():
    law = pm.Normal.dist(linear(), pm.HalfNormal("sigma"))
    pm.Censored("y", law, lower=-1, upper=1.5, observed=np.clip(Y, -1, 1.5))


@model
def survival():
    life = pm.Weibull.dist(pm.Gamma("shape", 3, 2), pt.exp(pm.Normal("b") * x))
    ends = np.where(POSITIVE > 2, 2, np.inf)
    pm.Censored("y", life, lower=None, upper=ends, observed=np.minimum(POSITIVE, 2))


@model
def truncated():
    mu, sigma = pm.TruncatedNormal("mu", 0, 1, lower=-1), pm.HalfNormal("sigma")
    pm.TruncatedNormal("y", mu, sigma, lower=-1, upper=2, observed=Y[(Y > -1) & (Y < 2)])
    pm.Truncated("wait", pm.Gamma.dist(2 + sigma, 1), lower=0.2, observed=POSITIVE + 0.2)


@model
def random_walk():
    first = pm.Normal.dist(0, 2)
    level = pm.GaussianRandomWalk(
        "level", sigma=pm.HalfNormal("tau", 0.5), init_dist=first, steps=59
    )
    pm.Normal("y", level, pm.HalfNormal("sigma"), observed=SERIES)


@model
def summed_steps():
    level = pm.HalfNormal("tau") * pm.Normal("z", shape=90).cumsum()
    pm.StudentT("y", nu=5, mu=level, sigma=0.3, observed=np.resize(SERIES, 90))


@model
def autoregression():
    rho, sigma = pm.Normal("rho", 0, 0.5, shape=3), pm.HalfNormal("sigma")
    pm.AR("y", rho, sigma, constant=True, init_dist=pm.Normal.dist(), observed=SERIES)


@model
def garch():
    a = pm.Uniform("a")
    b = pm.Uniform("b", 0, 1 - a)
    pm.GARCH11("y", omega=pm.HalfNormal("omega"), alpha_1=a, beta_1=b, initial_vol=1, observed=Y)


@model
def smoothing_scan():
    def step(seen, before, last, rate, damping):
        level = last + rate * (seen - last) + damping * (last - before)
        return level, (seen - last) ** 2

    (_, squares), _ = pytensor.scan(
        step,
        sequences=[pt.as_tensor(SERIES)],
        outputs_info=[{"initial": pm.Normal("first", shape=2), "taps": [-2, -1]}, None],
        non_sequences=[pm.Beta("rate", 2, 2), pm.Uniform("damping", 0, 0.5)],
    )
    pm.Potential("fit", -4 * squares.sum())


@model
def hidden_markov_scan():
    moves, means = pm.Dirichlet("moves", 2 * np.ones((2, 2))), pm.Normal("means", [-1, 1])
    seen = pm.logp(pm.Normal.dist(means, 0.5), SERIES[:, None])
    logs, _ = pytensor.scan(
        lambda row, last, logged: (
            row + pm.math.logsumexp(last[:, None] + logged, 0, keepdims=False)
        ),
        sequences=[seen[1:]],
        outputs_info=[seen[0]],
        non_sequences=[pt.log(moves)],
    )
    pm.Potential("fit", pt.logsumexp(logs[-1]))


@model
def imputed():
    gaps = np.ma.masked_array(x, np.arange(ROWS) % 11 == 0)
    filled = pm.Normal("x", pm.Normal("centre"), 1, observed=gaps)
    pm.Normal("y", pm.Normal("b") * filled, pm.HalfNormal("sigma"), observed=Y)


@model
def horseshoe():
    scales = pm.HalfCauchy("tau", 0.1) * pm.HalfCauchy("local", 1, shape=3)
    pm.Normal("y", X @ (scales * pm.Normal("z", shape=3)), 1, observed=Y)


@model
def neighbours():
    ring = np.roll(np.eye(GROUPS, dtype=int), 1, axis=1)
    field = pm.ICAR("field", W=ring + ring.T)
    pm.Poisson("y", pt.exp(pm.HalfNormal("tau") * field[GROUP]), observed=COUNTS)


@model
def change_point():
    before, after = pm.Exponential("rates", 0.5, shape=2)
    share = pm.math.sigmoid((np.arange(ROWS) - pm.Uniform("when", 0, ROWS)) / 3)
    pm.Poisson("y", (1 - share) * before + share * after, observed=COUNTS)


@model
def directions():
    mean = pm.VonMises("mean", 0, 0.5)
    pm.VonMises("y", mean, pm.Gamma("kappa", 2, 1), observed=np.angle(np.exp(1j * (Y + 2))))


@model
def positive_families():
    a, b, mean = pm.LogNormal("a", 1, 0.3), pm.Wald("b", 1, 3), pt.exp(pm.Normal("c") * x / 4)
    pm.Gamma("gamma", mu=mean, sigma=b, observed=POSITIVE)
    pm.InverseGamma("inverse_gamma", a, b, observed=POSITIVE)
    pm.Exponential("exponential", 1 / mean, observed=POSITIVE)
    pm.ChiSquared("chi_squared", a, observed=POSITIVE)
    pm.Rice("rice", nu=a, sigma=b, observed=POSITIVE)


@model
def real_families():
    mu, s, skew = pm.Cauchy("mu", 0, 1), pm.Weibull("s", 2, 1), pm.Logistic("skew", 0, 1)
    pm.SkewNormal("skew_normal", mu=mu, sigma=s, alpha=skew, observed=Y)
    pm.Gumbel("gumbel", mu, s, observed=Y)
    pm.ExGaussian("ex_gaussian", mu=mu, sigma=s, nu=1 + s, observed=Y)
    pm.AsymmetricLaplace("quantile", mu=mu, b=s, q=0.3, observed=Y)
    pm.Moyal("moyal", mu, 2 + s, observed=Y)


@model
def unit_families():
    a, b, p = pm.Gamma("a", 3, 1), pm.Gamma("b", 3, 1), pm.Triangular("p", 0, 1, 0.4)
    pm.Kumaraswamy("kumaraswamy", a, b, observed=SHARES)
    pm.LogitNormal("logit_normal", a - b, 2, observed=SHARES)
    pm.BetaBinomial("beta_binomial", a, b, 30, observed=COUNTS)
    pm.Geometric("geometric", p, observed=COUNTS + 1)


@model
def interactions():
    """Our constraints have no sum to zero on two axes, so PyMC's own transform is kept."""
    cells = pm.ZeroSumNormal("cells", n_zerosum_axes=2, shape=(GROUPS, 5))
    pm.Normal("y", cells[GROUP, ITEM], pm.HalfNormal("sigma"), observed=Y)


@model
def pooled_rows():
    rates = pt.exp(pt.einsum("ij,j->i", pt.as_tensor(X), pm.Normal("beta", shape=3)))
    pm.Poisson("y", pt.zeros(GROUPS)[GROUP].inc(rates), observed=np.bincount(GROUP, COUNTS))


@model
def exposures():
    """Some rows have no exposure, so their rate is exactly 0."""
    rates = (COUNTS > 0) * pt.exp(pm.Normal("b") * x)
    pm.Poisson("y", rates, observed=COUNTS)
    pm.Normal("more", pt.switch(pt.eq(rates, 0), 3, rates), observed=Y)


@model
def linear_algebra():
    a, b = pm.Normal("a", shape=(3, 3)), pm.Normal("b", shape=3)
    square, lower = a @ a.T + np.eye(3), pt.tril(a, -1) + 2 * np.eye(3)
    root = pt.linalg.cholesky(square)
    parts = [
        pt.linalg.solve(a + 4 * np.eye(3), b),
        pt.linalg.inv(square) @ b,
        pt.linalg.solve_triangular(lower, b, lower=True),
        pt.linalg.solve_triangular(root.T, b, lower=False),
        pt.linalg.cho_solve((root, True), b),
    ]
    pm.Normal("y", pt.stack(parts) * pt.linalg.slogdet(square)[1], observed=X[:5])


@model
def named_axes():
    import pymc.dims as pmd

    pm.modelcontext(None).add_coords({"row": range(ROWS), "kind": range(3)})
    group, features = pmd.as_xtensor(GROUP, dims=("row",)), pmd.Data("X", X, dims=("row", "kind"))
    effects = pmd.ZeroSumNormal("effects", pmd.HalfNormal("tau"), core_dims="group")
    shares = pmd.Dirichlet("shares", pmd.as_xtensor(np.ones(3), dims=("kind",)), core_dims="kind")
    mean = effects.isel(group=group) + (features * shares).sum("kind") * pmd.Beta("gain", 2, 2)
    pmd.Normal("y", mean, pmd.Uniform("sigma", 0.1, 3), observed=pmd.as_xtensor(Y, dims=("row",)))


@model
def carry_over():
    weights = pm.Beta("decay", 1, 3, shape=(3, 1)) ** np.arange(6)
    spend = np.pad(np.abs(X.T), ((0, 0), (5, 0)))
    carried = convolve1d(spend, weights / weights.sum(1, keepdims=True), mode="valid")
    pm.Normal("y", pm.HalfNormal("beta", shape=3) @ pt.tanh(carried), 1, observed=Y)


@model
def areal_effects():
    ring = np.roll(np.eye(GROUPS), 1, axis=1)
    tie, precision = pm.Uniform("tie"), pm.Gamma("precision", 2, 2)
    field = pm.CAR("field", np.zeros(GROUPS), ring + ring.T, tie, precision)
    pm.Poisson("y", pt.exp(field[GROUP]), observed=COUNTS)


def _two_effects():
    return pm.Normal("a", 0, pm.HalfNormal("tau"), shape=GROUPS + 5)


@model
def sparse_design():
    design = sparse.csr_matrix(np.c_[np.eye(GROUPS)[GROUP], x[:, None] * np.eye(5)[ITEM]])
    mean = pytensor.sparse.structured_dot(design, _two_effects()[:, None])[:, 0]
    pm.Normal("y", mean, 1, observed=Y)


@model
def picked_design():
    a = _two_effects()
    pm.Normal("y", a[GROUP] + x * a[GROUPS + ITEM], 1, observed=Y)


@model
def wide_sparse_design():
    basis = sparse.csr_matrix(np.maximum(2 - np.abs(x[:, None] - np.linspace(-3, 3, 40)), 0))
    pm.Normal("y", pytensor.sparse.dot(basis, pm.Normal("w", shape=40)), 1, observed=Y)


@model
def summed_out_labels():
    means, label = pm.Normal("means", [-1, 1]), pt.lvector("label")
    each = vectorize_graph(
        -((Y - means[label]) ** 2) / 2, {label: pt.constant(np.repeat([[0], [1]], ROWS, 1))}
    )
    pm.Potential("fit", pt.logsumexp(each, axis=0))


@model
def learning():
    """The value of the arm that was chosen moves towards its reward."""
    values = pytensor.scan(
        lambda arm, reward, last, rate: last[arm].inc(rate * (reward - last[arm])),
        sequences=[pt.constant(GRADES), pt.constant(SHARES)],
        outputs_info=[pt.zeros(4)],
        non_sequences=[pm.Beta("rate", 2, 2)],
        return_updates=False,
    )
    pm.Categorical("y", logit_p=pm.HalfNormal("greed") * values[:-1], observed=GRADES[1:])


@model
def filter_with_gaps():
    def step(seen, level, variance, drift, noise):
        ahead, is_gap = variance + drift, pt.isnan(seen)
        miss, gain = (
            pt.switch(is_gap, 0, seen - level),
            pt.switch(is_gap, 0, ahead / (ahead + noise)),
        )
        term = pt.switch(is_gap, 0, -(miss**2 / (ahead + noise) + pt.log(ahead + noise)) / 2)
        return level + gain * miss, (1 - gain) * ahead, term

    *_, terms = pytensor.scan(
        step,
        sequences=[pt.constant(np.where(ITEM == 2, np.nan, SERIES))],
        outputs_info=[np.float64(0), np.float64(1), None],
        non_sequences=[pm.HalfNormal("drift"), pm.HalfNormal("noise")],
        return_updates=False,
    )
    pm.Potential("fit", terms)


@model
def extreme_values():
    z, tail = (Y - pm.Normal("mu")) / (3 + pm.HalfNormal("sigma")), pm.Normal("tail", 0, 0.2) / 20
    general = -(1 + 1 / tail) * pt.log1p(tail * z) - (1 + tail * z) ** (-1 / tail)
    inside = pt.switch(pt.isclose(tail, 0), -z - pt.exp(-z), general)
    pm.Potential("fit", pt.switch(1 + tail * z > 0, inside, -np.inf))


@model
def blocks_and_knots():
    scales = pm.HalfNormal("scales", shape=2)
    blocks = pt.linalg.block_diag(
        scales[0] * (np.eye(2) + 0.5), pt.fill_diagonal(pt.eye(1), scales[1])
    )
    pm.MvNormal("y", np.zeros(3), blocks, observed=X)
    curve = pt.interp(x, np.linspace(-3, 3, 5), pm.Normal("heights", shape=5))
    pm.Normal("more", ifelse(pt.constant(True), curve, -curve), observed=Y)


def groups_in_a_loop(count, with_factors):
    mean, tau = pm.Normal("mean"), pm.HalfNormal("tau")
    for k in range(count):
        rows = np.roll(X, k, axis=0)[:20] + k
        slopes = pm.Normal(f"slopes{k}", mean, tau, shape=3)
        if with_factors:
            root, _, _ = pm.LKJCholeskyCov(f"root{k}", n=3, eta=2, sd_dist=pm.Exponential.dist(1))
            pm.MvNormal(f"y{k}", slopes, chol=root, observed=rows)
        else:
            sigma = pm.HalfNormal(f"sigma{k}")
            pm.StudentT(f"y{k}", nu=4, mu=rows @ slopes, sigma=sigma, observed=Y[:20] - k)


@model
def looped_groups():
    groups_in_a_loop(3, with_factors=True)


formula("bambi_mixed", "y ~ x + (x | g)")
formula("bambi_logistic_mixed", "label ~ x + w + (1 | g) + (1 | item)", family="bernoulli")
formula("bambi_counts", "count ~ x * g + offset(w)", family="negativebinomial")
formula("bambi_spline", "positive ~ bs(x, df=6)", family="gamma", link="log")
formula("bambi_beta", "share ~ x + (1 | g)", family="beta")
formula("bambi_ordinal", "grade ~ x", family="cumulative")
formula("bambi_categorical", "kind ~ x + w", family="categorical")
formula("bambi_process", "y ~ hsgp(x, m=8, c=1.5)")
