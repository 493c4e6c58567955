import numpy as np
import pandas as pd

import riskset as rs
from riskset._book.studies.arrays import cox_rows
from riskset._book.studies.epic.simulation import FORMULA, SETTINGS, TRUE_SIZE, cox_fits
from riskset.core.fitting import Standardised
from riskset.core.risk_sets import RiskSets
from riskset.data.outcome import Outcome
from riskset.simulation.performance import estimate_rows


def assert_same_rows(found, expected):
    pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected), rtol=1e-9)


def test_the_fits_of_table_2_are_those_of_the_public_functions():
    columns = SETTINGS[4].columns(np.random.default_rng(1))
    cohort = pd.DataFrame(columns)
    shared = {"subcohort": "subcohort", "ties": "breslow"}
    fits = {
        "Full": rs.cox(FORMULA, cohort, ties="breslow"),
        "CL": rs.case_cohort(FORMULA, cohort, method="chen-lo", variance="robust", **shared),
        "KL": rs.case_cohort(FORMULA, cohort, method="kalbfleisch-lawless", **shared),
        TRUE_SIZE: rs.case_cohort(FORMULA, cohort, **shared),
    }
    found = cox_fits(columns)
    expected = [estimate_rows(fit, estimator=name)[0] for name, fit in fits.items()]
    assert_same_rows([found[name] for name in fits], expected)
    assert found["Prentice"]["estimate"] == found[TRUE_SIZE]["estimate"]
    assert found["Prentice"]["se"] < found[TRUE_SIZE]["se"]


def test_weighted_rows_are_those_of_cox():
    rng = np.random.default_rng(2)
    columns = SETTINGS[4].columns(rng) | {"weight": rng.uniform(1, 5, SETTINGS[4].n)}
    risk_sets = RiskSets.of(Outcome(None, columns["time"], columns["event"]))
    covariates = Standardised.of(risk_sets, columns["z"][:, None], ["z"])
    fit = rs.cox(FORMULA, pd.DataFrame(columns), weights="weight")
    assert_same_rows(cox_rows(covariates, "efron", columns["weight"]), estimate_rows(fit))
