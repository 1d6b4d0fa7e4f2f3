"""Every code block of the README and the docs, and every tutorial, is run."""

import re
import runpy
import shlex
from importlib.util import find_spec

import jupytext
import pytest
from matplotlib import pyplot

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LESSONS = sorted((ROOT / "tutorials").glob("*.py"))

pytestmark = [
    pytest.mark.filterwarnings("error::symlangevin.AccuracyWarning"),
]


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def _skip_without_pymc(code):
    if "import pymc" in code:
        pytest.importorskip("pymc")


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_the_code_of_a_page_runs(page, capsys):
    _skip_without_pymc("\n".join(blocks(page)))
    namespace = {"__name__": "__main__"}
    for block in blocks(page):
        exec(compile(block, str(page), "exec"), namespace)
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_and_commands_of_a_page_lead_somewhere(page):
    text = page.read_text()
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for command in re.findall(r"python (-m tests[\w.]+|models/\w+\.py)", text):
        words = shlex.split(command)
        assert find_spec(words[1]) if words[0] == "-m" else (ROOT / command).is_file(), command


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda lesson: lesson.stem)
def test_a_tutorial_opens_as_a_notebook_and_runs(lesson, capsys):
    _skip_without_pymc(lesson.read_text())
    assert {cell.cell_type for cell in jupytext.read(lesson).cells} == {"markdown", "code"}
    runpy.run_path(str(lesson), run_name="__main__")
    assert capsys.readouterr().out
