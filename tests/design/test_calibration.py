"""Calibrated weights for every design, alone and with subsets and second outcomes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import answers, assert_same_fit, split, with_causes

import riskset as rs
from riskset.design.measure import measure
from riskset.formula.parsing import parse_regression

DRAWN, *ANSWERS = answers("calibration")
PROGRESSION, FORMULA = "Surv(ptime, pstat)", "Surv(entry, time, event) ~ x + z"
DESIGNS = {
    "case_cohort": rs.design.case_cohort("sub", outcome=PROGRESSION),
    "two_phase": rs.design.two_phase("drawn", strata=["pstat", "sex"], outcome=PROGRESSION),
    "nested": rs.design.nested_case_control(PROGRESSION, control="control", controls=2),
}
SUBCOHORT = rs.design.case_cohort("sub")


@pytest.fixture(scope="module")
def mgus():
    data = with_causes("mgus2").dropna(subset="hgb").reset_index(drop=True)
    return data.assign(
        sub=data["id"] % 4 == 0,
        drawn=(data["id"] % 4 == 0) | ((data["pstat"] == 1) & (data["id"] % 4 != 1)),
        control=data["id"].isin(DRAWN["controls"]),
    )


def as_in_r(r, mgus, design):
    data = mgus.assign(hgb=mgus["hgb"].where(design.weights(mgus) > 0))
    design = design.calibrate(r["calibrate"]) if r["calibrate"] else design
    design = design.subset(r["subset"]) if r["subset"] else design
    fit = rs.cox(f"{r['outcome']} ~ hgb + age", data, design=design).summary()
    curve = rs.kaplan_meier(f"{r['outcome']} ~ 1", data, design=design).at(120).iloc[0]
    risk = rs.aalen_johansen("Surv(ptime, cause) ~ 1", data, design=design).at(120).iloc[1]
    return [*fit["estimate"], curve["survival"], risk["risk"]], [
        *fit["se"],
        curve["se"],
        risk["se"],
    ]


def label(r):
    return " ".join(r[key] for key in ("design", "outcome", "calibrate", "subset"))


@pytest.mark.filterwarnings("ignore:The weights are extreme")  # of controls who died early
@pytest.mark.parametrize("r", ANSWERS, ids=label)
def test_estimates_and_errors_equal_the_survey_packages(mgus, r):
    estimate, se = as_in_r(r, mgus, DESIGNS[r["design"]])
    np.testing.assert_allclose(estimate, r["estimate"], rtol=1e-6)
    if r["design"] == "nested":
        # R takes the controls as drawn independently, so its errors are those of known chances.
        # It regresses on the auxiliaries with the weights from before the raking, and these
        # extreme ones are much changed by it. The next test holds that case to the derivative.
        if r["calibrate"]:
            return
        chance = 1 / DESIGNS["nested"].weights(mgus).replace(0, np.nan)
        known = rs.design.two_phase("drawn", chance="chance", outcome=PROGRESSION)
        se = as_in_r(r, mgus.assign(chance=chance, drawn=chance.notna()), known)[1]
    np.testing.assert_allclose(se, r["se"], rtol=0.03)
    np.testing.assert_allclose(se[: len(r["svycoxph"])], r["svycoxph"], rtol=0.03)


def test_a_calibrated_error_is_the_root_sum_of_squares_of_each_persons_derivative(cohort):
    data = cohort.head(120).assign(chance=lambda d: np.where(d["event"], 0.9, 0.4 + d["z"] / 5))
    data["drawn"] = np.random.default_rng(1).random(len(data)) < data["chance"]
    a, counted = np.c_[np.ones(len(data)), data["w"]], data.eval("drawn and x < 1")

    def mean(people):
        weight, multipliers = (people * data["drawn"] / data["chance"]).to_numpy(), np.zeros(2)
        for _ in range(8):
            raked = weight * np.exp(a @ multipliers)
            multipliers += np.linalg.solve(a.T * raked @ a, (people - raked) @ a)
        return np.average(data["x"], weights=raked * counted)

    everyone = np.ones(len(data))
    slopes = [(mean(everyone + 1e-6 * own) - mean(everyone)) / 1e-6 for own in np.eye(len(data))]
    design = rs.design.two_phase("drawn", chance="chance").calibrate("w").subset("x < 1")
    sample = measure(parse_regression("x ~ 1"), data, design)
    share = sample.weight / sample.weight.sum()
    values = sample.table.column("x").to_numpy()
    assert share @ values == pytest.approx(mean(everyone))
    se = sample.influence((share * (values - share @ values))[:, None]).se()
    assert se == pytest.approx(np.linalg.norm(slopes), rel=1e-4)


def test_a_saturated_formula_post_stratifies(cohort):
    cells = rs.design.two_phase("drawn", strata=["event", "z", "centre"])
    data = cohort.eval("drawn = sub == 1 or event == 1")
    raked = SUBCOHORT.calibrate("C(event):C(z):C(centre)")
    pd.testing.assert_series_equal(raked.weights(data, FORMULA), cells.weights(data, FORMULA))
    assert_same_fit(*(rs.cox(FORMULA, data, design=d) for d in (raked, cells)), 0.01)


def test_the_order_of_subset_and_calibrate_is_irrelevant(cohort):
    data = cohort.assign(x=cohort["x"].mask(cohort["id"] % 11 == 0))
    designs = [
        SUBCOHORT.calibrate("w + z").subset("group != 'a'"),
        SUBCOHORT.subset("group != 'a'").calibrate(["w", "z"]),
        pickle.loads(
            pickle.dumps(SUBCOHORT.calibrate("~ w").subset("group != 'a'").calibrate("z + w"))
        ),
    ]
    with pytest.warns(rs.DataWarning, match="Dropped"):
        first, *others = [rs.cox(FORMULA, data, design=design) for design in designs]
    for fit in others:
        assert_same_fit(fit, first)


@pytest.mark.filterwarnings("ignore:Dropped")
def test_the_measured_meet_the_totals_after_a_loss_and_subsets_share_them(cohort):
    data = cohort.assign(x=cohort["x"].mask(cohort["id"] % 7 == 0))
    design = SUBCOHORT.calibrate("w + event")
    weight = design.weights(data, FORMULA)
    np.testing.assert_allclose(weight @ data[["w", "event"]], data[["w", "event"]].sum())
    assert weight[data["x"].isna()].eq(0).all()
    halves = [design.subset(half).weights(data, FORMULA) for half in ("x < 0", "x >= 0")]
    np.testing.assert_allclose(sum(halves), weight)


def test_split_rows_are_calibrated_as_whole_people(cohort):
    design = SUBCOHORT.calibrate("event * w + time")
    rows = split(cohort, 4.0).sample(frac=1, random_state=1)
    assert_same_fit(*(rs.cox(FORMULA, t, design=design, id="id") for t in (rows, cohort)))


def test_the_classical_fit_is_the_same_code(cohort):
    classical = rs.case_cohort(
        FORMULA, cohort, subcohort="sub_z", method="borgan-ii", sampling_strata="z", calibrate="w"
    )
    design = rs.design.case_cohort("sub_z", strata="z").calibrate("w")
    assert_same_fit(classical, rs.cox(FORMULA, cohort, design=design))


def test_a_scan_recalibrates_for_each_exposures_blanks(cohort):
    data = cohort.assign(a=cohort["x"].mask(cohort["id"] % 9 == 0))
    design, model = SUBCOHORT.calibrate("w + z"), "Surv(entry, time, event) ~ z"
    found = rs.scan(model, data, exposures=["x", "a"], design=design, scale=False, progress=False)
    with pytest.warns(rs.DataWarning, match="Dropped"):
        fits = {name: rs.cox(f"{model} + {name}", data, design=design) for name in ("x", "a")}
    for name, fit in fits.items():
        own = found.summary().loc[name, ["estimate", "se"]].astype(float)
        np.testing.assert_allclose(own, fit.summary().loc[name, ["estimate", "se"]], rtol=1e-5)


def test_what_cannot_be_calibrated_is_refused(cohort):
    sampled = cohort.eval("sub == 1 or event == 1")
    alone = cohort[sampled].assign(chance=lambda d: np.where(d["event"], 1, 0.3), drawn=True)
    rare = cohort.assign(w=cohort.index == sampled.idxmin())
    for data, design, message in [
        (alone, rs.design.case_cohort("sub", cohort_size=400), "the sample alone"),
        (alone, rs.design.two_phase("drawn", chance="chance"), "the sample alone"),
        (alone, rs.design.two_phase("drawn", chance="chance").subset("x < 1"), "the sample alone"),
        (cohort.assign(w=cohort["w"].where(sampled)), SUBCOHORT, "'w' is missing.*Leave it out"),
        (cohort.assign(w=cohort["w"].where(sampled, 2.5)), SUBCOHORT, "'w' is 2.5 for 100%"),
        (cohort.assign(w=sampled & (cohort["x"] > 0)), SUBCOHORT, "'w' is False for 100%"),
        (rare, SUBCOHORT, "No weights.*merge levels"),
    ]:
        with pytest.raises(rs.DataError, match=message):
            rs.cox(FORMULA, data, design=design.calibrate("w"))


def test_many_terms_for_few_people_are_warned_of(cohort):
    with pytest.warns(rs.DataWarning, match="Calibrating on 19 variables"):
        SUBCOHORT.calibrate("C(cell)").weights(cohort.eval("cell = id % 20"), FORMULA)
    with pytest.raises(rs.DataError, match="No weights"):
        SUBCOHORT.calibrate("C(id)").weights(cohort, FORMULA)


def test_the_remedy_for_a_few_blanks_works(cohort):
    data = cohort.assign(w=cohort["w"].mask(cohort["id"] % 10 == 0))
    weight = SUBCOHORT.calibrate("I(w.fillna(0)) + I(w.isna())").weights(data, FORMULA)
    assert weight @ data["w"].fillna(0) == pytest.approx(data["w"].sum())
