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


def _by_integrals(density: Callable[[sp.Expr], sp.Expr], *limits: Any) -> sp.Expr:
    """The log-odds of the first two limits against the last two."""
    u = sp.Dummy("u", real=True)
    below, above = (sp.Integral(density(u), (u, *ends)) for ends in (limits[:2], limits[1:]))
    return sp.log(below) - sp.log(above)


def _sigmoid(t: sp.Expr) -> sp.Expr:
    return 1 / (1 + sp.exp(-t))


def _gamma_logit(a: sp.Expr, t: sp.Expr) -> sp.Expr:
    lower, upper = (f(a, sp.exp(t), evaluate=False) for f in (sp.lowergamma, sp.uppergamma))
    return sp.log(lower / upper)


def _beta_logit(a: sp.Expr, b: sp.Expr, t: sp.Expr) -> sp.Expr:
    return sp.log(sp.betainc(a, b, 0, _sigmoid(t)) / sp.betainc(a, b, _sigmoid(t), 1))


def _ex_gaussian_logit(v: sp.Expr, z: sp.Expr) -> sp.Expr:
    delayed = sp.exp(v**2 / 2 - v * z) * sp.erfc((v - z) / sp.sqrt(2))
    return sp.log((sp.erfc(-z / sp.sqrt(2)) - delayed) / (sp.erfc(z / sp.sqrt(2)) + delayed))


_INTEGRALS: dict[str, Callable[..., sp.Expr]] = {
    "gamma_logit": lambda a, t: _by_integrals(
        lambda u: u ** (a - 1) * sp.exp(-u), 0, sp.exp(t), sp.oo
    ),
    "beta_logit": lambda a, b, t: _by_integrals(
        lambda u: u ** (a - 1) * (1 - u) ** (b - 1), 0, _sigmoid(t), 1
    ),
    "student_logit": lambda nu, x: _by_integrals(
        lambda u: (1 + u**2 / nu) ** (-(nu + 1) / 2), -sp.oo, x, sp.oo
    ),
}
_TEXTBOOK: dict[str, Callable[..., sp.Expr]] = {
    **_INTEGRALS,
    "gamma_logit": _gamma_logit,
    "beta_logit": _beta_logit,
    "ex_gaussian_logit": _ex_gaussian_logit,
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
    is_in_shape = key[0] < len(args) - 1
    whole = (_INTEGRALS.get(special.name(()), form) if is_in_shape else form)(*holes)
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
student_logit, ex_gaussian_logit = _CLASSES["student_logit"], _CLASSES["ex_gaussian_logit"]
