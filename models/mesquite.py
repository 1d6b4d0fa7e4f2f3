"""The log weight of 46 bushes against their log sizes, from posteriordb's `mesquite.json`."""

import numpy as np
from _cli import run
from _files import read_json
from _regression import linear, with_intercept

import symlangevin as sl


def build(path: str) -> sl.Potential:
    sizes = ["diam1", "diam2", "canopy_height", "total_height", "density"]
    data = read_json(path, ["weight", "group", *sizes])
    features = with_intercept(*(np.log(data[name]) for name in sizes), data["group"])
    return linear(features, np.log(data["weight"]), names=["intercept", *sizes, "group"])


if __name__ == "__main__":
    run(__doc__, build, reads=True)
