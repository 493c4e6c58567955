import inspect
import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import riskset as rs
from riskset._book.reproduce.own_data import messages
from riskset._book.reproduce.own_data.report import ON_DATA
from riskset._book.reproduce.stored import read_results, results_folder
from riskset._book.studies.tromso.analysis import incidence, survival
from riskset.cli import app

pytestmark = pytest.mark.filterwarnings("default::riskset.DataWarning")


def reproduce(name, table, folder, *more):
    file = folder / "<b>mine.csv"
    table.to_csv(file, index=False, sep=";", decimal=",", date_format="%d.%m.%Y")
    arguments = ["--data", str(file), "--out", str(folder), "--workers", "1", "--overwrite", *more]
    return CliRunner().invoke(app, ["reproduce", name, *arguments])


def report(name, table, folder, *more):
    """The stored results, and the page's text."""
    done = reproduce(name, table, folder, *more)
    assert done.exit_code == 0, done.output
    results, page = read_results(name, folder), (folder / name / "report.html").read_text("utf-8")
    assert page.count("data:image/png") == len(list(results.folder.glob("*.png")))
    assert all(note in done.stderr for note in results.run["warnings"])
    assert "No rule says" not in done.stderr
    assert not re.search(r"\w=[\w\"]", done.stderr)  # no advice that only Python could follow
    return results, re.sub(r"base64,[^\"]*", "", page)


@pytest.mark.parametrize("name", ON_DATA)
def test_a_file_gives_tables_figures_and_a_report(name, tmp_path):
    table = rs.datasets.load(ON_DATA[name][0])
    table = table.assign(id=table["id"] + 77_000_000, secret="Nordmann")
    second = table.columns[1]
    mapping = ["--column", f"{second}=min kolonne", "--replicates", "2", "--min-count", "1"]
    results, words = report(name, table.rename(columns={second: "min kolonne"}), tmp_path, *mapping)
    assert results.run["figures"]
    assert "Published" in words
    assert "&lt;b&gt;mine" in words
    assert not re.search(r"http|Nordmann|77[, ]?0\d\d[, ]?\d{3}|>nan<", words)
    for title, beside in ON_DATA[name][1](results).items():
        assert beside["Obtained"].notna().any(axis=1).all(), title
    stored = read_results(name)
    for kept in {results.run["tables"][0], "age_period", "hazard_ratio"} & {*stored.run["tables"]}:
        pd.testing.assert_frame_equal(results[kept], stored[kept], rtol=1e-4, atol=1e-6)


def test_the_report_gives_the_number_fitted_and_the_dropped_rows(tmp_path):
    women = rs.datasets.load("moba")
    women["bmi"] = women["bmi"].mask(women.index % 3 == 0)
    results, words = report(
        "moba", women.rename(columns={"bmi": "KMI"}), tmp_path, "--column=bmi=KMI"
    )
    assert results["rows_used"].loc[0, ["used", "left_out"]].tolist() == [609, 330]
    assert "<td>609</td>" in words
    assert "<td>330</td>" in words
    assert "heavily tied" in words
    assert "<p>1, 4, 7, " not in words  # in a sorted file, the numbers would be further counts
    assert "<p>1, 4, 7, " in report("moba", women, tmp_path, "--min-count", "1")[1]


def test_times_that_the_moba_analysis_would_misread_are_refused(tmp_path):
    women = rs.datasets.load("moba")
    said = reproduce("moba", women.assign(months=women["months"] - 1), tmp_path).stderr
    assert re.search("'months' is 0 in rows .* Add 1", said)
    women.loc[women.index[women["months"] == 3][:2], "pregnant"] = 0
    assert "'pregnant' is 0 within 24 months" in reproduce("moba", women, tmp_path).stderr
    assert reproduce("moba", women[women["pregnant"] == 1], tmp_path).exit_code == 0


def test_events_after_follow_up_ends_are_not_counted(tmp_path):
    cohort = rs.datasets.load("tromso").sample(4000, random_state=1)
    alive, well = cohort["died"].isna(), cohort["infarction"].isna()
    later = cohort.assign(died=cohort["died"].fillna(pd.Timestamp("2021-01-13")))
    later.loc[later.index[alive & well][:30], "infarction"] = pd.Timestamp("2016-01-13")
    results, _ = report("tromso_survival", cohort, tmp_path)
    expected = {name: results[name] for name in results.run["tables"]}
    results, words = report("tromso_survival", later, tmp_path)
    for name, table in expected.items():
        pd.testing.assert_frame_equal(results[name], table)
    assert f"taken as alive on that day, in {alive.sum():,} rows" in words
    assert "taken as blank, in 30 rows" in words


def test_a_smaller_cohort_runs_and_says_what_it_could_not_fit(tmp_path):
    cohort = rs.datasets.load("tromso").sample(12_000, random_state=1)
    results, words = report("tromso", cohort, tmp_path)
    assert re.search("no age-period model for .*female.* at ages 70-80.* over # of one sex", words)
    cells = incidence.modelled(incidence.lexis_table(cohort))
    assert results["rows_used"]["used"].tolist() == [12_000, cells["cases"].sum()]
    shown = results["age_period"].query("ages == '40-80' and part == 'age'").dropna()
    cases = cells.groupby(["sex", "age"], observed=True)["cases"].sum()
    assert set(zip(shown["sex"], shown["level"], strict=True)) == set(cases.index[cases >= 5])
    said = reproduce("tromso", cohort.head(1200), tmp_path).stderr
    assert re.search("too small.* over # of one sex.* --min-count 1 shows", said)


def test_one_sex_runs_or_is_named_as_the_cause(tmp_path):
    men = rs.datasets.load("tromso").query("sex == 'male'").sample(8000, random_state=1)
    results, words = report("tromso", men, tmp_path)
    assert set(results["age_period"]["sex"]) == {"male"}
    assert "The models compare the sexes" in words
    assert len(report("tromso_survival", men, tmp_path)[0]["figure5_9"])
    men = rs.datasets.load("epic").query("sex == 'Male'")
    assert "has 'Male' for 'sex'" in reproduce("epic", men, tmp_path).stderr


def test_errors_name_the_files_own_rows_counted_from_1(tmp_path):
    cohort = rs.datasets.load("tromso").head(6000)
    cohort.loc[5001, ["infarction", "died"]] = [pd.Timestamp("2031-01-13"), pd.NaT]
    said = reproduce("tromso_survival", cohort, tmp_path).stderr
    assert re.search(r"'infarction' is after .* in row 5002\.", said)
    women = rs.datasets.load("moba")
    women.loc[100:104, ["supplemental", "months"]] = [1, 3]
    assert "rows 101, 102, 103, 104, 105" in report("moba", women, tmp_path, "--min-count=1")[1]
    people = rs.datasets.load("epic")
    people.loc[5001, ["c15", "c17"]] = [90, 90]
    assert re.search(r"row 5002\b", reproduce("epic", people, tmp_path).stderr)


def test_every_argument_for_reading_is_a_flag(tmp_path):
    usage = CliRunner().invoke(app, ["reproduce", "--help"], env={"COLUMNS": "200"}).output
    for name in list(inspect.signature(rs.read_table).parameters)[1:]:
        flag = messages.in_flags(f"{name}=").strip()
        assert flag.startswith("--")
        assert flag in re.sub(r"\x1b\[[\d;]*m", "", usage)
    assert messages.in_flags("If so, pass header_row.") == "If so, pass --header-row."
    for said, flags in [
        ("skip_rows=[2, 9] or fill=True.", "--skip-rows 2 --skip-rows 9 or --fill."),
        ("quotes=False, dayfirst=True", "--no-quotes, --dayfirst"),
        ("missing={'my age': [998, 999]}", '--missing "my age=998" --missing "my age=999"'),
        ("latest_year=2020, latest_year={'b': 2005}", "--latest-year 2020, --latest-year b=2005"),
    ]:
        assert messages.in_flags(said) == messages.in_flags(flags) == flags
    table = rs.datasets.load("transplant")
    file = tmp_path / "two headers.csv"
    file.write_text("a,b,c,d,e,f,g,h\n" + table.to_csv(index=False), encoding="utf-8")
    arguments = ["--data", str(file), "--out", str(tmp_path), "--header-row", "2"]
    assert CliRunner().invoke(app, ["reproduce", "transplant", *arguments]).exit_code == 0


def test_on_1200_people_no_small_count_or_lone_time_is_written(tmp_path):
    cohort = rs.datasets.load("tromso").sample(1200, random_state=1)
    patients = survival.patients(cohort)
    results, _ = report("tromso_survival", cohort, tmp_path, "--min-count", "1")
    assert (results["table2_4"]["dead"] == 1).any()
    results, words = report("tromso_survival", cohort, tmp_path)
    assert "Counts below 5" in words
    assert {f.stem for f in results.folder.glob("*.csv")} == set(results.run["tables"])

    table = results["table2_4"].set_index(["sex", "band"])
    truth = survival.table2_4(patients).set_axis(table.index)
    counts = ["infarctions", "dead", "week_one"]
    assert table["dead"].notna().any()
    assert not table[counts].isin([1, 2, 3, 4]).any(axis=None)
    assert not table[counts].diff(axis=1).abs().isin([1, 2, 3, 4]).any(axis=None)
    assert table.loc[truth["dead"] < 5, "median"].isna().all()
    assert table["most"].isna().all()
    assert results["table2_3"][["least", "most"]].isna().all(axis=None)
    for _, sex in table[counts].groupby("sex"):
        assert (sex.isna().sum() != 1).all()
    week_one = results["table5_1"].set_index(["sex", "band"])["survival"].reindex(table.index)
    assert week_one[table["week_one"].isna()].isna().all()

    dead = patients[patients["dead"] == 1]
    for sex, curve in results["figure5_3"].groupby("group"):
        deaths = dead.loc[dead["sex"] == sex, "weeks"]
        assert np.histogram(deaths, [1.5, *curve["time"] + 0.5, np.inf])[0].min() >= 5
        assert (curve["time"] % 26 == 0).all()
    for age in results["figure5_9"].query("covariate == 'age'")["level"]:
        assert (dead["age"] == age).sum() >= 5


def test_ratios_and_tests_that_rest_on_a_few_cases_are_hidden(tmp_path):
    cohort = rs.datasets.load("transplant")
    cases = cohort.query("prophylaxis == 'CNI alone' and cause == 1").index
    cohort = cohort.drop(cases[2:])
    cohort.loc[cohort.index[:2], "year"] = None
    results, words = report("transplant", cohort, tmp_path)
    for name, hidden in [("table2", "prophylaxis[T.CNI alone]"), ("joint_tests", "prophylaxis")]:
        assert set(results[name].query("p.isna()")["term"]) == {hidden}
    assert "A covariate is blank, in fewer than 5 rows" in words
    assert messages.LEGEND in results.run["warnings"]
    assert f"{len(cohort) - 2:,}" not in words
    small = rs.datasets.load("transplant").sample(400, random_state=1)
    assert "No finite estimate" in report("transplant", small, tmp_path)[1]


def test_every_problem_is_listed_at_once_and_nothing_is_written(tmp_path):
    table = rs.datasets.load("transplant").astype(object).rename(columns={"graft": "Graft type"})
    table.loc[[0, 1, 2, 3, 4], ["id", "age", "time", "cause", "subcohort"]] = [
        [1, "old", 5, 0, 0],
        [1, "≤20", -5, 0, 0],
        [3, "<= 20", ">100", 0, 0],
        [4, "21–40", 5, 3, 0],
        [5, "≤20", 5, 0, None],
    ]
    done = reproduce("transplant", table, tmp_path, "--column", "tme=days")
    assert done.exit_code == 1
    for problem in [
        "7 problems",
        "Did you mean 'time'",
        "'id' repeats in row 2",
        "has 'old' in row 1.",
        "--column graft=NAME",
        "'-5', '>100' in rows 2, 3",
        "0 or 1 or 2, and has '3' in row 4",
        "'subcohort' is blank in row 5",
    ]:
        assert problem in done.stderr
    assert not (tmp_path / "transplant").exists()


def test_dates_out_of_order_and_other_refusals(tmp_path):
    table = rs.datasets.load("tromso").head(50)
    assert (
        "is before 'born'"
        in reproduce("tromso", table.assign(born=pd.Timestamp("2016-01-13")), tmp_path).stderr
    )
    assert "takes no data" in reproduce("weighting", table, tmp_path).stderr
    assert (
        "cannot replace"
        in reproduce("tromso", table, tmp_path, "--out", str(results_folder())).stderr
    )
