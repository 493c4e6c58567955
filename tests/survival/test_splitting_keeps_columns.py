"""Splitting follow-up loses no column's type, order of levels or value."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import load

import riskset as rs

OUTCOME, PIECES = "Surv(t, d)", "Surv(start, stop, event)"
PEOPLE = {"id": [1, 2, 3], "t": [10.0, 4.0, 8.0], "d": [1, 0, 1]}
LEVELS, BIG = ["never", "former", "current"], 2**60 + 1
IN_POLARS = [
    pl.Series(["never", None, "current"], dtype=pl.Enum(LEVELS)),
    pl.Series(["b", None, "a"], dtype=pl.Categorical),
    pl.Series(["b", None, "a"]),
    pl.Series([BIG, None, 7]),
    pl.Series([1, None, 2], dtype=pl.UInt8),
    pl.Series([0.1, None, 2.5], dtype=pl.Float32),
    pl.Series([True, None, False]),
    pl.Series([dt.date(2001, 2, 3), None, dt.date(1950, 1, 1)]),
    pl.Series([Decimal("1.10"), None, Decimal("2.25")]),
]
IN_PANDAS = [
    pd.Series(pd.Categorical(["never", None, "current"], LEVELS)),
    pd.Series(pd.Categorical([3, None, 1], [3, 2, 1], ordered=True)),
    pd.Series(["b", None, "a"], dtype="string"),
    pd.Series([BIG, None, 7], dtype="Int64"),
    pd.Series([BIG, None, 7], dtype="int64[pyarrow]"),
    pd.Series([0.1, None, 2.5], dtype="float32"),
    pd.Series([True, None, False], dtype="boolean"),
    pd.Series(pd.to_datetime(["2001-02-03", None, "1950-01-01"], utc=True)),
]


def same(found, column, rows):
    if isinstance(column, pl.Series):
        return found.equals(column.gather(rows), check_dtypes=True)
    return found.equals(column.iloc[rows].reset_index(drop=True)) and (
        found.dtype != "category" or found.cat.categories.equals(column.cat.categories)
    )


@pytest.mark.parametrize("column", IN_POLARS + IN_PANDAS, ids=lambda column: str(column.dtype))
def test_a_column_keeps_its_type_whether_it_is_copied_updated_or_new(column):
    kind = pl.DataFrame if isinstance(column, pl.Series) else pd.DataFrame
    people = kind(PEOPLE | {"copied": column, "updated": column})
    visits = kind({"id": [3, 1, 1], "time": [5, 2, 5], "updated": column, "new": column})
    rows = rs.split_follow_up(OUTCOME, people, changes=visits, id="id")
    assert list(rows["stop"]) == [2, 5, 10, 4, 5, 8]
    assert same(rows["copied"], column, [0, 0, 0, 1, 2, 2])
    assert same(rows["updated"], column, [0, 0, 2, 1, 2, 0])
    assert same(rows["new"], column, [1, 1, 2, 1, 1, 0])


def updated(own, new, kind=pd.DataFrame, other=pd.DataFrame):
    visits = other({"id": [1], "time": [5], "x": new})
    return rs.split_follow_up(OUTCOME, kind(PEOPLE | {"x": own}), changes=visits, id="id")["x"]


@pytest.mark.parametrize("other", [pd.DataFrame, pl.DataFrame])
def test_words_join_a_factor_without_moving_its_reference(other):
    words = ["never", "never", "current"]
    factor = updated(pd.Categorical(words, LEVELS), ["cigars"], other=other)
    enum = updated(pl.Series(words, dtype=pl.Enum(LEVELS)), ["cigars"], pl.DataFrame, other)
    assert list(factor.cat.categories) == list(enum.dtype.categories) == [*LEVELS, "cigars"]
    assert list(factor) == list(enum) == ["never", "cigars", "never", "current"]


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_a_type_is_widened_only_if_it_must_be(kind):
    small = np.array([1, 2, 3], dtype=np.int8)
    assert updated(small, [4.0], kind, kind).to_numpy().dtype == np.int8
    for value in (2.5, 300):
        assert list(updated(small, [value], kind, kind)) == [1, value, 2, 3]
    assert updated([True, True, False], [0], kind, kind).to_numpy().dtype == bool
    assert list(updated([True, True, False], [2], kind, kind)) == [1, 2, 1, 0]
    assert list(updated(small, [None], kind, kind)) == [1, 1, 2, 3]
    assert list(updated([None] * 3, ["a"], kind, kind))[1] == "a"


def test_the_order_of_levels_may_come_from_the_changes():
    found = updated(["never"] * 3, pl.Series(["former"], dtype=pl.Enum(LEVELS)), other=pl.DataFrame)
    assert list(found.cat.categories) == LEVELS


def test_whole_numbers_stay_exact_before_their_first_measurement():
    visits = pd.DataFrame({"id": [1], "time": 5, "barcode": BIG, "ill": True})
    rows = rs.split_follow_up(OUTCOME, pd.DataFrame(PEOPLE), changes=visits, id="id")
    assert rows["barcode"].dropna().tolist() == [BIG]
    assert rows["ill"].dtype == "boolean"


def test_values_that_cannot_share_a_column_are_refused():
    with pytest.raises(rs.DataError, match="numbers in the table.*text in changes"):
        updated([1, 2, 3], ["2"])
    with pytest.raises(rs.DataError, match="'cigars' has no place"):
        updated(pd.Categorical(LEVELS, LEVELS, ordered=True), ["cigars"])


def test_causes_keep_their_order_and_type():
    causes = ["none", "relapse", "death"]
    people = pl.DataFrame(PEOPLE).with_columns(d=pl.Series(causes[::-1], dtype=pl.Enum(causes)))
    rows = rs.split_follow_up(OUTCOME, people, at=[5], censored="none")
    assert rows["event"].dtype == pl.Enum(causes)
    assert list(rows["event"]) == ["none", "death", "relapse", "none", "none"]
    for kind, filler in [(pl.DataFrame, "0"), (pd.DataFrame, 0)]:
        bare = kind({"t": [9, 2], "d": ["a", "b"]})
        rows = rs.split_follow_up(OUTCOME, bare, at=[5], censored=None)
        assert list(rows["event"]) == [filler, "a", "b"]


def test_a_named_index_is_kept():
    rows = rs.split_follow_up(OUTCOME, pd.DataFrame(PEOPLE).set_index("id"), at=[5])
    assert rows["id"].tolist() == [1, 1, 2, 3, 3]


def in_two_batches(first, second):
    rows = rs.split_follow_up(OUTCOME, pd.DataFrame(PEOPLE), changes=first, id="id")
    return rs.split_follow_up(PIECES, rows[::-1], changes=second, id="id")


def test_a_second_batch_gives_way_to_later_values_of_the_first():
    first = pd.DataFrame({"id": [1, 1, 1, 3], "time": [0, 2, 7, 4], "x": [10, 20, 30, 60]})
    second = pd.DataFrame({"id": [1, 3], "time": [5, 1], "x": [40, 50]})
    rows = in_two_batches(first, second).sort_values(["id", "start"])
    assert rows["x"].dropna().tolist() == [10, 20, 40, 30, 50, 60]


@pytest.mark.parametrize("when", [5, 2])
def test_batches_whose_order_is_lost_are_refused_and_can_be_joined(when):
    first = pd.DataFrame({"id": 1, "time": [0, 2, 7], "x": [10, 20, 20]})
    second = pd.DataFrame({"id": [1], "time": when, "x": 40})
    with pytest.raises(rs.DataError, match="older or newer.*one table of changes"):
        in_two_batches(first, second)
    both = pd.concat([first, second.assign(time=5)])
    rows = rs.split_follow_up(OUTCOME, pd.DataFrame(PEOPLE), changes=both, id="id")
    assert rows["x"].dropna().tolist() == [10, 20, 40, 20]


def test_a_baseline_value_is_replaced_in_rows_that_were_already_cut():
    rows = rs.split_follow_up(OUTCOME, pd.DataFrame(PEOPLE).assign(x=0), at=[5], id="id")
    visits = pd.DataFrame({"id": [1], "time": 2, "x": 1})
    assert rs.split_follow_up(PIECES, rows, changes=visits, id="id")["x"][:3].tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    "people",
    [
        *(pd.DataFrame(PEOPLE).assign(wait=blank) for blank in (None, pd.NA, pd.NaT, "")),
        *(pl.DataFrame(PEOPLE).with_columns(wait=pl.lit(None, t)) for t in (pl.Null, pl.String)),
    ],
)
def test_a_switch_that_is_blank_for_everyone_never_happens(people):
    assert list(rs.split_follow_up(OUTCOME, people, switches={"on": "wait"})["on"]) == [0, 0, 0]


def test_a_switch_needs_a_time_and_not_a_flag():
    with pytest.raises(rs.DataError, match="'had' is true or false"):
        rs.split_follow_up(
            OUTCOME, pd.DataFrame(PEOPLE).assign(had=[True, None, False]), switches={"on": "had"}
        )


def test_a_column_called_start_is_not_replaced_by_something_else():
    with pytest.raises(rs.DataError, match="column 'start' already"):
        rs.split_follow_up("Surv(t - start, d)", pd.DataFrame(PEOPLE).assign(start=1), at=[2])


def test_rows_are_not_numbered_as_people():
    people = load()[["id", "time", "event"]]
    rows = rs.split_follow_up("Surv(time, event)", people, at=[3]).drop(columns="period")
    with pytest.raises(rs.DataError, match='id="person"'):
        rs.split_follow_up(PIECES, rows, at=[6])
    with pytest.raises(rs.DataError, match="id="):
        rs.split_follow_up(PIECES, rows.drop(columns="person"), at=[6])
    assert rs.split_follow_up(PIECES, rows, at=[6], id="person")["person"].nunique() == len(people)


def test_measurements_are_left_out_only_for_people_who_are_really_absent():
    people = pd.DataFrame(PEOPLE).assign(id=["07", "10", "A1"])
    for stray in ("7", "a1 "):
        visits = pd.DataFrame({"id": ["10", stray], "time": 1, "x": 1})
        with pytest.raises(rs.DataError, match="only by its type, case, spaces or zeros in row 1"):
            rs.split_follow_up(OUTCOME, people, changes=visits, id="id")
    with pytest.warns(rs.DataWarning, match="Left out 1 row"):
        rs.split_follow_up(OUTCOME, people, changes=visits.assign(id=["10", "8"]), id="id")
