"""The public reference posteriors: our model of each, its raw arrays, and its truth."""

import importlib
import json
import sys
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from tests.priors import PRIORS
from tests.support import DATA, ROOT

sys.path.insert(0, str(ROOT / "models"))

FILES = {
    "heart": ("heart_disease", "heart.csv"),
    "german_credit": ("german_credit", "german.data-numeric"),
    "kidiq": ("kidiq", "posteriordb/kidiq.json"),
    "earnings": ("earnings", "posteriordb/earnings.json"),
    "mesquite": ("mesquite", "posteriordb/mesquite.json"),
    "sblrc": ("sblrc", "posteriordb/sblrc.json"),
    "arK": ("ark", "posteriordb/arK.json"),
    "eight_schools": ("eight_schools", "posteriordb/eight_schools.json"),
}


@dataclass
class Problem:
    """`kind` is "logistic", "linear" or "schools", for which X holds the standard errors."""

    name: str
    kind: str
    model: object
    X: np.ndarray
    y: np.ndarray
    options: dict = field(default_factory=dict)

    @cached_property
    def reference(self):
        """The published mean, sd and standard error."""
        found = json.loads((DATA / "references.json").read_text())[self.name]
        return tuple(np.array(found[key]) for key in ("mean", "sd", "mcse"))

    @cached_property
    def truth(self):
        """The same, as exactly as we can have it."""
        if self.kind == "linear":
            return _linear_moments(self.X, self.y, *PRIORS[self.name])
        if self.kind == "schools":
            return _schools_moments(self.y, self.X)
        return _importance_sample(self.X, self.y)


def script(name):
    """A module of `models/`."""
    return importlib.import_module(name)


def load(name):
    module, file = FILES[name]
    model = script(module).build(DATA / file)
    data = model._model.data
    if name == "eight_schools":
        options = {"observables": script(module).OBSERVABLES}
        return Problem(name, "schools", model, data["sigma"], data["y"], options)
    if name == "arK":
        series, lags = data["y"], int(data["K"])
        past = [series[lags - 1 - k : -1 - k] for k in range(lags)]
        return Problem(
            name, "linear", model, np.column_stack([0 * past[0] + 1, *past]), series[lags:]
        )
    return Problem(name, "linear" if name in PRIORS else "logistic", model, data["X"], data["y"])


def synthetic(rows, columns):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, columns))
    y = 1.0 * (rng.random(rows) < special.expit(X @ rng.normal(0, columns**-0.5, columns)))
    return Problem("synthetic", "logistic", script("_regression").logistic(X, y), X, y)


def _mix(log_weights, means, variances):
    weights = special.softmax(log_weights)
    mean = weights @ means
    return mean, np.sqrt(weights @ (variances + (means - mean) ** 2)), 0 * mean


def _linear_moments(X, y, prior_sd, sigma_prior):
    """Given sigma the coefficients are normal, which leaves one integral, over log sigma."""
    (n, d), rows = X.shape, []
    ridge = 0 if prior_sd is None else prior_sd**-2.0
    typical = np.std(y - X @ np.linalg.lstsq(X, y)[0])
    for sigma in typical * np.exp(np.linspace(-1.5, 1.5, 601)):
        precision = X.T @ X / sigma**2 + ridge * np.eye(d)
        beta = np.linalg.solve(precision, X.T @ y / sigma**2)
        prior = {None: 0, "cauchy": np.log1p(sigma**2 / 6.25), "normal": sigma**2 / 200}[
            sigma_prior
        ]
        misfit = np.sum((y - X @ beta) ** 2) / sigma**2 + ridge * beta @ beta
        log_weight = (
            (1 - n) * np.log(sigma) - prior - (misfit + np.linalg.slogdet(precision)[1]) / 2
        )
        rows.append((log_weight, [*beta, sigma], [*np.diag(np.linalg.inv(precision)), 0]))
    return _mix(*map(np.array, zip(*rows, strict=True)))


def _schools_moments(y, sd):
    """Of theta, mu and tau. Given tau the rest is normal."""
    rows = []
    for tau in np.exp(np.linspace(-16, 7, 1001)):
        spread = sd**2 + tau**2
        variance = 1 / (1 / 25 + np.sum(1 / spread))
        mu, pooling = variance * np.sum(y / spread), sd**2 / spread
        misfit = (
            np.sum((y - mu) ** 2 / spread) + mu**2 / 25 + np.log(spread).sum() - np.log(variance)
        )
        means = [*(pooling * mu + (1 - pooling) * y), mu, tau]
        variances = [*(pooling * tau**2 + pooling**2 * variance), variance, 0]
        rows.append((np.log(tau / (25 + tau**2)) - misfit / 2, means, variances))
    return _mix(*map(np.array, zip(*rows, strict=True)))


def _importance_sample(X, y):
    """Weighted draws from the Laplace approximation, with zero-mean controls. All in NumPy."""
    mode = np.zeros(X.shape[1])
    for _ in range(10):
        p = special.expit(X @ mode)
        hessian = (X.T * (p * (1 - p))) @ X + np.eye(len(mode))
        mode -= np.linalg.solve(hessian, X.T @ (p - y) + mode)
    factor, count = (
        np.linalg.cholesky(np.linalg.inv(hessian)),
        np.clip(10**8 // len(y), 2000, 10**5),
    )
    z = np.random.default_rng(1).standard_normal((count, len(mode)))
    betas, losses, forces = mode + z @ factor.T, [], []
    for part in np.array_split(betas, 100):
        eta = part @ X.T
        losses.append(np.logaddexp(0, eta).sum(axis=1) - eta @ y + (part**2).sum(axis=1) / 2)
        forces.append(((special.expit(eta) - y) @ X + part) @ factor)
    weights, g = special.softmax((z**2).sum(axis=1) / 2 - np.concatenate(losses)), np.vstack(forces)
    a, b = np.triu_indices(len(mode) if len(mode) < 50 else 0)
    design = np.column_stack(
        [np.ones(count), g, z[:, a] * g[:, b] + z[:, b] * g[:, a] - 2 * (a == b)]
    )
    weighted = design.T * weights
    fitted = np.linalg.solve(weighted @ design, weighted @ betas)
    error = np.sqrt(weights**2 @ (betas - design @ fitted) ** 2)
    return fitted[0], np.sqrt(weights @ (betas - fitted[0]) ** 2), error
