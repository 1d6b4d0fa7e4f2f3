"""Linear regression with a Laplace prior, on the diabetes data that scikit-learn ships."""

import sympy as sp
from _cli import run
from _regression import COLUMNS, beta, j, linear, sigma, standardise
from sklearn.datasets import load_diabetes
from sympy import stats

import symlangevin as sl

PENALTY = 5


def build() -> sl.Potential:
    table = load_diabetes()
    shrinkage = sl.neg_log_pdf(stats.Laplace("beta", 0, sigma / PENALTY), beta[j])
    prior = sp.Sum(shrinkage, COLUMNS) + sp.log(sigma)
    return linear(
        standardise(table.data), table.target - table.target.mean(), prior, table.feature_names
    )


if __name__ == "__main__":
    run(__doc__, build, reads=False)
