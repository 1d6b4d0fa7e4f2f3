"""Logistic regression on the heart-disease table of Egéa and Panloup's paper.

The table (Kaggle, johnsmith88) has 1,025 rows but only 302 distinct patients, so this posterior is
too narrow for medical use. `target` = 1 means no disease, and `ca` = 4 and `thal` = 0 stand for
missing values. It is used as it is, to follow the paper.
"""

import numpy as np
from _cli import run
from _files import Floats, read_columns
from _regression import logistic, standardise, with_intercept

import symlangevin as sl

PREDICTORS = ["age", "sex", "cp", "trestbps", "chol", "fbs", "restecg", "thalach", "exang"]
PREDICTORS += ["oldpeak", "slope", "ca", "thal"]


def read(path: str) -> tuple[Floats, Floats]:
    table = read_columns(path, [*PREDICTORS, "target"])
    features = standardise(np.column_stack([table[name] for name in PREDICTORS]))
    return with_intercept(features), table["target"]


def build(path: str) -> sl.Potential:
    return logistic(*read(path), ["intercept", *PREDICTORS])


if __name__ == "__main__":
    run(__doc__, build, reads=True)
