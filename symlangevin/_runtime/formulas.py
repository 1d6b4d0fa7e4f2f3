"""Branch-free elementary and special functions, good to a few units in the last place.

Numba does not vectorise `exp` or `log` without Intel's SVML, so they are written out here. Results
below the smallest normal double are flushed to zero. NaN in gives NaN out.
"""

import math
from fractions import Fraction

from .simd import Real, bits_of

_INF, _NAN = math.inf, math.nan
_LN2_HIGH = 0.6931471803691238  # Its low 21 bits are zero, so small multiples are exact.
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2**52  # Adding this leaves the nearest integer in the low bits.
_HALF_LOG_TAU = 0.5 * math.log(math.tau)
_BERNOULLI = [
    *map(Fraction, ["1/6", "-1/30", "1/42", "-1/30", "5/66", "-691/2730", "7/6", "-3617/510"])
]
_GAMMA_SHIFT = 10  # The asymptotic series reach full precision from here up.
_NORMAL_TAIL = -25.0
_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
_LARGEST_ANGLE = 1e9  # Up to here, those three parts reduce an angle to full precision.


def _exp_in_range(x: Real) -> Real:
    shifted = x * (1 / math.log(2)) + (_ROUNDER + 1022)
    k = shifted - (_ROUNDER + 1022)
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    twice = r.polynomial([2 / math.factorial(n) for n in range(1, 13)]) * r + 2
    return twice * (shifted.bits() << 52).real()


def _exp_of_negative(x: Real) -> Real:
    return (x < -707.5).where(0.0, _exp_in_range(x))


def exp(x: Real) -> Real:
    return (x > 709.782712893384).where(_INF, _exp_of_negative(x))


def expm1(x: Real) -> Real:
    series = x * x.polynomial([1 / math.factorial(n) for n in range(1, 16)])
    return (abs(x) < 0.5).where(series, exp(x) - 1)


def _split(x: Real) -> tuple[Real, Real]:
    """k and m, where a positive normal x is 2^k m, and m is within a factor sqrt(2) of 1."""
    moved = x.bits() + (bits_of(1.0) - bits_of(math.sqrt(0.5)))
    k = ((moved >> 52) | bits_of(2.0**52)).real() - (2.0**52 + 1023)
    return k, ((moved & (2**52 - 1)) + bits_of(math.sqrt(0.5))).real()


def log_of_normal(x: Real) -> Real:
    """The logarithm of a positive, finite, normal double."""
    k, mantissa = _split(x)
    return k * math.log(2) + _twice_atanh((mantissa - 1) / (mantissa + 1))


def _twice_atanh(s: Real) -> Real:
    """log((1 + s) / (1 - s)), for a ratio within a factor sqrt(2) of 1."""
    return s * (s * s).polynomial([2 / (2 * n + 1) for n in range(10)])


def log(x: Real) -> Real:
    tiny = x < 2.0**-1022
    value = log_of_normal(tiny.where(x * 2.0**54, x)) - tiny.where(54 * math.log(2), 0.0)
    return (x > 0).where((x < _INF).where(value, _INF), x.equals(0).where(-_INF, _NAN))


def log1p(x: Real) -> Real:
    u = x + 1
    lost = (x - (u - 1)) / u
    return log(u) + (abs(lost) < 1).where(lost, 0.0)


def _long_log(x: Real) -> tuple[Real, Real]:
    """The logarithm of a positive, finite double, and what rounding took from it."""
    tiny = x < 2.0**-1022
    k, mantissa = _split(tiny.where(x * 2.0**54, x))
    k, f = k - tiny.where(54.0, 0.0), mantissa - 1
    inverse = 1 / (mantissa + 1)
    s = f.fused(inverse, 0.0)
    s_lost = (-s).fused(f, f - 2 * s) * inverse
    square = s * s
    series = s * square * square.polynomial([2 / (2 * n + 3) for n in range(11)])
    high = k * _LN2_HIGH + 2 * s
    low = (k * _LN2_HIGH - high + 2 * s) + (series + (2 * s_lost * (1 + square) + k * _LN2_LOW))
    total = high + low
    return total, high - total + low


def power(base: Real, exponent: Real) -> Real:
    """C's pow. The exponent magnifies any error in the logarithm, so that has extra digits."""
    size = abs(base)
    high, low = _long_log(size)
    high = (size > 0).where((size < _INF).where(high, _INF), size.equals(0).where(-_INF, _NAN))
    product = exponent.fused(high, 0.0)
    lost = exponent.fused(low, exponent.fused(high, -product))
    value = exp(product)
    value = ((value > 0) & (value < _INF)).where(value.fused(lost, value), value)
    value = (exponent.equals(0) | size.equals(1)).where(1.0, value)
    is_whole = exponent.llvm("floor").equals(exponent)
    is_odd = is_whole & ~(0.5 * exponent).llvm("floor").equals(0.5 * exponent)
    is_complex = (base < 0) & (base > -_INF) & ~is_whole
    return is_complex.where(_NAN, is_odd.where(value.llvm("copysign", base), value))


def _wave(x: Real, name: str, quarter_turns: int) -> Real:
    """The sine, so many quarter turns on from x. The C library takes over for huge angles."""
    k = (x * (2 / math.pi)).llvm("rint")
    r = x
    for part in _HALF_PI:
        r = k.fused(-part, r)
    square = r * r
    odd, even = ([(-1) ** n / math.factorial(2 * n + j) for n in range(1, 9)] for j in (1, 0))
    sine, cosine = r + r * square * square.polynomial(odd), 1 + square * square.polynomial(even)
    turns = 0.25 * (k + quarter_turns)
    phase = turns - turns.llvm("floor")
    value = (phase.equals(0) | phase.equals(0.5)).where(sine, cosine)
    return (abs(x) > _LARGEST_ANGLE).seldom(
        lambda: x.libm(name), (phase < 0.5).where(value, -value)
    )


def sin(x: Real) -> Real:
    return x.equals(0).where(x, _wave(x, "sin", 0))


def cos(x: Real) -> Real:
    return _wave(x, "cos", 1)


def _log1p_exp_of_negative(x: Real) -> Real:
    e = _exp_of_negative(x)
    k = (e > math.sqrt(2) - 1).where(1.0, 0.0)
    return k * math.log(2) + _twice_atanh((e - k) / (e + k + 2))


def sigmoid(x: Real) -> Real:
    e = _exp_of_negative(-abs(x))
    return (x < 0).where(e, 1.0) * (1 / (e + 1))


def softplus(x: Real) -> Real:
    return (x > 0).where(x, 0.0) + _log1p_exp_of_negative(-abs(x))


def larger(a: Real, b: Real) -> Real:
    return (a < b).where(b, b.equals(b).where(a, b))


def logaddexp(a: Real, b: Real) -> Real:
    return (a < b).where(b, a) + _log1p_exp_of_negative(a.equals(b).where(0.0, -abs(a - b)))


def logcosh(x: Real) -> Real:
    e = expm1(-abs(x))
    near = abs(x) < 1
    tail = log1p(near.where(e * e / (2 * e + 2), (e + 1) * (e + 1)))
    return near.where(0.0, abs(x) - math.log(2)) + tail


def tanh(x: Real) -> Real:
    e = expm1(-2 * abs(x))
    return (e / (e + 2)).llvm("copysign", x)


def ndtr(x: Real) -> Real:
    return 0.5 * (x * -math.sqrt(0.5)).libm("erfc")


def _tail_series(x: Real) -> Real:
    """-x Phi(x) / phi(x), far in the left tail."""
    terms = [(-1) ** n * math.prod(range(1, 2 * n, 2)) for n in range(10)]
    return (1 / (x * x)).polynomial(terms)


def log_ndtr(x: Real) -> Real:
    smaller = ndtr(-abs(x))
    near = (x > 0).where(log1p(-smaller), log(smaller))
    return (x < _NORMAL_TAIL).where(log(_tail_series(x) / -x) - 0.5 * x * x - _HALF_LOG_TAU, near)


def mills(x: Real) -> Real:
    near = exp(-0.5 * x * x - _HALF_LOG_TAU) / ndtr(x)
    return (x < _NORMAL_TAIL).where(-x / _tail_series(x), near)


def loggamma(x: Real) -> Real:
    """Stirling's series after a shift. Near the zeros at 1 and 2 the error is absolute."""
    small = x < _GAMMA_SHIFT
    rising = x
    for k in range(1, _GAMMA_SHIFT):
        rising = rising * (x + k)
    y = small.where(x + _GAMMA_SHIFT, x)
    terms = [float(b / ((2 * n + 2) * (2 * n + 1))) for n, b in enumerate(_BERNOULLI)]
    inverse = 1 / y
    stirling = (y - 0.5) * (log(y) - 1) + inverse * (inverse * inverse).polynomial(terms)
    return (x > 0).where(stirling + (_HALF_LOG_TAU - 0.5) - log(small.where(rising, 1.0)), _NAN)


def polygamma(order: int, x: Real) -> Real:
    shift = _GAMMA_SHIFT + 2 * order
    scale = math.factorial(order)
    inverse = 1 / (x + shift)
    terms = [
        float(b * math.factorial(2 * n + 1 + order) / math.factorial(2 * n + 2))
        for n, b in enumerate(_BERNOULLI)
    ]
    total = _power(inverse, order + 1) * (
        scale / 2 + inverse * (inverse * inverse).polynomial(terms)
    )
    for k in reversed(range(shift)):
        total = total + scale * _power(1 / (x + k), order + 1)
    total = total + (scale / order * _power(inverse, order) if order else log(inverse))
    return (x > 0).where(total if order % 2 else -total, _NAN)


def _power(x: Real, exponent: int) -> Real:
    return x if exponent == 1 else x * _power(x, exponent - 1)
