import numpy as np
import pandas as pd
from scipy import stats

import riskset as rs
from riskset._book.studies.tromso import planted
from riskset._book.studies.tromso.analysis import incidence, seasons
from riskset._book.studies.tromso.stand_in import SURVEYS, simulate_cohort
from riskset.data.sources import published


def test_tromso_lives_are_possible():
    cohort = rs.datasets.load("tromso")
    assert (len(cohort), cohort["infarction"].count()) == (39870, 4248)
    assert not (cohort["died"] < cohort[["enrolled", "infarction"]].max(axis=1)).any()
    for survey, year in zip(SURVEYS, [1974, 1979, 1986, 1994, 2001, 2007], strict=True):
        attended = cohort[cohort[survey] == 1]
        assert (attended["enrolled"].dt.year <= year).all()
        assert not (attended["died"].dt.year < year).any()


def test_tromso_has_the_planted_rates_and_seasons():
    rng = np.random.default_rng(1)
    pooled = pd.concat([simulate_cohort(rng) for _ in range(10)], ignore_index=True)
    cells = incidence.modelled(incidence.lexis_table(pooled))
    cells["expected"] = cells["years"] * np.exp(planted.cell_log_rates(cells))
    for by in ("age", "period"):
        totals = cells.groupby(["sex", by], observed=True)[["cases", "expected"]].sum()
        chi2 = ((totals["cases"] - totals["expected"]) ** 2 / totals["expected"]).sum()
        assert stats.chi2.sf(chi2, len(totals)) > 0.001
    found = seasons.tukey(seasons.per_30_days(pooled, "season")) / 10
    printed = published("tromso_table2_10").set_index(["first", "second"])["difference"]
    assert ((found["difference"] - printed).abs() < 3 * found["se"]).all()
