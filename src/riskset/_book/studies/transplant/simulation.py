"""The transplant study, repeated on new stand-in cohorts."""

import numpy as np

from riskset._book.studies.arrays import cox_rows
from riskset._book.studies.transplant.analysis import FORMULA, PAPER_WEIGHT
from riskset._book.studies.transplant.stand_in import counts, simulate_cohort
from riskset.planning.random_samples import simple_sample
from riskset.simulation.performance import estimate_rows, records
from riskset.simulation.replicates import Rows
from riskset.survival.case_cohort import ClassicalDesign, SampleFits
from riskset.survival.cox import cox


def repeat_study(rng: np.random.Generator) -> Rows:
    """One replicate: a new cohort, a simple random subcohort, and both of Table 2's fits.

    The sample is also fitted with the paper's planned weight of 5, and wrongly with no weights.
    """
    cohort = simulate_cohort(rng)
    cohort["subcohort"] = simple_sample(rng, len(cohort), counts()["subcohort"])
    sampled = SampleFits.of(FORMULA, cohort, ClassicalDesign("subcohort"))
    fits = {
        "full cohort": cox(FORMULA, cohort),
        "case-cohort": sampled.result("kalbfleisch-lawless"),
    }
    rows = []
    for analysis, fit in fits.items():
        rows += estimate_rows(fit, analysis=analysis)
        for test, table in {"joint": fit.wald_tests(), "ph": fit.ph_test()}.items():
            rows += [
                {"analysis": analysis, "test": test, "term": term, "p": row["p"]}
                for term, row in zip(table.index.tolist(), records(table), strict=True)
            ]
    planned = np.where(sampled.sample.outcome.event, 1.0, PAPER_WEIGHT)
    rows += cox_rows(sampled.covariates, "efron", planned, analysis="planned weights")
    return rows + cox_rows(sampled.covariates, "efron", analysis="unweighted")
