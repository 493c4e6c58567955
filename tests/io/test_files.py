import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import riskset as rs
from riskset.io import archives

CLEAN = """id,navn,born,dose,død
1,Åse,1950-03-25,1.5,1
2,"Ødegård, O.",1961-02-01,,0
3,None,1970-12-01,1250.25,1
"""
EXPECTED = pd.DataFrame(
    {
        "id": [1, 2, 3],
        "navn": ["Åse", "Ødegård, O.", "None"],
        "born": pd.to_datetime(["1950-03-25", "1961-02-01", "1970-12-01"]).as_unit("us"),
        "dose": [1.5, np.nan, 1250.25],
        "død": [1, 0, 1],
    }
)
NORDIC = EXPECTED.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y", index=False)
TWINS = {
    **{e: CLEAN.encode(e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-32")},
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n")},
    **{f"missing {mark}": CLEAN.replace(",,", f",{mark},") for mark in ("NA", ".", " ")},
    **{f: EXPECTED.to_csv(date_format=f, index=False) for f in ("%m/%d/%Y", "%d%b%Y", "%B %d, %Y")},
    "nordic": NORDIC,
    "thousands": NORDIC.replace("1250", "1.250"),
    "declared": "sep=;\n" + NORDIC,
    "bars": EXPECTED.to_csv(sep="|", index=False),
    "padded quotes": CLEAN.replace('"Ødegård, O."', ' "Ødegård, O." '),
    "quotes in a title": '"Tromsø" study\n\n' + CLEAN,
    "tabs": EXPECTED.to_csv(sep="\t", index=False),
    "title": "Cohort, exported 2020\nDate:,2020-01-01,,,\n\n" + CLEAN + ",,,,\n",
    "padded": CLEAN.replace("id,navn,born", " id , navn,born ").replace("Åse", " Åse "),
}


def read_text(folder, content, **arguments):
    (folder / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return rs.read_table(folder / "t.csv", **arguments)


@pytest.mark.parametrize("twin", TWINS)
def test_a_text_file_equals_its_clean_twin(tmp_path, twin):
    pd.testing.assert_frame_equal(read_text(tmp_path, TWINS[twin]), EXPECTED)


@pytest.mark.parametrize(
    ("ending", "write"),
    [
        ("xlsx", lambda t, p: t.to_excel(p, index=False, startrow=2, startcol=1, na_rep="NA")),
        ("parquet", lambda t, p: t.to_parquet(p)),
        (
            "dta",
            lambda t, p: t.to_stata(
                p, write_index=False, convert_dates={"born": "td"}, version=118
            ),
        ),
        ("sav", lambda t, p: pyreadstat.write_sav(t, str(p))),
        ("xpt", lambda t, p: pyreadstat.write_xport(t, str(p))),
    ],
)
def test_other_kinds_of_file(tmp_path, ending, write):
    table = EXPECTED.rename(columns={"død": "dead"})
    write(table, tmp_path / f"t.{ending}")
    pd.testing.assert_frame_equal(rs.read_table(tmp_path / f"t.{ending}"), table, check_dtype=False)


def test_value_labels_and_sheets(tmp_path):
    labels = {"sex": {1: "woman", 2: "man"}, "age": {99: "unknown"}}
    table = pd.DataFrame({"sex": [2, 1], "age": [40, 50]})
    pyreadstat.write_sav(table, str(tmp_path / "t.sav"), variable_value_labels=labels)
    assert rs.read_table(tmp_path / "t.sav").to_dict("list") == {
        "sex": ["man", "woman"],
        "age": [40, 50],
    }
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        table.to_excel(book, sheet_name="one", index=False)
        pd.DataFrame({"id": [1, 2], "age": ["<5", 7]}).to_excel(book, sheet_name="two", index=False)
    with pytest.warns(rs.DataWarning, match="sheet="):
        assert rs.read_table(tmp_path / "t.xlsx").equals(table)
    assert rs.read_table(tmp_path / "t.xlsx", sheet="two")["age"].tolist() == ["<5", "7"]


def test_nothing_is_lost(tmp_path):
    table = read_text(tmp_path, ",code,big,dose\na,007,12345678901234567890,<0.05\nb,010,1,0.3\n")
    assert table.iloc[0].to_dict() == {
        "column 1": "a",
        "code": "007",
        "big": "12345678901234567890",
        "dose": "<0.05",
    }
    assert read_text(tmp_path, "x\n1,5\n2,25\n")["x"].tolist() == [1.5, 2.25]


@pytest.mark.parametrize(
    ("text", "message", "argument", "value"),
    [
        ("id,v\n1,01/02/2020\n", "dayfirst=True", {"dayfirst": True}, pd.Timestamp("2020-02-01")),
        ("id\tv\n1\t1,234\n", 'decimal=","', {"decimal": "."}, 1234),
    ],
)
def test_an_ambiguity_names_the_argument_that_settles_it(tmp_path, text, message, argument, value):
    with pytest.raises(rs.DataError, match=message):
        read_text(tmp_path, text)
    assert read_text(tmp_path, text, **argument)["v"].item() == value


def test_a_spreadsheets_own_numbers_are_never_rescaled(tmp_path):
    pd.DataFrame({"id": [1, 2, 3], "v": [1.234, "2,5", 2.125]}).to_excel(
        tmp_path / "t.xlsx", index=False
    )
    assert rs.read_table(tmp_path / "t.xlsx")["v"].tolist() == [1.234, 2.5, 2.125]


def test_row_names_from_r(tmp_path):
    assert read_text(tmp_path, "t\te\n1\t2\t0\n2\t5\t1\n")["t"].tolist() == [2, 5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n1,2\n1,2\n3,4,5\n", "row 3 below it has more cells"),
        ("a,b\n" + "1,2\n" * 99 + "3,4,5\n", "line 101"),
        ('[{"a": 1}]', "JSON"),
        ("<html><table><tr><td>1", "web page"),
        ("**COMPRESSED** **COMPRESSED**", "PROC CPORT"),
        (b"PK\x03\x04 and no more", "cut short"),
        (CLEAN.encode() + b"4,\xff,,,\n", "line 5 has a character"),
        (b"PAR1 cut short", "as Parquet"),
        (b"a,b\n\0\x01\x02 not text at all\n", "Line 2 has a NUL"),
        (CLEAN.replace("None", "None\0"), "Line 4 has a NUL"),
        (bytes(12) + b"\xc2\xea\x81\x63" + bytes(99), "SAS catalogue"),
        ('"id,t"\n"1,2"\n"2,3"\n', "quotes around whole rows"),
    ],
)
def test_a_broken_file_gets_a_clear_error(tmp_path, content, message):
    with pytest.raises(rs.DataError, match=message):
        read_text(tmp_path, content)


def test_a_file_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MOST_BYTES", 10_000)
    with pytest.raises(rs.DataError, match="limit"):
        read_text(tmp_path, CLEAN * 1000)
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("content.xml", " " * 100_000)
    with pytest.raises(rs.DataError, match="limit"):
        rs.read_table(tmp_path / "t.xlsx")
