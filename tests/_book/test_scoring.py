import numpy as np
import pandas as pd
import pytest
from scipy import stats

from riskset._book.scoring import Check, compare, recovery
from riskset.simulation.performance import performance

PAPER = pd.Series({"a": 1.0, "b": 2.0})


@pytest.mark.parametrize(
    ("ours", "kind", "verdict"),
    [
        ({"b": 2.1, "a": 1.0}, "Reproduced", "agrees"),
        ({"b": 2.1, "a": 1.0}, "Real data", "agrees"),
        ({"a": 1.0, "b": 2.1}, "Stand-in", "compares nothing"),
        ({"a": 1.0, "b": 2.3}, "Arithmetic", "misses"),
        ({"a": 1.0, "b": 2.3}, "Reproduced", "misses"),
        ({"a": 1.0, "b": np.nan}, "Reproduced", "misses"),
        ({"a": 1.0}, "Stand-in", "misses"),
    ],
)
def test_verdicts_follow_from_the_numbers(ours, kind, verdict):
    check = Check("Table 1", "x", kind, "here", compare(PAPER, pd.Series(ours), 0.2))
    assert check.verdict == verdict
    assert check.furthest.name == "b"


def test_only_a_named_cell_is_blamed_on_the_source():
    def verdict(ours):
        cells = compare(PAPER, pd.Series(ours), 0.2)
        return Check("Table 1", "x", "Arithmetic", "here", cells, slips=("b",)).verdict

    assert verdict({"a": 1, "b": 3}) == "source's slip"
    assert verdict({"a": 0, "b": 3}) == "misses"
    assert verdict({"a": 1, "b": 2}) == "agrees"


def studies(truth=0.5, shift=0.0, se=1.0):
    estimate = truth + shift + stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    rows = pd.DataFrame({"term": "x", "truth": truth, "estimate": estimate, "se": se})
    rows = rows.assign(lower=estimate - 1.96 * se, upper=estimate + 1.96 * se)
    return performance(rows, ["term"]).set_index("term")


@pytest.mark.parametrize(
    ("table", "options", "verdict"),
    [
        (studies(), {}, "recovered"),
        (studies(shift=0.15), {}, "misses"),
        (studies(se=0.8), {}, "misses"),
        (studies(se=1.5), {}, "misses"),
        (studies(truth=0.01), {}, "compares nothing"),  # zero would pass
        (studies(truth=0), {}, "compares nothing"),
        (studies(truth=0), {"wrong": {"shifted": studies(shift=1)}}, "recovered"),
        (studies(), {"wrong": {"as good": studies()}}, "compares nothing"),
        (studies(shift=1), {"wrong_on_purpose": True}, "fails as it should"),
        (studies(), {"wrong_on_purpose": True}, "compares nothing"),
    ],
)
def test_recovery_needs_no_bias_right_coverage_and_a_control_that_fails(table, options, verdict):
    assert recovery("Table 1", "x", "Stand-in", "here", table, **options).verdict == verdict
