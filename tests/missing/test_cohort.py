"""The methods that impute refuse a table that is not the whole cohort with its blanks."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import assert_same_fit, load, split
from survival import datasets

import riskset as rs
from riskset._book.validation.real_cohorts.cohorts import STUDIES
from riskset.data.histories import Histories
from riskset.data.table import Table
from riskset.formula.outcome import read_outcome
from riskset.formula.parsing import parse_survival
from riskset.missing.cohort import require_whole_cohort
from riskset.missing.missing_value_codes import refuse_unlike_the_sample
from riskset.missing.working_model import differs_between

FORMULA = STUDIES["flchain"].formula
DESIGN = rs.design.case_cohort("subcohort")
SMALL, SUB = "Surv(entry, time, event) ~ x + group", rs.design.case_cohort("sub")
short = pytest.mark.filterwarnings("ignore:The chains have not")


def bayes(formula, data, **arguments):
    expensive = formula.partition("~ ")[2].split()[0]
    quick = {"draws": 20, "warmup": 10, "chains": 1, "checks": False, "progress": False}
    return rs.bayes_case_cohort(formula, data, **{"expensive": expensive} | quick | arguments)


def imputed(formula, data, **arguments):
    return rs.imputed_cox(formula, data, imputations=2, seed=1, **arguments)


def augmented(formula, data, design=DESIGN, **arguments):
    return rs.augmented_cox(formula, data, design=design, **arguments)


@cache
def sample(name="flchain"):
    return STUDIES[name].sample(1)


def small():
    data = load()
    return data.assign(x=data["x"].where((data["sub"] == 1) | (data["event"] == 1)))


def test_with_its_blanks_the_sample_gives_the_cohorts_ratio():
    ours, whole = augmented(FORMULA, sample()), rs.cox(FORMULA, STUDIES["flchain"].cohort())
    gap = (ours.summary() - whole.summary())["estimate"].abs()
    assert (gap < 2 * ours.summary()["se"]).all()


@pytest.mark.parametrize("fit", [augmented, bayes, imputed])
@pytest.mark.parametrize(
    "filler",
    [
        lambda d: 0,
        lambda d: -9,
        lambda d: 999,
        lambda d: d["flc"].mean(),
        lambda d: d["flc"].median(),
        lambda d: d.groupby("sex", observed=True)["flc"].transform("mean"),
    ],
)
def test_a_filler_is_refused(fit, filler):
    data = sample().assign(flc=lambda d: d["flc"].fillna(filler(d)))
    data.loc[data.index[data["died"]][:3], "flc"] = np.nan  # so that something is blank
    hidden = ["measured"] if fit is augmented else ["measured", "subcohort"]
    with (
        warnings.catch_warnings(action="ignore"),
        pytest.raises(rs.DataError, match="flc.*blank"),
    ):
        fit(FORMULA, data.drop(columns=hidden))


@pytest.mark.parametrize("fit", [augmented, bayes, imputed])
@pytest.mark.parametrize("labels", [{0: 0, 1: 1, -1: 0}, {0: "no", 1: "yes", -1: "not done"}])
def test_a_filler_in_a_factor_is_refused(fit, labels):
    data = sample("nwtco").assign(unfavourable=lambda d: d["unfavourable"].fillna(-1).map(labels))
    with pytest.raises(rs.DataError, match="'unfavourable'.*blank"):
        fit(STUDIES["nwtco"].formula, data)


def test_the_design_exposes_predictions_and_fillers_wherever_they_enter():
    data = sample()
    predicted = data.assign(flc=data["flc"].fillna(1.5 + 0.5 * data["kidney"]))
    with pytest.raises(rs.DataError, match="'flc' varies little"):
        augmented(FORMULA, predicted)
    with pytest.raises(rs.DataError, match=r"fillna.* is 0.0 for 100%"):
        augmented(FORMULA.replace("flc", "I(flc.fillna(0))"), data)
    with pytest.raises(rs.DataError, match="'other' is 0.0 for 100%"):
        augmented(FORMULA, data.assign(other=data["flc"].fillna(0)), auxiliary="other")


def test_a_cohort_resampled_from_few_people_has_no_fillers():
    few = STUDIES["flchain"].cohort().sample(300, random_state=1)
    assert imputed(FORMULA, few.sample(20_000, replace=True, random_state=1)).converged


def test_a_real_heap_may_have_a_term_of_its_own():
    rng = np.random.default_rng(1)
    dose = rng.exponential(size=3000) * (rng.random(3000) < 0.5)
    died = rng.random(3000) < np.where(dose > 0, 0.2, 0.004)
    data = pd.DataFrame({"t": np.where(died, rng.random(3000), 1), "died": died, "dose": dose})
    with pytest.raises(rs.DataError, match=r"I\(dose == 0.0\)"):
        imputed("Surv(t, died) ~ dose", data)
    assert imputed("Surv(t, died) ~ dose + I(dose == 0.0)", data).converged


@pytest.mark.parametrize("fit", [bayes, imputed])
@pytest.mark.parametrize(
    "marked",
    [
        lambda d: d.rename(columns={"subcohort": "k"}),
        lambda d: d.assign(k=d.pop("subcohort").map({True: "Yes", False: "No"})),
        lambda d: d.assign(k=np.where(d.pop("subcohort"), "subcohort", "case")),
        lambda d: d.assign(subcohort=2 - d["subcohort"]),
        lambda d: d.assign(k=np.where(d["died"], 1, 16.3)).drop(columns="subcohort"),
        lambda d: d.assign(died=d["died"] & (d["years"] < 2)),
        lambda d: d.assign(flc=d["flc"].mask(d.index % 20 == 0), notes=[[]] * len(d)),
        lambda d: pl.DataFrame(d.astype({"sex": str}).to_dict("list")),
    ],
)
def test_the_sample_alone_is_refused(fit, marked):
    with pytest.raises(rs.DataError, match="seems to be a sample and not the whole cohort"):
        fit(FORMULA, marked(sample().query("measured").copy()))


def test_matched_sets_alone_are_refused():
    sets = rs.draw.nested_case_control(FORMULA, STUDIES["flchain"].cohort(), controls=2, seed=1)
    with pytest.raises(rs.DataError, match="numbers matched sets"):
        imputed(FORMULA, sets)


def test_a_design_cannot_pass_the_sample_off_as_the_cohort():
    alone = sample().query("measured")
    with pytest.raises(rs.DataError, match="sample"):
        augmented(FORMULA, alone, rs.design.two_phase("measured", strata="died"))
    unmarked = alone.drop(columns="subcohort").assign(k=~alone["died"] | alone["subcohort"])
    with pytest.raises(rs.DataError, match="sample"):
        bayes(FORMULA, unmarked, design=rs.design.case_cohort("k", cohort_size=len(sample())))


@short
def test_bayes_needs_blanks_or_a_design_that_measures_everyone():
    data = load().assign(everyone=1)
    with pytest.raises(rs.DataError, match="Nobody is blank in 'x'.*two_phase"):
        bayes(SMALL, data)
    with pytest.raises(rs.DataError, match="Nobody is blank"):
        bayes(SMALL, data, design=SUB)
    assert bayes(SMALL, data, design=rs.design.two_phase("everyone")).measured == 400


@pytest.mark.parametrize("fit", [augmented, bayes, imputed])
def test_deleting_people_for_an_assayed_value_is_refused(fit):
    with pytest.raises(rs.DataError, match="subset"):
        fit(FORMULA, sample()[~(sample()["flc"] > 2)])


def test_bayes_does_not_drop_people_for_a_second_expensive_column():
    data = sample().assign(kidney=lambda d: d["kidney"].where(d["measured"]))
    with pytest.raises(rs.DataError, match="'kidney' depend on the outcome.*name it in expensive"):
        bayes(FORMULA, data)


def test_bayes_does_not_discard_the_values_that_decided_a_second_assay():
    data = small().assign(w=lambda d: d["w"].where(d["x"] > 0))
    formula = "Surv(time, event) ~ x + w"
    with pytest.raises(rs.DataError, match="'x' differs between.*Use imputed_cox"):
        bayes(formula, data, expensive=["x", "w"])
    assert imputed(formula, data).converged


@pytest.mark.parametrize(
    ("imputation", "limit"),
    [("normal", "imputation_models.MOST_SPREAD"), ("flexible", "flexible.posterior.WIDEST")],
)
def test_bayes_refuses_an_effect_beyond_its_quadrature(monkeypatch, imputation, limit):
    monkeypatch.setattr(f"riskset.bayes.{limit}", 0.01)
    with pytest.raises(rs.DataError, match="quadrature"):
        bayes(SMALL, small(), imputation=imputation, seed=1)


def test_many_strata_are_left_out_of_the_imputations_only_if_they_are_alike():
    data, formula = (
        small().assign(site=lambda d: d["id"] % 101),
        "Surv(time, event) ~ x + strata(site)",
    )
    assert imputed(formula, data).converged
    data["x"] += 2 * np.random.default_rng(1).normal(size=101)[data["site"]]
    with pytest.raises(rs.DataError, match="'x' differs between the strata"):
        imputed(formula, data)
    data["usual"] = data.groupby("site")["x"].transform("mean").fillna(0)
    assert imputed(formula, data, auxiliary="usual").converged


@short
@pytest.mark.parametrize(
    "fit",
    [
        imputed,
        lambda formula, data: augmented(formula, data, SUB),
        lambda formula, data: bayes(formula, data, imputation="flexible"),
    ],
)
def test_strata_may_absorb_a_main_effect(fit):
    data = small().assign(
        country=lambda d: np.where(d["id"] % 4 < 2, "A", "B"), site=lambda d: d["id"] % 4
    )
    names = fit("Surv(time, event) ~ x * country + strata(site)", data).summary().index
    assert names.tolist() == ["x", "x:country[T.B]"]


def test_fits_in_threads_leave_later_warnings_alone():
    data, before = small(), list(warnings.filters)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda _: augmented(SMALL, data, SUB), range(16)))
    assert warnings.filters == before
    with pytest.raises(rs.DataWarning):  # as the suite's own filter makes it
        rs.cox(SMALL, load().assign(x=lambda d: d["x"].mask(d["id"] == 1)))


@pytest.mark.parametrize("kind", ["case-cohort", "two-phase"])
def test_splitting_shuffling_and_retyping_change_no_augmented_fit(kind):
    rng, data, design = np.random.default_rng(1), small(), SUB
    if kind == "two-phase":  # in which cases are imputed too
        data = load().assign(sub=rng.random(400) < 0.6, case=lambda d: d["event"])
        data["x"], design = data["x"].where(data["sub"]), rs.design.two_phase("sub", strata="case")
    rows = split(split(data, rng.uniform(0, 9, 400)), 4.0).sample(frac=1, random_state=rng)
    rows = rows.astype({"id": str, "event": bool, "group": "category", "x": "Float64"})
    whole, parts = augmented(SMALL, data, design), augmented(SMALL, rows, design, id="id")
    assert_same_fit(parts, whole)
    at = {"x": 1, "group": "b"}, [3, 6]
    pd.testing.assert_frame_equal(parts.survival(*at), whole.survival(*at))
    with pytest.raises(rs.DataError, match='id="id"'):
        augmented(SMALL, rows, design)


@short
def test_a_blank_in_one_row_does_not_cut_a_bayesian_fits_follow_up():
    rows = split(small(), 4.0)
    rows["group"] = rows["group"].mask(rows["id"].duplicated() & (rows["id"] < 20))
    with pytest.raises(rs.DataError, match="'group' changes within a person"):
        bayes(SMALL, rows, id="id")


def test_a_subset_known_for_everyone_is_augmented():
    study, data, design = STUDIES["rotterdam"], sample("rotterdam"), DESIGN.subset("decade > 5")
    whole = rs.cox(study.formula, study.cohort().query("decade > 5"), robust=True)
    fit = augmented(study.formula, data, design)
    table = fit.summary()
    assert ((table - whole.summary())["estimate"].abs() < 2 * table["se"]).all()
    assert (table["se"] < 0.9 * fit.weighted.summary()["se"]).iloc[1:].all()
    with pytest.warns(rs.DataWarning, match="No covariate is blank"):
        known = augmented(study.formula, data.assign(log_pgr=study.cohort()["log_pgr"]), design)
    assert_same_fit(known, whole, 1e-6)


@pytest.mark.slow
def test_an_augmented_subset_is_centred_and_covers():
    study, rng, rows = STUDIES["rotterdam"], np.random.default_rng(1), []
    truth = rs.cox(study.formula, study.cohort().query("decade > 5")).summary()["estimate"]
    for _ in range(count := 300):
        data = study.sample(rng, study.resample(rng))
        table = augmented(study.formula, data, DESIGN.subset("decade > 5")).summary()
        rows.append(
            [table["estimate"] - truth, (table["lower"] < truth) & (truth < table["upper"])]
        )
    errors, covers = np.array(rows).swapaxes(0, 1)
    print(errors.mean(axis=0) / errors.std(axis=0), covers.mean(axis=0))
    assert (np.abs(errors.mean(axis=0)) < errors.std(axis=0) / 4).all()
    np.testing.assert_allclose(covers.mean(axis=0), 0.95, atol=3 * np.sqrt(0.95 * 0.05 / count))


def test_a_subset_of_an_assayed_value_gets_the_weighted_fit():
    design = DESIGN.subset("flc < 2.5")
    with pytest.warns(rs.DataWarning, match="The subset needs 'flc'"):
        fit = augmented(FORMULA, sample(), design)
    assert_same_fit(fit, rs.cox(FORMULA, sample(), design=design))
    with pytest.raises(rs.DataError, match="use cox with this design"):
        bayes(FORMULA, sample(), design=design)


def test_a_level_that_many_have_and_nobody_sampled_leaves_the_weighted_fit():
    data = small()
    data.loc[data.index[data["x"].isna()][:40], "group"] = "unknown"
    with pytest.warns(rs.DataWarning, match="no estimate.*The result is the weighted fit"):
        assert not augmented(SMALL, data, SUB).augmented


PUBLIC = {  # the time, the event, and other events that the table records
    "colon": ("time", "status", []),
    "flchain": ("futime", "death", []),
    "gbsg": ("rfstime", "status", []),
    "lung": ("time", "status", []),
    "mgus2": ("ptime", "pstat", ["death"]),
    "nafld1": ("futime", "status", []),
    "nwtco": ("edrel", "rel", []),
    "pbc": ("time", "status", []),
    "rotterdam": ("rtime", "recur", ["death"]),
    "veteran": ("time", "status", []),
}


@cache
def public(name):
    """A cohort with all its columns, and with others that people make from the outcome."""
    time, event, others = PUBLIC[name]
    data = pd.DataFrame(getattr(datasets, f"load_{name}")())
    covariates = [c for c in data if c not in (time, event, *others, "chapter", "dtime", "futime")]
    first = data[event] == data[event].max()
    either = first | data[others].any(axis=1)
    made = {"censored": ~either, "any_event": either, "first": first, "no_first": ~first}
    made |= {"alive": 1 - data["death"]} if others else {}
    return data.assign(t=data[time], **made), covariates


def refusals(name, rng):
    """Any refusal of an honest case-cohort study of some of a public cohort."""
    data, covariates = public(name)
    data = data.sample(min(len(data), rng.integers(200, 4000)), random_state=rng, ignore_index=True)
    formula = parse_survival(
        f"Surv(t, {rng.choice(['first', 'any_event'])}) ~ "
        + " + ".join(f"`{c}`" for c in covariates)
    )
    case, fraction = data[formula.event.text].to_numpy(), rng.uniform(0.1, 0.5)
    member, marker = rng.random(len(data)) < fraction, rng.choice(covariates)
    data = data.assign(subcohort=member, measured=member | case)
    data[marker] = data[marker].where(
        data["measured"] if rng.random() < 0.5 else member | (rng.random(len(data)) < 0.7)
    )
    table = Table.of(data, formula.columns)
    weight = np.where(case, 1, member * (~case).sum() / max((member & ~case).sum(), 1))
    try:
        histories = Histories.of_rows(read_outcome(formula, table))
        require_whole_cohort(data, table, histories, formula.right.covariates)
        refuse_unlike_the_sample(formula.right.covariates, table, weight, [marker])
    except rs.DataError as error:
        return [f"{name}: {error}"]
    return []


@pytest.mark.parametrize("name", ["mgus2", "rotterdam", "flchain", "pbc"])
def test_honest_columns_made_from_the_outcome_are_not_taken_for_a_subcohort(name):
    rng = np.random.default_rng(1)
    assert not [message for _ in range(4) for message in refusals(name, rng)]


def test_a_cohort_with_its_unmeasured_may_call_its_survivors_anything():
    data = public("mgus2")[0].rename(columns={"alive": "k"})
    data["mspike"] = data["mspike"].where(data["any_event"] | (data.index % 2 == 0))
    assert imputed("Surv(t, any_event) ~ mspike + age", data).converged


@pytest.mark.slow
def test_honest_studies_are_seldom_refused():
    rng = np.random.default_rng(1)
    refused = [message for name in PUBLIC for _ in range(500) for message in refusals(name, rng)]
    print(len(refused), *refused[:20], sep="\n")
    assert len(refused) < 5


@pytest.mark.slow
def test_groups_drawn_at_random_seldom_differ():
    rng, cohort, found = np.random.default_rng(1), STUDIES["flchain"].cohort(), 0
    y, x = cohort["flc"].rank().to_numpy(), cohort[["kidney", "decade"]].assign(one=1).to_numpy()
    for groups in 5000 * [2, 150]:
        rows = rng.choice(len(y), rng.integers(100, 1000), replace=False)
        found += differs_between(rng.integers(groups, size=len(rows)), y[rows], x[rows])
    print(found)
    assert found < 10


def test_a_bayesian_fit_refuses_a_sample_drawn_for_another_outcome():
    data = load().assign(other=lambda d: d["id"] % 4 == 0)
    data["x"] = data["x"].where((data["sub"] == 1) | data["other"])
    design = rs.design.case_cohort("sub", outcome="Surv(time, other)")
    with pytest.raises(rs.DataError, match="cases of another outcome.*augmented_cox"):
        bayes(SMALL, data, design=design)
    assert augmented(SMALL, data, design).augmented


@pytest.mark.parametrize("auxiliary", ["death", "C(status)", "last_seen"])
def test_a_record_of_the_follow_up_is_not_a_filler(auxiliary):
    rng = np.random.default_rng(1)
    x, times = rng.normal(size=1500), rng.exponential(3, (2, 1500))
    t = np.minimum(times.min(axis=0), 1)
    ill, died = times == t
    data = pd.DataFrame({"t": t, "ill": ill, "died": died, "status": ill + 2 * died})
    data["death"] = died | (ill & (rng.random(1500) < 0.5))
    data["last_seen"] = np.where(ill, rng.uniform(t, 1), t)
    data["x"] = np.where(died | (rng.random(1500) < 0.4), x, np.nan)
    assert imputed("Surv(t, died) ~ x", data, auxiliary=auxiliary).converged
