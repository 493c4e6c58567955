import shutil

import numpy as np
import pandas as pd
import pytest
from support import TOP

from riskset.reproduce.checks import Check, compare
from riskset.reproduce.scorecard import CHECKS, headline, score
from riskset.reproduce.stored import read_results, results_folder

PAPER = pd.Series({"a": 1.0, "b": 2.0})


@pytest.mark.parametrize(
    ("ours", "kind", "verdict"),
    [
        ({"b": 2.1, "a": 1.0}, "Reproduced", "agrees"),
        ({"a": 1.0, "b": 2.1}, "Stand-in", "recovered"),
        ({"a": 1.0, "b": 2.3}, "Reproduced", "misses"),
        ({"a": 1.0, "b": np.nan}, "Reproduced", "misses"),
        ({"a": 1.0}, "Stand-in", "misses"),
    ],
)
def test_verdicts_follow_from_the_numbers(ours, kind, verdict):
    check = Check("Table 1", "x", kind, "here", compare(PAPER, pd.Series(ours), 0.2))
    assert check.verdict == verdict
    assert check.furthest.name == "b"


def test_a_wrong_result_shows_as_a_miss(tmp_path):
    folder = shutil.copytree(results_folder() / "transplant", tmp_path / "transplant")
    table = pd.read_csv(folder / "table2.csv")
    table.assign(estimate=-table["estimate"]).to_csv(folder / "table2.csv")
    checks = score(read_results("transplant", tmp_path))
    assert {c.verdict for c in checks if c.quantity.startswith("Log hazard")} == {"misses"}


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
