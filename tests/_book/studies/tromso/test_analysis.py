import pandas as pd
import pytest

import riskset as rs
from riskset._book.studies.tromso.analysis import seasons, survival
from riskset.data.sources import published


def test_the_patients_are_numbered_as_the_chapters_arrays_are():
    cohort = rs.datasets.load("tromso")
    struck = cohort.index[cohort["infarction"].notna()]
    assert survival.patients(cohort).index.equals(pd.RangeIndex(len(struck)))
    assert survival.patients_by_row(cohort).index.equals(struck)


def test_the_seasons_truth_is_the_printed_difference_at_the_cohorts_own_rate():
    truth = seasons.against_planted(rs.datasets.load("tromso"))["truth"]
    printed = published("tromso_table2_10").set_index(["first", "second"])["difference"]
    assert truth.to_numpy() == pytest.approx(printed[truth.index].to_numpy(), rel=0.03)
