"""Each model of the gallery has PyMC's own log density. `truth.py` says how to compare kernels."""

import pytest

import symlangevin as sl
from symlangevin._pymc import elementwise
from tests.translation.gallery import MODELS
from tests.translation.truth import errors

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("name", MODELS)
def test_a_model_has_the_log_density_of_pymc(name):
    model = MODELS[name]()
    ours = sl.from_pymc(model)
    assert errors(model, ours).max() < 1e-8
    assert "wall" not in str(ours._definition)


def test_a_slightly_wrong_operation_is_caught(monkeypatch):
    monkeypatch.setitem(elementwise._FUNCTIONS, "Exp", lambda x: 2.71828**x)
    model = MODELS["crossed_counts"]()
    assert errors(model, sl.from_pymc(model)).max() > 1e-8
