import json
import shutil

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import riskset as rs
from riskset._book.reproduce.analyses import KEPT_REPLICATES, Options, catalogue, run_analysis
from riskset._book.reproduce.stored import read_results, results_folder
from riskset.cli import app
from riskset.simulation.performance import proportion_mcse


def numbers_apart(table):
    """Simulations can share a column, one for words and one for numbers. Give those their own."""
    for name in table.select_dtypes(exclude=["number", "bool"]):
        numbers = pd.to_numeric(table[name].astype(str), errors="coerce")
        table = table.assign(**{name: table[name].mask(numbers.notna()), f"{name} value": numbers})
    return table


def assert_same_table(fresh, stored, tolerance):
    """Equal but for rounding. That can send a Hamiltonian chain another way on another processor,
    so a row with a Monte Carlo error need only agree within it."""
    fresh, stored = numbers_apart(fresh), numbers_apart(stored)
    sampled = stored.get("mcse", pd.Series(index=stored.index)).notna()
    pd.testing.assert_frame_equal(fresh[~sampled], stored[~sampled], **tolerance)
    if sampled.any():
        for column in ("estimate", "se"):
            gap = (fresh[column] - stored[column]) / np.hypot(fresh["mcse"], stored["mcse"])
            assert (gap[sampled].abs() < 5).all()


# Compiling their PyMC models takes minutes. tests/latent checks their results more cheaply.
SLOW = dict.fromkeys(["inla_accuracy", "r_inla"], pytest.mark.slow)
# Two replicates of this are nearly fifty fits. tests/bayes plants the same faults.
SLOW["bayes_checks"] = pytest.mark.slow
# These run many samplers. tests/_book/studies reruns a part of each.
SLOW |= dict.fromkeys(["real_cohorts", "epic_resampling_methods"], pytest.mark.slow)


@pytest.mark.parametrize("name", [pytest.param(n, marks=SLOW.get(n, ())) for n in catalogue()])
def test_stored_results_are_what_the_code_gives_now(name, tmp_path):
    options = Options(replicates=KEPT_REPLICATES, workers=1, out=tmp_path, progress=False)
    stored, fresh = read_results(name), run_analysis(name, options)
    assert stored.run["full_size"]
    assert not fresh.run["full_size"]
    assert fresh.run["tables"] == stored.run["tables"]
    # INLA stops its search near the mode, and rounding on another processor can move the stop.
    by_inla = name.startswith(("tromso", "r_inla", "pairings"))
    tolerance = {"rtol": 2e-3, "atol": 5e-3} if by_inla else {"rtol": 1e-5}
    for table in stored.run["fixed_tables"]:
        assert_same_table(fresh[table], stored[table], tolerance)
    assert not list(tmp_path.rglob(".*"))


def test_every_estimators_interval_covers_within_monte_carlo_error():
    table = read_results("weighting")["coverage"]
    assert len(table) == 7 * 2 * 2
    assert (
        (table["coverage"] - 0.95).abs() <= 3 * proportion_mcse(0.95, table["replicates"])
    ).all()


def test_a_short_run_never_replaces_the_stored_results():
    assert Options().destination() == results_folder()
    assert Options(replicates=5).destination() != results_folder()
    with pytest.raises(rs.DataError, match="cannot replace"):
        Options(replicates=5, out=results_folder()).destination()


def test_results_from_a_later_format_are_refused(tmp_path):
    folder = shutil.copytree(results_folder() / "transplant", tmp_path / "transplant")
    (folder / "run.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(rs.DataError, match="later riskset"):
        read_results("transplant", tmp_path)


def test_the_command_prints_scorecard_rows(tmp_path):
    arguments = ["--replicates", "2", "--workers", "1", "--out", str(tmp_path)]
    done = CliRunner().invoke(app, ["reproduce", "transplant", *arguments])
    assert done.exit_code == 0
    assert "Case-cohort, with the fraction drawn" in done.stdout
    assert "2 replicates: 0 failed" in done.stdout


def test_the_command_lists_analyses_and_refuses_a_wrong_name():
    assert "Cai and Kim" in CliRunner().invoke(app, ["reproduce", "--list"]).stdout
    done = CliRunner().invoke(app, ["reproduce", "transplant", "weigthing"])
    assert (done.exit_code, done.stdout) == (1, "")
    assert "Did you mean 'weighting'" in done.stderr


def test_the_long_correlated_chains_agree_with_the_marginal_sampler():
    results = read_results("epic")
    fast, chains = results["table4"].set_index("term"), results["long_chains"].groupby("term")
    error = np.hypot(fast["mcse"], chains["mcse"].mean() / np.sqrt(chains.size()))
    for column in ("estimate", "se"):
        assert ((chains[column].mean() - fast[column]).abs() / error).max() < 4
