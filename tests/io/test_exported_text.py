"""Text as registers, REDCap, SAS and Stata export it. The numbers are made up."""

import warnings

import numpy as np
import pandas as pd
import pytest

import riskset as rs

TWO_ROWS = {"id": [1, 2], "time": [120, 340], "event": [1, 0]}


@pytest.fixture
def read(tmp_path):
    def read(text, **arguments):
        (tmp_path / "t.txt").write_text(text, encoding="utf-8")
        return rs.read_table(tmp_path / "t.txt", **arguments)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "id,time,event\n1,120,1,\n2,340,0,\n",
        "id;time;event\n1;120;1;;\n2;340;0\n",
        "id\ttime\tevent\n1\t120\t1\t\n2\t340\t0\t\n",
        "id time event\n1 120 1 \n2 340 0\n",
        "A short title\n\n id time event\n--- ---- -----\n  1  120     1\n  2  340     0\n",
        "# A comment\n" * 80 + "id,time,event\n1,120,1\n2,340,0\n",
        "#To cite, see, below\nid,time,event\n1,120,1\n2,340,0\n",
        "By age, sex, year, and cause\nid,time,event\n1,120,1\n2,340,0\n",
    ],
)
def test_each_cell_stays_under_its_name(read, text):
    assert read(text).to_dict("list") == TWO_ROWS


def test_a_trailing_comma_far_down(read):
    assert read("a,b\n" + "1,2\n" * 1200 + "3,4,\n").iloc[-1].to_dict() == {"a": 3, "b": 4}


def test_the_header_of_a_file_that_was_joined_on_is_left_out(read):
    with pytest.warns(rs.DataWarning, match="header comes again"):
        table = read("id,time,event\n1,120,1\n\ufeffid,time,event\n2,340,0\n")
    assert table.to_dict("list") == TWO_ROWS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('id,x\n1,"abc\n2,d\n', "quote is never closed"),
        ("id,time\n1,120,1\n2,340,0\n", "one cell more.*'id' will start with '120'"),
        ("id\ttime\n1\t120\t1\n2\t340\t0\n", "one cell more"),
        ('a,b,c\n1,"two\nlines",3\n\n4,6\n7,8,9\n', "fewer cells in 1 row, first on line 5"),
        ("id,name,bmi\n1,Li,22\n2,Wu, Bo,\n3,Ng,\n", "Line 3 has more cells.*shifted"),
        ("sex,time\n1,120,1\n1,340,0\n", "more cells"),
        ("id  age  bmi\n1   50   22\n2        23\n3   51   20\n", "line 3.*not known which"),
    ],
)
def test_cells_that_cannot_be_placed_are_refused(read, text, message):
    with pytest.raises(rs.DataError, match=message):
        read(text)


def test_the_human_mortality_database(read):
    table = read(
        "Utopia, Deaths (period 5x1), \tLast modified: 12 Jan 2026;  Methods Protocol: v6 (2017)\n"
        "\n"
        "  Year          Age             Female            Male           Total\n"
        "  1992           0              100.00           90.00          190.00\n"
        "  1992          1-4              11.50           12.00           23.50\n"
        "  1992         110+               1.00               .            1.00\n"
    )
    assert table.fillna(-1).to_dict("list") == {
        "Year": [1992] * 3,
        "Age": ["0", "1-4", "110+"],
        "Female": [100, 11.5, 1],
        "Male": [90, 12, -1],
        "Total": [190, 23.5, 1],
    }


@pytest.mark.parametrize("separator", [",", "\t"])
def test_cdc_wonder(read, separator):
    rows = (
        '"Notes"|"State Code"|"Year"|Deaths|Rate\n|"01"|"1999"|12|Unreliable\n|"10"|"2000"|40|9.1\n'
    )
    notes = '"---"\n"Dataset: Deaths, 1999-2020"\n"2020"\nCaveats:\n' + '"One; and, two"\n' * 70
    table = read(rows.replace("|", separator) + notes)
    assert table.drop(columns="Notes").to_dict("list") == {
        "State Code": ["01", "10"],
        "Year": [1999, 2000],
        "Deaths": [12, 40],
        "Rate": ["Unreliable", "9.1"],
    }
    with_totals = (rows + '"Total"|"10"||40|9.1\n"Total"|||52|8\n').replace("|", separator) + notes
    assert read(with_totals, keep_totals=True)["Deaths"].tolist() == [12, 40, 40, 52]


@pytest.mark.parametrize("last", ["Total,460,1", "Sum:,460,", "Mean,230,0.5"])
def test_a_row_of_totals_that_adds_up_is_left_out(read, last):
    with pytest.warns(rs.DataWarning, match="1 row of totals"):
        assert read(f"id,time,event\n1,120,1\n2,340,0\n{last}\n").to_dict("list") == TWO_ROWS


@pytest.mark.parametrize(
    "last",
    ["Ann Marie Lee,,", "Smith J.,,", ",,Moved to the coast.", "Source: clinic,7,1", "Sumi,3,1"],
)
def test_a_person_is_no_note_and_no_total(read, last):
    assert len(read(f"name,time,event\nBo Li,1,1\nAl Wu,2,0\n{last}\n")) == 3


def test_commas_in_the_names_and_in_the_numbers_are_no_separators(read):
    table = read("Weight, kg;Height, m\n71,5;1,82\n63,5;1,64\n")
    assert table.to_dict("list") == {"Weight, kg": [71.5, 63.5], "Height, m": [1.82, 1.64]}


def test_namibia_is_not_missing(read):
    table = read("id,country,stage\n1,NO,II\n2,NA,NA\n")
    assert table["country"].tolist() == ["NO", "NA"]
    assert table["stage"].isna().tolist() == [False, True]


def test_times_in_several_zones_keep_their_distance(read):
    with pytest.warns(rs.DataWarning, match="UTC"):
        table = read("id,start,end\n1,2020-01-01T23:00:00-08:00,2020-01-02T09:30:00+01:30\n")
    assert (table["end"] - table["start"]).item() == pd.Timedelta(hours=1)


def test_notes_without_a_ruled_line_are_dropped_aloud(read):
    text = "id,time,event\n1,120,1\n2,340,0\n\nSource: the register, 2020\n" + "A caveat.\n" * 60
    with pytest.warns(rs.DataWarning, match="61 lines of notes"):
        assert read(text).to_dict("list") == TWO_ROWS


@pytest.mark.parametrize("rule", ["---\n", "\n"])
def test_notes_are_never_taken_for_the_table(read, rule):
    notes = "Some words on these.\n" + "1. A caveat here.\n" * 30
    with warnings.catch_warnings(action="ignore"):
        table = read("id;time;event\n1;120;1\n2;340;0\n" + rule + notes)
    assert table.to_dict("list") == TWO_ROWS


def test_text_that_looks_the_same_is_the_same(read):
    table = read("a\u030ar,town\n１２．５,Ma\u030aløy by\n3,Måløy\u00a0by\n")
    assert table.to_dict("list") == {"år": [12.5, 3], "town": ["Måløy by"] * 2}


@pytest.mark.parametrize("last", ["3,,", "P3,,", "#3,9,", "Ann Lee,,"])
def test_a_sparse_last_row_is_no_note(read, last):
    assert len(read(f"id,time,event\n1,120,1\n2,340,0\n{last}\n")) == 3


def test_redcaps_repeated_labels_are_numbered(read):
    with pytest.warns(rs.DataWarning, match="numbered: 'Complete\\? 2', 'Complete\\? 3'"):
        table = read('"Record ID","Complete?","Complete?","Complete?"\n1,Yes,No,Unverified\n')
    assert table.iloc[0].to_dict() == {
        "Record ID": 1,
        "Complete?": "Yes",
        "Complete? 2": "No",
        "Complete? 3": "Unverified",
    }


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("v", ["250.1", "250.10", "038.9", "38.9"]),
        ("icd9", ["250.1", "250.10", "410"]),
        ("dx1", ["250.00", "410.9"]),
        ("site_code", ["1E10", "2345"]),
        ("county_code", ["01", "11"]),
    ],
)
def test_codes_stay_text(read, name, codes):
    assert read(f"id,{name}\n" + "".join(f"1,{code}\n" for code in codes))[name].tolist() == codes


@pytest.mark.parametrize(
    ("name", "cells", "numbers"),
    [
        ("month", ["01", "11"], [1, 11]),
        ("icd", ["0", "1"], [0, 1]),
        ("height", ["170.50", "181.25"], [170.5, 181.25]),
        ("age", [".a", "55", ".Z", ".5"], [np.nan, 55, np.nan, 0.5]),
        ("cost", ['"$1,234.50"', "-$5.00"], [1234.5, -5]),
    ],
)
def test_numbers_stay_numbers(read, name, cells, numbers):
    table = read(f"id,{name}\n" + "".join(f"1,{cell}\n" for cell in cells))
    np.testing.assert_array_equal(table[name], numbers)


def test_what_may_be_two_codes_is_not_made_one_number(read):
    text = "id,v\n1,250.1\n2,250.10\n"
    with pytest.warns(rs.DataWarning, match="left as text"):
        assert read(text)["v"].tolist() == ["250.1", "250.10"]
    assert read(text, decimal=".")["v"].tolist() == [250.1, 250.1]


def test_percentages(read):
    with pytest.warns(rs.DataWarning, match="20% was read as 20"):
        assert read("id,fat\n1,20%\n2,27.5 %\n")["fat"].tolist() == [20, 27.5]
    with pytest.warns(rs.DataWarning, match="left as text for '<5%'"):
        assert read("id,fat\n1,20%\n2,27%\n3,<5%\n")["fat"].tolist() == ["20%", "27%", "<5%"]


def test_a_list_of_choices_does_not_settle_the_decimal_mark(read):
    text = 'id,days,sites\n1,"1,234","1,2"\n2,340,3\n3,"2,210","2,4"\n'
    with pytest.raises(rs.DataError, match="'1,234' in 'days'"):
        read(text)
    table = read(text, decimal=".")
    assert table["days"].tolist() == [1234, 340, 2210]
    assert table["sites"].tolist() == ["1,2", "3", "2,4"]
    with pytest.warns(rs.DataWarning, match="list of choices"):
        read('id,sites\n1,"1,2"\n2,3\n3,"2,4"\n')


@pytest.mark.parametrize(
    "text",
    [
        'days,bmi\n"1,234","22,5"\n"2,211","21,0"\n',
        "days\tbmi\n1,234\t22,5\n340\t21,0\n",
        "days,bmi\n1.230,22.5\n340,21.0\n",
    ],
)
def test_what_could_be_thousands_is_refused(read, text):
    with pytest.raises(rs.DataError, match="'days' could have decimals"):
        read(text)


@pytest.mark.parametrize(
    "cell",
    [
        "25JAN2020:10:11:12",
        "25JAN2020:10:11:12.000",
        "25jan2020 10:11:12",
        "2020-01-25 10:11:12 UTC",
    ],
)
def test_dates_with_times(read, cell):
    assert read(f"id,seen\n1,{cell}\n")["seen"].item() == pd.Timestamp("2020-01-25 10:11:12")


def test_a_date_that_means_never(read):
    assert read("id,end\n1,9999-12-31\n")["end"].item().year == 9999


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1999-03-15", "2001-99-99", "2002-06-00"], "'2001-99-99', '2002-06-00'"),
        (["2020-02-30"], "not a date of the calendar"),
        (["03/04/2020", "99/99/2001"], "calendar: '99/99/2001'"),
        (["25/03/2020", "03/25/2020"], "and some the month"),
        (["2020-01-01 25:61"], "no clock"),
    ],
)
def test_an_impossible_date_leaves_its_column_as_text(read, cells, message):
    with pytest.warns(rs.DataWarning, match=message):
        table = read("id,dx\n" + "".join(f"1,{cell}\n" for cell in cells))
    assert table.to_dict("list") == {"id": [1] * len(cells), "dx": cells}


def test_a_warning_made_fatal_stays_a_warning(read):
    with warnings.catch_warnings(action="error"), pytest.raises(rs.DataWarning, match="dayfirst"):
        read("id,dx\n1,25/03/2020\n", dayfirst=False)
