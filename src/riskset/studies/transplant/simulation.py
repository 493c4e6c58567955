"""The transplant study, repeated on new stand-in cohorts."""

import numpy as np

from riskset.casecohort.weighted import case_cohort
from riskset.planning import draw
from riskset.simulation.performance import estimate_rows, records
from riskset.simulation.replicates import Rows
from riskset.studies.transplant.analysis import FORMULA, paper_fit
from riskset.studies.transplant.stand_in import counts, simulate_cohort
from riskset.survival.cox import cox


def repeat_study(rng: np.random.Generator) -> Rows:
    """One replicate: a new cohort, a simple random subcohort, and both of Table 2's fits.

    The sample is also fitted with the paper's planned weight of 5, and wrongly with no weights.
    """
    cohort = draw.case_cohort(FORMULA, simulate_cohort(rng), size=counts()["subcohort"], seed=rng)
    fits = {
        "full cohort": cox(FORMULA, cohort),
        "case-cohort": case_cohort(
            FORMULA, cohort, subcohort="subcohort", method="kalbfleisch-lawless"
        ),
    }
    rows = []
    for analysis, fit in fits.items():
        rows += estimate_rows(fit, analysis=analysis)
        for test, table in {"joint": fit.wald_tests(), "ph": fit.ph_test()}.items():
            rows += [
                {"analysis": analysis, "test": test, "term": term, "p": row["p"]}
                for term, row in zip(table.index.tolist(), records(table), strict=True)
            ]
    sample = cohort[cohort["measured"].values]
    rows += estimate_rows(paper_fit(sample), analysis="planned weights")
    rows += estimate_rows(cox(FORMULA, sample), analysis="unweighted")
    return rows
