"""People whose follow-up takes several rows."""

from collections.abc import Sequence

import numpy as np

from riskset.data.arrays import Ints
from riskset.data.outcome import Outcome
from riskset.data.table import Table


def check_histories(table: Table, outcome: Outcome, person: Ints, id: str) -> tuple[Ints, Ints]:
    """Refuse rows that overlap or follow an event; return each consecutive pair of a person's."""
    entry = np.full(len(table), -np.inf) if outcome.entry is None else outcome.entry
    order = np.lexsort((outcome.exit, person))
    same = person[order[:-1]] == person[order[1:]]
    before, after = order[:-1][same], order[1:][same]
    clash = (entry[after] < outcome.exit[before]) | outcome.event[before]
    table.refuse(
        np.isin(np.arange(len(table)), after[clash]),
        f"Follow-up overlaps another row with the same {id!r}, or continues after the event,",
        "Use Surv(entry, exit, event), and list a case who is in the subcohort only once.",
    )
    return before, after


def join_histories(
    table: Table, outcome: Outcome, id: str, fixed: Sequence[str]
) -> tuple[Table, Outcome]:
    """Join each person's rows into one. They must be unbroken, and agree in the fixed columns."""
    person, _ = table.codes(id)
    before, after = check_histories(table, outcome, person, id)
    if outcome.entry is None:
        return table, outcome
    rows = np.arange(len(table))
    table.refuse(
        np.isin(rows, after[outcome.entry[after] > outcome.exit[before]]),
        "Follow-up resumes after a gap",
        "This method needs each person to be followed without a break.",
    )
    for name in fixed:
        codes = table.codes(name)[0]
        table.refuse(
            np.isin(rows, after[codes[after] != codes[before]]),
            f"{name!r} changes within a person",
            "This method needs covariates that are fixed at entry.",
        )
    entry = np.full(person.max() + 1, np.inf)
    np.minimum.at(entry, person, outcome.entry)
    last = ~np.isin(rows, before)
    return table.where(last), Outcome(entry[person[last]], outcome.exit[last], outcome.event[last])
