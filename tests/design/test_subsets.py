"""A subset's column is not believed outside the sample if it was made from an assay."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import assert_same_fit

import riskset as rs

FORMULA = "Surv(time, event) ~ marker + age"
DESIGN = rs.design.case_cohort("sub").subset("keep")
FROM_THE_ASSAY = [
    lambda d: d["marker"] > 0,
    lambda d: ~(d["marker"] <= 0),
    lambda d: ~(d["marker"] > 1.5) & (d["age"] < 60),
    lambda d: (d["marker"] > 1.5) | d["smoker"],
]


@cache
def study(n=3000):
    rng = np.random.default_rng(1)
    marker, age, smoker = rng.normal(size=n), rng.uniform(40, 80, n), rng.random(n) < 0.4
    time, sub = rng.exponential(10 * np.exp(-marker / 2)), rng.random(n) < 0.25
    data = pd.DataFrame({"time": np.minimum(time, 1), "event": time < 1, "sub": sub})
    return data.assign(marker=np.where(sub | (time < 1), marker, np.nan), age=age, smoker=smoker)


@pytest.mark.parametrize("keep", FROM_THE_ASSAY)
def test_augmenting_gives_way_to_the_weighted_fit(keep):
    data = study().assign(keep=keep)
    with pytest.warns(rs.DataWarning, match="'keep' divides the unmeasured.*weighted fit"):
        fit = rs.augmented_cox(FORMULA, data, design=DESIGN)
    assert not fit.augmented
    assert fit.expensive == ("marker",)
    assert_same_fit(fit, rs.cox(FORMULA, data, design=DESIGN))


@pytest.mark.parametrize("keep", [lambda d: d["age"] < 60, lambda d: d["time"] > 0.2])
def test_a_column_that_is_known_for_everyone_is_augmented(keep):
    assert rs.augmented_cox(FORMULA, study().assign(keep=keep), design=DESIGN).augmented


@pytest.mark.parametrize("keep", FROM_THE_ASSAY)
def test_a_description_uses_the_sample_alone(keep):
    data = study().assign(keep=keep)
    blank = data.assign(keep=data["keep"].astype(float).where(data["marker"].notna()))
    tables = (rs.describe(FORMULA, d, design=DESIGN).summary() for d in (data, blank))
    pd.testing.assert_frame_equal(*tables)


def test_a_description_does_not_use_fillers_that_vary():
    data, design = study(), rs.design.case_cohort("sub")
    filled = data.assign(marker=data["marker"].fillna(data["smoker"] / 10))
    tables = (rs.describe(FORMULA, d, design=design).summary() for d in (data, filled))
    pd.testing.assert_frame_equal(*tables)


def test_it_does_not_hide_those_whom_matching_could_not_reach():
    data = study().assign(centre=lambda d: (d["smoker"] & ~d["event"]).astype(int))
    reached = data.index[~data["event"] & (data["centre"] == 0)]
    data["control"] = data.index.isin(reached[: int(data["event"].sum() * 0.9)])
    assay = np.random.default_rng(2).normal(size=len(data))
    data["marker"] = np.where(data["control"] | data["event"], assay, np.nan)
    design = rs.design.nested_case_control(
        "Surv(time, event)", control="control", match={"centre": 0}
    )
    with pytest.raises(rs.DataError, match="could never have been controls"):
        rs.cox(FORMULA, data.assign(keep=data["marker"] > 0), design=design.subset("keep"))
    assert rs.cox(FORMULA, data, design=design.subset("centre == 0")).converged
