"""Every case that goes into `rate_table` comes out, unless it is shown to be there twice."""

import numpy as np
import pandas as pd
import pytest

import riskset as rs
from riskset.data.errors import held_warnings
from riskset.rates.tables import rate_table

AGES, YEARS = ["40-49", "50-59", "60+"], [2000, 2001]
CELLS = pd.MultiIndex.from_product([AGES, YEARS], names=["age", "period"]).to_frame(index=False)
STEP = np.arange(len(CELLS))


def stacked(column, counts):
    parts = [CELLS.assign(**{column: label}, cases=n) for label, n in counts.items()]
    return pd.concat(parts, ignore_index=True)


def quietly(*tables, **arguments):
    with held_warnings():
        return rs.rate_table(*tables, **arguments)


@pytest.mark.parametrize(
    "table",
    [
        stacked("race", {"White": 50, "Black": 12, None: 9}),
        stacked("stage", {"I": 20, "II": 12, None: 25}),
        stacked("sex", {"Male": 20, "Female": 12, None: 1}),
        stacked("operation", {"Partial": 40, "Total": 15}),
        stacked("side", {"Left": 40, "Right": 45, "Both": 3}),
        stacked("geo", {"A": 7, "B": 9}).assign(OBS_FLAG=["p", None, None] * 4),
        CELLS.assign(status=["late", None, None] * 2, cases=5),
        CELLS.assign(sex=["Both", "Male"] * 3, cases=5),
    ],
)
def test_rows_that_are_no_totals_are_kept_with_their_population(table):
    result = rs.rate_table(table.assign(years=1000.0 + table.index))
    assert result["cases"].sum() == table["cases"].sum()
    assert sorted(result["years"]) == list(1000.0 + table.index)


def test_a_flag_that_comes_first_is_no_group():
    table = stacked("geo", {"A": 7, "B": 9})
    table.insert(0, "quality", ["good", "good", "poor", "good"] * 3)
    result = rs.rate_table(table, ages=[40, 60, np.inf])
    assert "quality" not in result
    assert result["cases"].sum() == table["cases"].sum()


def test_a_blank_that_exceeds_the_rest_is_kept_with_a_warning():
    with pytest.warns(rs.DataWarning, match="kept as a group"):
        assert rs.rate_table(stacked("stage", {"I": 5, "II": 3, None: 30}))["cases"].sum() == 6 * 38


def test_a_suppressed_part_does_not_make_a_total():
    table = stacked("operation", {"Partial": ["*", *[40] * 5], "Total": 15})
    assert quietly(table)["cases"].sum() == 5 * 40 + 6 * 15


@pytest.mark.parametrize(
    ("counts", "cases"),
    [
        ({"A": 20 + STEP, "B": 12, "Total": 32 + STEP}, 207),
        ({"A": 20 + STEP, "B": 12, None: 32 + STEP}, 207),
        ({"A": 20, "B": 12, None: 3, "Total": 35}, 210),
        ({"A": 20, "B": "<5", "Total": 22}, 120),
        ({"A": 20, "Total": 20}, 120),
        (
            {
                "A": 100 + 10 * STEP,
                "B": 55 + 5 * STEP,
                "All": 160 + 10 * STEP + 5 * (STEP // 2 * 2),
            },
            1155,
        ),
    ],
)
def test_rows_that_add_up_are_totals(counts, cases):
    assert quietly(stacked("kind", counts))["cases"].sum() == cases


def test_cases_that_are_only_in_a_total_are_counted_aloud():
    with pytest.warns(rs.DataWarning, match="6 more than the rows"):
        rs.rate_table(stacked("sex", {"M": 101, "F": 100, "Persons": 202}))
    by_age = pd.concat(
        [CELLS.assign(cases=5), pd.DataFrame([["All ages", 1999, 14]], columns=[*CELLS, "cases"])]
    )
    with pytest.warns(rs.DataWarning, match="totals of 14 that counts does not divide by age"):
        rs.rate_table(by_age)


@pytest.mark.parametrize(
    ("counts", "label"),
    [
        ({"Lung": 20, "All sites": 300}, "All sites"),
        ({"Partial": 15, "Total": 40}, "Total"),
        ({"Cancer": 50, "Lung cancer": 20, "Other": 50, "All causes": 100}, "All causes"),
        ({"A": 20, "B": 12, "Total": [32, 32, 32, 32, 32, 3]}, "Total"),
    ],
)
def test_a_label_that_the_numbers_do_not_settle_is_refused(counts, label):
    table = stacked("kind", counts)
    with pytest.raises(rs.DataError, match=f"not clear.*where={{'kind': '{label}'}}"):
        rs.rate_table(table)
    for kinds in (label, [kind for kind in counts if kind != label]):
        wanted = table[table["kind"].isin(np.atleast_1d(kinds))]
        assert rs.rate_table(table, where={"kind": kinds})["cases"].sum() == wanted["cases"].sum()
    assert rs.rate_table(table.replace(label, "Z"))["cases"].sum() == table["cases"].sum()


@pytest.mark.parametrize("label", [None, "Not stated"])
@pytest.mark.parametrize("scale", ["age", "period"])
def test_cases_with_no_band_are_left_out_only_if_they_are_few(scale, label):
    known = CELLS.assign(cases=200)
    unknown = known.drop_duplicates("age" if scale == "period" else "period").assign(
        **{scale: label}
    )
    with pytest.warns(rs.DataWarning, match="a little too low"):
        assert rs.rate_table(pd.concat([known, unknown.assign(cases=2)]))["cases"].sum() == 1200
    with pytest.raises(rs.DataError, match="too low. Share them out"):
        rs.rate_table(pd.concat([known, unknown.assign(cases=60)]))


def test_a_row_with_no_label_and_no_number_is_passed_over():
    table = pd.concat([CELLS.assign(cases=5), pd.DataFrame({"period": YEARS})])
    assert rs.rate_table(table)["cases"].sum() == 30


def test_a_span_of_years_beside_its_single_years_is_their_sum():
    span = pd.DataFrame({"age": AGES, "period": "2000-2001", "cases": 10})
    assert quietly(pd.concat([CELLS.assign(cases=5), span]))["cases"].tolist() == [5] * 6


def test_a_group_with_no_label_finds_its_own_population_or_is_refused():
    counts = stacked("race", {"A": 50, None: 9})
    people = counts.rename(columns={"cases": "years"}).assign(years=lambda t: 1e3 * t["years"])
    assert (rs.rate_table(counts, people).eval("years / cases") == 1e3).all()
    with pytest.raises(rs.DataError, match="no population where 'race'.*15% of the cases"):
        rs.rate_table(counts, people.dropna())
    assert rs.rate_table(counts, people.dropna(), where={"race": "A"})["cases"].sum() == 300
    by_stage = stacked("stage", {"I": 50, None: 9}).assign(years=1e3)
    assert rs.rate_table(by_stage)["years"].tolist() == [1e3] * 12


def test_a_blank_age_that_adds_up_is_a_total():
    totals = pd.DataFrame({"age": None, "period": YEARS, "cases": 600})
    assert rs.rate_table(pd.concat([CELLS.assign(cases=200), totals]))["cases"].sum() == 1200


def test_a_band_is_dropped_only_if_others_have_its_cases():
    table = CELLS.assign(cases=30).replace("60+", "60-69")
    older = pd.concat([table, pd.DataFrame({"age": "60+", "period": YEARS, "cases": 90})])
    with pytest.raises(rs.DataError, match=r"60\+ has 90.*'60-69', with 30"):
        rs.rate_table(older)
    assert rs.rate_table(older, ages=(40, 70))["cases"].sum() == 180
    assert rs.rate_table(older, where={"age": AGES})["cases"].sum() == 300
    changing = table.query("period == 2001 or age != '50-59'").copy()
    changing.loc[(changing["period"] == 2000) & (changing["age"] == "40-49"), "age"] = "40-59"
    with pytest.raises(rs.DataError, match="40-59 has 30"):
        rs.rate_table(changing, ages=[40, 50, 60, 70])
    people = table.drop(columns="cases").assign(years=1e3)
    assert rs.rate_table(changing, people, ages=[40, 60, 70], absent=0)["cases"].sum() == 150


def test_the_last_check_sees_a_lost_row(monkeypatch):
    join = rate_table.with_person_years
    monkeypatch.setattr(rate_table, "with_person_years", lambda *given: join(*given)[1:])
    with pytest.raises(rs.DataError, match="has 30 cases.*would have 25"):
        rs.rate_table(CELLS.assign(cases=5, years=1e3))


def published(rng):
    """A table as a registry might give it, with the true cases of its cells."""
    levels = {
        "sex": ["Male", "Female"],
        "kind": ["A", "B", [None, "Unknown", "C"][rng.integers(3)]],
        "age": ["0-4", "5-9", "10-14", "15+"],
        "period": [2000, 2001, 2002],
    }
    truth = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    truth["cases"] = rng.poisson(rng.choice([4, 30, 500]) * rng.uniform(0.3, 1, len(truth)))
    table = truth
    words = {
        "sex": ["Both", None],
        "kind": ["Total"],
        "age": ["All ages", None],
        "period": ["Total"],
    }
    for name in rng.permutation(list(levels))[: rng.integers(5)]:
        keys = [key for key in levels if key != name]
        total = table.groupby(keys, dropna=False, as_index=False)["cases"].sum()
        table = pd.concat(
            [table, total.assign(**{name: words[name][rng.integers(len(words[name]))]})]
        )
    if rng.random() < 0.3:
        keys, young = ["sex", "kind", "period"], truth[truth["age"].isin(["5-9", "10-14"])]
        wide = young.groupby(keys, dropna=False, as_index=False)["cases"].sum()
        table = pd.concat([table, wide.assign(age="5-14")])
    table = table.sample(frac=1, random_state=rng, ignore_index=True)
    if rng.random() < 0.5:
        table["cases"] = table["cases"].astype(object).mask(table["cases"].between(1, 2), "1-2")
    if rng.random() < 0.5:
        table.insert(0, "mark", np.where(rng.random(len(table)) < 0.2, "p", None))
    return table, truth


def check_conservation(seed):
    rng = np.random.default_rng(seed)
    table, truth = published(rng)
    edges = [0, 5, 15, np.inf] if rng.random() < 0.5 else None
    result = quietly(table, ages=edges)
    if edges and (table["age"] == "5-14").any():  # then that band is used, and not its parts
        rows = truth.assign(age=truth["age"].replace(["5-9", "10-14"], "5-14"))
        truth = rows.groupby(list(truth.columns[:-1]), dropna=False, as_index=False).sum()
    least, most = (result.get(f"cases_{end}", result["cases"]).sum() for end in ("lower", "upper"))
    hidden = truth["cases"].between(1, 2) & (table["cases"] == "1-2").any()
    assert (least, most) == tuple(truth["cases"].mask(hidden, n).sum() for n in (1, 2))


@pytest.mark.parametrize("seed", range(12))
def test_cases_in_are_cases_out(seed):
    check_conservation(seed)


@pytest.mark.slow
def test_cases_in_are_cases_out_in_many_tables():
    """A blank label cannot be shown to be a total if each of its cells has a hidden part."""
    refusals = []
    for seed in range(12, 100):
        try:
            check_conservation(seed)
        except rs.DataError as error:
            refusals.append(str(error))
    assert len(refusals) <= 2
    assert all("is blank are totals" in refusal for refusal in refusals)
