"""The files of Stata, SPSS and SAS."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import riskset as rs

TABLE = pd.DataFrame({"TIME": [120.0, 340.5], "SEX": [2.0, 1.0]})


@pytest.fixture(params=["dta", "sav"])
def with_labels(request, tmp_path):
    def write(table, **labels):
        path = tmp_path / f"t.{request.param}"
        writer = getattr(pyreadstat, f"write_{request.param}")
        writer(pd.DataFrame(table), str(path), variable_value_labels=labels)
        return path

    return write


def test_one_label_does_not_make_a_measurement_a_factor(with_labels):
    rng = np.random.default_rng(1)
    people = pd.DataFrame(
        {
            "time": rng.exponential(size=60),
            "died": rng.integers(0, 2, 60),
            "age": rng.integers(40, 80, 60),
            "cigs": np.arange(60) % 12,
        }
    )
    labels = {"died": {0: "Survived", 1: "Died"}, "age": {999: "Refused"}, "cigs": {0: "None"}}
    table = rs.read_table(with_labels(people, **labels))
    pd.testing.assert_frame_equal(
        rs.cox("Surv(time, died == 'Died') ~ age + cigs", table).summary(),
        rs.cox("Surv(time, died) ~ age + cigs", people).summary(),
    )


@pytest.mark.parametrize(
    ("code", "label"), [(999, "Missing"), (-1, "Not asked"), (55, "Don't know")]
)
def test_a_code_labelled_as_missing_is_blank(with_labels, code, label):
    with pytest.warns(rs.DataWarning, match=f"{code} is labelled .{label}.*blank"):
        table = rs.read_table(with_labels({"age": [50, code, 60]}, age={code: label}))
    np.testing.assert_array_equal(table["age"], [50, np.nan, 60])


@pytest.mark.parametrize(
    ("code", "label"), [(999, "Ubesvart"), (-1, "Lost"), (99, "Neznámo"), (0, "Too ill")]
)
def test_any_other_code_beyond_the_measurements_must_be_declared(with_labels, code, label):
    columns = dict.fromkeys(["age", "bmi"], (50, code, 98))
    path = with_labels(columns, age={code: label}, bmi={code: label})
    with pytest.raises(rs.DataError) as refusal:
        rs.read_table(path)
    assert f"missing={{'age': [{code}], 'bmi': [{code}]}}" in str(refusal.value)
    table = rs.read_table(path, missing={"age": [code], "bmi": []})
    np.testing.assert_array_equal(table.T, [[50, np.nan, 98], [50, code, 98]])


@pytest.mark.parametrize(
    "labels", [{90: "90 or older"}, {0: "Worst", 100: "Best"}, {0: "No teeth"}, {45: "Halfway"}]
)
def test_a_label_that_only_describes_a_value_leaves_it(with_labels, labels):
    values = [20, 30, 70, *labels]
    assert rs.read_table(with_labels({"v": values}, v=labels))["v"].tolist() == values


def test_a_code_among_dates_is_no_date(tmp_path):
    path = tmp_path / "t.dta"
    described = {"variable_format": {"d": "%td"}, "variable_value_labels": {"d": {-9: "Unknown"}}}
    pyreadstat.write_dta(pd.DataFrame({"d": [366, -9]}), str(path), **described)
    with pytest.warns(rs.DataWarning, match="blank"):
        assert rs.read_table(path)["d"].tolist() == [pd.Timestamp("1961-01-01"), pd.NaT]


@pytest.mark.parametrize(
    ("write", "shown"),
    [
        *((pyreadstat.write_sav, shown) for shown in ("TIME8", "DTIME11")),
        *((pyreadstat.write_xport, shown) for shown in ("TIME8.", "HHMM5.", "HOUR4.", "MMSS8.")),
    ],
)
def test_thirty_hours_are_not_six(tmp_path, write, shown):
    table = pd.DataFrame({"t": [30 * 3600.0, -90.0, np.nan]})
    write(table, str(tmp_path / "t"), variable_format={"t": shown})
    expected = [pd.Timedelta(hours=30), pd.Timedelta(seconds=-90), pd.NaT]
    assert rs.read_table(tmp_path / "t")["t"].tolist() == expected


def test_codes_that_share_a_label_are_merged(with_labels):
    labels = {1: "Lung", 2: "Colon", 8: "Unknown", 9: "Unknown"}
    site = rs.read_table(with_labels({"site": [9, 2, 8, 1]}, site=labels))["site"]
    assert site.tolist() == ["Unknown", "Colon", "Unknown", "Lung"]
    assert site.cat.categories.tolist() == ["Lung", "Colon", "Unknown"]


def test_a_factor_with_a_stray_code_stays_a_factor(with_labels):
    path = with_labels({"site": [1, 2, 3]}, site={1: "Lung", 2: "Colon"})
    with pytest.warns(rs.DataWarning, match="no label"):
        site = rs.read_table(path)["site"].tolist()
    assert site == ["Lung", "Colon", "3"]


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_in_a_code_page(tmp_path, version):
    path = tmp_path / "t.dta"
    table = pd.DataFrame({"town": ["QQQQ"], "born": pd.Categorical(["QQQQ"])})
    table.to_stata(path, version=version, write_index=False)
    path.write_bytes(path.read_bytes().replace(b"QQQQ", "Łódź".encode("cp1250")))
    assert rs.read_table(path, encoding="cp1250").iloc[0].tolist() == ["Łódź", "Łódź"]
    with pytest.raises(rs.DataError, match="encoding="):
        rs.read_table(path)


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_xport])
@pytest.mark.parametrize("name", ["Tromsø by", "José"])
def test_a_code_page_that_is_not_declared_loses_no_letter(tmp_path, write, name):
    path = tmp_path / "t"
    write(pd.DataFrame({"name": ["Q" * len(name)]}), str(path))
    path.write_bytes(path.read_bytes().replace(b"Q" * len(name), name.encode("cp1252")))
    with pytest.raises(rs.DataError, match='encoding="cp1252"'):
        rs.read_table(path)
    assert rs.read_table(path, encoding="cp1252")["name"].item() == name


def test_every_unit_of_stata_dates(tmp_path):
    units = ["tc", "td", "tw", "tm", "tq", "th", "ty"]
    dates = pd.to_datetime(["1959-08-20", None, "2001-12-31"])
    table = pd.DataFrame(dict.fromkeys(units, dates))
    table.to_stata(tmp_path / "t.dta", write_index=False, convert_dates={u: u for u in units})
    read = rs.read_table(tmp_path / "t.dta")
    assert read.iloc[0].dt.strftime("%m-%d").tolist() == [
        *["08-20"] * 3,
        "08-01",
        *["07-01"] * 2,
        "01-01",
    ]
    pd.testing.assert_frame_equal(read, pd.read_stata(tmp_path / "t.dta").astype("datetime64[us]"))


def test_sas_dates_in_any_format(tmp_path):
    formats = {"a": "MMDDYYS10.", "b": "WORDDATE18.", "c": "E8601DZ20.", "d": "DATEGRP."}
    table = pd.DataFrame({"a": [366.0], "b": [366.0], "c": [366 * 86400.0], "d": [366.0]})
    pyreadstat.write_xport(table, str(tmp_path / "t.xpt"), variable_format=formats)
    read = rs.read_table(tmp_path / "t.xpt")
    assert read.iloc[0].tolist() == [*[pd.Timestamp("1961-01-01")] * 3, 366]


def test_spss_months(tmp_path):
    seconds = (np.datetime64("2020-03-01") - np.datetime64("1582-10-14")).astype(float) * 86400
    table = pd.DataFrame({"month": [seconds]})
    pyreadstat.write_sav(table, str(tmp_path / "t.sav"), variable_format={"month": "MOYR8"})
    assert rs.read_table(tmp_path / "t.sav")["month"].item() == pd.Timestamp("2020-03-01")


def test_a_transport_file_with_two_data_sets(tmp_path):
    path, parts = tmp_path / "t.xpt", []
    for name, table in {"ONE": TABLE, "TWO": 2 * TABLE}.items():
        pyreadstat.write_xport(table, str(path), table_name=name, file_format_version=5)
        parts.append(path.read_bytes())
    path.write_bytes(parts[0] + parts[1][240:])  # the library's own header comes only once
    with pytest.raises(rs.DataError, match="sheet='ONE'"):
        rs.read_table(path)
    pd.testing.assert_frame_equal(rs.read_table(path, sheet="ONE"), TABLE)
    pd.testing.assert_frame_equal(rs.read_table(path, sheet="TWO"), 2 * TABLE)


@pytest.mark.parametrize(
    "write", [pyreadstat.write_por, pyreadstat.write_sav, pyreadstat.write_dta]
)
def test_the_kind_is_known_without_its_ending(tmp_path, write):
    write(TABLE, str(tmp_path / "export"))
    pd.testing.assert_frame_equal(rs.read_table(tmp_path / "export"), TABLE)
