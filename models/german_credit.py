"""Logistic regression on `german.data-numeric` (Hofmann, UCI repository, doi:10.24432/C5NC77)."""

import numpy as np
from _cli import run
from _files import read_matrix
from _regression import logistic, standardise

import symlangevin as sl


def build(path: str) -> sl.Potential:
    table = read_matrix(path, 25)
    features = np.column_stack([standardise(table[:, :24]), np.ones(len(table))])
    return logistic(features, table[:, 24] - 1)


if __name__ == "__main__":
    run(__doc__, build, reads=True)
