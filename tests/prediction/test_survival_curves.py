"""Curves that count from a given time, held to R and to a cohort cut at that time."""

import numpy as np
import pandas as pd
import pytest
from support import answers, load, with_causes

import riskset as rs

BY_AGE = "Surv(age, last, death) ~ sex + kappa"
MAN = {"sex": "M", "kappa": 1.5}


def flchain():
    people = load("flchain").query("futime > 0")
    return people.assign(last=people["age"] + people["futime"] / 365.25)


@pytest.mark.parametrize("r", answers("start"), ids=lambda r: f"from {r['start']}")
def test_a_curve_from_a_given_age_equals_rs(r):
    table = rs.cox(BY_AGE, flchain()).survival(MAN, r["time"], start=r["start"])
    for column in ["survival", "se", "lower", "upper"]:
        np.testing.assert_allclose(table[column], r[column], rtol=1e-6)


def test_an_entry_time_is_never_silently_ignored():
    people = flchain()
    fit = rs.cox(BY_AGE, people)
    for call in [fit.survival, lambda *given: rs.cumulative_incidence([fit], *given)]:
        with pytest.raises(rs.DataError, match="count every event from 50.*pass start=60"):
            call(MAN | {"age": 60}, 70)
    from_50 = fit.survival(MAN, 70)
    pd.testing.assert_frame_equal(fit.survival(MAN | {"age": 50}, 70), from_50)
    pd.testing.assert_frame_equal(fit.survival(MAN | {"age": 60}, 70, start=50), from_50)
    rows = people.head(2)  # the cohort's own, which are taken for their covariates
    pd.testing.assert_frame_equal(fit.survival(rows, 70), fit.survival(rows[[*MAN]], 70))


@pytest.mark.parametrize(
    ("times", "start", "message"),
    [
        (10, 60, "for 10 after it, give 70"),
        (10, None, "followed before 50, so nothing is known at 10"),
        (70, 40, "Give a start of 50 or later"),
        (70, [60, 65], "a call for each start"),
        (70, "age", "must be one time"),
        (70, np.nan, "must be one time"),
        (70, True, "must be one time"),
    ],
)
def test_a_bad_start_is_refused(times, start, message):
    with pytest.raises(rs.DataError, match=message):
        rs.cox(BY_AGE, flchain()).survival(MAN, times, start=start)


def test_each_stratum_has_its_own_earliest_start():
    people = flchain().query("sex == 'F' or age >= 65")
    fit = rs.cox("Surv(age, last, death) ~ kappa + strata(sex)", people)
    assert fit.survival({"sex": "F", "kappa": 1}, 70, start=60)["survival"].item() < 1
    for call in [
        lambda: fit.survival(MAN, 70, start=60),
        lambda: fit.standardised_survival(70, start=60),
    ]:
        with pytest.raises(rs.DataError, match="followed before 65"):
            call()


def test_cumulative_incidence_from_a_start_is_conditional_on_no_event_of_any_cause():
    data, person = with_causes("mgus2"), {"age": 70}
    fits = [rs.cox(f"Surv(ptime, cause == {k}) ~ age", data) for k in (1, 2)]
    early, late = rs.cumulative_incidence(fits, person, [60, 180])["risk"]
    free = np.prod([fit.survival(person, 60)["survival"].item() for fit in fits])
    table = rs.cumulative_incidence(fits, person, [60, 180], start=60)
    np.testing.assert_allclose(table["risk"], [0, (late - early) / free])


def test_its_error_is_that_of_strata_cut_at_the_start():
    """Giving follow-up after the start a stratum of its own changes no estimate."""
    data, person = with_causes("mgus2"), {"age": 70}
    before = data.assign(begin=0, late=0, cause=data["cause"] * (data["ptime"] <= 60))
    after = data.query("ptime > 60").assign(begin=60, late=1)
    cut = pd.concat([before.assign(ptime=data["ptime"].clip(upper=60)), after], ignore_index=True)
    whole = [rs.cox(f"Surv(ptime, cause == {k}) ~ age", data) for k in (1, 2)]
    parts = [rs.cox(f"Surv(begin, ptime, cause == {k}) ~ age + strata(late)", cut) for k in (1, 2)]
    pd.testing.assert_frame_equal(
        rs.cumulative_incidence(whole, person, 180, start=60),
        rs.cumulative_incidence(parts, person | {"late": 1}, 180),
    )
