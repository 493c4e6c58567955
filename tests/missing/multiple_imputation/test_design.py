"""Imputing the confounders of a design's sample, and weighting for its marker."""

import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import special
from support import assert_same_fit, load, split

import riskset as rs

FORMULA = "Surv(time, event) ~ x + w + group"
DESIGN = rs.design.case_cohort("sub")
PERSON = {"x": 0.5, "w": 2, "group": "b"}
DESIGNS = {
    "case-cohort": DESIGN,
    "stratified": rs.design.case_cohort("sub_z", strata="z"),
    "two-phase": rs.design.two_phase("measured", strata="event"),
    "subset": DESIGN.subset("x > -1"),
    "calibrated": DESIGN.calibrate("z + entry"),
    "another outcome": rs.design.case_cohort("sub", outcome="Surv(time, either)"),
}


def study(blanks=True):
    data = load()
    data["either"] = (data["event"] == 1) | (data["id"] % 9 == 0)
    data["measured"] = (data["sub"] == 1) | (data["event"] == 1)
    if not blanks:
        return data
    return data.assign(
        x=data["x"].where(data["measured"]),
        w=data["w"].mask(data["id"] % 7 == 0),
        group=data["group"].mask(data["id"] % 11 == 0),
    )


def impute(data, formula=FORMULA, **arguments):
    return rs.imputed_cox(
        formula, data, **{"design": DESIGN, "imputations": 3, "seed": 1} | arguments
    )


@cache
def usual():
    return impute(study())


@pytest.mark.parametrize("name", DESIGNS)
def test_with_no_blanks_in_the_sample_it_is_the_weighted_fit(name):
    formula = "Surv(entry_tied, time_tied, event) ~ scale(x) + group + strata(z) + offset(log(w))"
    data, design = study(blanks=False), DESIGNS[name]
    data["x"] = data["x"].where(data["either"] | (data["sub"] + data["sub_z"] > 0))
    fit, plain = impute(data, formula, design=design), rs.cox(formula, data, design=design)
    pd.testing.assert_frame_equal(fit.summary()[plain.summary().columns], plain.summary())
    at = PERSON | {"z": 1}
    pd.testing.assert_frame_equal(fit.survival(at, [5, 9]), plain.survival(at, [5, 9]))
    pd.testing.assert_frame_equal(fit.standardised_survival([9]), plain.standardised_survival([9]))


@pytest.mark.parametrize("name", ["case-cohort", "subset", "calibrated", "another outcome"])
def test_it_pools_weighted_fits_to_the_completed_samples(name):
    data, design = study().assign(x=load()["x"]), DESIGNS[name]
    fit, each = impute(data, design=design), []
    for k in range(3):
        completed = data.fillna(fit.completed(k))
        each.append(rs.cox(FORMULA, completed, design=design).summary())
    estimates, errors = (np.array([table[c] for table in each]) for c in ("estimate", "se"))
    total = (errors**2).mean(axis=0) + 4 / 3 * estimates.var(axis=0, ddof=1)
    np.testing.assert_allclose(fit.summary()["estimate"], estimates.mean(axis=0))
    np.testing.assert_allclose(fit.summary()["se"] ** 2, total)


def test_only_the_samples_blanks_are_imputed_and_it_says_so():
    data, fit = study(), usual()
    sample = data[data["measured"]]
    assert fit.blanks == sample[["w", "group"]].isna().sum().to_dict()
    assert fit.completed().index.equals(sample.index)
    assert (fit.people, fit.events) == (len(sample), sample["event"].sum())
    assert repr(DESIGN) in " ".join(repr(fit).split())
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)


def test_the_sample_alone_and_polars_give_the_same_fit():
    data = study()
    design = rs.design.case_cohort("sub", cohort_size=len(data))
    assert_same_fit(impute(data[data["measured"]], design=design), usual())
    assert_same_fit(impute(pl.from_pandas(data)), usual())
    with pytest.raises(rs.DataError, match="cohort_size"):
        impute(data[data["measured"]])


def test_split_follow_up_gives_the_same_fit():
    formula = FORMULA.replace("(time", "(entry, time").replace("w +", "scale(w) +")
    parts = impute(split(study(), 4.0), formula, id="id")
    assert_same_fit(parts, impute(study(), formula))


def test_a_lost_assay_is_imputed_and_a_blank_stratum_is_weighted_for():
    data = study()
    first = data.index[data["measured"]][:6]
    assert impute(data.assign(x=data["x"].drop(first))).blanks["x"] == 6
    with pytest.warns(rs.DataWarning, match="Dropped 6 rows.*'z'.*weighted up") as caught:
        fit = impute(data.assign(z=data["z"].drop(first)), FORMULA + " + strata(z)")
    assert fit.people == usual().people - 6
    assert "imputed_cox" not in str(caught[0].message)


def test_an_auxiliary_variable_need_be_known_only_in_the_sample():
    data = study()
    ours = impute(data.assign(entry=data["entry"].where(data["measured"])), auxiliary="entry")
    assert_same_fit(ours, impute(data, auxiliary="entry"))
    with pytest.raises(rs.DataError, match="auxiliary variable 'entry' is missing"):
        impute(data.assign(entry=data["entry"].mask(data["id"] < 20)), auxiliary="entry")


def test_cases_measured_for_another_disease_are_refused_as_by_cox():
    data = load("nwtco")
    kept = data["in.subcohort"] | (data["stage"] == 4)
    data["histol"] = data["histol"].where(kept)
    with pytest.raises(rs.DataError, match="not sampled for this event"):
        impute(data, "Surv(edrel, rel) ~ histol", design=rs.design.case_cohort("in.subcohort"))


def test_the_weighted_fit_names_this_one_and_cuts_where_it_does():
    formula = "Surv(time, event) ~ x + quantile_groups(w, 3)"
    with pytest.warns(rs.DataWarning, match="imputed_cox with design="):
        (cuts,) = rs.cox(formula, study(), design=DESIGN)._coding.notes()
    assert impute(study(), formula)._coding.notes() == [cuts]


MODEL, TRUTH = "Surv(time, event) ~ z + c + b", np.array([0.5, 0.8, 0.7])


def simulate(seed, size):
    """A case-cohort study, and the same with blanks that are commonest in cases with a high z."""
    rng = np.random.default_rng(seed)
    c = rng.normal(size=size)
    b = 1.0 * (rng.random(size) < special.expit(c / 2 - 0.5))
    z = 0.5 * c + 0.4 * b + 0.8 * rng.normal(size=size)
    time = rng.exponential(size=size) / (0.03 * np.exp(TRUTH @ [z, c, b]))
    end, sub = rng.uniform(0.3, 1.5, size), rng.permutation(size) < size / 10
    event = time < end
    whole = pd.DataFrame(
        {"time": np.minimum(time, end), "event": event, "sub": sub, "c": c, "b": b}
    )
    whole["z"] = np.where(sub | event, z, np.nan)
    chance = special.expit(-1.2 + event * z)
    return whole, whole.assign(**{n: whole[n].mask(rng.random(size) < chance) for n in "cb"})


def test_the_imputations_are_right_for_cases_and_for_the_others():
    whole, data = simulate(1, 30_000)
    fit, best = impute(data, MODEL, imputations=10), rs.cox(MODEL, whole, design=DESIGN).summary()
    with pytest.warns(rs.DataWarning, match="Dropped"):
        dropped = rs.cox(MODEL, data, design=DESIGN).summary()
    ours = fit.summary()
    lost = np.sqrt(ours["se"] ** 2 - best["se"] ** 2)  # the sd of the difference
    assert ((ours["estimate"] - best["estimate"]).abs() < 3 * lost).all()
    assert abs(dropped["estimate"] - best["estimate"])["z"] > 10 * lost["z"]
    imputed = sum(fit.completed(k)[["c", "b"]] for k in range(10)) / 10
    for name in "cb":
        error = (imputed[name] - whole[name])[data[name].isna()].dropna().groupby(whole["event"])
        assert (error.mean().abs() < 4 * error.sem()).all()


@pytest.mark.slow
def test_the_intervals_cover_about_as_often_as_those_of_the_sample_with_no_blanks():
    """Neither reaches 95%: with effects this strong, a few of the subcohort carry the sandwich."""
    tables = []
    for seed in range(200):
        whole, data = simulate(seed, 4000)
        with warnings.catch_warnings(action="ignore", category=rs.DataWarning):
            fits = rs.cox(MODEL, whole, design=DESIGN), impute(data, MODEL, imputations=10)
        tables.append([fit.summary()[["estimate", "se", "lower", "upper"]] for fit in fits])
    estimate, se, lower, upper = np.moveaxis(tables, 3, 0)
    best, ours = ((lower < TRUTH) & (upper > TRUTH)).mean(axis=0)
    np.testing.assert_allclose(ours, best, atol=2 * np.sqrt(0.95 * 0.05 / len(tables)))
    np.testing.assert_allclose(np.sqrt((se**2).mean(axis=0)), estimate.std(axis=0), rtol=0.15)
