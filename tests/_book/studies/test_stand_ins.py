import pandas as pd
import pytest
from support import TOP

import riskset as rs
from riskset._book.studies import stand_ins


@pytest.mark.parametrize("name", stand_ins.GENERATORS)
def test_the_stored_file_is_what_the_generator_makes(name):
    stored = (TOP / "data_synthetic" / f"{name}.csv").read_text(encoding="utf-8")
    assert stand_ins.as_csv(name).splitlines() == stored.splitlines()


@pytest.mark.parametrize("name", stand_ins.GENERATORS)
def test_the_dictionary_describes_every_column(name):
    dictionary = pd.read_csv(TOP / "data_synthetic" / "dictionary.csv").query("dataset == @name")
    cohort = rs.datasets.load(name)
    assert dictionary["column"].tolist() == cohort.columns.tolist()
    raw = pd.read_csv(TOP / "data_synthetic" / f"{name}.csv")
    assert cohort.isna().equals(raw.isna())
