"""The functions that generated kernels call, on doubles or on lanes."""

from collections.abc import Callable
from functools import cache
from typing import Any

from . import formulas
from .lanes import lanewise
from .routines import ROUTINES
from .simd import Real


def _libm(name: str) -> Any:
    return lanewise(lambda x: x.libm(name))


exp, expm1, log, log1p = map(lanewise, (formulas.exp, formulas.expm1, formulas.log, formulas.log1p))
sigmoid, softplus = lanewise(formulas.sigmoid), lanewise(formulas.softplus)
logaddexp, larger = lanewise(formulas.logaddexp), lanewise(formulas.larger)
logcosh, tanh = lanewise(formulas.logcosh), lanewise(formulas.tanh)
ndtr, log_ndtr, mills = map(lanewise, (formulas.ndtr, formulas.log_ndtr, formulas.mills))
loggamma = lanewise(formulas.loggamma)
tan, asin, acos, atan = map(_libm, ("tan", "asin", "acos", "atan"))
sinh, cosh, asinh, acosh, atanh, erf = map(
    _libm, ("sinh", "cosh", "asinh", "acosh", "atanh", "erf")
)
globals().update(ROUTINES)


@lanewise
def sin(x: Real) -> Real:
    return formulas.sin(x) if x.is_vector else x.libm("sin")


@lanewise
def cos(x: Real) -> Real:
    return formulas.cos(x) if x.is_vector else x.libm("cos")


@lanewise
def atan2(y: Real, x: Real) -> Real:
    return y.libm("atan2", x)


@lanewise
def power(base: Real, exponent: Real) -> Real:
    """One double goes to the C library, so a power of data is exact wherever it can be."""
    return formulas.power(base, exponent) if base.is_vector else base.libm("pow", exponent)


@lanewise
def clipped_log(x: Real) -> Real:
    return formulas.log((x < 0).where(0.0, x))


@lanewise
def clipped_inverse(x: Real) -> Real:
    return ((x < 0) | x.equals(0)).where(0.0, 1 / x)


@lanewise
def sqrt(x: Real) -> Real:
    return x.llvm("sqrt")


@lanewise
def absolute(x: Real) -> Real:
    return abs(x)


@lanewise
def held(x: Real) -> Real:
    """The addition keeps a product in `x` from being fused with what follows."""
    return x + 0.0


@lanewise
def wall(x: Real) -> Real:
    return ((x > 0) | x.equals(0)).where(0.0, float("nan"))


@lanewise
def open_wall(x: Real) -> Real:
    return (x > 0).where(0.0, float("nan"))


@lanewise
def sign(x: Real) -> Real:
    return (x > 0).where(1.0, (x < 0).where(-1.0, x))


@lanewise
def quotient(a: Real, b: Real) -> Real:
    return (a / b).llvm("floor")


@lanewise
def nearest(x: Real) -> Real:
    return x.llvm("rint")


@lanewise
def less(a: Real, b: Real) -> Real:
    return (a < b).where(1.0, 0.0)


@lanewise
def equal(a: Real, b: Real) -> Real:
    return a.equals(b).where(1.0, 0.0)


@lanewise
def shift(x: Real) -> Real:
    return (abs(x) < float("inf")).where(x, 0.0)


@lanewise
def select(condition: Real, then: Real, otherwise: Real) -> Real:
    return condition.equals(0).where(otherwise, then)


@lanewise
def scaled(adjoint: Real, slope: Real) -> Real:
    """A product in which an adjoint of 0 wins over NaN and infinity."""
    return adjoint.equals(0).where(0.0, adjoint * slope)


@cache
def polygamma(order: int) -> Callable[..., Any]:
    """The function of one order; a kernel binds it to a name at the top of its module."""
    return lanewise(lambda x: formulas.polygamma(order, x))
