"""What a term learns from a whole column is the cohort's, whatever else is blank or split."""

import numpy as np
import pandas as pd
import pytest
from support import answers, assert_same_fit, split

import riskset as rs

LEFT = "Surv(entry, time, event) ~ "
SUBCOHORT = rs.design.case_cohort("sub")
LEARNERS = "quantile_groups(x, 3) + ns(family, df=2) + I(id > id.median()) + scale(centre)"

pytestmark = pytest.mark.filterwarnings("ignore:Dropped")


def learnt(fit):
    memory = fit._coding.memory
    numbers = [cuts.points for _, cuts in sorted(memory.cuts.items())]
    for _, found in sorted(memory.found.items()):
        numbers += list(found.values()) if isinstance(found, dict) else [found]
    return np.hstack(numbers).astype(float)


def with_blanks(cohort):
    return cohort.assign(w=cohort["w"].mask((cohort["x"] > 0.5) & (cohort["id"] % 2 == 0)))


@pytest.mark.parametrize("r", answers("blank_terms"), ids=lambda r: r["terms"])
def test_knots_and_scales_come_before_rows_are_dropped_as_in_r(cohort, r):
    summary = rs.cox(LEFT + r["terms"], with_blanks(cohort)).summary()
    np.testing.assert_allclose(summary[["estimate", "se"]].T, [r["estimate"], r["se"]], rtol=1e-5)


@pytest.mark.parametrize(
    "term",
    [
        "scale(x)",
        "center(x)",
        "standardize(x)",
        "scale(x, center=False)",
        "scale(x, 1, 2)",
        "I((x - x.mean()) / x.std())",
        "I(x / np.std(x) - np.nanmean(x))",
        "I(x / x.var(ddof=0) - x[z == 1].mean())",
        "I(x / x.sum() * x.count())",
        "I(x > x.median())",
        "x.clip(x.quantile(0.1), np.percentile(x, q=90))",
        "np.digitize(x, x.quantile([0.3, 0.6]))",
        "I(x / x.max())",
    ],
)
def test_a_weight_of_three_is_three_people(cohort, term):
    cohort["x"] = cohort["x"].round(1)  # so that no quantile lies between two values
    cohort["n"] = 1 + 2 * (cohort["x"] > 0)
    weighted = rs.cox(LEFT + term, cohort, weights="n")
    repeated = rs.cox(LEFT + term, cohort.loc[cohort.index.repeat(cohort["n"])])
    np.testing.assert_allclose(*(fit._coding.people(cohort).x for fit in (weighted, repeated)))


@pytest.mark.parametrize(
    "fit",
    [
        lambda f, d: rs.cox(f, d, design=SUBCOHORT),
        lambda f, d: rs.case_cohort(f, d, subcohort="sub"),
        lambda f, d: rs.augmented_cox(f, d, design=SUBCOHORT),
        lambda f, d: rs.imputed_cox(f, d, imputations=2, seed=1),
    ],
)
def test_scale_is_the_cohorts_sd_and_not_the_samples(cohort, fit):
    weight = SUBCOHORT.weights(cohort, LEFT + "x")
    mean = np.average(cohort["x"], weights=weight)
    sd = np.sqrt(weight @ (cohort["x"] - mean) ** 2 / (len(cohort) - 1))
    study = cohort.assign(x=cohort["x"].where(weight > 0))
    assert study["x"].mean() != pytest.approx(mean)
    assert study["x"].std() != pytest.approx(sd)
    state = fit(LEFT + "scale(x) + z", study)._coding.memory.found["scale(x)"]
    assert (state["center"], state["scale"]) == pytest.approx((mean, sd))


def test_scale_agrees_with_a_scan(cohort):
    found = rs.scan(LEFT + "z", cohort, exposures=["x"], design=SUBCOHORT, progress=False)
    fit = rs.cox(LEFT + "scale(x) + z", cohort, design=SUBCOHORT)
    assert fit.summary()["estimate"].iloc[0] == pytest.approx(found.summary()["estimate"].item())


def test_weights_that_add_up_to_one_give_an_sd_too(cohort):
    fit = rs.cox(LEFT + "scale(x)", cohort.assign(share=1 / len(cohort)), weights="share")
    assert fit._coding.memory.found["scale(x)"]["scale"] == pytest.approx(cohort["x"].std())


@pytest.mark.parametrize(
    "fit",
    [
        lambda terms, d: rs.cox(LEFT + terms, d),
        lambda terms, d: rs.cox(LEFT + terms, split(d, 4), id="id"),
        lambda terms, d: rs.cox(LEFT + terms, d.assign(n=d["z"] + 1), weights="n"),
        lambda terms, d: rs.cox(LEFT + terms, d, design=SUBCOHORT),
        lambda terms, d: rs.case_cohort(LEFT + terms, d, subcohort="sub"),
        lambda terms, d: rs.fine_gray("Surv(time, event) ~ " + terms, d, design=SUBCOHORT),
        lambda terms, d: rs.weibull("Surv(time, event) ~ " + terms, d),
        lambda terms, d: rs.conditional_logistic(f"event ~ strata(group) + {terms}", d),
    ],
)
def test_other_columns_blanks_change_nothing_that_is_learnt(cohort, fit):
    data = with_blanks(cohort).assign(x=cohort["x"].mask(cohort["id"] % 11 == 0))
    alone, adjusted = (learnt(fit(terms, data)) for terms in (LEARNERS, LEARNERS + " + w"))
    np.testing.assert_allclose(adjusted, alone)


def test_nor_do_they_change_what_fills_a_blank(cohort):
    data = with_blanks(cohort).assign(x=cohort["x"].mask(cohort["id"] % 11 == 0))
    fit = rs.cox(LEFT + "x.fillna(x.median()) + w", data)
    assert learnt(fit) == pytest.approx([data["x"].median()])


@pytest.mark.parametrize("design", [None, SUBCOHORT])
def test_splitting_follow_up_changes_nothing_that_is_learnt(cohort, design):
    rows = split(cohort, np.where(cohort["x"] > 0, 4, 0))
    assert_same_fit(*(rs.cox(LEFT + LEARNERS, d, id="id", design=design) for d in (cohort, rows)))
    rows["x"] += rows["entry"] == 4  # which now changes with time
    more = split(rows, 6)
    assert_same_fit(*(rs.cox(LEFT + LEARNERS, d, id="id", design=design) for d in (rows, more)))


def test_a_mean_of_split_rows_needs_to_know_the_people(cohort):
    with pytest.raises(rs.DataError, match='Pass id="id"'):
        rs.cox(LEFT + "scale(x)", split(cohort, 4))


@pytest.mark.parametrize(
    "term",
    [
        "x.rank()",
        "I(x - x.skew())",
        "I(x - x.groupby(z).transform('mean'))",
        "I(x - z.map(x.groupby(z).mean()))",
        "I(x > x.quantile(0.5, interpolation='lower'))",
    ],
)
def test_what_cannot_be_weighted_is_refused_under_a_design(cohort, term):
    assert rs.cox(LEFT + term, cohort).converged
    with pytest.raises(rs.DataError, match="not the cohort's people.*compute it as a column"):
        rs.cox(LEFT + term, cohort, design=SUBCOHORT)


def test_a_weighted_summary_cannot_choose_the_rows(cohort):
    with pytest.raises(rs.DataError, match="drops rows by a summary.*design.subset"):
        rs.cox(LEFT + "x.where(x < x.quantile(0.9))", cohort, design=SUBCOHORT)
    assert rs.cox(LEFT + "x", cohort, design=SUBCOHORT.subset("x < 1.3")).converged


def test_a_value_in_a_dropped_row_cannot_spoil_a_scale(cohort):
    data = pd.concat([cohort, cohort.head(1).assign(w=0, x=np.nan)], ignore_index=True)
    assert_same_fit(*(rs.cox(LEFT + "scale(log(w)) + x", d) for d in (data, cohort)))
