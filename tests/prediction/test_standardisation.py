"""Survival averaged over the cohort."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same_fit

import riskset as rs

FORMULA = "Surv(time, event) ~ x * z + strata(centre)"


def test_it_is_the_mean_of_everyones_curve(cohort):
    fit = rs.cox(FORMULA, cohort)
    table = fit.standardised_survival([2, 5], set={"z": [0, 1]})
    means = [
        fit.survival(cohort.assign(z=z), [2, 5]).groupby("time")["survival"].mean() for z in (0, 1)
    ]
    np.testing.assert_allclose(table["survival"], np.ravel(means))
    np.testing.assert_allclose(table.query("z == 1")["difference"], means[1] - means[0])
    robust = rs.cox(FORMULA, cohort, robust=True).standardised_survival([2, 5], set={"z": [0, 1]})
    np.testing.assert_allclose(*(t[["se", "difference_se"]] for t in (table, robust)), rtol=0.1)


def test_its_errors_are_the_derivatives_in_the_weights(cohort):
    cohort["block"] = cohort["id"] % 12

    def last_row(weight):
        fit = rs.cox(FORMULA, cohort.assign(w=weight), weights="w", cluster="block")
        return fit.standardised_survival(5, set={"z": [0, 1]}).iloc[-1]

    row, columns = last_row(1.0), ["survival", "difference"]
    nudged = [
        last_row(1 + 1e-6 * (cohort["block"] == i))[columns] - row[columns] for i in range(12)
    ]
    np.testing.assert_allclose(
        np.linalg.norm(nudged, axis=0) / 1e-6, row[["se", "difference_se"]], 1e-4
    )


def test_a_sample_is_weighted_up_to_the_cohort(cohort):
    designed = rs.cox(FORMULA, cohort, design=rs.design.case_cohort("sub"))
    classical = rs.case_cohort(
        FORMULA, cohort, subcohort="sub", method="chen-lo", variance="robust"
    )
    assert_same_fit(designed, classical, 0.01)
    sample, twin, whole = (
        f.standardised_survival(5) for f in (designed, classical, rs.cox(FORMULA, cohort))
    )
    pd.testing.assert_frame_equal(sample, twin, rtol=0.01)
    assert abs(sample["survival"] - whole["survival"]).item() < sample["se"].item()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"w": 1}, "no covariate 'w'"),
        ({"z": []}, "at least one"),
        ("z", "must map"),
        ({"z": pd.Series([0, 1])}, "not a column"),
        ({"z": "a"}, "held numbers"),
    ],
)
def test_refusals(cohort, setting, message):
    with pytest.raises(rs.DataError, match=message):
        rs.cox(FORMULA, cohort).standardised_survival(5, set=setting)
