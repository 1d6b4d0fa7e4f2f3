"""Children's test scores against their mothers' IQ, from posteriordb's `kidiq.json`."""

from _cli import run
from _files import read_json
from _regression import cauchy, linear, sigma, with_intercept

import symlangevin as sl


def build(path: str) -> sl.Potential:
    data = read_json(path, ["kid_score", "mom_iq"])
    features = with_intercept(data["mom_iq"])
    return linear(features, data["kid_score"], cauchy(sigma, 2.5), ["intercept", "mom_iq"])


if __name__ == "__main__":
    run(__doc__, build, reads=True)
