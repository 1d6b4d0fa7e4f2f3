"""The special functions of `_runtime/special.py` as primitives: one for each of their derivatives.

They also stand in the terms of `log_cdf` and `log_sf`, so they can be evaluated and lambdified.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import sympy as sp
from scipy.special import erfcx

from ..._runtime.jets import Key, Step
from ..._runtime.special import HIGHEST_ORDER, SPECIALS, Special
from ...errors import ModelError
from .primitive import Primitive, Rule


@dataclass(frozen=True)
class _Arrays:
    """The `Arithmetic` of NumPy."""

    constant = staticmethod(np.float64)
    where = staticmethod(np.where)

    def call(self, name: str, x: Any) -> Any:
        return (
            np.sqrt(2 / np.pi) / erfcx(-x / np.sqrt(2)) if name == "mills" else getattr(np, name)(x)
        )

    def repeat(self, step: Step, mask: Any, state: list[Any]) -> tuple[Any, list[Any]]:
        while mask.any():
            mask, state = step(mask, state)
        return mask, state


def _on_arrays(special: Special, key: Key, *args: Any) -> Any:
    arithmetic: Any = _Arrays()
    with np.errstate(all="ignore"):
        found = special.evaluate(arithmetic, key, [np.asarray(arg, float) for arg in args])
    return found[special.batch(key).index(key)]


def _gamma_logit(a: sp.Expr, t: sp.Expr, *, as_integrals: bool = False) -> sp.Expr:
    u, x = sp.Dummy("u", positive=True), sp.exp(t)
    if as_integrals:
        return _log_odds(u ** (a - 1) * sp.exp(-u), u, x, sp.oo)
    return sp.log(sp.lowergamma(a, x, evaluate=False) / sp.uppergamma(a, x, evaluate=False))


def _beta_logit(a: sp.Expr, b: sp.Expr, t: sp.Expr, *, as_integrals: bool = False) -> sp.Expr:
    u, x = sp.Dummy("u", positive=True), 1 / (1 + sp.exp(-t))
    if as_integrals:
        return _log_odds(u ** (a - 1) * (1 - u) ** (b - 1), u, x, sp.S.One)
    return sp.log(sp.betainc(a, b, 0, x) / sp.betainc(a, b, x, 1))


def _log_odds(density: sp.Expr, u: sp.Symbol, x: sp.Expr, end: sp.Expr) -> sp.Expr:
    return sp.log(sp.Integral(density, (u, 0, x))) - sp.log(sp.Integral(density, (u, x, end)))


_TEXTBOOK: dict[str, Callable[..., sp.Expr]] = {
    "gamma_logit": _gamma_logit,
    "beta_logit": _beta_logit,
    "hazard_logit": lambda t: sp.log(sp.exp(sp.exp(t)) - 1),
    "log_i0": lambda x: sp.log(sp.besseli(0, x)),
    "log_i0_scaled": lambda x: sp.log(sp.besseli(0, x)) - x,
    "log_i1_ratio": lambda x: sp.log(sp.besseli(0, x) / 2 - sp.besseli(2, x) / 2),
    "log_normal_ratio": lambda x: x**2 / 2 + sp.log(sp.sqrt(sp.pi / 2) * sp.erfc(-x / sp.sqrt(2))),
}


def _textbook(special: Special, key: Key, *args: sp.Expr) -> sp.Expr:
    """SymPy can differentiate an incomplete function in a shape only as an integral."""
    form = _TEXTBOOK[special.name(())]
    if not key:
        return form(*args)
    holes = [sp.Dummy(real=True) for _ in args]
    whole = form(*holes, as_integrals=True) if key[0] < len(args) - 1 else form(*holes)
    for position in key:
        whole = whole.diff(holes[position])
    return whole.xreplace(dict(zip(holes, args, strict=True)))


class SpecialFunction(Primitive):
    """The derivative `key` of a special function."""

    special: ClassVar[Special]
    key: ClassVar[Key]

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        if all(arg.is_number and arg.is_extended_real for arg in args):
            return sp.Float(float(_on_arrays(cls.special, cls.key, *map(float, args))))
        return None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        if len(self.key) == HIGHEST_ORDER:
            raise ModelError(
                f"{self.special.name(())} has derivatives up to order {HIGHEST_ORDER} only. "
                "Write it with SymPy's own functions to go further."
            )
        return _CLASSES[self.special.name(tuple(sorted((*self.key, argindex - 1))))](*self.args)


def _define(special: Special, key: Key) -> Any:
    members = {
        "__module__": __name__,
        "special": special,
        "key": key,
        "textbook": staticmethod(partial(_textbook, special, key)),
        "_imp_": staticmethod(partial(_on_arrays, special, key)),
    }
    return type(special.name(key), (SpecialFunction,), members)


_CLASSES = {s.name(key): _define(s, key) for s in SPECIALS for key in s.derivatives()}
globals().update(_CLASSES)  # Pickle finds a class by its name.
SPECIAL_FUNCTIONS = {kind: Rule(name, kind._imp_) for name, kind in _CLASSES.items()}

gamma_logit, beta_logit = _CLASSES["gamma_logit"], _CLASSES["beta_logit"]
hazard_logit = _CLASSES["hazard_logit"]
log_i0, log_i0_scaled = _CLASSES["log_i0"], _CLASSES["log_i0_scaled"]
log_i1_ratio = _CLASSES["log_i1_ratio"]
log_normal_ratio = _CLASSES["log_normal_ratio"]
log_normal_ratio_dx = _CLASSES["log_normal_ratio_dx"]
