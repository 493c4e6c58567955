"""A file that can be read in two ways is refused, and the message's own argument settles it."""

import numpy as np
import pandas as pd
import pytest

import riskset as rs

TWO_ROWS = {"id": [1, 2], "time": [120, 340]}
STRAY = 'id,note\n1,"tall\n2,ok\n3,short"\n4,x\n'
NOTES = {"id": [1, 2, 3, 4], "note": ['"tall', "ok", 'short"', "x"]}


def unnamed(*columns):
    return {f"column {j}": column for j, column in enumerate(columns, 1)}


@pytest.fixture
def read(tmp_path):
    def read(content, **arguments):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return rs.read_table(tmp_path / "t.csv", **arguments)

    return read


@pytest.mark.parametrize(
    ("text", "argument", "value", "expected"),
    [
        (STRAY, "quotes", False, NOTES),
        (STRAY, "quotes", True, {"id": [1, 4], "note": ["tall\n2,ok\n3,short", "x"]}),
        ('id,v\n1,"a\n2,"b\n', "quotes", False, {"id": [1, 2], "v": ['"a', '"b']}),
        ('id,v\n1,"Big" Joe\n', "quotes", False, {"id": [1], "v": ['"Big" Joe']}),
        ('id,"v\n1,a\n', "quotes", False, {"id": [1], '"v': ["a"]}),
        ("1,120\n2,340\n", "header_row", 0, unnamed([1, 2], [120, 340])),
        ("Male,63\nFemale,70\n", "header_row", 0, unnamed(["Male", "Female"], [63, 70])),
        ("A title\nM,NA,6\nF,,7\n", "header_row", 0, unnamed(["M", "F"], [-1, -1], [6, 7])),
        (
            "M,1950,1960\nF,1941,1999\n",
            "header_row",
            0,
            unnamed(["M", "F"], [1950, 1941], [1960, 1999]),
        ),
        ("a,x\nb,x\na,y\n", "header_row", 0, unnamed(["a", "b", "a"], ["x", "x", "y"])),
        (
            "P1,40-44 y\nP2,45-49 y\n",
            "header_row",
            0,
            unnamed(["P1", "P2"], ["40-44 y", "45-49 y"]),
        ),
        ("town,2020\nOslo,12\n", "header_row", 1, {"town": ["Oslo"], "2020": [12]}),
        ("id,time\n,days\n1,120\n2,340\n", "skip_rows", [2], TWO_ROWS),
        ("Study,March\nid,time\n1,120\n2,340\n", "header_row", 2, TWO_ROWS),
        ("a,b\n1,2\n3,4\nx,y,z\n1,2,3\n", "header_row", 4, {"x": [1], "y": [2], "z": [3]}),
        ("id,time\n1,120\n2,340\nTotal,999\n", "skip_rows", [4], TWO_ROWS),
        ("op,t\nPart,1\nTotal,9\n", "keep_totals", True, {"op": ["Part", "Total"], "t": [1, 9]}),
        ("id,time\n1,120\n2,340\n3", "skip_rows", [4], TWO_ROWS),
        ("a,b,c\n1,2\n3,4,5\n", "fill", True, {"a": [1, 3], "b": [2, 4], "c": [-1, 5]}),
        ("id,time\nx,1,120\ny,2,340\n", "row_names", True, unnamed(["x", "y"]) | TWO_ROWS),
        ('"id","time"\n"1",120,\n"2",340,\n', "row_names", False, TWO_ROWS),
        ("id:time\n1:120\n2:340\n", "separator", ":", TWO_ROWS),
        ("id~time\n1~120\n2~340\n", "separator", "~", TWO_ROWS),
        ("Full name\nBo Li\nAl Wu\n", "separator", "\t", {"Full name": ["Bo Li", "Al Wu"]}),
        ("id;v\n1;1.234\n2;950\n", "decimal", ",", {"id": [1, 2], "v": [1234, 950]}),
        ('a,v\n"1,2",1.250\n3,2.375\n', "decimal", ".", {"a": ["1,2", "3"], "v": [1.25, 2.375]}),
    ],
)
def test_the_refusal_shows_an_argument_that_works(read, text, argument, value, expected):
    with pytest.raises(rs.DataError) as refusal:
        read(text)
    assert f"{argument}={value!r}".replace("'", '"') in str(refusal.value)
    table = read(text, **{argument: value})
    assert table.fillna(dict.fromkeys(table.select_dtypes(float), -1)).to_dict("list") == expected


@pytest.mark.parametrize(
    "text",
    [
        "age,1990,1991\n0-4 years,12,13\n5-9 years,14,15\n",
        "country,2000,1990\nNorway,12,13\nChile,14,15\n",
        "Year,0,1,5\n1990,12,13,2\n1991,14,15,3\n",
        "row.names,58-62,63-67\n0-4,1,0\n5-9,0,0\n",
        "id,time,450\n1,120,3\n2,340,4\n",
        "smoker,sex\nsmoker,m\nnever,f\n",
    ],
)
def test_names_that_only_resemble_data_need_no_argument(read, text):
    assert read(text).columns.tolist() == text.split("\n")[0].split(",")


@pytest.mark.parametrize(
    ("town", "encoding"),
    [("Třebíč", "cp1250"), ("Győr", "cp1250"), ("Muğla", "cp1254"), ("Tromsø", "cp1252")],
)
def test_a_code_page_is_never_guessed(read, town, encoding):
    raw = f"id,town\r1,Oslo\r2,{town}\r".encode(encoding)
    with pytest.raises(rs.DataError, match='Line 3 .*encoding="cp1252"'):
        read(raw)
    assert read(raw, encoding=encoding)["town"].tolist() == ["Oslo", town]


def test_utf_16_needs_its_mark_or_its_name(read):
    raw = "id,time\n1,120\n2,340\n".encode("utf-16-be")
    with pytest.raises(rs.DataError, match='encoding="utf-16-be"'):
        read(raw)
    assert read(raw, encoding="utf-16-be").to_dict("list") == TWO_ROWS


def test_the_century_is_never_guessed(read):
    text = "born,died\n25/03/21,25Mar21\n"
    with pytest.raises(rs.DataError, match="'born'.*latest_year="):
        read(text)
    assert read(text, latest_year=2020).iloc[0].dt.year.tolist() == [1921, 1921]
    table = read(text, latest_year={"born": 2005, "died": 2021})
    assert table.iloc[0].tolist() == [pd.Timestamp("1921-03-25"), pd.Timestamp("2021-03-25")]


def test_declared_codes_are_blank_before_a_column_has_its_type(read):
    table = read("age,bmi\n999.0,22.5\n50,ND\n", missing={"age": [999], "bmi": ["ND"]})
    np.testing.assert_array_equal(table, [[np.nan, 22.5], [50, np.nan]])


@pytest.mark.parametrize(
    "arguments",
    [
        {"separator": ";;"},
        {"skip_rows": [0]},
        {"latest_year": 20},
        {"missing": [999]},
        {"missing": {"tim": [999]}},
        {"encoding": "ansi-ish"},
        {"fill": "yes"},
    ],
)
def test_a_bad_argument_is_named(read, arguments):
    with pytest.raises(rs.DataError, match=next(iter(arguments))):
        read("id,time\n1,120\n", **arguments)
