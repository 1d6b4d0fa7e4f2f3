"""Operations on each entry."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from .._compiler.lower.markers import expit, wall, xlogy
from . import spans
from .graphs import name_of
from .ledger import Ledger
from .logic import compared, logic
from .numbers import Unsupported
from .spans import TRUE
from .tensors import (
    ZERO,
    Indexes,
    Known,
    Margin,
    Rule,
    Tensor,
    Walk,
    choice,
    difference,
    lazy_choice,
    made_from,
    refused,
    shape_of,
)


def _plain(function: Any) -> Callable[..., sp.Basic]:
    """SymPy's own evaluation of these is slow, or leads to forms that cancel."""
    return lambda *args: function(*args, evaluate=all(arg.is_Number for arg in args))


def _gamma_share(function: Any) -> Callable[..., sp.Expr]:
    return lambda a, x: function(a, x, evaluate=False) * sp.exp(-_log_gamma(a))


def _log_gamma(x: sp.Expr) -> sp.Expr:
    return sp.loggamma(x, evaluate=False)


_largest, _smallest, _erfc = _plain(sp.Max), _plain(sp.Min), _plain(sp.erfc)
_FUNCTIONS: dict[str, Callable[..., sp.Basic]] = {
    **{name: getattr(sp, name.lower()) for name in ("Exp", "Log", "Sqrt", "Erf", "Gamma")},
    **{name: getattr(sp, name.lower()) for name in ("Sin", "Cos", "Tan", "Sinh", "Cosh", "Tanh")},
    **{f"Arc{name}": getattr(sp, f"a{name.lower()}") for name in ("Sin", "Cos", "Tan", "Tan2")},
    **{f"Arc{name}": getattr(sp, f"a{name.lower()}") for name in ("Sinh", "Cosh", "Tanh")},
    "Add": sp.Add,
    "Sub": operator.sub,
    "Neg": operator.neg,
    "Mul": sp.Mul,
    "TrueDiv": operator.truediv,
    "IntDiv": lambda a, b: sp.floor(a / b),
    "Mod": _plain(sp.Mod),
    "Reciprocal": lambda x: 1 / x,
    "Pow": sp.Pow,
    "Sqr": lambda x: x**2,
    "Abs": _plain(sp.Abs),
    "Sign": _plain(sp.sign),
    "Floor": _plain(sp.floor),
    "Ceil": _plain(sp.ceiling),
    "Maximum": _largest,
    "Minimum": _smallest,
    "Exp2": lambda x: 2**x,
    "Expm1": expm1,
    "Log2": lambda x: sp.log(x) / sp.log(2),
    "Log10": lambda x: sp.log(x) / sp.log(10),
    "Log1p": _plain(log1p),
    "Sigmoid": expit,
    "Softplus": lambda x: sp.log(1 + sp.exp(x)),
    "Log1mexp": lambda x: sp.log(1 - sp.exp(x)),
    "LogAddExp": lambda *terms: sp.log(sp.Add(*map(sp.exp, terms))),
    "XLogY": xlogy,
    "XLog1PY": lambda x, y: xlogy(x, 1 + y),
    "Erfc": _erfc,
    "Erfcx": lambda x: sp.exp(x**2) * _erfc(x),
    "GammaLn": _log_gamma,
    "Psi": lambda x: sp.polygamma(0, x, evaluate=False),
    "TriGamma": lambda x: sp.polygamma(1, x, evaluate=False),
    "PolyGamma": _plain(sp.polygamma),
    "GammaInc": _gamma_share(sp.lowergamma),
    "GammaIncC": _gamma_share(sp.uppergamma),
    "BetaInc": lambda a, b, x: sp.betainc_regularized(a, b, 0, x),
    **{f"I{k}": lambda x, k=k: sp.besseli(k, x, evaluate=False) for k in (0, 1)},
    **{f"I{k}e": lambda x, k=k: _scaled_bessel(k, x) for k in (0, 1)},
    "Ive": lambda order, x: _scaled_bessel(order, x),
}


def _scaled_bessel(order: Any, x: sp.Expr) -> sp.Expr:
    return sp.besseli(order, x, evaluate=False) * sp.exp(-sp.Abs(x, evaluate=False))


ARITHMETIC = {"Add", "Sub", "Neg", "Mul", "TrueDiv", "Sqr", "Pow"}
_DOMAINS: dict[type, Callable[[sp.Expr], sp.Expr]] = {
    sp.log: wall,
    sp.Pow: wall,
    log1p: lambda x: wall(1 + x),
    sp.acosh: lambda x: wall(x - 1),
    **dict.fromkeys([sp.asin, sp.acos, sp.atanh], lambda x: wall(1 - x**2)),
}
"""For each function that SymPy may cancel, a term that is NaN wherever the function is."""


def _restricted(expr: sp.Basic) -> set[sp.Expr]:
    """The walls of the domains of all the functions in it."""
    calls = (call for call in expr.atoms(*_DOMAINS) if not (call.is_Pow and call.exp.is_integer))
    return {_DOMAINS[type(call)](call.args[0]) for call in calls}


def _keeping_domains(ledger: Ledger, found: sp.Basic, args: Sequence[sp.Expr]) -> sp.Basic:
    """SymPy takes sqrt(x)**2 for x, even where x is negative. PyTensor gives NaN there."""
    if not ledger.domains or not isinstance(found, sp.Expr):
        return found
    before = ledger.domains & set().union(*map(_restricted, args))
    return sp.Add(found, *(before - _restricted(found))) if before else found


def function(walk: Walk, node: Any, inputs: Sequence[Tensor], formula: Any = None) -> Tensor:
    name, ledger = name_of(node), walk.ledger
    span = spans.of_call(name, *(part.span for part in inputs))
    if node.outputs[0].dtype == "bool" and name == "Add":
        return logic(walk, node, inputs, "OR")
    is_partial = spans.of_call(name, *(part.span.defined for part in inputs)).nan

    def entry(at: Indexes) -> sp.Basic:
        args = [part.number(at) for part in inputs]
        found = (formula or _FUNCTIONS[name])(*args)
        if is_partial:
            fresh = _restricted(found) - set().union(*map(_restricted, args))
            ledger.domains |= {edge for edge in fresh if ledger.span_of(edge).nan}
        if not span.nan:
            return found
        found = _keeping_domains(ledger, found, args)
        doubtful = (arg for part, arg in zip(inputs, args, strict=True) if part.span.nan)
        if found.is_number and any(ledger.span_of(arg).nan for arg in doubtful):
            raise Unsupported("a value that may be undefined, and that cancels")
        return found

    return made_from(inputs, shape_of(inputs), entry, span)


def _gamma_family(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    """Kernels have these above 0 only. Euler's reflection gives two of them below."""
    name = name_of(node)
    if walk.assumes(node, Margin(inputs[-1], "positive")):
        last = inputs[-1]
        known = made_from([last], last.shape, last.at, spans.POSITIVE)
        return function(walk, node, [*inputs[:-1], known])
    if name not in ("Gamma", "GammaLn"):
        return refused(inputs, f"{name} of a value that may be negative")

    def reflected(x: sp.Expr) -> sp.Expr:
        sine, mirror = sp.sin(sp.pi * x), _log_gamma(1 - x)
        if name == "Gamma":
            below = sp.pi / sine * sp.exp(-mirror)
        else:
            below = sp.log(sp.pi) - sp.log(sp.Abs(sine, evaluate=False)) - mirror
        return lazy_choice(compared("GT", x, ZERO), lambda: _FUNCTIONS[name](x), lambda: below)

    return function(walk, node, inputs, reflected)


def _weighted_log(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    """Ours gives 0 for a weight of 0 only if that is a datum, and the argument is not negative."""
    weight, argument = inputs
    if name_of(node) == "XLog1PY":
        argument = difference(argument, Known(-1, walk.ledger))
    if walk.assumes(node, Margin(argument, "positive" if weight.moves else "nonnegative")):
        return function(walk, node, inputs)

    def entry(at: Indexes) -> sp.Expr:
        term = weight.number(at) * sp.log(argument.number(at))
        return choice(weight.condition(at), term, ZERO)

    return made_from(inputs, shape_of(inputs), entry)


def _extreme(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    """A limit that cannot be reached is left out."""
    name, shape = name_of(node), shape_of(inputs)
    if name != "Clip":
        if len(inputs) == 2 and (kept := _unlimited(name, *inputs)) is not None:
            return kept.broadcast(shape)
        return function(walk, node, inputs)
    value, lower, upper = inputs
    is_ordered = spans.RULES["LE"](lower.span, upper.span) == TRUE
    if isinstance(lower, Known) and isinstance(upper, Known):
        is_ordered = bool((lower.array <= upper.array).all())
    if not (is_ordered or walk.assumes(node, Margin(difference(upper, lower), "nonnegative"))):
        return refused(inputs, "a clip whose limits may cross")
    for name, limit in (("Maximum", lower), ("Minimum", upper)):
        value = _unlimited(name, value, limit) or _limited(name, value, limit)
    return value.broadcast(shape)


def _unlimited(name: str, one: Tensor, other: Tensor) -> Tensor | None:
    for low, high in ((one, other), (other, one)):
        kept, dropped = (high, low) if name == "Maximum" else (low, high)
        if low.span.high[0] <= high.span.low[0] and not dropped.span.nan:
            return kept
    return None


def _limited(name: str, value: Tensor, limit: Tensor) -> Tensor:
    """Half of a clip."""
    if value.holes is not None or limit.span.nan or (limit.moves and limit.holes is not None):
        return refused((value, limit), "a clip of data that are not finite")
    return Tensor(
        shape_of((value, limit)),
        lambda at: _FUNCTIONS[name](value.number(at), limit.number(at)),
        spans.RULES[name](value.span, limit.span),
    )


def _angle(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    """Left of the origin, a height of 0 gives pi or -pi by its sign, and SymPy's 0 has none."""
    height, across = inputs
    is_level = height.span.point == 0 or (isinstance(height, Known) and not height.array.all())
    if is_level and not walk.assumes(node, Margin(across, "positive")):
        return refused(inputs, "arctan2 of 0 and a value that may be negative")
    return function(walk, node, inputs)


def _cast(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    (value,), before, after = inputs, node.inputs[0].dtype, node.outputs[0].dtype
    if after == "bool" and before != "bool":
        return made_from(inputs, value.shape, value.condition, spans.truth(value.span))
    if before.startswith("float") and not after.startswith("float"):
        raise Unsupported("a real number that is cut to a whole one")
    return value


def _second(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    return inputs[1].broadcast(shape_of(inputs))


RULES: dict[str, Rule] = {
    **dict.fromkeys(_FUNCTIONS, function),
    **dict.fromkeys(["Gamma", "GammaLn", "Psi", "TriGamma", "PolyGamma"], _gamma_family),
    **dict.fromkeys(["XLogY", "XLog1PY"], _weighted_log),
    **dict.fromkeys(["Maximum", "Minimum", "Clip"], _extreme),
    "ArcTan2": _angle,
    "Cast": _cast,
    "Second": _second,
}
