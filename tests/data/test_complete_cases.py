"""Blanks that depend on the outcome are refused, and others are dropped."""

import numpy as np
import pandas as pd
import pytest
from support import load, with_causes

import riskset as rs
from riskset._book.validation.real_cohorts.cohorts import STUDIES
from riskset.data.complete_cases import implausible

FLCHAIN = STUDIES["flchain"]
OUTCOME = "Surv(years, died)"
FITS = {
    "cox": lambda data: rs.cox(FLCHAIN.formula, data),
    "weibull": lambda data: rs.weibull("Surv(years + 0.01, died) ~ flc", data),
    "kaplan_meier": lambda data: rs.kaplan_meier(f"{OUTCOME} ~ I(flc > 2)", data),
    "aalen_johansen": lambda data: rs.aalen_johansen("Surv(years, end) ~ I(flc > 2)", data),
    "fine_gray": lambda data: rs.fine_gray("Surv(years, end) ~ flc", data),
    "weighted": lambda data: rs.cox(FLCHAIN.formula, data.assign(w=2.0), weights="w"),
}


def third_of_the_cases_blank():
    cohort = FLCHAIN.cohort()
    return cohort.assign(flc=cohort["flc"].mask(cohort["died"] & (cohort.index % 3 == 0)))


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("make", [lambda: FLCHAIN.sample(1), third_of_the_cases_blank])
def test_a_forgotten_design_and_lost_cases_are_refused(name, make):
    data = make().assign(end=lambda d: d["died"].astype(int))
    with pytest.raises(rs.DataError, match="blanks in 'flc' depend on the outcome.*design="):
        FITS[name](data)
    assert FITS[name](data.dropna(subset=["flc"]))


def test_the_remedy_gives_the_cohorts_risk():
    data, person = third_of_the_cases_blank(), FLCHAIN.cohort().iloc[[3000]]
    design = rs.design.two_phase("complete", strata="died")
    fit = rs.cox(FLCHAIN.formula, data.assign(complete=data["flc"].notna()), design=design)
    truth = rs.cox(FLCHAIN.formula, FLCHAIN.cohort()).survival(person, 3)["survival"].item()
    assert 1 - fit.survival(person, 3)["survival"].item() == pytest.approx(1 - truth, rel=0.1)


def test_weights_that_were_made_for_the_blanks_are_believed():
    study = FLCHAIN.sample(1)
    share = study["measured"].groupby(study["died"]).transform("mean")
    design = rs.design.case_cohort("subcohort")
    right = rs.cox(FLCHAIN.formula, study, design=design).summary()["estimate"]
    for weight in (1 / share, (1 / share).where(study["measured"])):
        with pytest.warns(rs.DataWarning, match="Dropped"):
            fit = rs.cox(FLCHAIN.formula, study.assign(w=weight), weights="w")
        np.testing.assert_allclose(fit.summary()["estimate"], right)


def test_blanks_that_a_covariate_explains_are_dropped():
    cohort = FLCHAIN.cohort()
    data = cohort.assign(flc=cohort["flc"].mask(cohort["decade"] > cohort["decade"].quantile(0.75)))
    with pytest.warns(rs.DataWarning, match="Dropped"):
        rs.cox(FLCHAIN.formula, data)
    with pytest.raises(rs.DataError, match="too low"):
        rs.cox(f"{OUTCOME} ~ flc", data)


def test_blanks_that_depend_on_a_competing_cause_are_refused():
    data = with_causes("mgus2")
    data["sex"] = data["sex"].mask((data["cause"] == 1) & (data["id"] % 3 > 0))
    for fit in (rs.aalen_johansen, lambda *given: rs.fine_gray(*given, cause=2)):
        with pytest.raises(rs.DataError, match="blanks in 'sex' depend on the outcome"):
            fit("Surv(ptime, cause) ~ sex", data)


def test_a_blank_cause_or_time_for_the_living_is_refused():
    people = load("flchain").assign(sub=lambda d: d.index % 5 == 0)
    for design in (None, rs.design.case_cohort("sub")):
        with pytest.raises(rs.DataError, match="follow-up is unlike the rest's.*fillna"):
            rs.cox("Surv(futime, chapter == 'Neoplasms') ~ age", people, design=design)
    assert rs.cox("Surv(futime, chapter.fillna('') == 'Neoplasms') ~ age", people).rows == 7874
    with pytest.raises(rs.DataError, match="every other row has the event"):
        rs.cox("Surv(futime, dead) ~ age", people.assign(dead=people["death"].replace(0, np.nan)))
    with pytest.raises(rs.DataError, match="time at which they were last seen"):
        rs.cox("Surv(day, death) ~ age", people.assign(day=people["futime"][people["death"] == 1]))


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("flchain", "Surv(futime, death) ~ creatinine"),
        ("flchain", "Surv(futime, death) ~ creatinine + age"),
        ("nafld1", "Surv(futime, status) ~ bmi + age"),
        ("lung", "Surv(time, status == 2) ~ `meal.cal` + `wt.loss`"),
    ],
)
def test_real_cohorts_own_blanks_are_dropped(name, formula):
    with pytest.warns(rs.DataWarning, match="Dropped"):
        assert rs.cox(formula, load(name)).converged


@pytest.mark.parametrize(("n", "chance"), [(20, 0.15), (60, 0.02), (500, 0.5), (5000, 0.001)])
def test_the_bound_holds_exactly(n, chance):
    from scipy.stats import binom

    counts = pd.Series(binom.pmf(np.arange(n + 1), n, chance))
    odd = implausible(np.arange(n + 1), n * chance, n * chance * (1 - chance))
    assert 1e-7 < counts[odd].sum() < 1e-4


def test_blanks_at_the_last_visit_can_be_carried_forward():
    people = load("rotterdam").assign(start=0.0)
    early = people.assign(dtime=people["dtime"] / 2, death=0)
    late = people.assign(start=early["dtime"], pgr=people["pgr"].where(people["death"] == 0))
    visits, formula = pd.concat([early, late], ignore_index=True), "Surv(start, dtime, death) ~ pgr"
    with pytest.raises(rs.DataError, match="depend on the outcome.*ffill"):
        rs.cox(formula, visits)
    visits["pgr"] = visits.groupby("pid")["pgr"].ffill()
    pd.testing.assert_frame_equal(*(rs.cox(formula, t).summary() for t in (visits, people)))
