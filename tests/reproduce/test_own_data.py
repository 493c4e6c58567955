import re

import pandas as pd
import pytest
from typer.testing import CliRunner

import riskset as rs
from riskset.cli import app
from riskset.reproduce.beside import ON_DATA
from riskset.reproduce.stored import read_results, results_folder


def reproduce(name, table, folder, *more):
    file = folder / "<b>mine.csv"
    table.to_csv(file, index=False, sep=";", decimal=",", date_format="%d.%m.%Y")
    arguments = ["--data", str(file), "--out", str(folder), "--workers", "1", *more]
    return CliRunner().invoke(app, ["reproduce", name, *arguments])


@pytest.mark.parametrize("name", ON_DATA)
@pytest.mark.filterwarnings("default::riskset.DataWarning")
def test_a_file_gives_tables_figures_and_a_report(name, tmp_path):
    table = rs.datasets.load(ON_DATA[name][0])
    table = table.assign(id=table["id"] + 77_000_000, secret="Nordmann")
    second = table.columns[1]
    mapping = ["--column", f"{second}=min kolonne", "--replicates", "2"]
    done = reproduce(name, table.rename(columns={second: "min kolonne"}), tmp_path, *mapping)
    assert done.exit_code == 0, done.output
    results, page = (
        read_results(name, tmp_path),
        (tmp_path / name / "report.html").read_text("utf-8"),
    )
    assert page.count("data:image/png") == len(list(results.folder.glob("*.png"))) > 0
    words = re.sub(r"base64,[^\"]*", "", page)
    assert "Published" in words
    assert "&lt;b&gt;mine" in words
    assert not re.search(r"http|Nordmann|77[, ]?0\d\d[, ]?\d{3}|>nan<", words)
    for title, beside in ON_DATA[name][1](results).items():
        assert beside["Obtained"].notna().any(axis=1).all(), title
    first = results.run["tables"][0]
    pd.testing.assert_frame_equal(results[first], read_results(name)[first], rtol=1e-6)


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
