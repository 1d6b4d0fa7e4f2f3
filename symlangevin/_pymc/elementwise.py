"""Operations on each entry."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from .._arrays import Array
from .._compiler.lower.markers import expit, xlogy
from . import spans
from .spans import ANY, EITHER, FALSE, TRUE
from .tensors import Indexes, Known, Rule, Tensor, Unsupported, Walk, made_from, name_of

_PLATEAUS = {"Sign", "Floor", "Ceil", "Switch", "Clip", "Maximum", "Minimum", "Cast"}


def _plain(function: Any) -> Callable[..., sp.Basic]:
    """SymPy's own evaluation of these is slow, or leads to forms that cancel."""
    return lambda *args: function(*args, evaluate=all(arg.is_Number for arg in args))


def _gamma_share(function: Any) -> Callable[..., sp.Expr]:
    return lambda a, x: function(a, x, evaluate=False) * sp.exp(-_log_gamma(a))


def _log_gamma(x: sp.Expr) -> sp.Expr:
    return sp.loggamma(x, evaluate=False)


_largest, _smallest, _erfc = _plain(sp.Max), _plain(sp.Min), _plain(sp.erfc)
_COMPARISONS = {"LT": sp.Lt, "GT": sp.Gt, "LE": sp.Le, "GE": sp.Ge, "EQ": sp.Eq, "NEQ": sp.Ne}
_LOGIC = {"AND": sp.And, "OR": sp.Or, "XOR": sp.Xor, "Invert": sp.Not}
_FUNCTIONS: dict[str, Callable[..., sp.Basic]] = {
    **{name: _plain(relation) for name, relation in _COMPARISONS.items()},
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


def _function(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    name, shape = name_of(node), np.broadcast_shapes(*(part.shape for part in inputs))
    span = spans.RULES.get(name, lambda *_: ANY)(*(part.span for part in inputs))
    is_condition = name in _COMPARISONS or name in _LOGIC or name in ("IsNan", "IsInf")
    if name in ("EQ", "NEQ") and span == EITHER and _is_by_chance(walk, node, inputs):
        if (held := _always_equal(walk, node, inputs)).any():
            return Known(held == (name == "EQ"), walk.ledger, "is_equal")
        span = FALSE if name == "EQ" else TRUE
    if name in _LOGIC and any(variable.dtype != "bool" for variable in node.inputs):
        raise Unsupported(f"{node.op} on the bits of whole numbers")

    def entry(at: Indexes) -> sp.Basic:
        if is_condition and span in (TRUE, FALSE):
            return sp.S(span == TRUE)
        if name in _LOGIC:
            return _LOGIC[name](*(part.condition(at) for part in inputs))
        return _FUNCTIONS[name](*(part.number(at) for part in inputs))

    return made_from(inputs, shape, entry, span)


def _is_by_chance(walk: Walk, node: Any, inputs: list[Tensor]) -> bool:
    """Whether the sides that depend on unknowns do so smoothly, and so are almost never equal."""
    moving = [variable for variable, part in zip(node.inputs, inputs, strict=True) if part.moves]
    return bool(moving) and all(
        variable.dtype.startswith("float") and name_of(walk.node_of(variable)) not in _PLATEAUS
        for variable in moving
    )


def _always_equal(walk: Walk, node: Any, inputs: list[Tensor]) -> Array:
    """The entries that the data hold equal whatever the unknowns, as a rate with no exposure."""
    if any(np.isinf(part.span[0]) and part.span[0] == part.span[1] for part in inputs):
        return np.array(False)
    left, right = (walk.probed(side) or [] for side in node.inputs)
    equal = [
        one == other for (scale, one), (_, other) in zip(left, right, strict=True) if scale <= 1
    ]
    return np.all(equal, axis=0) if equal else np.array(False)


def _product(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    """A count of 0 times the log of a rate of 0 is 0."""
    whole = _function(walk, node, inputs)
    for weight, other in zip(inputs, node.inputs[::-1], strict=True) if len(inputs) == 2 else ():
        if isinstance(weight, Known) and name_of(made := walk.node_of(other)) == "Log":
            rate, counts = walk.tensor(made.inputs[0]), weight
            if counts.array.size > 1 and not rate.span[0] > 0:
                return made_from(
                    inputs,
                    whole.shape,
                    lambda at: xlogy(counts.number(at), rate.number(at)),  # noqa: B023
                    whole.span,
                )
    return whole


def _extreme(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    """A limit that cannot be reached is left out."""
    name, shape = name_of(node), np.broadcast_shapes(*(part.shape for part in inputs))
    if name != "Clip":
        return (
            _limited(name, *inputs).broadcast(shape)
            if len(inputs) == 2
            else _function(walk, node, inputs)
        )
    value, lower, upper = inputs
    return _limited("Minimum", _limited("Maximum", value, lower), upper).broadcast(shape)


def _limited(name: str, one: Tensor, other: Tensor) -> Tensor:
    for low, high in ((one, other), (other, one)):
        if low.span[1] <= high.span[0]:
            return high if name == "Maximum" else low
    return made_from(
        (one, other),
        np.broadcast_shapes(one.shape, other.shape),
        lambda at: _FUNCTIONS[name](one.number(at), other.number(at)),
        spans.RULES[name](one.span, other.span),
    )


def _cast(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    if node.inputs[0].dtype.startswith("float") and not node.outputs[0].dtype.startswith("float"):
        raise Unsupported("a real number that is cut to a whole one")
    return inputs[0]


def _second(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    return inputs[1].broadcast(np.broadcast_shapes(*(part.shape for part in inputs)))


RULES: dict[str, Rule] = {
    **dict.fromkeys([*_FUNCTIONS, *_LOGIC, "IsNan", "IsInf"], _function),
    **dict.fromkeys(["Maximum", "Minimum", "Clip"], _extreme),
    "Mul": _product,
    "Cast": _cast,
    "Second": _second,
}
