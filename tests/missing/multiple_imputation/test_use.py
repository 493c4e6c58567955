"""What `imputed_cox` gives, and what it makes of users' tables."""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import assert_same_fit, load, split

import riskset as rs
from riskset.missing.multiple_imputation import diagnostics

FORMULA = "Surv(time, event) ~ x + group"
PERSON = {"x": 0.5, "group": "b"}


def study():
    data = load()
    return data.assign(x=data["x"].where((data["sub"] == 1) | (data["event"] == 1)))


def impute(data, formula=FORMULA, **arguments):
    return rs.imputed_cox(formula, data, **{"imputations": 3, "seed": 1} | arguments)


@cache
def usual():
    return impute(study())


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_with_no_blanks_it_is_cox(cohort, ties):
    formula = "Surv(entry_tied, time_tied, event) ~ x * group + strata(z) + offset(log(w))"
    fit, plain = impute(cohort, formula, ties=ties), rs.cox(formula, cohort, ties=ties)
    pd.testing.assert_frame_equal(fit.summary()[plain.summary().columns], plain.summary())
    pd.testing.assert_frame_equal(fit.wald_tests().iloc[:, :3], plain.wald_tests())
    at = PERSON | {"z": 1, "w": 2}
    pd.testing.assert_frame_equal(fit.survival(at, [0, 5, 9]), plain.survival(at, [0, 5, 9]))
    assert "No blanks to impute" in repr(fit)


def test_it_pools_cox_fits_to_the_completed_cohorts():
    fit = usual()
    each = [rs.cox(FORMULA, fit.completed(k)) for k in range(3)]
    estimates, errors = (np.array([f.summary()[c] for f in each]) for c in ("estimate", "se"))
    total = (errors**2).mean(axis=0) + 4 / 3 * estimates.var(axis=0, ddof=1)
    np.testing.assert_allclose(fit.summary()["estimate"], estimates.mean(axis=0))
    np.testing.assert_allclose(fit.summary()["se"] ** 2, total)
    np.testing.assert_allclose(np.diag(fit.covariance), total)
    assert fit.wald_tests().loc["x", "p"] == pytest.approx(fit.summary().loc["x", "p"])
    hazards = [-np.log(f.survival(PERSON, [5])["survival"].item()) for f in each]
    pooled = fit.survival(PERSON, [5])["survival"].item()
    assert np.log(-np.log(pooled)) == pytest.approx(np.log(hazards).mean())


def test_measured_values_stay_and_blanks_take_measured_values():
    measured, filled = study()["x"].dropna(), usual().completed(2)["x"]
    pd.testing.assert_series_equal(filled[measured.index], measured)
    assert filled.isin(measured).all()
    assert usual().blanks == {"x": 400 - len(measured)}
    assert usual().converged
    with pytest.raises(rs.DataError, match="from 0 to 2"):
        usual().completed(3)


def test_a_fit_can_be_repeated_from_the_seed_that_it_drew():
    fit = impute(study(), seed=None)
    assert_same_fit(impute(study(), seed=fit.seed), fit, 0)
    assert not fit.summary().equals(usual().summary())


def test_index_origin_units_and_kind_of_table():
    data = study().set_index(np.arange(400) % 3)
    data = data.assign(time=data["time"] * 365.25, x=(data["x"] + 1e6) * 1e-6)
    data["group"] = data["group"].astype(pd.CategoricalDtype(["none", "a", "b", "c"]))
    copy = data.copy()
    moved = impute(data).summary()[["estimate", "se"]].mul([1e-6, 1, 1], axis=0)
    np.testing.assert_allclose(moved, usual().summary()[["estimate", "se"]], rtol=1e-5)
    pd.testing.assert_frame_equal(data, copy)
    assert_same_fit(impute(pl.DataFrame(study().to_dict("list"))), usual())
    renamed = study().rename(columns={"x": "µg per l."})
    assert_same_fit(impute(renamed, "Surv(time, event) ~ `µg per l.` + group"), usual())


def assert_as_near_as_another_seed(*fits):
    a, b = (fit.summary() for fit in fits)
    assert ((a["estimate"] - b["estimate"]).abs() < 4 * np.hypot(a["mc_se"], b["mc_se"])).all()


def test_shuffled_rows():
    shuffled = study().sample(frac=1, random_state=1)
    assert_as_near_as_another_seed(*(impute(d, imputations=20) for d in (study(), shuffled)))


def test_split_follow_up_is_imputed_once_for_each_person():
    formula, pieces = "Surv(entry, time, event) ~ x + group", split(study(), 4)
    whole, fit = (impute(d, formula, id="id", imputations=20) for d in (study(), pieces))
    assert_as_near_as_another_seed(whole, fit)
    assert (fit.completed().groupby("id")["x"].nunique() == 1).all()
    assert fit.blanks == whole.blanks
    pieces.loc[pieces["id"].duplicated(), "x"] = np.nan
    with pytest.raises(rs.DataError, match="'x' changes within a person"):
        impute(pieces, formula, id="id")


def test_blanks_in_a_cheap_factor_cost_nobody_but_a_blank_outcome_does():
    data = study()
    data.loc[:29, "group"] = None
    data.loc[399, "time"] = np.nan
    with pytest.warns(rs.DataWarning, match="Dropped 1 row.*1 in 'time'"):
        fit = impute(data, auxiliary=["w", "z"])
    assert (fit.people, fit.blanks["group"]) == (399, 30)
    assert set(fit.completed()["group"]) == {"a", "b", "c"}


def test_cox_points_here_only_for_what_can_be_imputed(cohort):
    some = cohort.assign(x=cohort["x"].mask(cohort["id"] % 5 == 0))
    with pytest.warns(rs.DataWarning, match="in 'x'. To keep .* use imputed_cox.$"):
        rs.cox(FORMULA, some)
    with pytest.warns(rs.DataWarning, match="in 'x'.$"):
        rs.cox(FORMULA, some, weights="w")
    with pytest.warns(rs.DataWarning, match="1 in 'time'.$"):
        rs.cox(FORMULA, cohort.assign(time=cohort["time"].mask(cohort["id"] == 1)))


def test_a_blank_that_the_formula_fills_is_not_imputed():
    formula = "Surv(time, event) ~ I(x.fillna(0)) + group"
    assert_same_fit(impute(study(), formula), rs.cox(formula, study()))


def test_a_term_may_read_an_imputed_column_with_another():
    fit = impute(study(), "Surv(time, event) ~ I(x / w)")
    each = [rs.cox(fit.formula, fit.completed(k)).summary()["estimate"] for k in range(3)]
    np.testing.assert_allclose(fit.summary()["estimate"], np.mean(each))


def test_a_separating_covariate_is_named():
    data = study().assign(safe=lambda d: (d["event"] == 0) & (d["id"] % 4 == 0))
    with pytest.warns(rs.ConvergenceWarning, match="No finite estimate for 'safe"):
        fit = impute(data, FORMULA + " + safe")
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)


def test_a_chain_that_has_not_mixed_is_refused(monkeypatch):
    monkeypatch.setattr(diagnostics, "_FIRST_SPACING", 1)
    monkeypatch.setattr(diagnostics, "_WIDEST_SPACING", 1)
    data = load().assign(x=lambda d: d["x"].where(d["id"] <= 40))
    with pytest.raises(rs.DataError, match="have not mixed.*'x'"):
        impute(data, imputations=50)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({"x": np.nan}, {}, "'x' is blank for everyone"),
        ({"x": None}, {}, "'x' is blank for everyone"),
        ({"x": lambda d: d["w"].where(d["id"] < 8)}, {}, "'x' is measured in only 7 rows"),
        ({"x": lambda d: d["x"].where(d["event"] == 1)}, {}, "'x' is measured in 0 non-cases"),
        ({"x": lambda d: d["x"].where(d["event"] == 0)}, {}, "'x' is measured in 0 cases"),
        ({"x": lambda d: d["x"] * 0}, {}, "'x' is constant"),
        ({"x": lambda d: d["x"].astype(object).mask(d["id"] == 1, "<0.05")}, {}, "<0.05"),
        ({"x": lambda d: d["x"].mask(d["id"] == 1, np.inf)}, {}, "'x'"),
        ({"w": lambda d: d["w"].mask(d["id"] == 1)}, {"auxiliary": "w"}, "auxiliary.*'w'"),
        ({}, {"auxiliary": "event"}, "'event' is the outcome"),
        ({}, {"auxiliary": "log(time)"}, "uses the exit time"),
        ({}, {"auxiliary": "absent"}, "absent"),
        ({}, {"imputations": 1}, "imputations"),
        ({}, {"imputations": 10**10}, "fewer imputations"),
        ({"event": lambda d: d["event"] + 1}, {}, "event == 2"),
        ({"event": 0}, {}, "[Nn]o events"),
        ({"time": lambda d: d["time"].mask(d["id"] == 3, -1)}, {}, "row 2"),
        ({}, {"formula": FORMULA + " + z + I(2 * z)"}, "collinear"),
        ({}, {"formula": "Surv(time, event) ~ z + strata(x)"}, "stratum 'x' is missing"),
        (
            {"x": lambda d: d["x"].mask(d["group"] == "c")},
            {"formula": "Surv(time, event) ~ x * group"},
            "would rest on imputed values alone",
        ),
    ],
)
def test_what_is_refused(change, arguments, message):
    with pytest.raises(rs.DataError, match=message):
        impute(study().assign(**change), **arguments)


def test_an_unused_column_of_very_long_integers_changes_nothing(cohort):
    import polars as pl

    table = pl.from_pandas(cohort.assign(x=cohort["x"].mask(cohort["id"] % 9 == 0)))
    wide = table.with_columns(key=pl.col("id").cast(getattr(pl, "Int128", pl.Int64)))
    fits = [rs.imputed_cox("Surv(time, event) ~ x + z", t, seed=1) for t in (table, wide)]
    assert fits[0].summary().equals(fits[1].summary())
