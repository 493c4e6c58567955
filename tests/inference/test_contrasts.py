"""Contrasts and linear predictors, held to refitting a recoded model."""

import numpy as np
import pandas as pd
import pytest
from support import load

import riskset as rs

LEFT = "Surv(entry, time, event) ~ "


@pytest.mark.parametrize("design", [None, rs.design.case_cohort("sub")])
def test_a_contrast_is_a_coefficient_of_the_recoded_model(cohort, design):
    fit = rs.cox(LEFT + "x + z", cohort, design=design)
    recoded = rs.cox(LEFT + "x + I(x + z)", cohort, design=design).summary(0.9)
    table = fit.contrast({"x": 1, "z": -1}, 0.9)
    assert table.index.tolist() == ["x - z"]
    assert table.columns.equals(recoded.columns)
    np.testing.assert_allclose(table.iloc[0], recoded.loc["x"], rtol=1e-6)


def test_several_contrasts_keep_their_names_and_order(cohort):
    fit = rs.cox(LEFT + "x + z", cohort)
    table = fit.contrast({"ten": {"x": 10}, "both": pd.Series({"z": 1, "x": 0.5})})
    x, z = fit.summary()["estimate"]
    assert table["estimate"].to_dict() == pytest.approx({"ten": 10 * x, "both": z + x / 2})
    assert fit.contrast({"x": -2.5, "z": 1}).index.tolist() == ["- 2.5 x + z"]


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"ag": 1}, "no coefficient 'ag'.*Did you mean 'age'"),
        ({"stage": 1}, r"Its levels are 'C\(stage\)\[T.2\]'"),
        ({"age": "1"}, "must be a finite number"),
        ({"age": np.nan}, "must be a finite number"),
        ({"age": 0}, "no weight but 0"),
        ({"a": {}}, "no weight but 0"),
        ({"age": 1, "b": {"age": 1}}, "Some entries are weights"),
        ({}, "cannot be made"),
        ([1, -1], "cannot be made"),
    ],
)
def test_a_bad_contrast_is_refused(weights, message):
    fit = rs.cox("Surv(edrel, rel) ~ age + C(stage)", load("nwtco"))
    with pytest.raises(rs.DataError, match=message):
        fit.contrast(weights)


def test_the_linear_predictor_has_the_offset_and_needs_no_stratum(cohort):
    fit = rs.cox(LEFT + "x + offset(z / 2) + strata(id > 100)", cohort)
    people = pd.DataFrame({"x": [2.0, -1.0], "z": [0, 1]}, index=["a", "a"])
    slope = fit.summary()["estimate"].item()
    predicted = fit.predict(people)
    assert predicted.index.tolist() == ["a", "a"]
    np.testing.assert_allclose(predicted, [2 * slope, 0.5 - slope])


def test_a_term_with_no_estimate_spoils_only_what_uses_it(cohort):
    cohort["never"] = ((cohort["event"] == 0) & (cohort["id"] % 4 == 0)).astype(int)
    with pytest.warns(rs.ConvergenceWarning):
        fit = rs.cox(LEFT + "x + never", cohort)
    assert not fit.converged
    table = fit.contrast({"x": {"x": 2}, "both": {"x": 1, "never": 1}})
    assert table["estimate"].isna().tolist() == table["se"].isna().tolist() == [False, True]
    assert fit.predict({"x": 1, "never": [0, 1]}).isna().tolist() == [False, True]
