"""The augmented fit: its identities, what it accepts, and what it refuses."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from support import assert_same_fit, load, split

import riskset as rs

OUTCOME = "Surv(entry, time, event)"
FORMULA = f"{OUTCOME} ~ x + group"
DESIGN = rs.design.case_cohort("sub")
WILMS = rs.design.case_cohort("in.subcohort")


def study(expensive=("x",), data=None):
    data = load() if data is None else data
    measured = (data["sub"] == 1) | (data["event"] == 1)
    return data.assign(**{name: data[name].where(measured) for name in expensive})


def wilms():
    data = load("nwtco")
    return data.assign(histol=data["histol"].where(data["in.subcohort"] | (data["rel"] == 1)))


def distance(fit, whole):
    """From the whole cohort's estimates, in the fit's standard errors."""
    table = fit.summary()
    return ((table["estimate"] - whole.summary()["estimate"]) / table["se"]).abs().max()


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_measuring_everyone_gives_the_cohort_fit(ties):
    data, formula = load().assign(sub=1), "Surv(entry_tied, time_tied, event) ~ x + group"
    fit = rs.augmented_cox(formula, data, design=DESIGN, ties=ties)
    whole = rs.cox(formula, data, design=DESIGN, ties=ties)
    assert fit.augmented
    assert_same_fit(fit, whole)
    pd.testing.assert_frame_equal(fit.ph_test(), whole.ph_test())
    person = {"x": 1, "group": "b"}
    for start in (None, 4):
        ours, theirs = (f.survival(person, [5, 9], start=start) for f in (fit, whole))
        pd.testing.assert_frame_equal(ours, theirs)


def test_with_nothing_blank_the_sample_drops_out():
    with pytest.warns(rs.DataWarning, match="No covariate is blank outside the sample"):
        fit = rs.augmented_cox(FORMULA, load(), design=DESIGN)
    whole, person = rs.cox(FORMULA, load(), robust=True), {"x": 1, "group": "b"}
    assert_same_fit(fit, whole, 1e-6)
    ours, theirs = fit.survival(person, [3, 6]), whole.survival(person, [3, 6])
    np.testing.assert_allclose(ours["survival"], theirs["survival"], rtol=1e-6)


def test_a_perfect_auxiliary_all_but_gives_the_cohort_fit():
    formula = "Surv(edrel, rel) ~ C(histol) + C(stage) + age"
    data = wilms().assign(copy=load("nwtco")["histol"])
    fit = rs.augmented_cox(formula, data, design=WILMS, auxiliary="C(copy)")
    whole = rs.cox(formula, load("nwtco"), robust=True)
    assert distance(fit, whole) < 0.1 < 1 < distance(fit.weighted, whole)
    np.testing.assert_allclose(fit.summary()["se"], whole.summary()["se"], rtol=0.02)


def test_it_gives_the_same_answer_every_time_and_travels():
    fit = rs.augmented_cox(FORMULA, study(), design=DESIGN, auxiliary=["z"])
    again = rs.augmented_cox(FORMULA, study(), design=DESIGN, auxiliary="z")
    pd.testing.assert_frame_equal(fit.summary(), again.summary(), check_exact=True)
    copy = pickle.loads(pickle.dumps(fit))
    assert repr(copy) == repr(fit)
    assert "'x' imputed" in repr(fit)
    pd.testing.assert_frame_equal(copy.ph_test(), fit.ph_test())


def test_split_follow_up_changes_nothing():
    whole = rs.augmented_cox(FORMULA, study(), design=DESIGN)
    parts = rs.augmented_cox(FORMULA, split(study(), 4.0), design=DESIGN, cluster="id")
    assert_same_fit(parts, whole)


@pytest.mark.parametrize(
    ("terms", "expensive"),
    [
        ("x * group", ["x"]),
        ("x * group", ["group"]),
        ("x + z + group", ["x", "z", "group"]),
        ("log(w) + I(x > 0) + z", ["w", "x"]),
        ("bs(x, df=3) + z", ["x"]),
        ("x + bs(w, df=3)", ["x"]),
        ("x + z + strata(centre) + offset(log(w))", ["x"]),
        ("z + offset(x / 2)", ["x"]),
        ("x + strata(z)", ["z"]),
        ("x", ["x"]),
    ],
)
def test_any_kind_of_expensive_term(terms, expensive):
    formula = f"{OUTCOME} ~ {terms}"
    fit = rs.augmented_cox(formula, study(expensive), design=DESIGN)
    assert fit.augmented
    assert set(fit.expensive) == set(expensive)
    assert distance(fit, rs.cox(formula, load())) < 2.5
    assert (fit.summary()["se"] < 1.25 * fit.weighted.summary()["se"]).all()


def test_every_design_sharpens_the_cheap_terms():
    outcome, data = "Surv(edrel, rel)", load("nwtco")
    formula, case = f"{outcome} ~ C(histol) + C(stage) + age", data["rel"] == 1
    drawn = rs.draw.nested_case_control(outcome, data, whole_cohort=True, seed=1)
    some = np.random.default_rng(1).random(len(data)) < np.where(case, 0.5, 0.15)
    data = data.assign(control=drawn["control"], some=some)
    nested = rs.design.nested_case_control(outcome, control="control", controls=1)
    for design, measured in [
        (WILMS, data["in.subcohort"] | case),
        (nested, data["control"] | case),
        (rs.design.two_phase("some", strata="rel"), some),
    ]:
        hidden = data.assign(histol=data["histol"].where(measured))
        fit = rs.augmented_cox(formula, hidden, design=design, auxiliary="C(instit)")
        assert distance(fit, rs.cox(formula, data)) < 2
        assert (fit.summary()["se"] < 0.9 * fit.weighted.summary()["se"]).iloc[1:].all()


def test_a_lost_assay_is_imputed_and_not_dropped():
    data = study()
    data.loc[data.index[data["event"] == 1][:5], "x"] = np.nan
    with pytest.warns(rs.DataWarning, match="5 in 'x'"):
        fit = rs.augmented_cox(FORMULA, data, design=DESIGN)
    assert fit.augmented
    assert distance(fit, rs.cox(FORMULA, load())) < 2


def test_a_blank_cheap_value_outside_the_sample_is_reported_once():
    data = study()
    data.loc[data.index[data["x"].isna()][:3], "group"] = np.nan
    with pytest.warns(rs.DataWarning, match="3 rows could not be imputed.*3 in 'group'") as caught:
        rs.augmented_cox(FORMULA, data, design=DESIGN)
    assert len(caught) == 1


def test_the_sample_alone_gives_the_weighted_fit_with_a_warning():
    design = rs.design.case_cohort("sub", cohort_size=400)
    with pytest.warns(rs.DataWarning, match="lacks the people who were not sampled"):
        fit = rs.augmented_cox(FORMULA, study().dropna(), design=design)
    assert not fit.augmented
    assert "NOT AUGMENTED" in repr(fit)
    assert_same_fit(fit, rs.cox(FORMULA, study().dropna(), design=design))


def test_a_level_that_nobody_sampled_had_is_named():
    data = study()
    data.loc[data.index[data["x"].isna()][:2], "group"] = "rare"
    with pytest.warns(rs.DataWarning, match="The sample gives no estimate for the covariates in"):
        assert rs.augmented_cox(FORMULA, data, design=DESIGN).augmented


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({"x": np.nan}, {}, "'x' is blank for everyone"),
        ({"x": lambda d: d["x"].where(d["x"].notna().cumsum() < 6)}, {}, "'x' is measured in only"),
        ({"w": lambda d: d["w"].where(d.index > 0)}, {"auxiliary": "w"}, "variable 'w' is missing"),
        ({}, {"auxiliary": "event"}, "'event' is the outcome"),
        ({}, {"auxiliary": "absent"}, "absent"),
        ({}, {"design": None}, "design must say who was measured"),
    ],
)
def test_bad_input(change, arguments, message):
    with pytest.raises(rs.DataError, match=message):
        rs.augmented_cox(FORMULA, study().assign(**change), **{"design": DESIGN} | arguments)


def test_it_fits_tiny_samples_wherever_the_weighted_fit_does():
    rng, fitted = np.random.default_rng(1), 0
    for _ in range(25):
        data = study(data=load().sample(rng.integers(40, 90), random_state=rng))
        with warnings.catch_warnings(action="ignore"):
            if data["x"].count() < 10 or not rs.cox(FORMULA, data, design=DESIGN).converged:
                continue
            fit = rs.augmented_cox(FORMULA, data, design=DESIGN)
        assert np.isfinite(fit.summary()[["estimate", "se"]]).all(axis=None)
        fitted += 1
    assert fitted > 15


def planted(rng, size=3000):
    """A marker whose curved mean and uneven spread the working model does not have."""
    a, b = rng.normal(size=(2, size))
    x = np.abs(a) * b + 0.5 * a + np.exp(a / 3) * rng.standard_t(8, size) / 3
    waits = rng.exponential(60 / np.exp(0.5 * x + 0.3 * a)), rng.uniform(2, 8, size)
    cohort = pd.DataFrame({"t": np.minimum(*waits), "d": np.less(*waits), "x": x, "a": a, "b": b})
    data = rs.draw.case_cohort("Surv(t, d)", cohort, size=400, seed=rng)
    return data.assign(x=data["x"].where(data["measured"]))


@pytest.mark.slow
def test_estimates_risks_and_tests_hold_their_level_under_a_wrong_working_model():
    rng, count, rows = np.random.default_rng(1), 600, []
    truth = np.array([0.5, 0.3, *np.exp(-np.array([5, 3]) / 60 * np.exp(0.8))])
    for _ in range(count):
        design = rs.design.case_cohort("subcohort")
        fit = rs.augmented_cox("Surv(t, d) ~ x + a", planted(rng), design=design, auxiliary="b")
        risks = pd.concat(fit.survival({"x": 1, "a": 1}, [5], start=start) for start in (None, 2))
        table = pd.concat([fit.summary(), risks.rename(columns={"survival": "estimate"})])
        covers = (table["lower"] < truth) & (truth < table["upper"])
        rows.append([*(table["estimate"] - truth), *covers, fit.ph_test()["p"].iloc[-1] > 0.05])
    errors, held = np.split(np.array(rows), [4], axis=1)
    print(errors.mean(axis=0) / errors.std(axis=0), held.mean(axis=0))
    assert (np.abs(errors.mean(axis=0)) < errors.std(axis=0) / 4).all()
    np.testing.assert_allclose(held.mean(axis=0), 0.95, atol=3 * np.sqrt(0.95 * 0.05 / count))
