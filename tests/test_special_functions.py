"""Bessel's, the incomplete gamma and the incomplete beta functions against mpmath."""

from functools import cache
from itertools import product

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import symlangevin as sl
from symlangevin._compiler.ir.functions import ClippedLog
from symlangevin._compiler.ir.special import SPECIAL_FUNCTIONS
from symlangevin._compiler.pipeline import gradient_kernel, potential_model
from symlangevin._prover.effort import OutOfReach
from symlangevin._prover.enclosures.enclose import Boxes, derivative
from symlangevin._prover.enclosures.intervals import Interval
from symlangevin._prover.structure.forms import T
from symlangevin._runtime.special import SPECIALS
from tests.symbolic.symbols import g, i, n
from tests.truth import a, b, beta_tails, c, check, gamma_tails, routine, run, slopes

A, B, C = sp.exp(a), sp.exp(b), sp.exp(c)
SHARE = 1 / (1 + sp.exp(-c))
E = mp.exp


def _gamma(a, c, side):
    return mp.gamma(E(a)) * gamma_tails(E(a), E(c))[side]


def _beta(a, b, c):
    return beta_tails(E(a), E(b), 1 / (1 + E(-c)), 1 / (1 + E(c)))


def _log_beta_share(a, b, c):
    lower, upper = _beta(a, b, c)
    return mp.log(lower) if lower < 0.5 else mp.log1p(-upper)


NEAR = [(0.3, -0.4, 0.2), (2, 1, -1), (-3, 2, 2.5)]
FAR = [*NEAR, (7, 1, 7.1), (1, 2, -2000), (1, 2, 30)]
LINE = [(0, 0, x) for x in (-30, -0.5, 1e-6, 4, 19.9, 20.1, 600)]
HUGE = [(0, 0, x) for x in (-20, 0, 3, 7, 30)]

# What a user writes; the same in mpmath; and points (a, b, c).
TERMS = {
    "I0": (sp.besseli(0, c), lambda a, b, c: mp.besseli(0, c), LINE),
    "I1": (sp.besseli(1, c), lambda a, b, c: mp.besseli(1, c), LINE),
    "log I0": (sp.log(sp.besseli(0, C)), lambda a, b, c: mp.log(mp.besseli(0, E(c))), HUGE),
    "log I1": (sp.log(sp.besseli(1, C)), lambda a, b, c: mp.log(mp.besseli(1, E(c))), HUGE),
    "I1 / I0": (
        sp.besseli(1, C) / sp.besseli(0, C),
        lambda a, b, c: mp.besseli(1, E(c)) / mp.besseli(0, E(c)),
        HUGE[:3],
    ),
    "lower": (sp.lowergamma(A, C), lambda a, b, c: _gamma(a, c, 0), NEAR),
    "upper": (sp.uppergamma(A, C), lambda a, b, c: _gamma(a, c, 1), NEAR),
    "log lower": (sp.log(sp.lowergamma(A, C)), lambda a, b, c: mp.log(_gamma(a, c, 0)), FAR),
    "log upper": (sp.log(sp.uppergamma(A, C)), lambda a, b, c: mp.log(_gamma(a, c, 1)), FAR[:-1]),
    "regularised": (
        sp.lowergamma(A, C) / sp.gamma(A),
        lambda a, b, c: gamma_tails(E(a), E(c))[0],
        FAR[:4],
    ),
    "beta": (
        sp.betainc(A, B, 0, SHARE),
        lambda a, b, c: mp.beta(E(a), E(b)) * _beta(a, b, c)[0],
        NEAR,
    ),
    "log beta to 1": (
        sp.log(sp.betainc(A, B, SHARE, 1)),
        lambda a, b, c: mp.log(mp.beta(E(a), E(b)) * _beta(a, b, c)[1]),
        [*NEAR, (1, 2, 2000)],
    ),
    "log share": (sp.log(sp.betainc_regularized(A, B, 0, SHARE)), _log_beta_share, FAR),
    "log share between": (
        sp.log(sp.betainc_regularized(A, B, SHARE, 1 / (1 + sp.exp(-c - 1)))),
        lambda a, b, c: mp.log(_beta(a, b, c)[1] - _beta(a, b, c + 1)[1]),
        [*NEAR, (1, 2, 300)],
    ),
}


@pytest.mark.parametrize("name", TERMS)
def test_a_function_with_its_gradient_and_hessian(name):
    term, truth, points = TERMS[name]
    for point in points:
        check(term, lambda y, *at: truth(*at), 0, point, rel=1e-10, hessian=True)


def _odds(tails):
    return mp.log(tails[0] / tails[1])


# The routines that those are made of: the truth, and points on both sides of each switch.
ROUTINES = {
    "gamma_logit": (
        lambda a, t: _odds(gamma_tails(a, E(t))),
        [*product([1e-6, 0.09, 1, 3.5, 11], [-700, -1, 0.1, 1.4, 12]), (900, 6.79), (900, 6.81)],
    ),
    "beta_logit": (
        lambda a, b, t: _odds(beta_tails(a, b, 1 / (1 + E(-t)), 1 / (1 + E(t)))),
        [*product([1e-5, 2.5, 300], [0.5, 40], [-700, -0.3, 2.1, 30])],
    ),
    "log_i0": (lambda x: mp.log(mp.besseli(0, x)), [[x] for x in (-50, 1e-9, 3, 19.9, 20.1, 1e4)]),
    "log_i1_ratio": (
        lambda x: mp.log(mp.besseli(1, x) / x),
        [[x] for x in (-50, 1e-9, 3, 19.9, 20.1, 1e4)],
    ),
}


def compiled(name, points):
    """A routine, and its first and second derivatives, at all the points."""
    (special,) = (special for special in SPECIALS if special.name(()) == name)
    return {key: routine(special, key, points) for key in special.derivatives() if len(key) <= 2}


@pytest.mark.parametrize("name", ROUTINES)
def test_a_compiled_routine_and_two_derivatives(name):
    """A shape below 1 is taken to move on the log scale, as a positive variable does."""
    truth, points = cache(ROUTINES[name][0]), ROUTINES[name][1]
    units = np.minimum(points, 1.0)
    units[:, -1] = 1
    for key, found in compiled(name, points).items():
        with mp.workdps(100):
            true = [float(slopes(truth, [*map(mp.mpf, point)], key)) for point in points]
        unit = units[:, list(key)].prod(axis=1)
        assert_allclose(found * unit, true * unit, 1e-11, 1e-14 * len(key), err_msg=f"in {key}")


def test_a_lane_does_not_depend_on_its_neighbours():
    alone = compiled("beta_logit", [(2, 3, 0.1)])
    among = compiled("beta_logit", [(2, 3, 0.1), (9e4, 9e4, 0), (1e-3, 1, 0), (np.nan, 1, 0)])
    assert all(among[key][0] == alone[key][0] for key in alone)


def test_a_single_path_gets_the_same_as_a_lane():
    model = potential_model(sp.log(sp.uppergamma(2.3, A)), a)
    kernel, out, value = gradient_kernel(model.potential, model.binding), np.zeros(1), np.zeros(1)
    data = kernel.reals, kernel.sizes, np.zeros(kernel.work_rows)
    kernel.compiled(1)(np.ones(1), np.ones(1), out, value, True, *data)
    assert_allclose([value[0], out[0]], np.hstack(run(kernel, [1])), 1e-13)


def test_the_edges_of_the_domain():
    inf, nan = np.inf, np.nan
    points = [(2, -inf), (2, inf), (2, 800), (0, 1), (-1, 1), (inf, 1), (nan, 1), (2, nan)]
    assert_allclose(compiled("gamma_logit", points)[()], [-inf, inf, inf, inf, *[nan] * 4])
    points = [(2, 3, -inf), (2, 3, inf), (0, 3, 1), (2, 0, 1), (2, -1, 1), (2, 3, nan)]
    assert_allclose(compiled("beta_logit", points)[()], [-inf, inf, inf, -inf, nan, nan])
    assert_allclose(compiled("log_i0", [[0], [1e300], [nan]])[()], [0, 1e300, nan])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (sp.besseli(2, a), "order 2, but besseli is computed for the orders 0 and 1"),
        (sp.besseli(a, 1), "order a"),
        (sp.besseli(g[i], a), "order -0.5 at i = 1"),
        (sp.lowergamma(g[i], A), "lowergamma.*shape of -0.5 at i = 1"),
        (sp.uppergamma(A, g[i]), "uppergamma.*-0.5 at i = 1"),
        (sp.betainc(A, 2, 0, 2 * g[i]), "from 0 to 1.* of 2 at i = 0"),
    ],
)
def test_arguments_outside_the_domain(term, message):
    with pytest.raises(sl.ModelError, match=message):
        sl.Potential(sp.Sum(term, (i, 0, n - 1)), a, data={g: [1, -0.5], n: 2})


def test_the_prover_refutes_or_says_unknown():
    """The curvature is 1 + c / 2 at 0, and tends to 1 far out."""
    model = sl.Potential(a**2 / 2 + c * sp.log(sp.besseli(0, a)), a, data={c: 3})
    convexity = model.check().conditions["strong_convexity"]
    assert convexity.holds is None
    assert "log_i0, for which there is no interval rule" in convexity.reason
    concave = model.with_data({c: -3})
    convexity = concave.check().conditions["strong_convexity"]
    assert convexity.holds is False
    assert concave.hessian(convexity.witness) < 0


@pytest.mark.parametrize(
    "kind", [*(k for k in SPECIAL_FUNCTIONS if not k.key), ClippedLog], ids=str
)
def test_the_prover_has_no_bounds_for(kind):
    call = kind(*[T] * (len(kind.special.letters) if hasattr(kind, "special") else 1))
    boxes = Boxes({T: Interval(np.float64(1), np.float64(2))})
    for attempt in (lambda: boxes(call), lambda: boxes(derivative(derivative(call)))):
        with pytest.raises(OutOfReach, match="no interval rule"):
            attempt()
