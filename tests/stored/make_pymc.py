"""The PyMC models of the stored checkpoints that know their models by the translated formulas.

The first has the same formula today. The second has not, so only its draws or its chains can show
what it is. The last two are no longer translated: the chains of one ran under a map, and those of
the other in coordinates that PyMC does not have.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import symlangevin as sl
from tests.support import fit

SAMPLES = [("counts", 0), ("grades", 0), ("grades", 20), ("solved", 0), ("mixed", 0)]


def counts(scale):
    pm.Poisson("y", pm.Gamma("rate", 2, scale), observed=[3, 1, 4])


def grades(scale):
    eta = pm.Normal("slope", 0, scale) * np.linspace(-1, 1, 8)
    pm.OrderedProbit("y", eta, [-0.5, 0.5], compute_p=False, observed=[0, 1, 0, 1, 2, 1, 2, 2])


def solved(scale):
    tau, seen = pm.HalfNormal("tau", scale), np.linspace(-1, 2, 5)
    effects = pm.Normal("effects", 0, tau, shape=5)
    pm.Normal("y", effects, 1, observed=seen)
    pm.Potential("penalty", -seen @ pt.linalg.solve(np.eye(5) * (tau + 1) + 0.5, seen))


def mixed(scale):
    cov = pm.gp.cov.ExpQuad(1, pm.Gamma("reach", 4, 4 * scale))(np.arange(3.0)[:, None])
    parts = [pm.MvNormal.dist(0, cov + np.eye(3) / 10), pm.MvNormal.dist(1, np.eye(3))]
    seen = np.sin(np.arange(18.0)).reshape(6, 3)
    pm.Mixture("y", pm.Dirichlet("shares", [3.0, 3.0]), parts, observed=seen)


def run(name, draws, eps, scale=1, **options):
    with pm.Model() as model:
        globals()[name](scale)
    return fit(sl.from_pymc(model), eps, draws=draws, **options)


def file_name(name, draws):
    return f"checkpoint_v6_pymc_{name}_{draws}_draws.npz"
