"""Right and wrong answers, with crossed effects for subjects and items, on simulated data."""

import numpy as np
import sympy as sp
from _cli import run
from _files import Floats
from _regression import ROWS, i, j, n, normal, y

import symlangevin as sl

subjects, items = sp.symbols("subjects items", integer=True)
subject, item = sp.IndexedBase("subject", shape=(n,)), sp.IndexedBase("item", shape=(n,))
ability, ease = sp.IndexedBase("ability", shape=(subjects,)), sp.IndexedBase("ease", shape=(items,))
intercept, (sd_ability, sd_ease) = (
    sp.Symbol("intercept"),
    sp.symbols("sd_ability sd_ease", positive=True),
)


def simulate(rows: int = 600, sizes: tuple[int, int] = (40, 12)) -> dict[str, Floats]:
    """With intercept = 0.5, sd_ability = 1 and sd_ease = 0.3."""
    rng = np.random.default_rng(0)
    who, what = (rng.integers(size, size=rows) for size in sizes)
    eta = 0.5 + rng.standard_normal(sizes[0])[who] + 0.3 * rng.standard_normal(sizes[1])[what]
    data = {
        "subject": who,
        "item": what,
        "y": rng.logistic(eta) > 0,
        "subjects": sizes[0],
        "items": sizes[1],
    }
    return {name: np.array(value, float) for name, value in data.items()}


def build() -> sl.Potential:
    eta = intercept + ability[subject[i]] + ease[item[i]]
    loss = sp.Sum(sp.log(1 + sp.exp(eta)) - y[i] * eta, ROWS)
    effects = sp.Sum(normal(ability[j], 0, sd_ability), (j, 0, subjects - 1))
    effects += sp.Sum(normal(ease[j], 0, sd_ease), (j, 0, items - 1))
    prior = normal(intercept, 0, 5) + normal(sd_ability, 0, 2) + normal(sd_ease, 0, 2)
    return sl.Potential(
        loss + effects + prior, [intercept, sd_ability, sd_ease, ability, ease], data=simulate()
    )


if __name__ == "__main__":
    run(__doc__, build, reads=False)
