import numpy as np
import pandas as pd
import pytest

import riskset as rs
from riskset._book.studies.transplant import analysis
from riskset._book.studies.transplant import stand_in as transplant
from riskset.data.sources import published


@pytest.mark.parametrize("seed", [transplant.SEED, 1])
def test_transplant_has_the_papers_counts(seed):
    cohort = transplant.generate(seed)
    member = cohort["subcohort"] == 1
    assert cohort["cause"].value_counts().to_dict() == {0: 7128 - 589 - 1059, 1: 589, 2: 1059}
    assert cohort.loc[member, "cause"].value_counts().to_dict() == {0: 1156, 1: 115, 2: 163}
    assert (member | (cohort["cause"] == 1)).sum() == 1908
    assert cohort["time"].between(1, 100).all()
    for row in published("transplant_table1").itertuples():
        has = cohort[row.factor] == row.level
        assert (has.sum(), (has & member).sum()) == (row.cohort, row.subcohort)


def test_transplant_has_the_planted_hazard_ratios():
    rng = np.random.default_rng(1)
    pooled = pd.concat(transplant.simulate_cohort(rng).assign(study=i) for i in range(30))
    fit = rs.cox(analysis.FORMULA + " + strata(study)", pooled).summary()
    assert fit.index.tolist() == transplant.planted().index.tolist()
    assert ((fit["estimate"] - transplant.planted()).abs() < 3 * fit["se"]).all()
