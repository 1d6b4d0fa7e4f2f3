"""The two tails of each scalar family, in SymPy's parameters.

Both come from one score, through a symmetric link: P(X <= x) is link(score), and P(X > x) is
link(-score). The compiler knows the logarithm of a link, and of a difference of two, in either
tail. Beyond the ends of a support the score is infinite.

Checkpoints hold digests of these expressions, so a family's may never change.
"""

from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp
from sympy.codegen.cfunctions import log1p

from .._compiler.ir.special import (
    beta_logit,
    ex_gaussian_logit,
    gamma_logit,
    hazard_logit,
    student_logit,
)
from .._compiler.ir.text import brief
from .._compiler.lower.markers import (
    COUNT,
    clipped_log,
    edge_log,
    expit,
    if_positive,
    ndtr,
    positive,
    support,
    xlogy,
)
from ..errors import ModelError
from .densities import log_multisets
from .laws import Law


@dataclass(frozen=True)
class _Tails:
    """`lower` and `upper` are logarithms of a tail that have a form simpler than the link's."""

    score: sp.Expr
    link: type[sp.Function] = expit
    lower: sp.Expr | None = None
    upper: sp.Expr | None = None

    def mirrored(self) -> "_Tails":
        return _Tails(-self.score, self.link, self.upper, self.lower)


_BELOW, _ABOVE = _Tails(-sp.oo), _Tails(sp.oo)


def log_tail(law: Law, value: sp.Expr, *, is_upper: bool) -> sp.Expr:
    if value in (sp.oo, -sp.oo):
        return sp.S.Zero if (value == sp.oo) != is_upper else -sp.oo
    tails = TAILS[law.family](law.standard(value), *law.parameters())
    if is_upper != bool(law.scale.is_negative):
        tails = tails.mirrored()
    if law.scale.is_positive or law.scale.is_negative:
        if tails.lower is not None:
            return tails.lower
        chance = tails.link(tails.score)
    elif tails.score in (sp.oo, -sp.oo):
        chance = if_positive(law.scale, tails.link(tails.score), tails.link(-tails.score))
    else:
        chance = tails.link(if_positive(law.scale, tails.score, -tails.score))
    return -sp.oo if chance == 0 else sp.log(chance)


def _above_zero(family: Callable[..., _Tails]) -> Callable[..., _Tails]:
    """SymPy's arithmetic would make a mess of the logarithm of a literal 0."""
    return lambda x, *parameters: _BELOW if x.is_nonpositive else family(x, *parameters)


def _excess(x: sp.Expr) -> sp.Expr:
    return if_positive(x, x, 0)


def _exp(x: sp.Expr) -> sp.Expr:
    """Left alone, SymPy would move a constant out of it, where it may overflow."""
    return sp.exp(x, evaluate=x.is_number)


def _normal(x: sp.Expr, mean: sp.Expr, sd: sp.Expr) -> _Tails:
    return _Tails((x - mean) / positive(sd), ndtr)


def _log_normal(x: sp.Expr, mean: sp.Expr, sd: sp.Expr) -> _Tails:
    return _normal(clipped_log(x), mean, sd)


def _student_t(x: sp.Expr, nu: sp.Expr) -> _Tails:
    return _Tails(sp.S.Zero if x.is_zero else student_logit(positive(nu), x))


def _cauchy(x: sp.Expr, centre: sp.Expr, scale: sp.Expr) -> _Tails:
    z = (x - centre) / positive(scale)
    return _Tails(sp.log(sp.atan2(1, -z, evaluate=False)) - sp.log(sp.atan2(1, z, evaluate=False)))


def _laplace(x: sp.Expr, centre: sp.Expr, scale: sp.Expr) -> _Tails:
    z = (x - centre) / positive(scale)
    sign = if_positive(z, 1, -1)
    return _Tails(z + sign * sp.log(2 - _exp(-sign * z)))


def _logistic(x: sp.Expr, centre: sp.Expr, scale: sp.Expr) -> _Tails:
    return _Tails((x - centre) / positive(scale))


def _exponential(x: sp.Expr, rate: sp.Expr) -> _Tails:
    rate = positive(rate)
    return _Tails(hazard_logit(sp.log(rate) + clipped_log(x)), upper=-rate * _excess(x))


def _weibull(x: sp.Expr, scale: sp.Expr, shape: sp.Expr) -> _Tails:
    log_hazard = positive(shape) * (clipped_log(x) - sp.log(positive(scale)))
    return _Tails(hazard_logit(log_hazard), upper=-if_positive(x, _exp(log_hazard), 0))


def _pareto(x: sp.Expr, least: sp.Expr, shape: sp.Expr) -> _Tails:
    if (x - least).is_nonpositive:
        return _BELOW
    shape, span = positive(shape), log1p(_excess(x - least) / positive(least))
    return _Tails(hazard_logit(sp.log(shape) + clipped_log(span)), upper=-shape * span)


def _gumbel(x: sp.Expr, scale: sp.Expr, centre: sp.Expr, minimum: sp.Expr) -> _Tails:
    z = (x - centre if minimum else centre - x) / positive(scale)
    tails = _Tails(hazard_logit(z), upper=-_exp(z))
    return tails if minimum else tails.mirrored()


def _gamma(x: sp.Expr, shape: sp.Expr, scale: sp.Expr) -> _Tails:
    return _Tails(gamma_logit(positive(shape), clipped_log(x) - sp.log(positive(scale))))


def _inverse_gamma(x: sp.Expr, shape: sp.Expr, scale: sp.Expr) -> _Tails:
    return _Tails(-gamma_logit(positive(shape), sp.log(positive(scale)) - clipped_log(x)))


def _chi_squared(x: sp.Expr, k: sp.Expr) -> _Tails:
    return _gamma(x, k / 2, sp.S(2))


def _beta(x: sp.Expr, a: sp.Expr, b: sp.Expr) -> _Tails:
    if (x - 1).is_nonnegative:
        return _ABOVE
    return _Tails(beta_logit(positive(a), positive(b), clipped_log(x) - clipped_log(1 - x)))


def _uniform(x: sp.Expr, left: sp.Expr, right: sp.Expr) -> _Tails:
    if (x - left).is_nonpositive or (right - x).is_nonpositive:
        return _BELOW if (x - left).is_nonpositive else _ABOVE
    width = positive(right - left)
    return _Tails(clipped_log((x - left) / width) - clipped_log((right - x) / width))


def _ex_gaussian(x: sp.Expr, mean: sp.Expr, sd: sp.Expr, rate: sp.Expr) -> _Tails:
    return _Tails(ex_gaussian_logit(positive(rate) * positive(sd), (x - mean) / positive(sd)))


def _reached(x: sp.Expr) -> sp.Expr:
    """How many of 0, 1, 2, ... are at most x."""
    return _excess(sp.floor(x) + 1)


def _log_odds(p: sp.Expr) -> sp.Expr:
    if p in (0, 1):
        raise ModelError(
            f"A chance of {p} leaves nothing random, so there are no tails. Drop the term."
        )
    return edge_log(p) - edge_log(1 - p)


def _counted(count: sp.Expr, score: sp.Expr, upper: sp.Expr | None = None) -> _Tails:
    return _BELOW if count.is_zero else _Tails(score, upper=upper)


def _bernoulli(x: sp.Expr, p: sp.Expr, success: sp.Expr, failure: sp.Expr) -> _Tails:
    return _binomial(x, sp.S.One, p, success, failure)


def _binomial(x: sp.Expr, n: sp.Expr, p: sp.Expr, success: sp.Expr, failure: sp.Expr) -> _Tails:
    odds, step = _log_odds(p), success - failure
    if step.is_negative:
        odds, step, failure = -odds, -step, success
    if not step.is_positive:
        raise ModelError(
            f"Which of {brief(success)} and {brief(failure)} is the larger is not known, and a "
            "tail depends on it. Give two different numbers for success and failure."
        )
    count = _reached((x - n * failure) / step)
    left = _excess(n + 1 - count)
    if left.is_zero:
        return _ABOVE
    return _counted(count, -beta_logit(count, left + support(n, 0, sp.oo, COUNT), odds))


def _poisson(x: sp.Expr, rate: sp.Expr) -> _Tails:
    return _counted(_reached(x), -gamma_logit(_reached(x), edge_log(rate)))


def _negative_binomial(x: sp.Expr, r: sp.Expr, p: sp.Expr) -> _Tails:
    return _counted(_reached(x), beta_logit(positive(r), _reached(x), _log_odds(p)))


def _geometric(x: sp.Expr, p: sp.Expr) -> _Tails:
    trials = _reached(x - 1)
    return _counted(trials, beta_logit(1, trials, _log_odds(p)), xlogy(trials, 1 - positive(p)))


def _beta_binomial(x: sp.Expr, n: sp.Expr, a: sp.Expr, b: sp.Expr) -> _Tails:
    """There is no closed form, so the masses are summed on either side."""
    if x.is_negative or (x - n).is_nonnegative:
        return _BELOW if x.is_negative else _ABOVE
    k = sp.Dummy("k", integer=True)
    mass = _exp(log_multisets(a, k) + log_multisets(b, n - k))

    def log_total(term: sp.Expr) -> sp.Expr:
        if n.is_Integer and term.free_symbols == {k}:  # SymPy would try to integrate it.
            return sp.log(sp.Add(*(term.xreplace({k: sp.S(j)}).evalf(17) for j in range(n + 1))))
        return sp.log(sp.Sum(term, (k, 0, n)))

    lower, upper = sp.Heaviside(x - k, 1) * mass, sp.Heaviside(k - x, 0) * mass
    return _Tails(log_total(lower) - log_total(upper) + support(n, 0, sp.oo, COUNT))


TAILS: dict[str, Callable[..., _Tails]] = {
    "Normal": _normal,
    "LogNormal": _above_zero(_log_normal),
    "StudentT": _student_t,
    "Cauchy": _cauchy,
    "Laplace": _laplace,
    "Logistic": _logistic,
    "Exponential": _above_zero(_exponential),
    "Gamma": _above_zero(_gamma),
    "Beta": _above_zero(_beta),
    "Weibull": _above_zero(_weibull),
    "Uniform": _uniform,
    "GammaInverse": _above_zero(_inverse_gamma),
    "ChiSquared": _above_zero(_chi_squared),
    "Pareto": _pareto,
    "Gumbel": _gumbel,
    "ExGaussian": _ex_gaussian,
    "Bernoulli": _bernoulli,
    "Binomial": _binomial,
    "Poisson": _poisson,
    "NegativeBinomial": _negative_binomial,
    "Geometric": _geometric,
    "BetaBinomial": _beta_binomial,
}
