"""Invented numbers, laid out as registries lay out their downloads."""

import pandas as pd
import pytest

import riskset as rs

AGES, YEARS = ["Y_LT40", "Y40-59", "Y_GE60"], range(2011, 2015)


@pytest.fixture
def saved(tmp_path):
    def save(lines, name="table.txt"):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / name

    return save


@pytest.mark.parametrize("years", [YEARS[:3], YEARS])
def test_eurostats_tsv_is_split_at_its_tabs(saved, years):
    lines = ["freq,unit,sex,age,geo\\TIME_PERIOD" + "".join(f"\t{year} " for year in years)]
    lines += [f"A,NR,F,{age},AT" + "\t50 " * (len(years) - 1) + "\t50 bi" for age in AGES]
    assert rs.rate_table(saved(lines))["cases"].tolist() == [50] * 3 * len(years)


def test_eurostats_csv_files_differ_in_their_marks(saved):
    def download(flow, day, n):
        lines = ["DATAFLOW,LAST UPDATE,freq,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG"]
        start = f"ESTAT:{flow}(1.0),{day}/06/24 23:00:00,A,F"
        return saved(lines + [f"{start},{a},AT,{y},{n}," for a in AGES for y in YEARS], flow)

    table = rs.rate_table(download("DEATHS", 11, 50), download("PEOPLE", 22, 9000))
    assert table[["cases", "years"]].to_numpy().tolist() == [[50, 9000]] * 12


@pytest.mark.parametrize("mark", ["*", "..", ":", "–", "[c]", "x", "^"])
def test_a_first_row_of_hidden_counts_is_no_row_of_units(saved, mark):
    lines = ["age,2000,2001", f"0-4,{mark},{mark}", "5-9,6,7", "10-14,8,9"]
    assert rs.read_table(saved(lines))["2000"].tolist() == [mark, "6", "8"]


def test_counts_that_look_like_years_do_not_unseat_the_header(saved):
    lines = ["age,2000,2001,2002,2003", "40-59,1833,1790,1850,1901", "60+,1999,2050,2010,2100"]
    assert rs.read_table(saved(lines))["2000"].tolist() == [1833, 1999]


@pytest.mark.parametrize(
    "lines",
    [
        ["00 years\t2000\t^\t^\t900", "01-04 years\t2000\t1.2\t20\t800", "85+\t2000\t1.3\t22\t700"],
        ["Male,NA,Unknown", "Female,60,0", "Male,70,1"],
    ],
)
def test_a_headless_file_that_starts_with_no_numbers_keeps_its_first_row(saved, lines):
    with pytest.raises(rs.DataError, match="header_row=0"):
        rs.read_table(saved(lines))
    assert len(rs.read_table(saved(lines), header_row=0)) == 3


def test_seers_age_and_footnote(saved):
    lines = ["Age recode with <1 year olds\tYear of diagnosis\tCount", "00 years\t2000\t30"]
    lines += ["01-04 years\t2000\t40", "^ Statistic not displayed."]
    with pytest.warns(rs.DataWarning, match="1 line of notes"):
        assert rs.rate_table(saved(lines))["cases"].tolist() == [30, 40]


@pytest.mark.parametrize("age", [None, "row.names"])
def test_nordpreds_row_names_are_ages(saved, age):
    lines = ["row.names,1958-1962,1963-1967", "80-84,3,4", "85+,5,6"]
    assert rs.rate_table(saved(lines), age=age)["cases"].tolist() == [3, 4, 5, 6]


def test_wonders_notes_as_pandas_reads_them(saved):
    lines = ["Notes\tYear\tAge\tDeaths", "\t2000\t0-39\t30", "\t2000\t40+\t40", "Total\t\t\t70"]
    frame = pd.read_csv(saved([*lines, '"---"', '"Dataset: Invented"']), sep="\t")
    assert rs.rate_table(frame)["cases"].tolist() == [30, 40]


def test_the_separator_that_a_refusal_names_is_the_one_that_works(saved):
    path = saved(["site, name;n", "Lip, oral;1", "Trachea, lung;2", "Brain, CNS;3"])
    with pytest.raises(rs.DataError, match='separator=";"'):
        rs.read_table(path)
    assert rs.read_table(path, separator=";")["n"].tolist() == [1, 2, 3]
