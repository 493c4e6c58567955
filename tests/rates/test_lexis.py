import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import answers, load, split

import riskset as rs

COLUMNS = {"birth": "born", "entry": "start", "exit": "end"}


def lives(cohort=None):
    cohort = load() if cohort is None else cohort
    born = (
        1990 + load().set_index("id").loc[cohort["id"], "entry"].values - 40 - cohort["family"] / 7
    )
    return cohort.assign(born=born, start=1990 + cohort["entry"], end=1990 + cohort["time"])


def test_equals_epi():
    table = rs.lexis(lives(), **COLUMNS, event="event", ages=2.5, periods=2)
    (r,) = answers("lexis")
    np.testing.assert_allclose(table[list(r)], pd.DataFrame(r), atol=1e-7)


@given(ages=st.floats(0.2, 30), periods=st.floats(0.2, 30), cut=st.floats(1, 9))
def test_any_widths_keep_every_case_and_year(ages, periods, cut):
    people, bands = lives(), {"ages": ages, "periods": periods, "group": "group"}
    table = rs.lexis(people, **COLUMNS, event="event", **bands)
    assert table["cases"].sum() == people["event"].sum()
    assert table["years"].sum() == pytest.approx((people["end"] - people["start"]).sum())
    parts = rs.lexis(lives(split(load(), cut)), **COLUMNS, event="event", **bands)
    pd.testing.assert_frame_equal(parts, table)


def test_edges_limit_the_window_and_heads_are_counted_mid_period():
    people = lives()
    table = rs.lexis(
        people, **COLUMNS, event="centre == 2", ages=[45, np.inf], periods=[1992, 1994]
    )
    old = people["born"] + 45
    assert (
        table["at_risk"].item()
        == ((people[["start"]].assign(old=old).max(axis=1) <= 1993) & (people["end"] > 1993)).sum()
    )
    ended = people["end"].between(1992, 1994) & (people["end"] > old)
    assert table["cases"].item() == (ended & (people["centre"] == 2)).sum()


def test_dates_and_event_times():
    people = pd.DataFrame(
        {
            "born": ["1950-01-01"] * 3,
            "start": ["2000-01-01"] * 3,
            "end": ["2002-01-01"] * 3,
            "struck": ["2000-07-02", "2005-01-01", "1999-01-01"],
        }
    ).apply(pd.to_datetime)
    with pytest.warns(rs.DataWarning, match="Left out 1 row"):
        table = rs.lexis(people, **COLUMNS, event_time="struck")
    assert table.to_numpy().tolist() == [[50, 2000, 1, 1.5, 1], [51, 2001, 0, 1, 1]]
    polars = pl.DataFrame({c: people[c].dt.date.tolist()[:2] for c in people})
    pd.testing.assert_frame_equal(rs.lexis(polars, **COLUMNS, event_time="struck"), table)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({"end": 1980}, {}, "before the entry"),
        ({"end": lambda d: d["start"]}, {}, "equals the entry"),
        ({"start": 40, "end": 50}, {}, "not ages"),
        ({"born": "1950-01-01"}, {}, "pd.to_datetime"),
        ({"event": lambda d: d["centre"]}, {}, 'event="event == 2"'),
        ({}, {"ages": 0}, "positive width"),
        ({}, {"ages": 1e-12}, "memory"),
        ({}, {"periods": [2000, 1990]}, "rising order"),
        ({}, {"periods": [1900, 1901]}, "Nobody is at risk"),
        ({}, {"event_time": "end"}, "one of"),
    ],
)
def test_bad_input(change, arguments, message):
    with pytest.raises(rs.DataError, match=message):
        rs.lexis(lives().assign(**change), **COLUMNS, event="event", **arguments)


def test_people_with_no_event_still_have_person_years():
    people = pd.DataFrame({"born": 1950.0, "start": [2000, 2002], "end": [2010, 2007], "ill": 0})
    tables = [
        rs.lexis(people, **COLUMNS, event="ill"),
        rs.lexis(people.assign(ill=np.nan), **COLUMNS, event_time="ill"),
        rs.lexis(people.assign(ill=2015), **COLUMNS, event_time="ill"),
    ]
    with pytest.warns(rs.DataWarning, match="false in every row"):
        tables.append(rs.lexis(people, **COLUMNS, event="ill == 2"))
    assert [(t["cases"].sum(), t["years"].sum()) for t in tables] == [(0, 15)] * 4


def test_blanks_that_are_mostly_among_the_survivors_are_refused():
    died = np.arange(400) % 4 == 0
    people = pd.DataFrame({"born": 1950.0, "start": 2000.0, "end": 2005.0, "died": died})
    no_exit = people.assign(end=people["end"].where(died))
    with pytest.raises(rs.DataError, match=r"0% of the rows with an event and 100%.*dropna"):
        rs.lexis(no_exit, **COLUMNS, event="died")
    assert rs.lexis(no_exit.dropna(), **COLUMNS, event="died")["years"].sum() == 500
    with pytest.raises(rs.DataError, match="every other row has the event"):
        rs.lexis(people.assign(died=np.where(died, 1, np.nan)), **COLUMNS, event="died")


def test_an_event_may_say_what_a_blank_means():
    people = pd.DataFrame({"born": 1950.0, "start": 2000.0, "end": 2002.0, "cause": [1, None]})
    table = rs.lexis(people, birth="born", entry="start", exit="end", event="cause.notna()")
    assert (table["cases"].sum(), table["years"].sum()) == (1, 4)
