"""The schedules of Egéa and Panloup, one function for each result of the paper.

Each bounds the error of a 1-Lipschitz function by `eps` times a universal constant that the paper
does not name. A warm-up longer than half the last horizon is cut to that, as the paper advises.
"""

import math
from collections.abc import Callable

from ._options import positive, whole
from ._plan import Plan
from .errors import ModelError

__all__ = [
    "corollary_2_1",
    "corollary_2_2",
    "large_step",
    "theorem_2_1",
    "theorem_2_2",
    "theorem_2_3",
]

_LOG2 = math.log(2)


def theorem_2_1(
    eps: float,
    *,
    a: float,
    delta: float,
    alpha: float,
    c2: float,
    c3: float,
    c4: float,
    step: float = 0.5,
) -> Plan:
    """Any diffusion under (H1) to (H4).

    `alpha` is the rate of convergence. Coupled paths are `c2 * step**(a/2)` apart, the weak error
    is `c3 * step**delta`, and `c4` bounds the moments, c1 included. `step` is that of level 0.
    """
    eps, alpha, step = _accuracy(eps), _at_most("alpha", alpha, 1), _at_most("step", step, 0.5)
    a, delta = _at_most("a", a, 2), _at_most("delta", delta, 1)
    if a < 1 or delta < 0.5 or (a > 1 and delta <= (1 + a) / 4):
        raise ModelError(
            f"a = {a:g} and delta = {delta:g} are outside (H2) and (H3). Give a = 1 with delta "
            "from 1/2 to 1, or a in (1, 2] with delta above (1 + a) / 4."
        )
    c2, c3 = positive("c2", c2, or_zero=True), positive("c3", c3, or_zero=True)
    c4, d_a = positive("c4", c4), 1 if a == 1 else (a - 1) ** -2
    r0 = max(1.0, c3 * step**delta)
    time = d_a / alpha * max(c2**2 * step**a * -math.log(step), c4**2)
    offset = max(0.0, ((1 + a) / (2 * delta) * math.log(r0) - math.log(d_a * c4)) / alpha)

    def horizons(e: float) -> list[float]:
        return _horizons(e, time, a, _levels(e, r0, delta))

    def warmup(e: float) -> float:
        return (1 + a - 2 * delta) / (alpha * delta) * -math.log(e) + offset

    def in_range(e: float) -> bool:
        return warmup(e) <= horizons(e)[-1] / 2

    return _plan("Theorem 2.1", eps, step, horizons(eps), warmup(eps), 1.0, in_range)


def theorem_2_2(
    eps: float, *, alpha: float, L: float, upsilon: float, step: float | None = None
) -> Plan:
    """Constant noise, and a drift that is `alpha`-contractive and `L`-Lipschitz.

    `upsilon` is the paper's Upsilon_1. `step` defaults to the longest allowed.
    """
    eps, (alpha, step), upsilon = _accuracy(eps), _contraction(alpha, L, step), _upsilon(upsilon)
    time = upsilon**2 * -math.log(step) / alpha
    return _first_order("Theorem 2.2", eps, step, time, alpha, upsilon, upsilon, 1.0)


def theorem_2_3(
    eps: float, *, alpha: float, L: float, upsilon: float, step: float | None = None
) -> Plan:
    """As `theorem_2_2`, for a drift that also has a bounded Laplacian. `upsilon` is Upsilon_2."""
    eps, (alpha, step), upsilon = _accuracy(eps), _contraction(alpha, L, step), _upsilon(upsilon)
    horizons = _horizons(eps, upsilon**2 * -math.log(step) / alpha, 2, _levels(eps, upsilon, 1))
    warmup = (-math.log(eps) + math.log(upsilon) / 2) / alpha
    return _plan("Theorem 2.3", eps, step, horizons, warmup, 1.0, _second_range(upsilon, step))


def corollary_2_1(
    eps: float, *, dim: int, alpha: float, L: float, horizon_factor: float = _LOG2
) -> Plan:
    """A potential whose Hessian lies between `alpha` (taken as at most 1) and `L`."""
    eps, (upsilon, rate, sigma2) = _accuracy(eps), _gibbs(dim, alpha, L)
    time = positive("horizon_factor", horizon_factor) * upsilon**2 / rate
    r0 = max(1.0, upsilon / math.sqrt(2))
    return _first_order("Corollary 2.1", eps, 0.5, time, rate, upsilon, r0, sigma2)


def corollary_2_2(
    eps: float, *, dim: int, alpha: float, L: float, horizon_factor: float = _LOG2
) -> Plan:
    """As `corollary_2_1`, with bounded third derivatives. The cost is then of order dim / eps**2.

    The paper's experiments take `horizon_factor` = 1.
    """
    return _second_order_gibbs("Corollary 2.2", eps, dim, alpha, L, horizon_factor, 0.5)


def large_step(
    eps: float,
    *,
    dim: int,
    alpha: float,
    L: float,
    gradient_bound: float = 0.0,
    horizon_factor: float = _LOG2,
) -> Plan:
    """Section 2.4.3: Corollary 2.2's times with a much longer step. No theorem covers it.

    It is for U = U1 + alpha * |x|**2 / 2, where |grad U1| is at most `gradient_bound`.
    """
    sigma2 = _gibbs(dim, alpha, L)[2]
    bound = positive("gradient_bound", gradient_bound, or_zero=True)
    step = min(1 / (4 * alpha), dim / bound**2 if bound else math.inf) / sigma2
    return _second_order_gibbs("Section 2.4.3", eps, dim, alpha, L, horizon_factor, step)


def _second_order_gibbs(
    source: str, eps: float, dim: int, alpha: float, L: float, factor: float, step: float
) -> Plan:
    eps, (upsilon, rate, sigma2) = _accuracy(eps), _gibbs(dim, alpha, L)
    time = positive("horizon_factor", factor) * upsilon**2 / rate
    horizons = _horizons(eps, time, 2, _levels(eps, upsilon, 1))
    warmup = math.log(upsilon / eps) / rate
    return _plan(source, eps, step, horizons, warmup, sigma2, _second_range(upsilon, 0.5))


def _first_order(
    source: str,
    eps: float,
    step: float,
    time: float,
    rate: float,
    upsilon: float,
    r0: float,
    sigma2: float,
) -> Plan:
    def in_range(e: float) -> bool:
        return 2 * math.log(upsilon / e**2) <= -math.log(step) * _levels(e, r0, 0.5) ** 2

    horizons = _horizons(eps, time, 1, _levels(eps, r0, 0.5))
    return _plan(source, eps, step, horizons, math.log(upsilon / eps**2) / rate, sigma2, in_range)


def _second_range(upsilon: float, step: float) -> Callable[[float], bool]:
    return lambda e: 2**0.5 * math.log(upsilon / e**2) <= -math.log(step) * (upsilon / e) ** 0.5


def _levels(eps: float, r0: float, delta: float) -> int:
    return max(1, math.ceil(math.log2(r0 / eps) / delta - 1e-12))


def _horizons(eps: float, time: float, a: float, levels: int) -> list[float]:
    first = time / eps**2 * (levels**2 if a == 1 else 1)
    return [first * 2 ** (-(1 + a) / 2 * r) for r in range(levels + 1)]


def _plan(
    source: str,
    eps: float,
    step: float,
    horizons: list[float],
    warmup: float,
    sigma2: float,
    in_range: Callable[[float], bool],
) -> Plan:
    return Plan(
        steps=tuple(step * 2.0**-r for r in range(len(horizons))),
        horizons=tuple(horizons),
        warmup=min(warmup, horizons[-1] / 2),
        sigma2=sigma2,
        source=source,
        eps0=_largest(in_range),
        eps_in_range=in_range(eps),
        clamped=warmup > horizons[-1] / 2,
    )


def _largest(holds: Callable[[float], bool]) -> float:
    """The largest eps in (0, 1] at which an inequality holds: a scan down, then bisection."""
    ratio = 2 ** (1 / 16)
    low = next((e for k in range(3200) if holds(e := ratio**-k)), 0.0)
    high = min(1.0, low * ratio)
    for _ in range(50 if low else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def _accuracy(eps: float) -> float:
    eps = positive("eps", eps)
    if not 1e-50 < eps < 1:
        raise ModelError(f"eps is {eps:g}, but the paper's schedules need 0 < eps < 1. Change it.")
    return eps


def _at_most(name: str, value: float, most: float) -> float:
    value = positive(name, value)
    if value > most * (1 + 1e-12):
        raise ModelError(f"{name} is {value:g}, but the theorem allows at most {most:g}. Lower it.")
    return value


def _upsilon(value: float) -> float:
    return max(1.0, positive("upsilon", value))


def _contraction(alpha: float, L: float, step: float | None) -> tuple[float, float]:
    L = positive("L", L)
    alpha = min(_at_most("alpha", alpha, L), 1.0)
    longest = min(alpha / (2 * L**2), 0.5)
    return alpha, longest if step is None else _at_most("step", step, longest)


def _gibbs(dim: int, alpha: float, L: float) -> tuple[float, float, float]:
    """Upsilon, the contraction rate once time is rescaled, and sigma2."""
    L = positive("L", L)
    alpha = min(_at_most("alpha", alpha, L), 1.0)
    return math.sqrt(whole("dim", dim, 1) / alpha), (alpha / L) ** 2, alpha / L**2
