import numpy as np
import pytest
from support import assert_same_fit

import riskset as rs
from riskset._book.reproduce.stored import read_results
from riskset.simulation.performance import proportion_mcse

FORMULA = "Surv(entry, time, event) ~ x + z"
DESIGN = {"subcohort": "sub", "method": "kang-cai"}


@pytest.mark.parametrize("variance", ["robust", "design"])
def test_with_every_case_it_is_kalbfleisch_lawless(cohort, variance):
    every = rs.case_cohort(FORMULA, cohort, **DESIGN, sampled_cases="event", variance=variance)
    usual = {"subcohort": "sub", "method": "kalbfleisch-lawless", "variance": variance}
    assert_same_fit(every, rs.case_cohort(FORMULA, cohort, **usual))


def test_it_is_a_weighted_fit_from_the_cohort_or_the_sample(cohort):
    outside = (cohort["event"] == 1) & (cohort["sub"] == 0)
    cohort["drawn"] = outside & (cohort["id"] % 2 == 0)
    measured = cohort["drawn"] | (cohort["sub"] == 1)
    cohort["x"] = cohort["x"].where(measured)
    whole = rs.case_cohort(FORMULA, cohort, **DESIGN, sampled_cases="drawn")
    sizes = {"cohort_size": len(cohort), "cohort_cases": cohort["event"].sum()}
    assert_same_fit(rs.case_cohort(FORMULA, cohort[measured], **DESIGN, **sizes), whole)
    kinds = [cohort["drawn"], cohort["event"] == 1]
    weight = np.select(kinds, [outside.sum() / cohort["drawn"].sum(), 1], 1 / cohort["sub"].mean())
    plain = rs.cox(FORMULA, cohort.assign(w=weight * measured), weights="w").summary()
    np.testing.assert_allclose(whole.summary()["estimate"], plain["estimate"])
    assert (whole.summary()["se"] <= plain["se"]).all()


def test_its_variance_covers():
    table = read_results("moba_simulation")["table1"].query("estimator == 'G, proper'")
    assert abs(table["coverage"].mean() - 0.95) < 0.01
    assert (table["coverage"] > 0.95 - 4 * proportion_mcse(0.95, table["replicates"])).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "what share"),
        ({"method": "chen-lo", "sampled_cases": "event"}, "needs every case"),
        ({"sampled_cases": "sub"}, "Fewer than two"),
        ({"cohort_size": 500, "cohort_cases": 3}, "between"),
    ],
)
def test_bad_designs(cohort, arguments, message):
    with pytest.raises(rs.DataError, match=message):
        rs.case_cohort(FORMULA, cohort, **DESIGN | arguments)
