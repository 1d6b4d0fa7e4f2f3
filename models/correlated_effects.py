"""An intercept and a slope for each subject, with their correlation, on simulated data."""

import numpy as np
import sympy as sp
from _cli import run
from _files import Floats
from _regression import ROWS, i, j, n, normal, sigma, y
from sympy import stats

import symlangevin as sl

SUBJECTS, DAYS = 30, 8
subject, day = sp.IndexedBase("subject", shape=(n,)), sp.IndexedBase("day", shape=(n,))
mean, tau = sp.MatrixSymbol("mean", 2, 1), sp.MatrixSymbol("tau", 2, 1)
R, effects = sp.MatrixSymbol("R", 2, 2), sp.MatrixSymbol("effects", SUBJECTS, 2)


def simulate() -> dict[str, Floats]:
    """With mean = (2, 0.5), tau = (1, 0.3), a correlation of 0.6 and sigma = 0.5."""
    rng = np.random.default_rng(0)
    own = rng.multivariate_normal([2, 0.5], [[1, 0.18], [0.18, 0.09]], SUBJECTS)
    subjects, days = np.divmod(np.arange(SUBJECTS * DAYS), DAYS)
    seen = rng.normal(own[subjects, 0] + own[subjects, 1] * days, 0.5)
    return {"subject": subjects, "day": days, "y": seen}


def build() -> sl.Potential:
    line = effects[subject[i], 0] + effects[subject[i], 1] * day[i]
    law = stats.MultivariateNormal("law", mean, sp.DiagMatrix(tau) * R * sp.DiagMatrix(tau))
    spread = sp.Sum(sl.neg_log_pdf(law, effects[j, :]), (j, 0, SUBJECTS - 1))
    lkj = -sp.log(sp.Determinant(R))
    prior = sp.Sum(normal(mean[j, 0], 0, 5) + normal(tau[j, 0], 0, 2), (j, 0, 1))
    return sl.Potential(
        sp.Sum(normal(y[i], line, sigma), ROWS) + spread + lkj + prior + normal(sigma, 0, 2),
        [mean, tau, R, sigma, effects],
        data=simulate(),
        bounds={tau: (0, None)},
        constraints={R: "correlation"},
    )


if __name__ == "__main__":
    run(__doc__, build, reads=False)
