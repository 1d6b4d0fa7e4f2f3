"""Earnings against height, unscaled and with flat priors, from posteriordb's `earnings.json`."""

from _cli import run
from _files import read_json
from _regression import linear, with_intercept

import symlangevin as sl


def build(path: str) -> sl.Potential:
    data = read_json(path, ["earn", "height"])
    return linear(with_intercept(data["height"]), data["earn"], names=["intercept", "height"])


if __name__ == "__main__":
    run(__doc__, build, reads=True)
