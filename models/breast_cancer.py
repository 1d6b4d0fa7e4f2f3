"""Logistic regression on the Wisconsin breast-cancer data that scikit-learn ships."""

from _cli import run
from _regression import logistic, standardise, with_intercept
from sklearn.datasets import load_breast_cancer

import symlangevin as sl


def build() -> sl.Potential:
    table = load_breast_cancer()
    features = with_intercept(standardise(table.data))
    return logistic(features, table.target, ["intercept", *table.feature_names])


if __name__ == "__main__":
    run(__doc__, build, reads=False)
