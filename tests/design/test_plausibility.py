"""A table that the design could not have given is refused, with a remedy that works."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same_fit, load

import riskset as rs
from riskset._book.validation.real_cohorts.cohorts import STUDIES
from riskset.data.errors import held_warnings
from riskset.design.phase_one import PhaseOne
from riskset.design.plausibility import check_traits_drawn
from riskset.formula.parsing import parse_survival

FORMULA = STUDIES["flchain"].formula


@pytest.fixture(scope="module")
def study():
    return STUDIES["flchain"].sample(1)


def test_the_sample_is_not_taken_for_the_cohort(study):
    sample, right = study[study["measured"]], rs.design.case_cohort("subcohort")
    for data, design, message in [
        (sample, rs.design.two_phase("measured", strata="died"), "seems to be the sample"),
        (sample, rs.design.two_phase("measured"), "seems to be a sample"),
        (sample, rs.design.case_cohort("measured"), "seems to be a sample"),
        (study, rs.design.two_phase("measured"), "Add the event to strata"),
        (study, rs.design.two_phase("measured", strata="sex"), "Add the event to strata"),
        (study.assign(p=0.12), rs.design.two_phase("measured", chance="p"), "allow for the outc"),
        (study, rs.design.case_cohort("measured"), "marks the random sample only"),
        (sample, rs.design.case_cohort("subcohort", cohort_size=len(sample)), "whole cohort's"),
    ]:
        with pytest.raises(rs.DataError, match=message):
            rs.cox(FORMULA, data, design=design)
    sized = rs.design.two_phase("measured", strata="died", cohort_size=study["died"].value_counts())
    assert_same_fit(rs.cox(FORMULA, sample, design=sized), rs.cox(FORMULA, study, design=right))


def test_forgotten_strata_show_in_a_covariate_and_a_filler_does_not(study):
    cohort = STUDIES["flchain"].cohort()
    sizes = dict(zip(cohort["sex"].unique(), [100, 300], strict=True))
    drawn = rs.draw.case_cohort(FORMULA, cohort, size=sizes, strata="sex", seed=1)
    with pytest.raises(rs.DataError, match="people with .*strata are given"):
        rs.case_cohort(FORMULA, drawn, subcohort="subcohort")
    assert rs.cox(FORMULA, drawn, design=rs.design.case_cohort("subcohort", strata="sex")).converged
    for filler in (0, study.groupby("sex")["flc"].transform("mean")):
        tables = study, study.assign(flc=study["flc"].fillna(filler))
        assert_same_fit(*(rs.case_cohort(FORMULA, t, subcohort="subcohort") for t in tables))


def test_cases_of_another_endpoint_do_not_stand_for_this_ones():
    people = load("rotterdam")
    study = rs.draw.case_cohort(
        "Surv(rtime, (recur == 1) & (rtime < 730))", people, size=400, seed=1
    )
    study["pgr"] = study["pgr"].where(study["measured"])
    formula = "Surv(dtime, death) ~ np.log1p(pgr)"
    with held_warnings(), pytest.raises(rs.DataError, match="not sampled for this event.*outcome="):
        rs.cox(formula, study, design=rs.design.case_cohort("subcohort"))
    design = rs.design.case_cohort("subcohort", cases="(recur == 1) & (rtime < 730)")
    found = rs.cox(formula, study, design=design).summary().iloc[0]
    assert found["lower"] < rs.cox(formula, people).summary()["estimate"].item() < found["upper"]


def test_an_outcome_that_was_measured_only_in_the_sample_keeps_the_weights(cohort):
    design, formula = rs.design.two_phase("sub_z", strata="z"), "Surv(time, event) ~ x"
    hidden = cohort.assign(event=cohort["event"].where(cohort["sub_z"] == 1))
    assert_same_fit(rs.cox(formula, hidden, design=design), rs.cox(formula, cohort, design=design))


def test_prentice_is_valid_within_the_strata_of_the_sampling():
    wilms, formula = load("nwtco"), "Surv(edrel, rel) ~ age + stage + strata(instit)"
    drawn = rs.draw.case_cohort(formula, wilms, size={1: 300, 2: 200}, strata="instit", seed=1)
    given = {"subcohort": "subcohort", "sampling_strata": "instit"}
    fit = rs.case_cohort(formula, drawn, **given)
    assert fit.method == "prentice"
    # Prentice's own construction: a case outside the subcohort enters just before its event.
    rows = drawn[drawn["measured"]].eval("start = (edrel - 0.5) * ~subcohort")
    by_hand = rs.cox("Surv(start, edrel, rel) ~ age + stage + strata(instit)", rows)
    np.testing.assert_allclose(fit.summary()["estimate"], by_hand.summary()["estimate"], rtol=1e-6)
    borgan = rs.case_cohort(formula, drawn, **given, method="borgan-i")
    np.testing.assert_allclose(fit.summary()["se"], borgan.summary()["se"], rtol=0.01)
    with pytest.raises(rs.DataError, match=r"add strata\(instit\)"):
        rs.case_cohort("Surv(edrel, rel) ~ age + strata(stage)", drawn, **given)


def test_thin_risk_sets_are_not_weighted_up(study):
    formula, data = "Surv(years, died) ~ flc + strata(batch)", study.assign(batch=study.index % 100)
    for fit in (
        lambda: rs.cox(formula, data, design=rs.design.case_cohort("subcohort")),
        lambda: rs.fine_gray(formula, data.astype({"died": int}), subcohort="subcohort"),
        lambda: rs.case_cohort(formula, data, subcohort="subcohort", method="self-prentice"),
    ):
        with pytest.raises(rs.DataError, match='typical risk set has only.*method="prentice"'):
            fit()
    with pytest.warns(rs.DataWarning, match="Prentice's estimate is sound"):
        assert rs.case_cohort(formula, data, subcohort="subcohort").converged


@pytest.mark.parametrize("kept_as", ["float32", "float64"])
def test_a_control_at_the_caliper_matches_in_single_precision(kept_as):
    bmi = pd.Series([31.9, 33.9, 29.9, 34.0], dtype="float32").astype(kept_as)
    people = pd.DataFrame({"t": [1, 2, 2, 1.0], "e": [1, 0, 0, 0], "c": [0, 1, 0, 0], "bmi": bmi})
    assert float(bmi[1]) - float(bmi[0]) > 2 + 1e-7
    design = rs.design.nested_case_control("Surv(t, e)", control="c", match={"bmi": 2})
    np.testing.assert_allclose(design.weights(people), [1, 2, 0, 0])


def test_a_few_cases_of_another_endpoint_show_by_those_measured_for_it():
    people = load("rotterdam")
    study = rs.draw.case_cohort("Surv(dtime, death)", people, size=500, seed=1)
    study["pgr"] = study["pgr"].where(study["measured"])
    formula = "Surv(rtime, recur) ~ I(pgr > 20)"
    with held_warnings(), pytest.raises(rs.DataError, match="not sampled for this event.*outcome="):
        rs.kaplan_meier(formula, study, design=rs.design.case_cohort("subcohort"))
    design = rs.design.case_cohort("subcohort", cases="death == 1")
    found = rs.kaplan_meier(formula, study, design=design).at(1000)
    truth = rs.kaplan_meier(formula, people).at(1000)["survival"]
    assert truth.between(found["lower"], found["upper"]).all()


@pytest.mark.parametrize("weights", ["samuelsen", "logistic"])
def test_forgotten_matching_shows_in_a_covariate(weights):
    wilms, formula = load("nwtco"), "Surv(edrel, rel) ~ histol"
    study = rs.draw.nested_case_control(
        formula, wilms, match={"histol": 0}, whole_cohort=True, seed=1
    )
    given = {"outcome": "Surv(edrel, rel)", "control": "control", "weights": weights}
    with pytest.raises(rs.DataError, match="depended on 'histol'.*Give match"):
        rs.cox(formula, study, design=rs.design.nested_case_control(**given))
    design = rs.design.nested_case_control(**given, match={"histol": 0})
    found = rs.cox(formula, study, design=design).summary().iloc[0]
    assert found["lower"] < rs.cox(formula, wilms).summary()["estimate"].item() < found["upper"]


def test_a_forgotten_stratum_of_two_phases_shows_in_a_covariate():
    people, formula = load("rotterdam"), "Surv(dtime, death) ~ meno"
    study = rs.draw.case_cohort(formula, people, size={0: 100, 1: 500}, strata="meno", seed=1)
    with pytest.raises(rs.DataError, match="depended on 'meno'.*Add it to strata"):
        rs.cox(formula, study, design=rs.design.two_phase("measured", strata="death"))
    design = rs.design.two_phase("measured", strata=["death", "meno"])
    found = rs.cox(formula, study, design=design).summary().iloc[0]
    assert found["lower"] < rs.cox(formula, people).summary()["estimate"].item() < found["upper"]


def test_a_column_of_weights_does_not_make_the_cohort_a_sample(study):
    design = rs.design.case_cohort("subcohort")
    tables = study, study.assign(weight=np.where(study["died"], 1, len(study) / 400))
    assert_same_fit(*(rs.augmented_cox(FORMULA, table, design=design) for table in tables))


@pytest.mark.slow
def test_honest_draws_are_not_taken_to_depend_on_a_covariate():
    people, rng = load("rotterdam").head(1000), np.random.default_rng(1)
    formula = "Surv(dtime, death) ~ age + size + meno + nodes + hormon"
    chance = np.where(people["meno"] == 1, 1, np.where(people["death"] == 1, 0.3, 0.05))
    phase_one = PhaseOne.of(parse_survival(formula), people, [])
    for _ in range(1000):
        check_traits_drawn(phase_one, rng.random(len(people)) < chance, chance, "")


def test_the_subcohorts_cases_are_not_listed_twice():
    wilms, formula = load("nwtco"), "Surv(edrel, rel) ~ C(histol) + age"
    stacked = pd.concat(
        [wilms[wilms["in.subcohort"]].assign(sub=1), wilms[wilms["rel"] == 1].assign(sub=0)]
    )
    given = {"subcohort": "sub", "cohort_size": len(wilms)}
    with pytest.raises(rs.DataError, match="listed again outside it.*Keep one row"):
        rs.case_cohort(formula, stacked, **given)
    once = rs.case_cohort(formula, stacked.drop_duplicates("seqno"), **given)
    assert_same_fit(once, rs.case_cohort(formula, wilms, subcohort="in.subcohort"))
    coarse = "Surv(np.ceil(edrel / 3000), rel) ~ C(histol)"  # everyone has a twin by chance
    assert rs.case_cohort(coarse, wilms, subcohort="in.subcohort", method="chen-lo").converged
