import shutil
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import TOP

from riskset._book.figures import overview
from riskset._book.reproduce.analyses import catalogue
from riskset._book.reproduce.scorecard import CHECKS, headline, score, verdicts
from riskset._book.reproduce.stored import read_results, results_folder
from riskset._book.scoring import Results, recovery


@pytest.mark.parametrize("name", CHECKS)
def test_a_wrong_analysis_fails_every_row_that_claims_recovery(name):
    for check in score(read_results(name)):
        if check.verdict == "recovered":
            assert check.controls, check.quantity
            for cells in check.controls.values():
                assert replace(check, cells=cells).verdict == "misses", check.quantity


def unscored(stored, scorer=score):
    """Move every stored bias and coverage by its own amount, and list those that move no cell."""
    tables, steps = {}, {}
    for name in stored.run["tables"]:
        tables[name] = table = stored[name]
        if name == "first_replicates":
            continue
        for column in table.columns.intersection(["bias", "coverage"]):
            for row in table.index[table[column].notna()]:
                steps[name, column, row] = len(steps) + 1
                table.loc[row, column] -= 1e-8 * len(steps)

    class Moved(Results):
        def __getitem__(self, name):
            return tables[name].copy()

    def ours(results):
        columns = [c.cells["ours"] for c in scorer(results) if c.cells is not None]
        return np.concatenate([[], *columns])

    seen = set(np.round((ours(stored) - ours(Moved(stored.folder, stored.run))) / 1e-8, 2))
    return [place for place, step in steps.items() if step not in seen]


@pytest.mark.parametrize("name", catalogue())
def test_every_stored_bias_and_coverage_is_scored(name):
    assert unscored(read_results(name)) == []


def test_a_result_without_a_row_is_noticed():
    def all_but_emsele(results):
        table = results["recovery"].set_index(["analysis", "term"]).drop("ods", level=0)
        return [recovery("Table 5", "x", "Stand-in", "here", table)]

    stored = read_results("moba")
    emsele = stored["recovery"].query("analysis == 'ods'").index
    expected = [("recovery", column, row) for column in ("bias", "coverage") for row in emsele]
    assert unscored(stored, all_but_emsele) == expected


@pytest.mark.parametrize("wrong", ["unweighted", "zero"])
def test_a_wrong_result_shows_as_a_miss(wrong, tmp_path):
    def verdict(parent):
        checks = score(read_results("transplant", parent))
        return next(c.verdict for c in checks if c.quantity.endswith("the paper's weight of 5"))

    folder = shutil.copytree(results_folder() / "transplant", tmp_path / "transplant")
    table = pd.read_csv(folder / "recovery.csv").set_index(["analysis", "term"])
    right = table.loc["planned weights"]
    found = right.assign(bias=-right["truth"]) if wrong == "zero" else table.loc[wrong]
    table.loc[table.index.isin(["planned weights"], level=0)] = found.to_numpy()
    table.to_csv(folder / "recovery.csv")
    assert (verdict(None), verdict(tmp_path)) == ("recovered", "misses")


def test_the_picture_has_a_mark_for_every_row():
    rows = verdicts()
    figure = overview(rows)
    marks = [line for line in figure.axes[0].lines if line.get_marker() != "None"]
    assert len({tuple(mark.get_xydata()[0]) for mark in marks}) == len(rows)
    assert sum(mark.get_marker() == "X" for mark in marks) == (rows["verdict"] == "misses").sum()
    plt.close(figure)


@pytest.mark.parametrize("name", catalogue())
def test_the_page_shows_every_analysis(name):
    assert f'as_markdown("{name}")' in (TOP / "book" / "scorecard.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", CHECKS)
def test_every_stored_miss_is_explained(name):
    assert [c.item for c in score(read_results(name)) if c.verdict == "misses" and not c.note] == []


def numbered(kind, prefix, last):
    return {f"{kind} {prefix}{number}" for number in range(1, last + 1)}


@pytest.mark.parametrize(
    ("study", "figures", "tables"),
    [
        ("transplant", {"": 2}, {"": 2}),
        ("epic", {"": 5}, {"": 4}),
        ("tromso", {"1.": 2, "2.": 7, "4.": 8, "5.": 9}, {"1.": 1, "2.": 10, "4.": 2, "5.": 1}),
        ("moba", {}, {"": 5}),
    ],
)
def test_every_table_and_figure_of_a_source_has_a_row(study, figures, tables):
    items = {c.item for name in CHECKS if name.startswith(study) for c in score(read_results(name))}
    for kind, counts in {"Figure": figures, "Table": tables}.items():
        expected = set().union(*(numbered(kind, *chapter) for chapter in counts.items()))
        assert {item for item in items if item.startswith(kind)} == expected


def test_the_readme_has_the_scorecards_headline():
    assert headline() in " ".join((TOP / "README.md").read_text(encoding="utf-8").split())
