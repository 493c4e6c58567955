import numpy as np
import pandas as pd
import pytest

import riskset as rs
from riskset._book.reproduce.stored import read_results
from riskset._book.studies.epic import analysis, resampling
from riskset._book.studies.epic import stand_in as epic
from riskset.simulation.replicates import stream


@pytest.fixture(scope="module")
def half():
    people = analysis.population(rs.datasets.load("epic"))
    return analysis.half_cohort(people, np.random.default_rng(0))


def test_a_half_cohort_is_scaled_by_its_own_subcohort(half):
    assert np.allclose(half.loc[half["subcohort"] == 1, epic.ACIDS].std(), 1)
    assert np.allclose(half[epic.SCALED].std(), 1)


def test_prentices_fit_is_the_one_that_the_authors_call(half):
    # R's survival::cch(method = "Prentice") on this cohort, for C15:0, C17:0, C14:0 and C16:0.
    in_r = [-0.02020, 0.12215, 0.00798, 0.54179]
    ours = analysis.prentice(half).summary()["estimate"]
    assert np.allclose(ours[epic.ACIDS[:4]], in_r, atol=1e-5)


def test_r_hat_is_the_classical_one_for_long_chains():
    n = 200_000
    draws = np.random.default_rng(1).normal([[0.0], [0.1], [0.5]], [[1.0], [2.0], [1.5]], (3, n))
    within, between = draws.var(axis=1, ddof=1).mean(), n * draws.mean(axis=1).var(ddof=1)
    classical = np.sqrt(((n - 1) / n * within + between / n) / within)
    chains = pd.DataFrame({"term": "x", "estimate": draws.mean(axis=1), "se": draws.std(axis=1)})
    assert classical > 1.01
    assert analysis.gelman_rubin(chains)["x"] == pytest.approx(classical, abs=1e-5)


def test_a_win_is_a_smaller_error():
    table = pd.DataFrame(
        {
            "term": [*"abc", *"cba"],
            "estimator": ["Bayes"] * 3 + ["Prentice"] * 3,
            "rmse": [1, 2, 3, 4, 2, 1.5],
        }
    )
    assert analysis.wins(table) == 2


@pytest.mark.filterwarnings("ignore::riskset.ConvergenceWarning", "ignore::riskset.DataWarning")
def test_the_stand_in_changes_after_the_papers_number_of_trials():
    rows = pd.DataFrame(resampling.fresh_trial(1, stream(1, "any", resampling.TRIALS)))
    stored = read_results("epic_resampling_spread")["table3"]
    assert set(stored["replicates"]) == {resampling.TRIALS}
    truths = stored.groupby(["stand_in", "term"])["truth"].first()
    assert np.allclose(rows["truth"], truths[1][rows["term"]])
    assert not np.allclose(truths[0], truths[1])
