"""Imports flow one way, and the public names are few and documented."""

import ast
import graphlib
import inspect
import re
import sys
import tomllib
from importlib.util import resolve_name

import pytest

import symlangevin as sl
from symlangevin._runtime import cache
from tests.support import ROOT

PACKAGE = ROOT / "symlangevin"
LAYERS = [
    {"_arrays", "_blas", "_version", "_warnings", "errors"},
    {"_options", "report"},
    {"_plan", "_runtime"},
    {"_outline"},
    {"_compiler"},
    {"_distributions"},
    {"_prover", "schedules", "distributions"},
    {"_engine"},
    {"_results"},
    {"_fit"},
    {"potential", "diffusion"},
    {"_pymc"},
    {"translation"},
    {"sampling"},
]
RANK = {part: rank for rank, parts in enumerate(LAYERS) for part in parts}


def imports(path):
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from [module] if node.module else (f"{module}.{a.name}" for a in node.names)


GRAPH = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): set(
        imports(path)
    )
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def reached_from(part):
    """All that a part of the package imports, directly or not."""
    found, stack = set(), [name for name in GRAPH if name.split(".")[1] == part]
    while stack:
        fresh = GRAPH.get(stack.pop(), set()) - found
        found |= fresh
        stack += fresh
    return {name.split(".")[0] for name in found}


def test_each_part_imports_only_from_lower_layers():
    for module, imported in GRAPH.items():
        own = module.split(".")[1]
        parts = {name.split(".")[1] for name in imported if name.startswith("symlangevin.")}
        assert all(RANK[part] < RANK[own] for part in parts - {own}), module


def test_no_modules_import_each_other():
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) >= set(GRAPH)


def test_the_heavy_libraries_keep_to_their_parts():
    assert "sympy" not in reached_from("_engine") | reached_from("_results")
    assert "numba" not in reached_from("_prover")
    assert not {"pymc", "pytensor"} & reached_from("potential")
    assert [name for name, found in GRAPH.items() if "arviz" in found] == [
        "symlangevin._results.compat"
    ]


def test_all_that_a_kernel_can_inline_is_in_the_cache_key():
    """Compiled code lives in the hashed folders, and takes nothing but type names from outside."""
    folders = tuple(".".join(f.relative_to(ROOT).parts) + "." for f in cache.KERNEL_CODE)
    for module, imported in GRAPH.items():
        if module.startswith(folders):
            own = {name for name in imported if name.startswith("symlangevin.")}
            outside = {name for name in own if not name.startswith(folders)}
            assert outside <= {"symlangevin._arrays", "symlangevin.errors"}, module
        else:
            assert not {name.split(".")[0] for name in imported} & {"numba", "llvmlite"}, module


def public_things():
    for name in set(sl.__all__) - {"__version__"}:
        yield name, (thing := getattr(sl, name))
        if inspect.ismodule(thing):
            yield from ((f"{name}.{inner}", getattr(thing, inner)) for inner in thing.__all__)
        elif inspect.isclass(thing) and not issubclass(thing, Exception):
            for inner, member in inspect.getmembers(thing):
                if not inner.startswith("_") and hasattr(member, "__get__"):
                    yield f"{name}.{inner}", member


@pytest.mark.parametrize("name", sorted(dict(public_things())))
def test_a_public_name_has_a_docstring_and_is_in_the_manual(name):
    assert dict(public_things())[name].__doc__
    assert name.split(".")[-1] in "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))


def test_each_library_that_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = [*project["dependencies"], *project["optional-dependencies"]["pymc"]]
    declared = {re.match(r"[\w-]+", line)[0].removeprefix("python-") for line in lines}
    imported = {name.split(".")[0] for found in GRAPH.values() for name in found}
    assert imported - sys.stdlib_module_names - {"symlangevin"} <= declared


def test_the_package_is_marked_as_typed():
    assert (PACKAGE / "py.typed").is_file()
