"""Tables written for Word and for spreadsheets."""

import csv
import errno
import os
import re
from html import unescape

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from support import load

import riskset as rs

LABELS = ["=1+1", "+ve", "-ve", "@home", "Tromsø ≥ 5 µg 北", '<b>a, "b"</b> & c', "SEPT9"]
FORMULA = "Surv(time, event) ~ group"


def labelled():
    columns = {"=name": LABELS, "change": [-1.5, 1e-30, np.nan, 1 / 3, 0, 2, 7], "n": range(-3, 4)}
    return pd.DataFrame(columns, index=pd.Index(LABELS[::-1], name="term"))


def cells_of(page):
    rows = re.findall(r"<tr>(.*?)</tr>", page.read_text(encoding="utf-8"), re.S)
    return [[unescape(c) for c in re.findall(r"<t[dh] [^>]*>([^<]*)</t[dh]>", row)] for row in rows]


def test_a_workbook_keeps_labels_as_text_and_numbers_as_numbers(tmp_path):
    file = rs.write_table(labelled(), tmp_path / "new folder" / "table.xlsx")
    pd.testing.assert_frame_equal(rs.read_table(file), labelled().reset_index(), check_dtype=False)
    header, *rows = openpyxl.load_workbook(file).active.rows
    assert {cell.data_type for cell in header} == {"s"}
    assert {tuple(cell.data_type for cell in row) for row in rows} == {("s", "s", "n", "n")}
    assert rows[0][1].quotePrefix


def test_csv_marks_what_a_spreadsheet_would_compute(tmp_path):
    file = rs.write_table(labelled(), tmp_path / "table.csv")
    assert file.read_bytes().startswith(b"\xef\xbb\xbfterm,'=name,change,n\r\n")
    table = rs.read_table(file)
    assert table["'=name"].tolist() == [f"'{label}" for label in LABELS[:4]] + LABELS[4:]
    np.testing.assert_allclose(table[["change", "n"]], labelled()[["change", "n"]], rtol=1e-15)


def test_a_page_shows_labels_as_they_are(tmp_path):
    file = rs.write_table(labelled(), tmp_path / "table.html", title="<i>Table 1</i>")
    header, *rows = cells_of(file)
    assert header == ["term", "=name", "change", "n"]
    assert [row[1] for row in rows] == LABELS
    assert [row[2] for row in rows] == ["-1.5", "1e-30", "–", "0.3333", "0", "2", "7"]
    assert "<i>" not in file.read_text(encoding="utf-8")


@pytest.mark.parametrize("method", [rs.cox, rs.kaplan_meier, rs.describe])
def test_a_result_gives_its_numbers_to_a_spreadsheet_and_its_printed_table_to_word(
    method, tmp_path
):
    result = method(FORMULA, load().assign(group=lambda d: "=" + d["group"]))
    numbers = result.summary().select_dtypes(float).dropna(axis=1, how="all")
    for name in ("t.csv", "t.xlsx"):
        table = rs.read_table(rs.write_table(result, tmp_path / name))
        np.testing.assert_allclose(table[numbers.columns].astype(float), numbers, rtol=1e-12)
    book = openpyxl.load_workbook(rs.write_table(result, tmp_path / "p.xlsx", printed=True))
    assert "f" not in {cell.data_type for row in book.active.rows for cell in row}
    rows = cells_of(rs.write_table(result, tmp_path / "t.html"))
    assert book.active["A2"].value == rows[1][0]
    assert len(rows) == book.active.max_row
    assert all(cell in str(result) for row in rows for cell in row)


def test_every_kind_of_column_can_be_written(tmp_path):
    day = pd.Timestamp("2020-03-25")
    columns = {
        ("band", ""): pd.cut([1, 2], [0, 1, 2]),
        ("day", "plain"): [day, pd.NaT],
        ("day", "zoned"): [day.tz_localize("UTC")] * 2,
        ("n", "long"): pd.array([10**17 + 1, None], dtype="Int64"),
        ("n", "ratio"): [np.inf, 1.5],
        ("flag", ""): [True, False],
        ("note", ""): ["#N/A", "bell\a"],
    }
    table = pd.DataFrame(columns, index=[5, 3])
    sheet = openpyxl.load_workbook(rs.write_table(table, tmp_path / "t.xlsx")).active
    header, first, second = sheet.values
    assert header[:2] == ("band", "day, plain")
    assert first == (
        "(0, 1]",
        day,
        "2020-03-25 00:00:00+00:00",
        str(10**17 + 1),
        "inf",
        True,
        "#N/A",
    )
    assert second[3:] == (None, 1.5, False, "bell\N{REPLACEMENT CHARACTER}")
    assert cells_of(rs.write_table(table, tmp_path / "t.html"))[1][1] == "2020-03-25"
    polars = pl.DataFrame({"summary": [1, None], "b": ["x", "y"]})
    with rs.write_table(polars, tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
        assert list(csv.reader(file)) == [["summary", "b"], ["1", "x"], ["", "y"]]
    for name in ("t.csv", "t.xlsx", "t.html"):
        assert rs.write_table(table[:0], tmp_path / name, overwrite=True).stat().st_size


def test_a_birth_before_excels_calendar_survives(tmp_path):
    table = pd.DataFrame({"id": [1, 2], "born": pd.to_datetime(["1895-03-25", "1905-03-25"])})
    read = rs.read_table(rs.write_table(table, tmp_path / "t.xlsx"))
    assert read["born"].tolist() == table["born"].tolist()


@pytest.mark.parametrize("name", ["cohort.csv", "cohort.xlsx", "cohort.html"])
def test_a_file_is_replaced_only_when_asked(tmp_path, name):
    (file := tmp_path / name).write_text("mine")
    with pytest.raises(rs.DataError, match="exists.*overwrite=True"):
        rs.write_table(labelled(), file)
    assert file.read_text() == "mine"
    assert rs.write_table(labelled(), file, overwrite=True).read_bytes() != b"mine"
    assert list(tmp_path.iterdir()) == [file]


@pytest.mark.skipif(os.name == "nt", reason="Windows has other permissions and links")
def test_a_read_only_file_behind_a_link(tmp_path):
    (file := tmp_path / "cohort.csv").write_text("mine")
    file.chmod(0o400)
    (link := tmp_path / "link.csv").symlink_to(file)
    with pytest.raises(rs.DataError, match="read-only"):
        rs.write_table(labelled(), link)
    with pytest.warns(rs.DataWarning, match="was read-only"):
        rs.write_table(labelled(), link, overwrite=True)
    assert link.is_symlink()
    assert len(rs.read_table(file)) == len(LABELS)
    assert file.stat().st_mode & 0o777 == 0o400


def test_a_file_that_appears_during_the_writing_is_kept(tmp_path, monkeypatch):
    file = tmp_path / "t.csv"
    monkeypatch.setattr(os, "fsync", lambda _: file.write_text("theirs"))
    with pytest.raises(rs.DataError, match="exists"):
        rs.write_table(labelled(), file)
    assert file.read_text() == "theirs"


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    file = rs.write_table(labelled(), tmp_path / "t.csv")
    before = file.read_bytes()

    def full(_):
        raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        rs.write_table(labelled()[:1], file, overwrite=True)
    assert list(tmp_path.iterdir()) == [file]
    assert file.read_bytes() == before


@pytest.mark.parametrize(
    ("table", "name", "message"),
    [
        (labelled(), "t.docx", ".html for Word"),
        ([1, 2], "t.csv", "a result or a DataFrame"),
        (pd.DataFrame({"a": ["x" * 40_000]}), "t.xlsx", "Write a .csv"),
    ],
)
def test_bad_input_is_named(table, name, message, tmp_path):
    with pytest.raises(rs.DataError, match=message):
        rs.write_table(table, tmp_path / name)
    assert not list(tmp_path.iterdir())
