"""Case-cohort and two-phase designs, under every estimator."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import answers, assert_same_fit, load, with_causes

import riskset as rs

WILMS = "Surv(edrel, rel) ~ C(stage) + C(histol) + I(age / 12)"
OUTCOME = "Surv(time, cause == 1)"


def everything(data, **design):
    """The estimates, errors and tests of every estimator, as one table."""
    cox = rs.cox(f"{OUTCOME} ~ x + z", data, **design)
    curves = rs.kaplan_meier(f"{OUTCOME} ~ z", data, **design)
    risks = rs.aalen_johansen("Surv(time, cause) ~ z", data, **design)
    gray = rs.fine_gray("Surv(time, cause) ~ x + z", data, **design)
    person = {"x": 1, "z": 1}
    tables = [cox.summary(), cox.ph_test(), cox.survival(person, 5), cox.standardised_survival(5)]
    tables += [curves.at(5), curves.log_rank().to_frame().T, risks.at(5), risks.gray_test()]
    tables += [gray.summary(), gray.risk(person, 5)]
    columns = ["estimate", "survival", "risk", "se", "chi2"]
    return pd.concat(tables, ignore_index=True)[columns]


@pytest.mark.parametrize("r", answers("two_phase"), ids=lambda r: " ".join(r["strata"]))
def test_two_phase_fits_equal_the_survey_package(r):
    wilms = load("nwtco").eval("measured = `in.subcohort` | (rel == 1)")
    wilms["some"] = wilms["in.subcohort"] | ((wilms["rel"] == 1) & (wilms["seqno"] % 2 == 0))
    design = rs.design.two_phase(r["measured"], strata=r["strata"])
    fit, curve = (
        rs.cox(WILMS, wilms, design=design),
        rs.kaplan_meier("Surv(edrel, rel) ~ 1", wilms, design=design),
    )
    np.testing.assert_allclose(fit.summary()["estimate"], r["estimate"], rtol=1e-6)
    np.testing.assert_allclose(fit.summary()["se"], r["se"], rtol=0.01)
    np.testing.assert_allclose(curve.at([365, 1826])["survival"], r["survival"], rtol=1e-6)
    np.testing.assert_allclose(curve.at([365, 1826])["se"], r["survival_se"], rtol=0.01)


def test_a_curve_with_the_users_weights_equals_survfit(cohort):
    (r,) = answers("weighted_curves")
    table = rs.kaplan_meier("Surv(time_tied, event) ~ z", cohort, weights="w").at([2, 6])
    ours = table[["survival", "se", "lower", "upper", "at_risk"]].T
    np.testing.assert_allclose(ours, list(r.values()), rtol=1e-6)


def test_a_case_cohort_design_is_two_phase_by_event_and_is_borgans_estimator(cohort):
    formula, design = (
        "Surv(entry, time, event) ~ x + group",
        rs.design.case_cohort("sub_z", strata="z"),
    )
    fit = rs.cox(formula, cohort, design=design)
    cohort["measured"] = cohort["sub_z"] | cohort["event"]
    assert_same_fit(
        fit,
        rs.cox(formula, cohort, design=rs.design.two_phase("measured", strata=["z", "event == 1"])),
    )
    classical = {"subcohort": "sub_z", "sampling_strata": "z", "variance": "robust"}
    assert_same_fit(fit, rs.case_cohort(formula, cohort, method="borgan-ii", **classical))
    weighted = rs.cox(formula, cohort.assign(w=design.weights(cohort, formula)), weights="w")
    np.testing.assert_allclose(weighted.summary()["estimate"], fit.summary()["estimate"])


@pytest.mark.parametrize(
    "design",
    [
        rs.design.case_cohort("one", strata="group"),
        rs.design.two_phase("one"),
        rs.design.nested_case_control("Surv(time, cause > 0)", control="one", controls=400),
    ],
)
def test_sampling_everyone_gives_the_cohorts_sandwich(design):
    data = with_causes().assign(one=1)
    data = data[(data["time"] >= data.loc[data["cause"] > 0, "time"].min())]
    known = everything(data, design=rs.design.two_phase("one", chance="one"))
    pd.testing.assert_frame_equal(everything(data, design=design), known)
    assert_same_fit(
        rs.cox(f"{OUTCOME} ~ x", data, design=design), rs.cox(f"{OUTCOME} ~ x", data, robust=True)
    )


def test_the_sample_alone_blanks_row_order_and_polars_change_nothing():
    data = with_causes().assign(centre=lambda d: d["z"])
    sampled = (data["sub_z"] == 1) | (data["cause"] == 1)
    explicit = everything(
        data, design=rs.design.case_cohort("sub_z", strata="centre", cases="cause == 1")
    )
    blank = data.assign(x=data["x"].where(sampled), z=data["z"].where(sampled), measured=sampled)
    sizes = data.groupby(["centre", data["cause"] == 1]).size()
    for table, design in [
        (blank.sample(frac=1, random_state=1), rs.design.case_cohort("sub_z", strata="centre")),
        (pl.from_pandas(blank), rs.design.two_phase("measured", strata=["centre", "cause == 1"])),
        (
            data[sampled],
            rs.design.case_cohort(
                "sub_z", strata="centre", cohort_size=data["centre"].value_counts()
            ),
        ),
        (
            blank[sampled],
            rs.design.two_phase("measured", strata=["centre", "cause == 1"], cohort_size=sizes),
        ),
    ]:
        pd.testing.assert_frame_equal(everything(table, design=design), explicit)


def test_lost_assays_are_a_further_phase_of_any_design():
    data = rs.draw.nested_case_control(OUTCOME, with_causes(), whole_cohort=True, seed=1)
    data["chance"] = np.where(data["cause"] == 1, 1, data["control"][data["cause"] != 1].mean())
    thawed = data.assign(x=data["x"].mask((data["id"] % 3 == 0) & (data["cause"] == 1)))
    for design in (
        rs.design.case_cohort("sub"),
        rs.design.two_phase("measured", strata="cause == 1"),
        rs.design.two_phase("measured", chance="chance"),
        rs.design.nested_case_control(OUTCOME, control="control"),
    ):
        with pytest.warns(rs.DataWarning, match="weighted up to stand for them"):
            weight = design.weights(thawed, f"{OUTCOME} ~ x")
        assert weight[data["cause"] == 1].sum() == pytest.approx((data["cause"] == 1).sum())
        assert (weight[thawed["x"].isna()] == 0).all()


def test_two_causes_under_one_design_share_their_errors():
    data = with_causes().assign(one=1, measured=lambda d: (d["sub"] == 1) | (d["cause"] > 0))

    def risk(**arguments):
        fits = [rs.cox(f"Surv(time, cause == {k}) ~ x", data, **arguments) for k in (1, 2)]
        return rs.cumulative_incidence(fits, {"x": 1}, 6)

    pd.testing.assert_frame_equal(risk(design=rs.design.two_phase("one")), risk(robust=True))
    both = rs.design.two_phase("measured", strata="cause > 0")
    assert risk(design=both)["se"].item() > risk(robust=True)["se"].item()


def test_designs_print_as_sentences_and_results_travel(cohort):
    design = rs.design.case_cohort("sub", strata="z", cohort_size={0: 900, 1: 300})
    assert str(design).endswith("'sub', drawn within 'z', from a cohort of 1,200.")
    design = rs.design.case_cohort("sub")
    for estimator in (rs.cox, rs.kaplan_meier, rs.aalen_johansen, rs.fine_gray):
        fit = estimator("Surv(time, event) ~ z", cohort, design=design)
        assert str(design) in repr(pickle.loads(pickle.dumps(fit)))
        assert fit.plot().figure


@pytest.mark.parametrize(
    ("change", "design", "message"),
    [
        ({"p": lambda d: np.where(d.index == 3, 1.5, 0.5)}, {"chance": "p"}, "at most 1 in row 3"),
        ({"p": lambda d: np.where(d.index == 3, 0, 0.5)}, {"chance": "p"}, "at most 1 in row 3"),
        ({"p": np.nan}, {"chance": "p"}, "at most 1 in rows"),
        ({"p": 1.0}, {"chance": "p"}, "chance of 1 is not marked 'sub' in rows 0, 1"),
        ({"s": lambda d: d.index < 2}, {"strata": "s"}, "stratum True, which is in rows 0, 1"),
        ({"s": lambda d: d["z"].mask(d.index == 5)}, {"strata": "s"}, "'s' is undefined in row 5"),
        ({"sub": 0}, {}, "Nobody was sampled"),
        ({"sub": 2}, {}, "Recode it as 1"),
        ({}, {"strata": "z", "chance": "w"}, "Remove strata"),
        ({}, {"strata": "z", "cohort_size": 500}, "map each stratum"),
        ({}, {"strata": 3}, "must name a column"),
    ],
)
def test_data_that_contradict_the_design(cohort, change, design, message):
    with pytest.raises(rs.DataError, match=message):
        rs.cox(
            "Surv(time, event) ~ x",
            cohort.assign(**change),
            design=rs.design.two_phase("sub", **design),
        )


def test_arguments_that_do_not_go_with_a_design(cohort):
    formula, design = "Surv(time, event) ~ z", rs.design.case_cohort("sub")
    for call, message in [
        (lambda: rs.cox(formula, cohort, design="sub"), "must come from rs.design"),
        (lambda: rs.cox(formula, cohort, design=design, weights="w"), "not both"),
        (lambda: rs.cox(formula, cohort, design=design, robust=False), "Remove robust=False"),
        (lambda: rs.cox(formula, cohort, design=design, cluster="family"), "for the clusters"),
        (lambda: rs.fine_gray(formula, cohort, design=design, subcohort="sub"), "one or the other"),
        (lambda: rs.kaplan_meier(formula, cohort, design=design).band(), "pointwise"),
        (lambda: design.weights(cohort), "must know who the cases are"),
    ]:
        with pytest.raises(rs.DataError, match=message):
            call()


def test_extreme_weights_warn(cohort):
    formula = "Surv(time, event) ~ x"
    sample = cohort[cohort["sub"] == 1].assign(
        p=lambda d: np.where(d.index == d.index[0], 0.001, 0.3)
    )
    with pytest.warns(rs.DataWarning, match=f"extreme: one of 1,000.*row {sample.index[0]}"):
        rs.cox(formula, sample, design=rs.design.two_phase("sub", chance="p"))


def test_a_weighted_test_needs_several_events_in_each_group(cohort):
    few = {"formula": "Surv(time, event) ~ I(id < 8)", "design": rs.design.case_cohort("sub")}
    for test in (
        rs.kaplan_meier(data=cohort, **few).log_rank,
        rs.aalen_johansen(data=cohort, **few).gray_test,
    ):
        with pytest.raises(rs.DataError, match="too few for a weighted"):
            test()
    cohort["cause"] = cohort["event"].mask((cohort["id"] < 8) & (cohort["event"] == 1), 2)
    risks = rs.aalen_johansen("Surv(time, cause) ~ z", cohort, design=few["design"])
    with pytest.warns(rs.DataWarning, match="left blank"):
        assert risks.gray_test()["p"].isna().tolist() == [False, True]
