"""The special functions, each as one formula on jets, for kernels and for NumPy alike."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, zip_longest
from math import factorial, inf, log, pi, prod
from typing import Any

from .incomplete import HALF_LOG_TAU, LARGEST_LOG, beta_logit, gamma_logit, log_rising
from .jets import Arithmetic, Jet, Key, replaced

HIGHEST_ORDER = 3
_BESSEL_FAR, _NORMAL_FAR = 20.0, 4.0
"""Where the forms for large arguments reach full precision."""
_CENTRE = 1e-8
"""Below this square, two terms of a Student-t's series are exact to rounding."""
_SLIGHT = 2e-5
"""The step at which a central difference errs least, by about 1e-10."""


def _log_bessel(order: int, x: Jet) -> tuple[Any, Jet, Jet]:
    """Where x is small; log(I(x) / x^order) for there; and for elsewhere, that less |x|."""
    square, size = 0.25 * x * x, x.size()
    rising = [1 / (factorial(k) * factorial(k + order)) for k in range(1, 37)]
    near = (square * square.polynomial(rising)).log1p() - order * log(2)
    falling = [
        prod(((2 * j - 1) ** 2 - 4 * order**2) / (8 * j) for j in range(1, k + 1))
        for k in range(26)
    ]
    far = size.inverse().polynomial(falling).log() - (order + 0.5) * size.log() - HALF_LOG_TAU
    return size.value < _BESSEL_FAR, near, far


def log_i0(x: Jet) -> Jet:
    is_near, near, far = _log_bessel(0, x)
    return near.where(is_near, far + x.size())


def log_i1_ratio(x: Jet) -> Jet:
    """log(I1(x) / x), which is even and smooth."""
    is_near, near, far = _log_bessel(1, x)
    return near.where(is_near, far + x.size())


def log_i0_scaled(x: Jet) -> Jet:
    """log(I0(x)) - x."""
    is_near, near, far = _log_bessel(0, x)
    return (near - x).where(is_near, far + (x.size() - x))


def hazard_logit(t: Jet) -> Jet:
    """The log-odds of 1 - exp(-exp(t)): an event by the time its cumulative hazard is exp(t)."""
    hazard = t.exp()
    small = hazard * hazard.polynomial([1 / factorial(n) for n in range(2, 17)])
    is_small = hazard.value < 0.5
    rest = small.where(is_small, (-(-hazard).exp()).unless(hazard.value > 700, 0.0))
    return (t.where(is_small, hazard) + rest.log1p()).unless(t.value > LARGEST_LOG, inf)


def _laplace_fraction(depth: int) -> tuple[list[float], list[float]]:
    """1 / (1 + u / (1 + 2 u / (1 + ...))) as a ratio of polynomials in u."""
    top, bottom = [1.0], [1.0]
    for k in range(depth, 0, -1):
        pairs = zip_longest(bottom, [0.0, *top], fillvalue=0.0)
        top, bottom = bottom, [b + k * t for b, t in pairs]
    return top, bottom


def _normal_logs(x: Jet) -> tuple[Jet, Jet, Jet]:
    """The logarithms of Phi(x) / phi(x), of Phi(x) and of Phi(-x)."""
    size = x.size()
    y, ratio = size.value, 1 / x.arithmetic.call("mills", -size.value)
    slope = y * ratio - 1
    bend = ratio + y * slope
    near = size.through(ratio, [slope, bend / 2, (2 * slope + y * bend) / 6])

    def far() -> Jet:
        inverse = size.inverse()
        top, bottom = ((inverse * inverse).polynomial(part) for part in _laplace_fraction(40))
        return inverse * top / bottom

    left, square = replaced(near, y > _NORMAL_FAR, far).log(), 0.5 * x * x + HALF_LOG_TAU
    small, is_low = left - square, x.value < 0
    large = (-small.exp()).log1p()
    return (
        left.where(is_low, square + large),
        small.where(is_low, large),
        large.where(is_low, small),
    )


def log_normal_ratio(x: Jet) -> Jet:
    """The logarithm of the normal distribution function over the normal density."""
    return _normal_logs(x)[0]


def _log_add(a: Jet, b: Jet) -> Jet:
    return a.unless(a.value < b.value, b) + (-(a - b).size()).exp().log1p()


def ex_gaussian_logit(v: Jet, z: Jet) -> Jet:
    """The log-odds of Z + E / v <= z, for a standard normal Z and a standard exponential E.

    The lower tail is the normal's, less the share of it that the delay E / v carries past z.
    """
    (ratio, lower, upper), (moved_ratio, moved_lower, _) = _normal_logs(z), _normal_logs(z - v)
    beyond = v * (0.5 * v - z) + moved_lower
    delayed = beyond.where(z.value > v.value, moved_ratio - 0.5 * z * z - HALF_LOG_TAU)
    log_share = (delayed - lower).where(z.value > 0, moved_ratio - ratio)

    def by_a_wider_step() -> Jet:
        middle, step = z - 0.5 * v, z.lift(_SLIGHT * (1 + abs(z.value)))
        fall = log_normal_ratio(middle - 0.5 * step) - log_normal_ratio(middle + 0.5 * step)
        return fall * (v / step)

    is_slight = (v.value < _SLIGHT) | (v.value < -_SLIGHT * z.value)
    log_share = replaced(log_share, is_slight, by_a_wider_step)
    return lower + (-log_share.expm1()).log() - _log_add(upper, delayed)


def student_logit(nu: Jet, x: Jet) -> Jet:
    """The log-odds of T <= x. The beta function sees only x^2, so near 0 a series takes over."""
    half = x.lift(0.5)
    outside = beta_logit(0.5 * nu, half, nu.log() - 2 * x.size().log())
    far = _log_add(x.lift(0.0), log(2) - outside)

    def near() -> Jet:
        height = (log_rising(0.5 * nu, half) - 0.5 * (pi * nu).log()).exp()
        return (
            4 * height * x * (1 + x * x * (4 / 3 * height * height - (1 + nu.inverse()) * (1 / 6)))
        )

    is_near = x.value * x.value * (1 + 1 / nu.value) < _CENTRE
    return replaced(far.unless(x.value < 0, -far), is_near, near)


@dataclass(frozen=True)
class Special:
    """`letters` names the arguments. The last is the point, and any others are shapes."""

    formula: Callable[..., Jet]
    letters: str

    def derivatives(self) -> Iterator[Key]:
        for order in range(HIGHEST_ORDER + 1):
            yield from combinations_with_replacement(range(len(self.letters)), order)

    def name(self, key: Key) -> str:
        """As in beta_logit_dat, for the derivative in a and t."""
        return self.formula.__name__ + ("_d" if key else "") + "".join(self.letters[k] for k in key)

    def batch(self, key: Key) -> tuple[Key, ...]:
        """The derivatives that are worked out together with this one."""
        point = len(self.letters) - 1
        if key in ((), (point,)):
            return (), (point,)
        return tuple(k for k in self.derivatives() if len(k) == len(key) and k != (point,))

    def evaluate(self, arithmetic: Arithmetic, key: Key, args: Sequence[Any]) -> list[Any]:
        """Each derivative in the batch of `key`."""
        batch, one = self.batch(key), arithmetic.constant(1.0)
        moving = {position for own in batch for position in own}
        jets = (
            Jet(arithmetic, len(batch[-1]), {(): arg, (k,): one} if k in moving else {(): arg})
            for k, arg in enumerate(args)
        )
        found = self.formula(*jets)
        return [found.derivative(own) for own in batch]


SPECIALS = (
    Special(gamma_logit, "at"),
    Special(beta_logit, "abt"),
    Special(student_logit, "nx"),
    Special(ex_gaussian_logit, "vz"),
    Special(hazard_logit, "t"),
    Special(log_i0, "x"),
    Special(log_i0_scaled, "x"),
    Special(log_i1_ratio, "x"),
    Special(log_normal_ratio, "x"),
)
