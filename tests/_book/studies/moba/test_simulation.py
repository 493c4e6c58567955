import numpy as np
import pytest

from riskset._book.studies.moba import analysis, simulation, stand_in
from riskset.data import datasets
from riskset.ods.emsele import EmseleModel
from riskset.simulation.replicates import stream


def test_one_jump_later_moves_only_where_a_supplemental_case_reads_the_hazard():
    setting, rng = simulation.Setting(800, 100, 100, 0.9), np.random.default_rng(1)
    sample = setting.sample(rng, *setting.cohort(rng))
    before, after = (
        EmseleModel(s, centre=False) for s in (sample, simulation.one_jump_later(sample))
    )
    expected = np.minimum(before.reached + 1, len(before.baselines.times))
    assert (after.reached == expected).all()
    assert (after.baselines.cumulative == before.baselines.cumulative).all()
    assert (after.baselines.weights == before.baselines.weights).all()


def test_a_fit_without_an_estimate_does_not_take_the_others_with_it():
    with pytest.warns(Warning, match="(?i)no finite estimate"):
        rows = simulation.repeat_study(stream(1, "repeated studies", 6))
    kept = {row["analysis"] for row in rows}
    assert not {"ods", "random"} & kept
    assert {"naive", "weighted"} <= kept


def test_a_replicates_log_odds_are_those_of_table_4():
    women = analysis.complete(datasets.load("moba"))
    x = women[list(stand_in.TERMS)].to_numpy(float).T
    found = simulation.first_log_odds(women["months"].to_numpy() > 12, x)
    expected = analysis.logistic(women, 12).loc["pfoa", ["estimate", "se"]]
    np.testing.assert_allclose(found, expected, rtol=1e-5)
