"""How a report prints, pickles and is stored."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
import sympy as sp

from symlangevin import Bound, Condition
from tests.prover.data_models import beta, d, j, ridge
from tests.prover.tools import check

x = sp.Symbol("x", real=True)


def strict_json(report):
    return json.loads(report.to_json(), parse_constant=pytest.fail)


def test_the_table_rounds_outward():
    report = check(x**2 / 3, [x])
    assert report.verdict.startswith("Corollary 2.2 applies")
    assert "[0.6666, 0.6667]" in report.verdict
    assert ">= 0.6666" in str(report) and repr(report) == str(report)


def test_a_failure_names_the_term_and_a_remedy():
    expr = x**2 / 2 + sp.log(sp.cosh(x)) + 3 * sp.cos(x)
    report = check(expr, [x])
    assert "cos(x)" in report.verdict and "Gaussian prior" in report.verdict
    assert "\n" not in report.verdict
    assert max(map(len, str(report).splitlines())) <= 100


def test_the_prior_that_is_advised_mends_it():
    expr = x**2 / 2 + 3 * sp.cos(x)
    precision = float(check(expr, [x]).verdict.split("precision ")[1].split()[0])
    assert check(expr + precision * x**2 / 2, [x]).theorem == "2.3"


def test_users_text_is_escaped():
    name = sp.Symbol("<b>&", real=True)
    page = check(abs(name) + name**2, [name])._repr_html_()
    assert "&lt;b&gt;&amp;" in page and "<b>" not in page


def test_json_is_strict_and_small():
    report = check(ridge + sp.Sum(abs(beta[j]), (j, 0, d - 1)), [beta], {d: 10**5})
    record = strict_json(report)
    assert len(report.to_json()) < 4000 and len(str(report)) < 2000
    assert record["bounds"]["lambda_max"]["value"] == "inf"
    assert record["conditions"]["smoothness"]["witness"] == {"size": 10**5, "entries": [0] * 32}
    assert (record["corollary"], record["theorem"]) == (None, None)


def test_missing_numbers_are_null():
    report = check(x**2, [x])
    conditions = {**report.conditions, "start": Condition(False, np.nan, np.array([np.inf]))}
    report = dataclasses.replace(report, lambda_max=Bound(np.nan, False), conditions=conditions)
    record = strict_json(report)
    assert record["bounds"]["lambda_max"]["value"] is None
    assert record["conditions"]["start"]["ratio"] is None


def test_frozen_and_picklable():
    report = check(abs(x - 2) + x**2, [x])
    copy = pickle.loads(pickle.dumps(report))
    assert copy == report and copy.conditions["smoothness"].witness[0] == 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        report.corollary = "2.2"
