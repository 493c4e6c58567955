"""Nothing that a report on a user's file hides can be worked out from the rest of it."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from _book.reproduce import intruder

import riskset as rs
from riskset._book.reproduce.own_data import messages
from riskset._book.reproduce.own_data.cell_suppression import CountedCells, ShownCounts
from riskset._book.reproduce.own_data.data_dictionary import vocabulary
from riskset._book.reproduce.own_data.disclosure_control import hide_small_counts
from riskset._book.reproduce.own_data.eligibility import ADMISSIONS
from riskset._book.reproduce.own_data.report import ON_DATA
from riskset._book.reproduce.stored import read_results
from riskset._book.studies.moba import analysis as moba
from riskset._book.studies.transplant.stand_in import FACTORS
from riskset._book.studies.tromso.analysis import survival
from riskset.data.errors import counted, held_warnings, listing

SIZES = {
    "transplant": (100, 1500),
    "moba": (40, 900),
    "tromso": (300, 6000),
    "tromso_survival": (400, 6000),
}
stand_in = functools.cache(rs.datasets.load)


def small_cohort(name, seed):
    """A sample of the stand-in, often with a few blanks."""
    rng = np.random.default_rng(seed)
    size = int(np.exp(rng.uniform(*np.log(SIZES[name]))))
    cohort = stand_in(ON_DATA[name][0]).sample(size, random_state=rng).reset_index(drop=True)
    optional = {"transplant": FACTORS, "moba": ("bmi", "albumin", "mother_age", "diabetes")}
    for column in optional.get(name, ()):
        blank = rng.choice(size, rng.choice([0, 0, 0, 1, 1, 2, 4, 7]), replace=False)
        cohort[column] = cohort[column].mask(cohort.index.isin(blank))
    return cohort


def unscreened(name, cohort):
    """An analysis's tables with no model fitted.

    The rules count the people afresh, so the stand-in's tables serve where only labels are read.
    """
    stored = read_results(name)
    if name == "tromso_survival":
        patients = survival.patients_by_row(cohort)
        return {
            "table2_3": survival.ages_at_death(cohort).reset_index(),
            "table2_4": survival.table2_4(patients).reset_index(),
            "table5_1": survival.table5_1(patients).reset_index(),
        }
    if name == "moba":
        means, counts = (table.reset_index() for table in moba.table3(cohort))
        models = {table: stored[table].head(0) for table in ("table4", "table5", "fecundability")}
        return {"table3_means": means, "table3_counts": counts, **models}
    if name == "tromso":
        tables = {t: stored[t] for t in ("table1_1", "table2_6", "anova", "tukey_months")}
        return tables | {"age_period": stored["age_period"].head(0)}
    return {table: stored[table] for table in stored.run["fixed_tables"]}


def screened(name, cohort, least=5):
    with held_warnings():
        study = ADMISSIONS[name](cohort, least)
        return hide_small_counts(name, study, unscreened(name, study.cohort))[0]


def attack(name, cohort, least=5, *, told=True):
    return getattr(intruder, name)(cohort, screened(name, cohort, least), least, told)


@pytest.mark.parametrize(("name", "seed"), list(itertools.product(SIZES, range(2))))
def test_no_hidden_count_can_be_worked_out(name, seed):
    assert attack(name, small_cohort(name, seed)).recovered() == []


@pytest.mark.slow
@pytest.mark.parametrize("name", SIZES)
def test_no_hidden_count_can_be_worked_out_in_many_small_cohorts(name):
    hidden = 0
    for seed in range(100):
        least = (5, 5, 3, 10)[seed % 4]
        try:
            reader = attack(name, small_cohort(name, seed), least, told=False)
        except rs.DataError:  # too small to be admitted
            continue
        assert reader.recovered() == [], seed
        hidden += len(reader.targets)
    assert hidden > 300


def test_one_blank_graft_does_not_follow_from_the_totals():
    cohort = stand_in("transplant").copy()
    cohort.loc[0, "graft"] = None
    tables = screened("transplant", cohort)
    assert intruder.transplant(cohort, tables, 5, True).recovered() == []
    assert tables["table1"][["cohort", "subcohort"]].isna().sum(axis=None) <= 2
    assert tables["figure2"].notna().all(axis=None)

    # With the levels filled in again, the intruder does find the one.
    sizes = pd.concat([cohort[factor].value_counts() for factor in FACTORS])
    tables["table1"]["cohort"] = sizes[tables["table1"]["level"]].to_numpy()
    assert ("graft", "blank", "all") in intruder.transplant(cohort, tables, 5, False).recovered()


def test_two_ones_do_not_hide_each_other():
    cell = np.repeat(np.arange(4), [1, 1, 30, 40])
    cells = [cell == k for k in range(4)]
    counts = ShownCounts(CountedCells(cells), least=5)
    assert [counts.shows(cell) for cell in cells] == [False, False, False, True]


def test_a_small_difference_between_two_tables_is_found():
    person = np.arange(62)  # 0 to 29 and 30 to 61 in one table, 0 to 31 and 32 to 61 in another
    cells = [person < 30, person >= 30, person < 32, person >= 32]
    counts = ShownCounts(CountedCells(cells), least=5)
    assert sum(map(counts.shows, cells)) == 2
    assert counts.shows(cells[0]) == counts.shows(cells[1])
    assert ShownCounts(CountedCells(cells), least=1).shows(*cells)


def test_a_cohort_too_small_to_hide_anything_in_is_refused():
    with pytest.raises(rs.DataError, match="too few rows"):
        ShownCounts(CountedCells([np.arange(6) == 0, np.arange(6) > 0]), least=5)


def test_with_no_small_count_nothing_is_hidden():
    cells = [np.arange(30) % 6 == k for k in range(6)]
    assert [ShownCounts(CountedCells(cells), least=5).number(cell) for cell in cells] == [5] * 6
    for table in screened("transplant", stand_in("transplant")).values():
        assert table.notna().all(axis=None)


@pytest.mark.slow
def test_most_of_the_whole_stand_in_is_shown():
    cohort = stand_in("tromso")
    tables, raw = screened("tromso_survival", cohort), unscreened("tromso_survival", cohort)
    shown, truth = (t["table2_4"].set_index(["sex", "band"]) for t in (tables, raw))
    # Two young women died in the first week and two later, which costs rows up to the age of 60.
    older = shown.index.get_level_values("band").isin(["61-70", "71-80", ">80", "all"])
    counts = ["infarctions", "dead", "week_one"]
    np.testing.assert_array_equal(shown.loc[older, counts], truth.loc[older, counts])
    assert tables["figure5_7"]["group"].nunique() == 6


def test_one_young_womans_death_does_not_follow_and_no_median_is_one_persons_time():
    cohort = stand_in("tromso").sample(4000, random_state=1)
    tables = screened("tromso_survival", cohort)
    reader = intruder.tromso_survival(cohort, tables, 5, False)
    assert reader.targets["female", "≤40", "week_one"] @ reader.truth == 1
    assert reader.recovered() == []
    weeks = np.sort(survival.patients(cohort).query("dead == 1 and sex == 'male'")["weeks"])
    middle = (len(weeks) - 5) // 2
    shown = tables["table2_4"].set_index(["sex", "band"]).loc[("male", "all"), "median"]
    assert shown == weeks[middle : middle + 5].mean().round() != np.median(weeks)


@pytest.mark.parametrize(("members", "hidden"), [(12, True), (40, False)])
def test_the_moments_of_a_few_peoples_fatty_acids_are_hidden(members, hidden):
    cohort = stand_in("epic")
    kept = cohort.query("subcohort == 1").dropna().index[:members]
    tables = screened("epic", cohort.assign(subcohort=cohort.index.isin(kept).astype(int)))
    assert tables["description"]["raw_mean"].isna().all() == hidden
    assert tables["figure3"]["c15"].isna().all() == hidden


def redacted(message, **how):
    return messages.without_numbers(message, vocabulary("transplant"), **how)


@pytest.mark.parametrize(
    "wording",
    [
        lambda n: (
            f"Dropped {counted(n, 'row')} with blanks: {n:,} in 'graft', {n / 71:.1%} of all."
        ),
        lambda n: f"{counted(n, 'tied donor')} {'has' if n == 1 else 'have'} no match.",
        lambda n: f"It is blank in row{'s' * (n > 1)} {listing(range(7, 7 + n))}.",
        lambda n: (
            f"Only {({1: 'one person is', 2: 'two people are'}).get(n, '9 people are')} left."
        ),
        lambda n: f"The last event is at {n / 7:e}, on 2003-01-{n % 28:02}, for P{n}, in '{n}.5'.",
        lambda n: f"{n} of 200 replicates failed. Replicate {n} gave DataError: n={n} (-{n}).",
    ],
)
def test_a_warning_reads_the_same_whatever_its_numbers(wording):
    assert len({redacted(wording(n)) for n in (1, 2, 4, 7, 1002)}) == 1


def test_a_warning_keeps_the_names_of_tables_and_levels_and_no_cell_of_the_file():
    said = "Left out Tables 4.1 and 4.2, and ph_tests.csv, for 'age[T.21-40]' at ages 70-80."
    assert redacted(said) == said
    said = """'graft' has 'Nordmann', "O'Hara" and 'Blood'. Pass --decimal ","."""
    assert redacted(said, cells=True) == """'graft' has # and 'Blood'. Pass --decimal ","."""
    assert redacted("In rows 7, 9 it is 3.5.", rows=True) == "In rows 7, 9 it is #."
