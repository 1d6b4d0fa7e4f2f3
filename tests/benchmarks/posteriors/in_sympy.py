"""Each posterior as a `Potential`, in the form in which it was published."""

import sympy as sp
from sympy import stats

import symlangevin as sl
from tests.benchmarks.posteriors.tables import FACTORS, table

i, j, k = sp.symbols("i j k", integer=True)


def build(name, columns=None):
    """On the public data, or on other `columns` with the same names."""
    return globals()[name](Writer(table(name) if columns is None else columns))


class Writer:
    """Gives a column as a symbol, declares the unknowns, and adds up the terms."""

    def __init__(self, columns):
        self._columns, self._data, self._variables, self._bounds, self._sum = columns, {}, [], {}, 0

    def __getattr__(self, name):
        values = self._columns[name]
        if not hasattr(values, "shape"):
            return values
        self._data[symbol := sp.IndexedBase(name, shape=values.shape)] = values
        return symbol

    def unknown(self, name, *shape, within=None, **signs):
        symbol = sp.IndexedBase(name, shape=shape, **signs) if shape else sp.Symbol(name, **signs)
        self._variables.append(symbol)
        self._bounds |= {symbol: within} if within else {}
        return symbol

    def scales(self, names, prior=None):
        found = [self.unknown(name, positive=True) for name in names.split()]
        for scale in found if prior else ():
            self.follows(scale, prior)
        return found

    def drawn(self, name, law, *shape, **options):
        symbol = self.unknown(name, *shape, **options)
        self.follows(symbol[j] if shape else symbol, law, *((j, size) for size in shape))
        return symbol

    def follows(self, value, law, *ranges):
        """A range is (index, stop) or (index, start, stop)."""
        self.add(sl.neg_log_pdf(law, value), *ranges)

    def add(self, term, *ranges):
        for index, *start, stop in ranges:
            term = sp.Sum(term, (index, *(start or [0]), stop - 1))
        self._sum += term

    def potential(self, **options):
        return sl.Potential(
            self._sum, self._variables, data=self._data, bounds=self._bounds or None, **options
        )


def normal(mean=0, sd=1):
    return stats.Normal("normal", mean, sd)


def student(freedom, centre, scale):
    return centre + scale * stats.StudentT("student", freedom)


def cauchy(scale):
    return stats.Cauchy("cauchy", 0, scale)


def lognormal(median, sd):
    return stats.LogNormal("lognormal", sp.log(median), sd)


def coin(log_odds):
    return stats.Bernoulli("coin", 1 / (1 + sp.exp(-log_odds)))


def poisson(log_rate):
    return stats.Poisson("poisson", sp.exp(log_rate))


def row_times(matrix, vector):
    return sp.Sum(matrix[i, j] * vector[j], (j, 0, vector.shape[0] - 1))


def eight_schools(m):
    mu, (tau,) = m.drawn("mu", normal(0, 5)), m.scales("tau", cauchy(5))
    theta = m.drawn("theta", normal(mu, tau), m.J)
    m.follows(m.y[i], normal(theta[i], m.sigma[i]), (i, m.J))
    return m.potential()


def pilots(m):
    mean = 0
    for name, size, code in [("a", m.n_groups, m.group_id), ("b", m.n_scenarios, m.scenario_id)]:
        centre, spread = (
            m.drawn(f"mu_{name}", normal()),
            m.unknown(f"sigma_{name}", within=(0, 100)),
        )
        mean += m.drawn(name, normal(10 * centre, spread), size)[code[i] - 1]
    m.follows(m.y[i], normal(mean, m.unknown("sigma_y", within=(0, 100))), (i, m.N))
    return m.potential()


def seeds(m):
    columns = {"0": 1, "1": m.x1[i], "2": m.x2[i], "12": m.x1[i] * m.x2[i]}
    eta = sum(m.drawn(f"alpha{key}", normal(0, 1000)) * x for key, x in columns.items())
    (tau,) = m.scales("tau", stats.Gamma("gamma", 0.001, 1000))
    eta += m.drawn("b", normal(0, tau**-sp.S.Half), m.I)[i]
    m.follows(m.n[i], stats.Binomial("sown", m.N[i], 1 / (1 + sp.exp(-eta))), (i, m.I))
    return m.potential()


def poisson_glmm(m):
    ends = {"alpha": (-20, 20), "beta1": (-10, 10), "beta2": (-10, 20), "beta3": (-10, 10)}
    eta = sum(m.unknown(key, within=ends[key]) * m.year[i] ** p for p, key in enumerate(ends))
    eta += m.drawn("eps", normal(0, m.unknown("sigma", within=(0, 5))), m.n)[i]
    m.follows(m.C[i], poisson(eta), (i, m.n))
    return m.potential()


def _lines(m, size, centre, spread):
    """A group's intercept and slope."""
    for name in ("alpha", "beta"):
        yield name, m.drawn(f"mu_{name}", centre), m.scales(f"sigma_{name}", spread)[0], size


def rats(m):
    lines = _lines(m, m.N, normal(0, 100), None)
    start, growth = (m.drawn(name, normal(mu, sd), n)[m.rat[i] - 1] for name, mu, sd, n in lines)
    mean = start + growth * (m.x[i] - m.xbar)
    m.follows(m.y[i], normal(mean, *m.scales("sigma_y")), (i, m.Npts))
    return m.potential()


def radon(m):
    spread, noise = m.scales("sigma_alpha sigma_y", normal())
    alpha = m.drawn("alpha", normal(m.drawn("mu_alpha", normal(0, 10)), spread), m.J)
    beta = m.drawn("beta", normal(0, 10), 2)
    mean = alpha[m.county_idx[i] - 1] + beta[0] * m.log_uppm[i] + beta[1] * m.floor_measure[i]
    m.follows(m.log_radon[i], normal(mean, noise), (i, m.N))
    return m.potential()


def radon_slopes(m):
    level, slope = (
        mu + sd * m.drawn(f"{name}_raw", normal(), size)[m.county_idx[i] - 1]
        for name, mu, sd, size in _lines(m, m.J, normal(0, 10), normal())
    )
    mean = level + slope * m.floor_measure[i]
    m.follows(m.log_radon[i], normal(mean, *m.scales("sigma_y", normal())), (i, m.N))
    return m.potential()


def election88(m):
    eta = row_times(m.X, m.drawn("beta", normal(0, 100), 5))
    for name, column in FACTORS.items():
        law = normal(0, *m.scales(f"sigma_{name}", normal()))
        eta += m.drawn(name, law, getattr(m, f"n_{column}"))[getattr(m, column)[i] - 1]
    m.follows(m.y[i], coin(eta), (i, m.N))
    return m.potential()


def irt_2pl(m):
    of_theta, of_a, of_b = m.scales("sigma_theta sigma_a sigma_b", cauchy(2))
    theta = m.drawn("theta", normal(0, of_theta), m.J)
    a = m.drawn("a", lognormal(1, of_a), m.I, positive=True)
    b = m.drawn("b", normal(m.drawn("mu_b", normal(0, 5)), of_b), m.I)
    m.follows(m.y[i, j], coin(a[i] * (theta[j] - b[i])), (j, m.J), (i, m.I))
    return m.potential()


def lsat(m):
    alpha, theta = m.drawn("alpha", normal(0, 100), m.T), m.drawn("theta", normal(), m.N)
    (beta,) = m.scales("beta", normal(0, 100))
    m.follows(m.right[i, j], coin(beta * theta[i] - alpha[j]), (j, m.T), (i, m.N))
    return m.potential()


def accel_gp(m):
    def curve(part, level):
        (height,) = m.scales(f"sdgp{part}_1", student(3, 0, 36))
        (reach,) = m.scales(f"lscale{part}_1", stats.GammaInverse("reach", 1.124909, 0.0177))
        basis, omega = getattr(m, f"Xgp{part}_1"), getattr(m, f"slambda{part}_1")
        z = m.drawn(f"zgp{part}_1", normal(), *omega.shape)
        root = (
            height * (2 * sp.pi) ** 0.25 * sp.sqrt(reach) * sp.exp(-((reach * omega[j]) ** 2) / 4)
        )
        waves = sp.Sum(basis[i, j] * root * z[j], (j, 0, z.shape[0] - 1))
        return m.drawn(f"Intercept{part}", level) + waves

    mean, log_sd = curve("", student(3, -13, 36)), curve("_sigma", student(3, 0, 10))
    m.follows(m.Y[i], normal(mean, sp.exp(log_sd)), (i, m.N))
    return m.potential()


def prophet(m):
    mean = m.drawn("m", normal(0, 5)) + m.drawn("k", normal(0, 5)) * m.t[i]
    mean += row_times(m.hinges, m.drawn("delta", stats.Laplace("change", 0, m.tau), m.S))
    mean += row_times(m.X, m.drawn("beta", normal(0, m.sigmas[j]), m.K))
    m.follows(m.y[i], normal(mean, *m.scales("sigma_obs", normal(0, 0.5))), (i, m.T))
    return m.potential()


def uk_drivers(m):
    of_season, of_level, noise = m.scales(
        "sigma_seasonal sigma_level sigma_noise", student(4, 0, 1)
    )
    mu, seasonal = m.unknown("mu", m.n), m.unknown("seasonal", m.n)
    m.follows(mu[i], normal(mu[i - 1], of_level), (i, 1, m.n))
    m.follows(seasonal[i], normal(-sp.Sum(seasonal[i - j], (j, 1, 11)), of_season), (i, 11, m.n))
    mean = mu[i] + seasonal[i] + m.unknown("beta") * m.x[i] + m.unknown("lambda") * m.w[i]
    m.follows(m.y[i], normal(mean, noise), (i, m.n))
    return m.potential()


def bym2(m):
    level, (sigma,) = m.drawn("beta0", normal()), m.scales("sigma", normal())
    rho = m.drawn("rho", stats.Beta("share", 0.5, 0.5), within=(0, 1))
    theta, phi = m.drawn("theta", normal(), m.N), m.unknown("phi", m.N)
    m.add((phi[m.node1[k] - 1] - phi[m.node2[k] - 1]) ** 2 / 2, (k, m.N_edges))
    m.follows(sp.Sum(phi[j], (j, 0, m.N - 1)), normal(0, m.N / 1000))
    mixed = theta[i] * sp.sqrt(1 - rho) + phi[i] * sp.sqrt(rho / m.scaling_factor)
    m.follows(m.y[i], poisson(sp.log(m.E[i]) + level + sigma * mixed), (i, m.N))
    return m.potential()


def garch(m):
    mu, (floor,), h = m.unknown("mu"), m.scales("alpha0"), sp.IndexedBase("h", shape=(m.T,))
    by_shock = m.unknown("alpha1", within=(0, 1))
    kept = m.unknown("beta1", within=(0, 1 - by_shock))
    m.follows(m.y[i], normal(mu, sp.sqrt(h[i])), (i, m.T))
    later = floor + by_shock * (m.y[i - 1] - mu) ** 2 + kept * h[i - 1]
    return m.potential(where={h[0]: m.sigma1**2, h[i]: later})


def hmm(m):
    theta, mu = m.unknown("theta", 2, 2), m.unknown("mu", 2, positive=True)
    m.follows(mu[0], normal(3))
    m.follows(mu[1], normal(10))
    f = sp.IndexedBase("f", shape=(m.N, 2))
    m.add(-sp.log(sp.Sum(sp.exp(f[m.N - 1, j]), (j, 0, 1))))
    first, later = (-sl.neg_log_pdf(normal(mu[k]), m.y[row]) for row in (0, i))
    later += sp.log(sp.Sum(sp.exp(f[i - 1, j]) * theta[j, k], (j, 0, 1)))
    constraints = {theta: "simplex", mu: "ordered"}
    return m.potential(where={f[0, k]: first, f[i, k]: later}, constraints=constraints)


def gp_poisson(m):
    (rho,) = m.scales("rho", stats.Gamma("gamma", 25, 0.25))
    (alpha,) = m.scales("alpha", normal(0, 2))
    entry = alpha**2 * sp.exp(-(((m.x[i] - m.x[j]) / rho) ** 2) / 2)
    entry += 1e-10 * sp.KroneckerDelta(i, j)
    factor = sl.cholesky(sp.FunctionMatrix(m.N, m.N, sp.Lambda((i, j), entry)))
    m.follows(m.k[i], poisson(row_times(factor, m.drawn("f_tilde", normal(), m.N))), (i, m.N))
    return m.potential()


def lotka_volterra(m):
    theta, (prey, lynx) = m.unknown("theta", 4, positive=True), sp.symbols("prey lynx")
    m.follows(theta[2 * j], normal(1, 0.5), (j, 2))
    m.follows(theta[2 * j + 1], normal(0.05, 0.05), (j, 2))
    start = m.drawn("z_init", lognormal(10, 1), 2, positive=True)
    sigma = m.drawn("sigma", lognormal(sp.exp(-1), 1), 2, positive=True)
    z = sp.IndexedBase("z", shape=(m.N, 2))
    m.follows(m.y_init[j], lognormal(start[j], sigma[j]), (j, 2))
    m.follows(m.y[i, j], lognormal(z[i, j], sigma[j]), (j, 2), (i, m.N))
    rates = {prey: prey * (theta[0] - theta[1] * lynx), lynx: lynx * (theta[3] * prey - theta[2])}
    return m.potential(where={z: sl.ODE(rates, start={prey: start[0], lynx: start[1]}, times=m.ts)})


def german_credit(m):
    rows, columns = m.X.shape
    m.follows(m.y[i], coin(row_times(m.X, m.drawn("beta", normal(), columns))), (i, rows))
    return m.potential()
