"""One label in two spellings is refused, and labels that only look alike are not."""

import itertools

import numpy as np
import pandas as pd
import pytest

import riskset as rs
from riskset.formula.labels import respellings


@pytest.mark.parametrize(
    "pair",
    [
        ("female", "Female"),
        ("female", "female."),
        ("female", " female\u00a0"),
        ("female", '"female"'),
        ("female", "\ufefffemale"),
        ("F", "f"),
        ("non-smoker", "Non smoker"),
        ("non_smoker", "nonsmoker"),
        ("don't know", "Don’t know"),
        ("U.S.", "US"),
        ("Malmö", "Malmo"),
        ("Malmö", "Malmo\u0308"),
        ("stage 1", "Stage1"),
        ("II", "ii"),
        ("40-49", "40 – 49"),
        ("<5", "< 5"),
        ("A+", "a +"),
        ("AA", "aa"),
        (1, "1"),
    ],
)
def test_two_spellings_are_found(pair):
    assert respellings([*pair, "other"]) == [list(pair)]


@pytest.mark.parametrize(
    "labels",
    [
        ["A+", "A-", "A", "AB", "A/B"],
        ["<5", ">5", "5", "≤5", "-5", ".5", "5+", "5%"],
        ["1.0", "10", "1,0", "1-0", "1 0", "1/0"],
        ["AA", "Aa", "aa", "unknown"],
        ["A/A", "A/a", "a/a"],
        ["AABB", "AaBb", "aaBb"],
        ["AA", "aa"],
        ["A", "a"],
        ["I", "II", "I-II", "III", "Stage I/II", "Stage III"],
        ["ER+/PR-", "ER-/PR+", "ER-/PR-", "ER+/PR+"],
        ["+/+", "+/-", "-/-", "-", ".", "?"],
        ["day -1", "day 1"],
        ["か", "が", "мой", "мои"],
        ["".join(code) for code in itertools.product("abcABC12", repeat=2)],
    ],
)
def test_honest_labels_are_left_alone(labels):
    assert respellings(labels) == []


@pytest.mark.parametrize("kind", [object, "category"])
@pytest.mark.parametrize(
    ("fit", "terms"),
    [
        (rs.cox, "sex"),
        (rs.cox, "C(sex)"),
        (rs.cox, "I(sex == 'female')"),
        (rs.cox, "sex.isin(['female'])"),
        (rs.cox, "x + strata(sex, z)"),
        (rs.kaplan_meier, "sex"),
    ],
)
def test_one_stray_cell_is_named_and_the_remedy_works(cohort, fit, terms, kind):
    cohort["sex"] = np.where(cohort["id"] % 2, "female", "male")
    cohort.loc[6, "sex"] = "Female"
    formula = f"Surv(time, event) ~ {terms}"
    with pytest.raises(rs.DataError, match="both 'female' and 'Female'.* in row 6. "):
        fit(formula, cohort.astype({"sex": kind}))
    fit(formula, cohort.assign(sex=cohort["sex"].replace("Female", "female")))


def test_an_event_with_a_stray_spelling_is_not_taken_for_censoring(cohort):
    cohort["status"] = np.where(cohort["event"], "dead", "alive")
    cohort.loc[0, "status"] = "dead."
    with pytest.raises(rs.DataError, match=r"both 'dead' and 'dead\.'"):
        rs.cox("Surv(time, status == 'dead') ~ x", cohort)
    both = rs.cox("Surv(time, status.isin(['dead', 'dead.'])) ~ x", cohort)
    assert both.events == cohort["event"].sum()


def test_declared_levels_are_taken_at_their_word(cohort):
    cohort["town"] = np.where(cohort["z"], "Habo", "Håbo")
    assert rs.cox("Surv(time, event) ~ C(town, levels=['Habo', 'Håbo'])", cohort).converged
    cohort["status"] = pd.Categorical(["dead"] * len(cohort), ["alive", "dead"])
    assert rs.cox("Surv(time, status != 'alive') ~ x", cohort).events == len(cohort)
