"""On random expressions, an outline has the potential's own gradient, and a proof is true."""

import numpy as np
import pytest

from symlangevin._compiler.names import positions_of
from symlangevin._compiler.outline.numbers import outline_of
from symlangevin._engine.maps.assembly import Assembly
from symlangevin._engine.maps.design import designs_for
from symlangevin._engine.maps.quadratics import columns_at
from symlangevin._prover.effort import effort_limit
from symlangevin._prover.verdicts.conditional import conditional_convexity
from tests.codegen import fuzzer


def gradient_of(outline, point):
    """In the effects."""
    values, found = outline.tape.values(point[None]), np.zeros(outline.dim + 1)
    for term in outline.terms:
        forms = term.forms @ columns_at(term, values, point[None])
        slopes = term.slopes(forms.reshape(term.count, 1, -1), point[None])
        pulls = term.forms.T @ np.nan_to_num(slopes).ravel()
        np.add.at(found, term.places, pulls * values[term.weights, 0] * values[term.factors, 0])
    return found[:-1]


def outlines_checked(seed):
    case, rng, count = fuzzer.draw(seed), np.random.default_rng(seed), 0
    model = fuzzer.potential_of([case])
    bound, masks = model._model, [model._outliner.roles.hyper, rng.random(model.dim) < 0.3]
    for hyper in (np.zeros(model.dim, bool), *masks):
        if (outline := outline_of(bound.potential, bound.binding, hyper)) is None:
            continue
        with np.errstate(all="ignore"):
            found = gradient_of(outline, case.point)
            for design in designs_for(outline, 1e4):
                Assembly(design, case.point[None], np.ones(model.dim)).map()
        if case.kind != "extreme":  # An outline leaves out the rescalings that those need.
            scale = 1e-6 * (1 + np.abs(case.gradient).max())
            np.testing.assert_allclose(
                found[~hyper], case.gradient[~hyper], atol=scale, err_msg=str(seed)
            )
        count += 1
    with np.errstate(all="ignore"), effort_limit(3000):
        proof = conditional_convexity(bound)
    assert "could not be analysed" not in proof.condition.reason, seed
    if proof.condition.holds:
        along = rng.standard_normal(model.dim)
        along[positions_of(proof.names, bound)] = 0
        assert along @ case.truth.hessian_times(case.point, along) > -1e-7, seed
    return count


@pytest.mark.parametrize("first", [0, 30])
def test_random_expressions(first):
    """About fifteen of these have no recurrence or factor, which an outline cannot see into."""
    assert sum(map(outlines_checked, range(first, first + 26))) > 25
