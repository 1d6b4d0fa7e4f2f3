"""Terms for a potential, from the distributions of `sympy.stats`."""

from typing import Any

import sympy as sp

from ._compiler.ir.text import brief
from ._distributions.densities import DENSITIES
from ._distributions.joint import JOINT
from ._distributions.laws import read_law, scalar
from ._distributions.tails import TAILS, log_tail
from .errors import ModelError

__all__ = ["log_cdf", "log_sf", "neg_log_pdf"]


def neg_log_pdf(distribution: Any, value: Any) -> sp.Expr:
    """Minus the log density (or log mass) of `distribution` at `value`, constants included.

    `distribution` comes from `sympy.stats`, with SymPy's own parameters, which may be any
    expressions in variables, data and indexes.

    - Continuous: `Normal`, `LogNormal`, `StudentT`, `Cauchy`, `Laplace`, `Logistic`,
      `Exponential`, `Gamma`, `GammaInverse`, `ChiSquared`, `Beta`, `Weibull`, `Uniform`, `Pareto`,
      `Gumbel`, `VonMises`, `ExGaussian`. These may be shifted and scaled, as in
      `mu + sigma * StudentT("t", nu)`.
    - Discrete: `Bernoulli`, `Binomial`, `BetaBinomial`, `Poisson`, `NegativeBinomial`, `Geometric`.
    - Of vectors and matrices: `MultivariateNormal`, `MultivariateT`, `MultivariateBeta` (the
      Dirichlet), `Multinomial`, `Wishart`.

    The result is a SymPy expression, which stays finite and accurate far into the tails once it
    is compiled. Data outside the distribution's support raise `ModelError` when they are bound.
    """
    law = read_law(distribution)
    if law.family not in DENSITIES and law.family not in JOINT:
        raise ModelError(
            f"neg_log_pdf has no rule for the {law.family} distribution. It knows "
            f"{', '.join([*DENSITIES, *JOINT])}. Write the term out in SymPy instead."
        )
    law.check_moves()
    if law.family in JOINT:
        term = JOINT[law.family](value, *law.args)
    else:
        value = scalar(value, "The value")
        term = DENSITIES[law.family](law.standard(value), *law.parameters())
        term += sp.log(abs(law.scale))
    if term.has(sp.zoo, sp.nan) or term is sp.oo or sp.oo in sp.Add.make_args(term):
        raise ModelError(
            f"The {law.family} distribution has no finite log density at {_shown(value)}. "
            "Check the value against its support, and its parameters."
        )
    return term


def log_cdf(distribution: Any, value: Any) -> sp.Expr:
    """log P(X <= value), where X has `distribution`: for censoring and truncation.

    It takes the scalar families of `neg_log_pdf`, but for `VonMises`. `value` may lie outside the
    support, where the result is 0 or minus infinity. Once compiled, the result and its gradient
    stay accurate in both tails, far past where the probability underflows.

    It is a log probability, not minus one: a censored row subtracts it from the potential.
    """
    return _log_tail(distribution, value, "log_cdf", is_upper=False)


def log_sf(distribution: Any, value: Any) -> sp.Expr:
    """log P(X > value), where X has `distribution`. In all else it is like `log_cdf`."""
    return _log_tail(distribution, value, "log_sf", is_upper=True)


def _log_tail(distribution: Any, value: Any, name: str, *, is_upper: bool) -> sp.Expr:
    law = read_law(distribution)
    if law.family not in TAILS:
        raise ModelError(
            f"{name} has no rule for the {law.family} distribution. {_why(law.family)}"
        )
    law.check_moves()
    term = log_tail(law, scalar(value, "The value"), is_upper=is_upper)
    if term.has(sp.zoo, sp.nan):
        raise ModelError(
            f"{name} of the {law.family} distribution is undefined at {_shown(value)}. "
            "Check the value and the parameters."
        )
    return term


def _why(family: str) -> str:
    if family in JOINT:
        return (
            "Its values are vectors or matrices, which have no order. Take the tail of one entry, "
            "under that entry's own distribution."
        )
    if family == "VonMises":
        return (
            "Its values lie on a circle, which has no tails. For the chance of an arc, sum "
            "exp(-neg_log_pdf(...)) over the points of a quadrature rule."
        )
    return f"It knows {', '.join(TAILS)}. Write the probability out in SymPy instead."


def _shown(value: Any) -> str:
    return brief(value) if isinstance(value, sp.Basic) else brief(sp.Symbol(str(value)))
