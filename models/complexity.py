"""Plot cost against measured error for MLPA and tuned ULA, and MLPA's cost against the dimension.

The target is the standard normal and the quantity is |x|. ULA is tuned with the truth in hand: its
step gives it a bias of eps / sqrt(3), its paths a standard error of eps sqrt(2 / 3), and its
horizon is just long enough to forget the start.
"""

import argparse
from typing import Any

import numpy as np
from _experiments import NORM, gaussian_norm, repeat, rmse, unit_plan, x
from matplotlib.figure import Figure
from ornstein_uhlenbeck import build

DIM = 10
Point = tuple[float, float]


def mlpa(dim: int, eps: float, runs: int) -> Point:
    """The measured error, and the cost."""
    plan = unit_plan(dim, eps)
    results = repeat(build(dim).fit_mlpa, runs, eps, schedule=plan, observables=NORM, x0={x: 0})
    return rmse(results, "norm", gaussian_norm(dim)), plan.cost


def ula(eps: float, runs: int) -> Point:
    exact = gaussian_norm(DIM)
    design = {
        "step": 4 * eps / np.sqrt(3) / exact,
        "horizon": np.log(5 * exact / eps) / 2,
        "paths": round(1.5 * (DIM - exact**2) / eps**2),
    }
    results = repeat(build(DIM).fit_ula, runs, eps, observables=NORM, x0={x: 0}, **design)
    return rmse(results, "norm", exact), int(results[0]["levels"]["gradients"].sum())


def draw(axis: Any, name: str, found: list[Point], sign: int) -> None:
    xs, costs = np.transpose(found)
    slope, offset = np.polyfit(np.log(xs), np.log(costs), 1)
    (points,) = axis.loglog(xs, costs, "o", label=f"{name}: exponent {sign * slope:.2f}")
    axis.loglog(xs, np.exp(offset) * xs**slope, "--", color=points.get_color())
    axis.legend(frameon=False)
    print(f"{name}: exponent {sign * slope:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", help="the file to write, such as complexity.png")
    parser.add_argument("--runs", type=int, default=60)
    args = parser.parse_args()
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw(left, "MLPA", [mlpa(DIM, 0.2 / 2**k, args.runs) for k in range(5)], -1)
    draw(left, "tuned ULA", [ula(0.08 / 2**k, args.runs) for k in range(5)], -1)
    left.set(xlabel="measured RMSE", ylabel="gradients", title=f"d = {DIM}")
    left.set_xticks([0.005, 0.01, 0.02, 0.05], ["0.005", "0.01", "0.02", "0.05"])
    left.tick_params(axis="x", which="minor", labelbottom=False)
    dims = [10, 30, 100, 300]
    found, costs = zip(*(mlpa(dim, 0.1, min(args.runs, 20)) for dim in dims), strict=True)
    draw(right, "MLPA against d", list(zip(dims, costs, strict=True)), 1)
    right.set(
        xlabel="dimension", ylabel="gradients", title=f"eps = 0.1 (RMSE at most {max(found):.3f})"
    )
    figure.savefig(args.picture, dpi=110)


if __name__ == "__main__":
    main()
