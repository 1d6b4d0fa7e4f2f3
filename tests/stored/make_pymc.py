"""The PyMC models of the stored checkpoints that know their models by the translated formulas.

The first has the same formula today. The second has not, so only its draws or its chains can show
what it is.
"""

import numpy as np
import pymc as pm

import symlangevin as sl
from tests.support import fit

SAMPLES = [("counts", 0), ("grades", 0), ("grades", 20)]


def counts(scale):
    pm.Poisson("y", pm.Gamma("rate", 2, scale), observed=[3, 1, 4])


def grades(scale):
    eta = pm.Normal("slope", 0, scale) * np.linspace(-1, 1, 8)
    pm.OrderedProbit("y", eta, [-0.5, 0.5], compute_p=False, observed=[0, 1, 0, 1, 2, 1, 2, 2])


def run(name, draws, eps, scale=1, **options):
    with pm.Model() as model:
        globals()[name](scale)
    return fit(sl.from_pymc(model), eps, draws=draws, **options)


def file_name(name, draws):
    return f"checkpoint_v6_pymc_{name}_{draws}_draws.npz"
