"""Workbooks, Parquet and Feather: what they store, and how far they may expand."""

import datetime
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import python_calamine
from pyarrow import feather, parquet

import riskset as rs
from riskset.io import archives

ROWS = [["id", "time"], [1, 120], [2, 340]]
TWO_ROWS = {"id": [1, 2], "time": [120, 340]}


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, rows in enumerate(sheets, 1):
        sheet = book.create_sheet(f"s{number}")
        for row in rows:
            sheet.append(row)
    return book


@pytest.fixture
def read(tmp_path):
    def read(book, **arguments):
        book.save(tmp_path / "t.xlsx")
        return rs.read_table(tmp_path / "t.xlsx", **arguments)

    return read


@pytest.mark.parametrize("cell", ["AZ1048576", "XFD1048576"])
def test_a_stray_cell_is_refused_before_its_sheet_is_laid_out(read, cell):
    book = workbook(ROWS, ROWS)
    book["s1"][cell] = "x"
    book["s2"][cell].number_format = "0.0"  # a format alone is no cell
    with pytest.raises(rs.DataError, match=f"row 1048576 and column {cell[:-7]}"):
        read(book)
    assert read(book, sheet="s2").to_dict("list") == TWO_ROWS


def test_a_stray_cell_in_an_open_document(tmp_path, monkeypatch):
    monkeypatch.delattr(python_calamine.CalamineWorkbook, "from_filelike")
    cell = '<table-cell value-type="float" value="1"/>'
    gaps = (
        '<table-row number-rows-repeated="999998"/>',
        '<table-cell number-columns-repeated="51"/>',
    )
    rows = f"<table-row>{cell}</table-row>{gaps[0]}<table-row>{gaps[1]}{cell}</table-row>"
    with zipfile.ZipFile(tmp_path / "t.ods", "w") as packed:
        packed.writestr("content.xml", f'<table name="s">{rows}</table>')
    with pytest.raises(rs.DataError, match="row 1000000 and column AZ"):
        rs.read_table(tmp_path / "t.ods")


def test_a_table_that_goes_on_in_another_sheet_is_not_cut_short(read):
    book = workbook(ROWS, [["Centre B"], *ROWS])
    with pytest.raises(rs.DataError, match="'s1', 's2' have the same columns.*sheet='s1'"):
        read(book)
    assert read(book, sheet="s1").to_dict("list") == TWO_ROWS


def test_a_hidden_sheet_is_not_the_default(read):
    book = workbook([["id", "time"], [9, 9]], ROWS)
    book["s1"].sheet_state, book.active = "hidden", 1
    with pytest.warns(rs.DataWarning, match="Read the sheet 's2'"):
        assert read(book).to_dict("list") == TWO_ROWS


def test_a_formula_with_no_value_is_not_a_blank(read):
    with pytest.raises(rs.DataError, match="B4 .*never computed"):
        read(workbook([*ROWS, [3, "=B2+B3"]]))


def test_merged_cells_durations_and_a_row_of_units(read):
    spans = [datetime.timedelta(hours=30), datetime.time(6, 30)]
    book = workbook(
        [["centre", "n", "t"], [None, "(n)", None], ["A", 1, spans[0]], [None, 2, spans[1]]]
    )
    book["s1"].merge_cells("A3:A4")
    with pytest.raises(rs.DataError, match=r"skip_rows=\[2\]"):
        read(book)
    assert read(book, skip_rows=[2]).to_dict("list") == {
        "centre": ["A", "A"],
        "n": [1, 2],
        "t": [pd.Timedelta(hours=30), pd.Timedelta(hours=6.5)],
    }


@pytest.fixture(params=[parquet.write_table, feather.write_feather])
def stored(request, tmp_path):
    def write(table):
        request.param(pa.table(table), tmp_path / "t", compression="zstd")
        return tmp_path / "t"

    return write


def test_text_stored_as_bytes_is_text(stored):
    sex = pa.array([b"Male", "Žena".encode(), None])
    key = [b"\x00\x01", b"\xff\x02", None]
    table = rs.read_table(stored({"sex": sex, "level": sex.dictionary_encode(), "key": key}))
    for name in ("sex", "level"):
        assert table[name].dropna().tolist() == ["Male", "Žena"]
    assert table["key"].dropna().tolist() == key[:2]
    file = stored({"town": ["Třebíč".encode("cp1250")]})
    with pytest.raises(rs.DataError, match="encoding="):
        rs.read_table(file)
    assert rs.read_table(file, encoding="cp1250")["town"].item() == "Třebíč"


def test_no_digit_and_no_label_is_lost(stored):
    table = rs.read_table(stored({"id": [2**53 + 1, None], "v": [Decimal("1.250"), Decimal(340)]}))
    assert table["id"].dropna().tolist() == [2**53 + 1]
    assert table["v"].tolist() == [1.25, 340]
    table = rs.read_table(stored(pd.DataFrame({"v": [1, 2]}, index=["Ann", "Bo"])))
    assert table.to_dict("list") == {"column 1": ["Ann", "Bo"], "v": [1, 2]}


@pytest.mark.parametrize("column", [np.zeros(300_000), ["x" * 2000] * 1000], ids=["0", "text"])
def test_the_limit_is_on_the_table_and_not_on_the_file(stored, column, monkeypatch):
    monkeypatch.setattr(archives, "MOST_BYTES", 10**6)
    file = stored({"v": column})
    assert file.stat().st_size < archives.MOST_BYTES / 10
    with pytest.raises(rs.DataError, match="limit"):
        rs.read_table(file)
