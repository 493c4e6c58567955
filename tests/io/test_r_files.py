"""Files that R wrote: see tests/reference/make_files.R."""

import numpy as np
import pandas as pd
import pytest
from support import TOP

import riskset as rs
from riskset.io import r_data

FILES = TOP / "tests" / "reference" / "files"
PEOPLE = {
    "time": [120, 340.5, None],
    "event": [1, 0, None],
    "sex": ["man", "woman", None],
    "town": ["Tromsø", 'New "York", NY', None],
    "code": ["007", "010", "250"],
    "ok": [True, False, None],
    "born": [pd.Timestamp("1950-03-25"), pd.Timestamp("1961-02-01"), None],
    "seen": [pd.Timestamp("2020-01-01 10:11:12"), pd.Timestamp("2020-06-01"), None],
}


def cells(table):
    return {name: [None if pd.isna(v) else v for v in table[name].tolist()] for name in table}


@pytest.mark.parametrize(
    "name", ["spaces.txt", "tabs.txt", "commas.txt", "people.csv", "people2.csv"]
)
def test_text_with_row_names(name):
    assert cells(rs.read_table(FILES / name)) == {"column 1": [1, 2, 3], **PEOPLE}


@pytest.mark.parametrize(
    "name", ["spaces_unnumbered.txt", "people.rds", "version2.rds", "ascii.rds", "one_frame.RData"]
)
def test_the_same_people_however_they_were_saved(name):
    assert cells(rs.read_table(FILES / name)) == PEOPLE


def test_a_factor_keeps_its_reference_level():
    assert rs.read_table(FILES / "people.rds")["sex"].cat.categories.tolist() == ["woman", "man"]


def test_one_of_several_frames_must_be_chosen():
    file = FILES / "two_frames.RData"
    with pytest.raises(rs.DataError, match=r"'people', 'parts\$first'.*sheet='people'"):
        rs.read_table(file)
    assert cells(rs.read_table(file, sheet="people")) == PEOPLE
    assert rs.read_table(file, sheet="parts$first")["time"].tolist() == [1, 3, 4]
    with pytest.raises(rs.DataError, match="Did you mean 'people'"):
        rs.read_table(file, sheet="peple")
    with pytest.raises(rs.DataError, match="no data frame, only 'square'"):
        rs.read_table(FILES / "no_frame.RData")


def test_the_other_kinds_of_column():
    with pytest.warns(rs.DataWarning, match="'visits' was left out"):
        table = rs.read_table(FILES / "odd.rds")
    assert cells(table) == {
        "column 1": ["Ann", "Bo", "Cy"],
        "n": [1, 2, 3],
        "stage": [2, 1, 10],
        "gap": [pd.Timedelta(days=7), pd.Timedelta(days=17.5), None],
        "y.time": [5, 6, 7],
        "y.status": [1, 0, 1],
        "z": [-1, 0, 1],
        "id": ["1", None, "100000"],
        "big": [1, 2**53 + 1, None],
        "latin": ["Åse", "b", "c"],
    }
    assert table["stage"].dtype == pd.CategoricalDtype([1, 2, 10], ordered=True)


@pytest.mark.parametrize(
    "name", ["labels12.dta", "labels15.dta", "labels.zsav", "labels_stata.rds", "labels_spss.rds"]
)
def test_labels_and_declared_missing_values(name):
    table = rs.read_table(FILES / name)
    assert cells(table.drop(columns="born")) == {
        "died": ["Died", "Survived", "Died", None],
        "age": [50, 60, None, 70],
        "cigs": [0, 5, 10, 20],
        "town": ["Łódź", "Oslo", None, "Oslo"],
    }
    assert table["died"].cat.categories.tolist() == ["Survived", "Died"]
    assert table["age"].dtype == table["cigs"].dtype == float
    born = np.array(["1950-03-25", "1600-02-01", "NaT", "9999-12-31"], "datetime64[us]")
    np.testing.assert_array_equal(table["born"], born)


def test_more_strings_than_memory_holds_are_refused(monkeypatch):
    monkeypatch.setattr(r_data, "_BYTES_FOR_A_STRING", 10**15)
    with pytest.raises(rs.DataError, match="Reading its text.*factors"):
        rs.read_table(FILES / "people.rds")
