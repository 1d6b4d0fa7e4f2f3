"""Each model of the gallery, and each random graph, has PyMC's own log density.

With `COMPILE_TERMS=1`, the compiled gradient of every model is compared, and not only of some.
"""

import os

import pytest

import symlangevin as sl
from symlangevin._pymc import conditions, elementwise, matrices
from tests.translation import fuzzer
from tests.translation.gallery import IS_PYMC_5, MODELS
from tests.translation.truth import errors

pytestmark = pytest.mark.filterwarnings("ignore")
COMPILED = [
    *("robust_regression", "crossed_counts", "overdispersed_counts", "ordinal_regression"),
    *("censored_regression", "marginal_process", "garch", "bambi_mixed", "named_axes"),
    *("carry_over", "areal_effects", "learning", "filter_with_gaps", "looped_groups"),
]
WITH_WALLS = {"extreme_values", *["ordered_probit"] * IS_PYMC_5}
"""PyMC 5 has the root of 2 in single precision, so its two tails are not one function."""


@pytest.mark.parametrize("name", MODELS)
def test_a_model_has_the_log_density_of_pymc(name):
    model, is_compiled = MODELS[name](), name in COMPILED or "COMPILE_TERMS" in os.environ
    ours = sl.from_pymc(model, translate=True)
    assert errors(model, ours, is_compiled=is_compiled).max() < 1e-8
    assert ("wall" in str(ours._definition)) == (name in WITH_WALLS)


def test_random_graphs_have_the_value_and_the_gradient_of_pytensor():
    found = {seed: fuzzer.outcome(seed) for seed in range(60)}
    assert not {seed: text for seed, text in found.items() if text.startswith("DIFFERS")}
    assert list(found.values()).count("same") > 45


@pytest.mark.parametrize(
    ("module", "name", "wrong"),
    [
        (conditions, "_open", lambda *given: []),
        (matrices, "is_symmetric", lambda *given: True),
    ],
)
def test_random_graphs_show_a_shortcut_that_is_not_proved(module, name, wrong, monkeypatch):
    monkeypatch.setattr(module, name, wrong)
    assert any(fuzzer.outcome(seed).startswith("DIFFERS") for seed in range(200))


def test_a_slightly_wrong_operation_is_caught(monkeypatch):
    monkeypatch.setitem(elementwise._FUNCTIONS, "Exp", lambda x: 2.71828**x)
    model = MODELS["crossed_counts"]()
    assert errors(model, sl.from_pymc(model)).max() > 1e-8
