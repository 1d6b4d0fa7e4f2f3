"""Every script in `models/` runs, and reads tables as people save them."""

import re
import runpy
import sys

import numpy as np
import pytest
from _files import FileError, read_columns, read_json, read_matrix

from tests.problems import FILES
from tests.support import ROOT

WITH_DATA = {module: [file] for module, file in FILES.values()}
WITH_DATA["heart_comparison"] = ["heart.csv", "--runs", "2", "--max-cost", "1e5"]
WITH_DATA["radon"] = ["posteriordb/radon_mn.json"]
QUICK = ["--runs", "3", "--max-cost", "3e5"]
LOOSE = ["--eps", "0.05"]
OTHERS = {
    "ornstein_uhlenbeck": (QUICK, r"7,958 +3\.0843 +3 +0\.0\d+ +0\.0\d+"),
    "non_convex": (QUICK, r"86,018 +10\.0738 +3 +0\.0\d+"),
    "logistic_perturbation": (QUICK, r"Section 2\.4\.3 +10 +[\d,]+ +3 +0\.0\d+"),
    "complexity": (["picture.png", "--runs", "2"], r"MLPA against d: exponent 1\.0"),
    "breast_cancer": ([], r"beta\[worst area\] +-0\.9|beta\[worst area\] +-1\.[01]"),
    "bayesian_lasso": ([], r"sigma +54\.\d"),
    "poisson_regression": ([], r"beta\[1\] +0\.[45]"),
    "crossed_design": ([], r"sd_ability +(0\.[789]|1\.[0-3])"),
    "state_space": ([], r"sd_trend +0\.[23]"),
    "garch": (LOOSE, r"\na +0\.[23]"),
    "hidden_markov": (LOOSE, r"mu\[1\] +(8\.[89]|9\.[012])"),
    "gaussian_process": (LOOSE, r"sigma +0\.[23]"),
    "latent_process": (LOOSE, r"reach +[5-7]\."),
    "predators": (LOOSE, r"c\[0\] +0\.[456]"),
    "correlated_effects": (LOOSE, r"R\[0, 1\] +0\.[3-8]"),
    "varying_intercept": ([], r"tau +0\.[789]"),
}

pytestmark = [
    pytest.mark.filterwarnings("error::symlangevin.AccuracyWarning"),
]


@pytest.fixture
def script(tmp_path, monkeypatch, capsys):
    def run(name, *args):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *map(str, args)])
        runpy.run_path(str(ROOT / "models" / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_no_script_is_left_out():
    assert {path.stem for path in (ROOT / "models").glob("[!_]*.py")} == {*WITH_DATA, *OTHERS}


@pytest.mark.parametrize("name", WITH_DATA)
def test_a_script_that_reads_data(name, script, data):
    file, *args = WITH_DATA[name]
    printed = script(name, data / file, *args)
    assert "rmse" in printed.lower()
    assert len(printed.splitlines()) > 3


@pytest.mark.parametrize("name", OTHERS)
def test_a_script_with_data_of_its_own(name, script):
    args, expected = OTHERS[name]
    assert re.search(expected, script(name, *args))


def test_a_missing_file_is_one_line_of_error(script):
    with pytest.raises(SystemExit, match="error: absent.csv cannot be read"):
        script("heart_disease", "absent.csv")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (path := tmp_path / "table").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return path

    return save


@pytest.mark.parametrize(
    "content",
    [
        "age,dose\n52,1.5\n61,-0.25\n",
        "\ufeffage,dose\r\n52,1.5\r\n61,-0.25",
        "age,dose\n52,1.5\n61,-0.25\n".encode("utf-16"),
        "Größe;age;dose\nä;52;1,5\nö;61;-0,25\n".encode("cp1252"),
        "Trial 7\n\n DOSE \tAge\t\n1.5\t52\t\n\t\t\n\n\u22120.25\t61\t\n",
        '"age","dose"\n"52","1,5"\n"61","-0,25"\n,\n',
    ],
)
def test_a_table_as_people_save_it(saved, content):
    table = read_columns(saved(content), ["age", "dose"])
    assert (list(table["age"]), list(table["dose"])) == ([52, 61], [1.5, -0.25])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("age,weight\n52,1\n", "column dose"),
        ("age,dose,Dose\n52,1,2\n", "twice"),
        ("age,dose\n", "no rows"),
        ("age,dose\n52,1\n61,?\n", "line 3: dose is '?'"),
        ("age,dose\n52,1,5\n", "line 2: 3 values"),
        ("age,dose\n52\n", "line 2: 1 values"),
        ('age,dose\n52,"1,500"\n', "decimals or thousands"),
        ("age;dose\n1.052;1,5\n", "decimals or thousands"),
        (b"PK\x03\x04...", "as CSV"),
    ],
)
def test_a_table_that_cannot_be_read_names_the_cause(saved, content, cause):
    with pytest.raises(FileError, match=re.escape(cause)):
        read_columns(saved(content), ["age", "dose"])


@pytest.mark.parametrize("content", ["  1   2.5 \n\n 3 4\n", "\ufeff1;2,5\r\n3;4", "1,2.5\n3,4\n"])
def test_a_table_with_no_header(saved, content):
    np.testing.assert_array_equal(read_matrix(saved(content), 2), [[1, 2.5], [3, 4]])


def test_json(saved):
    assert list(read_json(saved('{"y": [1, 2.5]}'.encode("utf-16")), ["y"])["y"]) == [1, 2.5]
    for content, cause in (
        ('{"y": [1,', "line 1"),
        ('{"x": 1}', "no entry 'y'"),
        ('{"y": ["a"]}', "not a number"),
    ):
        with pytest.raises(FileError, match=cause):
            read_json(saved(content), ["y"])
