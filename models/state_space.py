"""A drifting trend and a slowly changing quarterly pattern, on simulated data."""

import numpy as np
import sympy as sp
from _cli import run
from _files import Floats
from _regression import ROWS, i, j, n, normal, sigma, y

import symlangevin as sl

PERIOD = 4
trend, season = sp.IndexedBase("trend", shape=(n,)), sp.IndexedBase("season", shape=(n,))
sd_trend, sd_season = sp.symbols("sd_trend sd_season", positive=True)


def simulate(quarters: int = 120) -> Floats:
    """With sd_trend = 0.3, a pattern that does not change, and sigma = 0.5."""
    rng = np.random.default_rng(0)
    pattern = np.resize([1.0, -0.5, -1.5, 1.0], quarters)
    return np.cumsum(0.3 * rng.standard_normal(quarters)) + rng.normal(pattern, 0.5)


def build() -> sl.Potential:
    loss = sp.Sum(normal(y[i], trend[i] + season[i], sigma), ROWS)
    drift = sp.Sum(normal(trend[i], trend[i - 1], sd_trend), (i, 1, n - 1))
    year = sp.Sum(season[i - j], (j, 0, PERIOD - 1))
    change = sp.Sum(normal(year, 0, sd_season), (i, PERIOD - 1, n - 1))
    scales = [sd_trend, sd_season, sigma]
    prior = sum(normal(scale, 0, 1) for scale in scales)
    return sl.Potential(
        loss + drift + change + prior, [*scales, trend, season], data={y: simulate()}
    )


if __name__ == "__main__":
    run(__doc__, build, reads=False)
