"""The project's own rules: its environments, its layers and its examples."""

import ast
import doctest
import graphlib
import re
import subprocess
import sys
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from support import TOP

import riskset as rs
from riskset import lessons
from riskset._book.studies.stand_ins import GENERATORS

PROJECT = tomllib.loads((TOP / "pyproject.toml").read_text(encoding="utf-8"))["project"]
PACKAGE = TOP / "src" / "riskset"
# From the bottom. No two of one layer import each other.
LAYERS = [
    {"data"},
    {"formula", "io"},
    {"plots"},
    {"mcmc", "simulation"},
    {"core"},
    {"inference"},
    {"design"},
    {"prediction"},
    {"survival", "regression"},
    {"latent", "missing"},
    {"bayes", "ods", "rates", "biomarkers"},
    {"report", "priors"},
    {"planning"},
    {"_book.scoring", "_book.figures"},
    {"_book.studies"},
    {"_book.validation"},
    {"_book.reproduce", "lessons"},
    {"_book.publish"},
    {"cli"},
]


def imports():
    """Each module's imports from the package, even those inside a function or only for types."""
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph[name] |= {a.name for a in node.names if a.name.startswith("riskset")}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{name} has a relative import"
                for alias in node.names if node.module.startswith("riskset") else ():
                    named = f"{node.module}.{alias.name}"
                    found = [named, f"{named}.__init__", node.module, f"{node.module}.__init__"]
                    graph[name].add(next(module for module in found if module in paths))
    return graph


def place(module):
    """A module's part of the package, and the height of that part's layer."""
    ((part, height),) = [
        (part, height)
        for height, layer in enumerate(LAYERS)
        for part in layer
        if f"{module}.".startswith(f"riskset.{part}.")
    ]
    return part, height


def test_conda_and_make_install_what_pyproject_describes():
    python, *_, pip = yaml.safe_load((TOP / "environment.yml").read_text())["dependencies"]
    assert set(SpecifierSet(PROJECT["requires-python"])) <= set(Requirement(python).specifier)
    everything = f".[{','.join(sorted(PROJECT['optional-dependencies']))}]"
    assert pip == {"pip": ["-c constraints.txt", f"-e {everything}"]}
    assert f'-c constraints.txt -e "{everything}"' in (TOP / "Makefile").read_text()


def test_every_requirement_has_a_pin_that_satisfies_it():
    pins = [Requirement(line) for line in (TOP / "constraints.txt").read_text().splitlines()]
    assert not any(pin.url for pin in pins)
    groups = [PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()]
    for wanted in (Requirement(text) for group in groups for text in group):
        versions = [next(iter(p.specifier)).version for p in pins if p.name == wanted.name]
        assert versions, wanted
        assert all(version in wanted.specifier for version in versions), wanted


def test_imports_point_down_the_layers():
    graph = imports()
    del graph["riskset.__init__"], graph["riskset._book.__init__"]
    for module, imported in graph.items():
        part, height = place(module)
        for other in imported:
            assert place(other)[0] == part or place(other)[1] < height, (module, other)


def test_no_file_imports_itself_through_others():
    graphlib.TopologicalSorter(imports()).prepare()  # raises CycleError, which lists the circle


def test_the_tests_have_the_folders_of_the_package():
    folders = {path.parent.relative_to(TOP / "tests") for path in TOP.glob("tests/**/test_*.py")}
    strays = {folder.as_posix() for folder in folders if not (PACKAGE / folder).is_dir()}
    assert strays == {"released"}


@pytest.mark.parametrize("source", GENERATORS)
def test_every_source_has_a_folder_of_the_same_shape(source):
    parts = {path.stem for path in (PACKAGE / "_book" / "studies" / source).iterdir()}
    assert {"stand_in", "analysis", "simulation", "scorecard", "comparison"} <= parts


def test_importing_loads_nothing_heavy():
    program = "import sys, riskset; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    assert not loaded & {"pymc", "pytensor", "arviz", "numba", "matplotlib", "sphinx"}


def test_the_reference_page_lists_every_public_name():
    page = (TOP / "book" / "api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"auto\w+:: riskset\.(\w+)", page)) == {*rs.__all__, "lessons"}


@pytest.mark.parametrize("name", [n for n in rs.__all__ if ">>>" in getattr(rs, n).__doc__])
def test_docstring_examples(name):
    test = doctest.DocTestParser().get_doctest(getattr(rs, name).__doc__, {}, name, None, None)
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize("name", lessons.__all__)
def test_the_lessons_are_documented(name):
    assert getattr(lessons, name).__doc__


@pytest.mark.parametrize("name", ["case_cohort", "nested_case_control", "two_phase"])
def test_the_designs_examples(name):
    test = doctest.DocTestParser().get_doctest(
        getattr(rs.design, name).__doc__, {}, name, None, None
    )
    assert doctest.DocTestRunner().run(test).failed == 0


def test_the_readme_example_runs(capsys):
    exec(re.search(r"```python\n(.*?)```", (TOP / "README.md").read_text("utf-8"), re.S)[1], {})
    assert "hazard ratio" in capsys.readouterr().out
