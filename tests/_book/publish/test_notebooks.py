import re

import nbformat
import pytest
from support import TOP
from typer.testing import CliRunner

from riskset._book.publish.kernels import run_cells
from riskset._book.publish.notebooks import chapters
from riskset.cli import app


def write(folder, *more):
    done = CliRunner().invoke(app, ["notebooks", str(folder), *more])
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    solved, bare = tmp_path_factory.mktemp("solved"), tmp_path_factory.mktemp("bare")
    write(solved)
    write(bare, "--no-solutions")
    return solved, bare


@pytest.mark.parametrize(("name", "file"), chapters(TOP).items())
def test_a_notebook_has_no_markup_and_every_exercise(folders, name, file):
    exercises = (TOP / "book" / f"{name}.md").read_text(encoding="utf-8").count("```{exercise")
    assert exercises >= 3
    solved, bare = (nbformat.read(folder / file, 4) for folder in folders)
    nbformat.validate(solved)
    for notebook, solutions in [(solved, exercises), (bare, 0)]:
        prose = "\n".join(c.source for c in notebook.cells if c.cell_type == "markdown")
        assert not re.search(
            r"\{[a-z:]+\}`|```\{|:::|^\(\S+\)=|\.md\)|^:\w*[: ]|\(eq-", prose, re.M
        )
        assert prose.count("### Exercise ") == exercises
        assert prose.count("**Solution**") == solutions
        assert all((folders[0] / link).exists() for link in re.findall(r"\((\w+\.ipynb)\)", prose))
        assert not any(re.search(r"\bquote\(", c.source) for c in notebook.cells)
    assert [c.source for c in bare.cells].count("") == exercises


def test_an_edited_notebook_is_left_alone(tmp_path):
    file = chapters(TOP)["cox"]
    (tmp_path / file).write_text("mine")
    assert f"Left '{file}'" in write(tmp_path)
    assert (tmp_path / file).read_text() == "mine"


@pytest.mark.parametrize(
    "file",
    [
        pytest.param(f, marks=() if "transplant" in f else pytest.mark.slow)
        for f in chapters(TOP).values()
    ],
)
def test_a_notebook_runs_outside_the_checkout(folders, file):
    notebook = nbformat.read(folders[0] / file, 4)
    assert run_cells(notebook, folders[0]) is None
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
