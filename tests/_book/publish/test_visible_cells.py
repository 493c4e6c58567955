"""A reader who types only the cells that a page shows, solutions included, can run them."""

import ast
import json
import subprocess

import pytest
from nbformat.v4 import new_notebook
from ruff.__main__ import find_ruff_bin
from support import TOP

import riskset as rs
from riskset import lessons
from riskset._book.publish.chapters import read_chapters
from riskset._book.publish.kernels import run_cells
from riskset._book.publish.notebooks import FOLDED

PUBLIC = {"riskset": {*rs.__all__, "__version__", "lessons"}, "riskset.lessons": {*lessons.__all__}}
CHAPTERS = {chapter.name: chapter for chapter in read_chapters(TOP)}


def visible(chapter):
    return [c for c in chapter.code_cells if not FOLDED & set(c.metadata.get("tags", ()))]


def undefined_names(code):
    command = [find_ruff_bin(), "check", "--isolated", "--select=F821", "--output-format=json"]
    command += ["--config=builtins=['display']", "--ignore-noqa", "--exit-zero", "-"]
    found = subprocess.check_output(command, input=code, encoding="utf-8")
    return [fault["message"] for fault in json.loads(found)]


def reached(code):
    """The dotted path of all that the code imports, and of the attributes that it takes of them."""
    nodes = list(ast.walk(ast.parse(code)))
    paths, bound = [], {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                paths.append(prefix + alias.name)
                bound[alias.asname or alias.name] = prefix + alias.name
    for node in nodes:
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) in bound:
            paths.append(f"{bound[ast.unparse(node.value)]}.{node.attr}")
    return paths


def internal_names(code):
    return sorted(
        {
            path
            for path in reached(code)
            for module, names in PUBLIC.items()
            if path.startswith(f"{module}.")
            and path.removeprefix(f"{module}.").split(".")[0] not in names
        }
    )


@pytest.mark.parametrize(
    ("code", "internal"),
    [
        ("import riskset as rs\nfrom riskset import lessons\nrs.datasets.load('nwtco')", []),
        ("from riskset._book.studies import epic", ["riskset._book.studies.epic"]),
        ("import riskset.plots.style", ["riskset.plots.style"]),
        ("import riskset as rs\nrs.core.newton", ["riskset.core"]),
        ("from riskset import lessons\nlessons.np", ["riskset.lessons.np"]),
    ],
)
def test_the_check_notices_a_name_from_inside_the_package(code, internal):
    assert internal_names(code) == internal


def test_the_check_notices_a_name_that_is_missing_or_comes_late():
    assert undefined_names("x = 1\ndisplay(x)") == []
    assert len(undefined_names("show(x)\nx = 1")) == 2


@pytest.mark.parametrize("name", CHAPTERS)
def test_visible_cells_name_only_what_they_define_or_is_public(name):
    code = "\n".join(cell.source for cell in visible(CHAPTERS[name]))
    assert undefined_names(code) == []
    assert internal_names(code) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CHAPTERS if visible(CHAPTERS[name])])
def test_visible_cells_run_alone(name, tmp_path):
    chapter = CHAPTERS[name]
    notebook = new_notebook(cells=visible(chapter), metadata=chapter.notebook.metadata)
    failure = run_cells(notebook, tmp_path)
    assert failure is None, failure.reason
