import shutil

import numpy as np
import pandas as pd
import pytest

from riskset.reproduce.checks import Check, compare
from riskset.reproduce.scorecard import CHECKS, score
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
