"""The paper's model, and its weighted fit to the case-cohort sample."""

import numpy as np
import pandas as pd

from riskset._book.studies.transplant.stand_in import FACTORS
from riskset.survival.cox import CoxResult, cox

FORMULA = "Surv(time, cause == 1) ~ " + " + ".join(FACTORS)
PAPER_WEIGHT = 1 / 0.2


def paper_fit(cohort: pd.DataFrame) -> CoxResult:
    """The paper's case-cohort fit: weight 1 for cases, 1/0.2 for the subcohort's other members."""
    weight = np.where(cohort["cause"] == 1, 1.0, PAPER_WEIGHT * cohort["subcohort"].to_numpy())
    return cox(FORMULA, cohort.assign(weight=weight), weights="weight")
