"""What is known about a function of one variable, and a table of common functions."""

from dataclasses import dataclass
from math import inf, sqrt

import sympy as sp

from ..._compiler.ir.functions import (
    Absolute,
    Exp,
    Expm1,
    Larger,
    Log1p,
    LogCosh,
    LogNdtr,
    Softplus,
)
from ..._compiler.ir.nodes import varies
from ..structure.forms import T, parameter


@dataclass(frozen=True)
class Break:
    """At `place`, the derivative of this `order` is the first to jump.

    `jump` is the right value less the left; it is NaN if one of them is infinite.
    """

    place: float
    order: int
    jump: float


@dataclass(frozen=True)
class Facts:
    """Bounds on the whole line: `lower` <= f'' <= `upper` and |f'''| <= `steepness`.

    For a drift, read f' and f''. A kink counts as an infinite f'', and `steepness` is infinite
    unless f''' is continuous. The other fields are exact, and serve to refute:

    - `breaks`: every place where f is not three times continuously differentiable;
    - `grows`: ends of the line (-1, 1) towards which |f''| tends to infinity;
    - `flat`: places among -inf, 0 and inf where f'' is 0 or tends to 0.

    `marks` are places near the extremes of f'' and f''', worth a look in a search.
    """

    lower: float
    upper: float
    steepness: float
    breaks: tuple[Break, ...] = ()
    grows: tuple[int, ...] = ()
    flat: tuple[float, ...] = ()
    marks: tuple[float, ...] = (0.0,)


_ENDS = (-inf, inf)
_EXPONENTIAL = Facts(0, inf, inf, grows=(1,), flat=(-inf,), marks=(0, 3, 30))
_WAVE = (0, 1.5708, 3.1416, -1.5708)

TABLE: dict[sp.Expr, Facts] = {
    Softplus(T): Facts(0, 1 / 4, 1 / (6 * sqrt(3)), flat=_ENDS, marks=(0, 1.317)),
    LogCosh(T): Facts(0, 1, 4 / (3 * sqrt(3)), flat=_ENDS, marks=(0, 0.6585)),
    LogNdtr(T): Facts(-1, 0, 0.29572, flat=(inf,), marks=(-30, 1.0024)),
    Log1p(T**2): Facts(-1 / 4, 2, 3 / 2 + sqrt(2), flat=_ENDS, marks=(1.7321, 0, 0.4142)),
    sp.sqrt(1 + T**2): Facts(0, 1, 1.5 / 1.25**2.5, flat=_ENDS, marks=(0, 0.5)),
    Exp(T): _EXPONENTIAL,
    Expm1(T): _EXPONENTIAL,
    sp.cosh(T): Facts(1, inf, inf, grows=(-1, 1), marks=(0, 3, 30)),
    sp.sin(T): Facts(-1, 1, 1, flat=(0,), marks=_WAVE),
    sp.cos(T): Facts(-1, 1, 1, marks=_WAVE),
    Absolute(T): Facts(0, inf, inf, (Break(0, 1, 2),), flat=_ENDS),
    Larger(0, T): Facts(0, inf, inf, (Break(0, 1, 1),), flat=_ENDS),
}


def tabulated(profile: sp.Expr) -> Facts | None:
    """The facts about the second derivative of a common function or of a whole power."""
    if profile.is_Pow and profile.base == T and profile.exp.is_Integer and profile.exp > 2:
        lower, steepness = -inf if profile.exp % 2 else 0, 6 if profile.exp == 3 else inf
        return Facts(lower, inf, steepness, grows=(-1, 1), flat=(0,), marks=(0, -30, 30))
    return TABLE.get(profile)


def standard_form(
    profile: sp.Expr, parameters: tuple[sp.Expr, ...]
) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
    """Write log(p + q t**2) or sqrt(p + q t**2) as factor * standard(scale * t), plus a constant.

    The scale is not finite on data that break p > 0 or q >= 0.
    """
    is_root = profile.is_Pow and profile.exp == sp.S.Half
    if not (is_root or isinstance(profile, sp.log | Log1p)):
        return None
    inside = profile.args[0] + int(isinstance(profile, Log1p))
    terms = sp.Add.make_args(inside)
    p = sp.Add(*(term for term in terms if not varies(term)))
    q = sp.Add(*(term / T**2 for term in terms if varies(term)))
    if varies(q) or any(c.is_number and not c.is_positive for c in (p, q)):
        return None
    meanings = {parameter(k): data for k, data in enumerate(parameters)}
    root_p, root_q = (sp.sqrt(c.xreplace(meanings)) for c in (p, q))
    if root_p.has(sp.I) or root_q.has(sp.I):
        return None
    if is_root:
        return sp.sqrt(1 + T**2), root_p, root_q / root_p
    return Log1p(T**2), sp.S.One, root_q / root_p
