"""The incomplete gamma and beta functions, as the log-odds of their regularised forms.

One number then holds both tails to full precision, however far out. The point is given as
t = log(x) or t = logit(x), for the same reason. A shape of 0 gives the limit, which is infinite.

Each is a leading factor over a continued fraction for the nearer tail: the even part of DLMF
8.17.22, its limit for the gamma function, and Legendre's for that function's upper tail.
"""

from collections.abc import Callable
from math import inf, log, nan, tau
from typing import Any

from .jets import Jet, replaced, sum_series

HALF_LOG_TAU = log(tau) / 2
_STIRLING = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]
_SHIFT = 10
"""From here up, Stirling's series reaches full precision."""
_SMALL_SHAPE = 0.1
"""Below this the nearer tail can hold almost all the mass, and 1 minus it would lose digits."""
LARGEST_LOG = 709.78


def gamma_logit(a: Jet, t: Jet) -> Jet:
    """log(P / Q), where P(a, x) = 1 - Q(a, x) is the regularised lower function at x = exp(t)."""
    return _with_free_slope(_gamma_logit, a, t)


def beta_logit(a: Jet, b: Jet, t: Jet) -> Jet:
    """log(I / (1 - I)), where I(a, b, x) is the regularised function at x = 1 / (1 + exp(-t))."""
    return _with_free_slope(_beta_logit, a, b, t)


def _with_free_slope(formula: Callable[..., tuple[Jet, Any]], *args: Jet) -> Jet:
    """The slope in t comes with the value, so it need not be carried through the fraction."""
    *shapes, t = args
    if t.order == 1 and all(len(shape.terms) == 1 for shape in shapes):
        found, slope = formula(*shapes, t.lift(t.value))
        is_infinite = _is_infinite(found) | _is_infinite(-found)
        return t.through(found.value, [slope]).unless(is_infinite, found)
    return formula(*args)[0]


def _gamma_logit(a: Jet, t: Jet) -> tuple[Jet, Any]:
    x, log_a = t.exp(), a.log()
    d = t - log_a
    excess = (a * d.expm1()).where(abs(d.value) < 1, x - a)
    log_front = a * d - excess + 0.5 * log_a - HALF_LOG_TAU - _stirling_error(a)
    is_upper = excess.value > 1

    def parts(m: Jet) -> tuple[Jet, Jet]:
        share = x / (a + (2 * m - 1))
        top = m * (a + (m - 1)) * share * share
        bottom = m + m * share + (a + m) / (a + (2 * m + 1)) * (2 * m + 1 - excess)
        return top.unless(is_upper, m * (a - m)), bottom.unless(is_upper, 2 * m + 1 + excess)

    def near_zero() -> Jet:
        series = _power_series(a, lambda n: -x / n, is_small)
        return a * t - log_rising(a.lift(1.0), a) + series

    is_inside = (a.value > 0) & (t.value > -inf) & (t.value < LARGEST_LOG)
    is_small = is_inside & ~is_upper & (a.value < _SMALL_SHAPE)
    first = (1 + excess).where(is_upper, a / (a + 1) * (1 - excess))
    fraction = _continued_fraction(first, parts, is_inside)
    log_tail = replaced(log_front - fraction.log(), is_small, near_zero)
    found, slope = _logit(log_tail, fraction, is_upper)
    found = found.unless(t.value > LARGEST_LOG, inf).unless(_is_infinite(-t), -inf)
    return found.where(a.value > 0, inf).where(_are_valid(t, a), nan), slope


def _beta_logit(a: Jet, b: Jet, t: Jet) -> tuple[Jet, Any]:
    is_inside = (a.value > 0) & (b.value > 0) & (abs(t.value) < inf)
    is_upper = t.value > ((a + 1) / (b + 1)).log().value
    mirrored = a.unless(is_upper, b), b.unless(is_upper, a), t.unless(is_upper, -t)
    found, slope = _logit(*_beta_tail(*mirrored, is_inside), is_upper)
    found = found.unless(_is_infinite(t), inf).unless(_is_infinite(-t), -inf)
    found = found.where(a.value > 0, inf).where(b.value > 0, -inf)
    return found.where(_are_valid(t, a, b), nan), slope


def _beta_tail(a: Jet, b: Jet, t: Jet, wanted: Any) -> tuple[Jet, Jet]:
    """log I and its continued fraction, for an x below (a + 1) / (a + b + 2)."""
    (x, log_x), (y, log_y) = _shares(t)
    lead = a * y - b * x + 1

    def parts(m: Jet) -> tuple[Jet, Jet]:
        inverse = (a + (2 * m - 1)).inverse()
        share = m * ((b - m) * x) * inverse
        top = (a + (m - 1)) * inverse * share * ((a + b + (m - 1)) * x)
        return top, m + share + (a + m) / (a + (2 * m + 1)) * (lead + m * (1 + y))

    def near_zero() -> Jet:
        series = _power_series(a, lambda n: (n - b) * x / n, is_small)
        return a * log_x + log_rising(b, a) - log_rising(a.lift(1.0), a) + series

    is_small = wanted & (a.value < _SMALL_SHAPE)
    fraction = _continued_fraction(a / (a + 1) * lead, parts, wanted)
    log_tail = _beta_front(a, b, t, log_x, log_y) - fraction.log()
    return replaced(log_tail, is_small, near_zero), fraction


def _beta_front(a: Jet, b: Jet, t: Jet, log_x: Jet, log_y: Jet) -> Jet:
    """log(x^a y^b / B(a, b)), measured from its peak so that large shapes do not cancel."""
    log_a = a.log()
    peak = log_a - b.log()
    (x0, log_x0), (y0, log_y0) = _shares(peak)
    rise = (t - peak).expm1()
    near = -(a * (-y0 * rise / (1 + rise)).log1p() + b * (x0 * rise).log1p())
    fall = near.where(abs(t.value - peak.value) < 1, a * (log_x - log_x0) + b * (log_y - log_y0))
    errors = _stirling_error(a + b) - _stirling_error(a) - _stirling_error(b)
    return fall + 0.5 * (log_a + log_y0) - HALF_LOG_TAU + errors


def _shares(t: Jet) -> tuple[tuple[Jet, Jet], tuple[Jet, Jet]]:
    """The sigmoid of t with its logarithm, and the same for -t."""
    size, is_low = t.size(), t.value < 0
    odds = (-size).exp()
    large, log_large = (1 + odds).inverse(), -odds.log1p()
    small, log_small = odds * large, log_large - size
    return (
        (small.where(is_low, large), log_small.where(is_low, log_large)),
        (large.where(is_low, small), log_large.where(is_low, log_small)),
    )


def _logit(log_tail: Jet, fraction: Jet, is_upper: Any) -> tuple[Jet, Any]:
    """The log-odds, and the value of their slope in t."""
    other = -log_tail.expm1()
    found = log_tail - other.log()
    return found.unless(is_upper, -found), fraction.value / other.value


def _continued_fraction(first: Jet, parts: Callable[[Jet], tuple[Jet, Jet]], wanted: Any) -> Jet:
    """first + a1 / (b1 + a2 / (b2 + ...)), where `parts(m)` is (am, bm), by Steed's method."""

    def advance(count: Jet, state: list[Jet]) -> list[Jet]:
        (change, last), (top, bottom) = state, parts(count + 1)
        carried = top * last
        inverse = (bottom + carried).inverse()
        return [-(carried * inverse) * change, inverse]

    top, bottom = parts(first.lift(1.0))
    inverse = bottom.inverse()
    return sum_series(advance, [top * inverse, inverse], first + top * inverse, wanted)


def _power_series(a: Jet, ratio: Callable[[Jet], Jet], wanted: Any) -> Jet:
    """log(1 + a (c1 / (a + 1) + c2 / (a + 2) + ...)), where cn = ratio(1) ... ratio(n)."""

    def advance(count: Jet, state: list[Jet]) -> list[Jet]:
        product = state[1] * ratio(count + 1)
        return [product / (a + (count + 1)), product]

    product = ratio(a.lift(1.0))
    first = product / (a + 1)
    return (a * sum_series(advance, [first, product], first, wanted)).log1p()


def _stirling_error(x: Jet) -> Jet:
    """loggamma(x) - (x - 1/2) log(x) + x - log(2 pi) / 2."""
    is_small = x.value < _SHIFT
    inverse = x.unless(is_small, x + _SHIFT).inverse()
    rising = x.lift(1.0)
    for k in range(1, _SHIFT):
        rising *= (x + k) * inverse
    moved = (x + 0.5) * (x * inverse).log() + rising.log() + _SHIFT
    return inverse * (inverse * inverse).polynomial(_STIRLING) - moved.where(is_small, 0.0)


def log_rising(x: Jet, gap: Jet) -> Jet:
    """loggamma(x + gap) - loggamma(x), to full relative precision however small the gap is."""
    growth = gap / x
    for k in range(1, _SHIFT):
        growth += (1 + growth) * (gap / (x + k))
    y = x + _SHIFT
    u, v = (y + gap).inverse(), y.inverse()
    u2, v2, series, divided = u * u, v * v, x.lift(_STIRLING[-1]), x.lift(0.0)
    for coefficient in reversed(_STIRLING[:-1]):  # Horner's rule, and its divided difference.
        series, divided = series * v2 + coefficient, divided * u2 + series
    errors = -gap * u * v * (series + u * (u + v) * divided)
    return (y + gap - 0.5) * (gap * v).log1p() + gap * (y.log() - 1) + errors - growth.log1p()


def _is_infinite(x: Jet) -> Any:
    return (x.value > 0) & ~(x.value < inf)


def _are_valid(t: Jet, *shapes: Jet) -> Any:
    valid = abs(t.value) > -1
    for shape in shapes:
        valid = valid & ~(shape.value < 0) & (shape.value < inf)
    return valid
