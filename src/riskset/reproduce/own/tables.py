"""The steps that the rules for hiding share."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from riskset.reproduce.own.admission import Admitted
from riskset.reproduce.own.counts import Cells, Counts

Tables = dict[str, pd.DataFrame]


def marks(people: pd.DataFrame, keys: pd.DataFrame) -> list[pd.Series]:
    """For each row of keys, mark the people who have its values. "all" matches everyone."""
    found = []
    for key in keys.to_dict("records"):
        mark = pd.Series(True, people.index)
        for name, value in key.items():
            if value != "all":
                mark &= people[name] == value
        found.append(mark)
    return found


def count_together(study: Admitted, linked: Cells, separate: Sequence[Cells] = ()) -> Counts:
    """Consider the counts in an analysis's tables along with those of `rows_used` and the notes."""
    own = [rows for part in study.parts for rows in (part.used, part.left_out)]
    wanted = [*linked.wanted, *own, *study.notes.values()]
    return Counts(Cells(wanted, linked.implied), separate, least=study.least)


def rows_used(study: Admitted, counts: Counts) -> pd.DataFrame:
    """How many rows each part of the analysis used and left out, and why."""
    rows = []
    for part in study.parts:
        why = part.why if part.left_out.any() else ""
        if counts.may_be_called_small(part.left_out):
            why = f"{why}, in fewer than {study.least} rows"
        rows.append((part.name, counts.number(part.used), counts.number(part.left_out), why))
    return pd.DataFrame(rows, columns=["part", "used", "left_out", "why"])


def with_counts(table: pd.DataFrame, counts: Counts, **columns: list[pd.Series]) -> pd.DataFrame:
    """The table with these columns of counts, each blank where it is hidden."""
    return table.assign(**{name: list(map(counts.number, rows)) for name, rows in columns.items()})


def blanked(table: pd.DataFrame, hidden: Any, keep: Collection[str]) -> pd.DataFrame:
    """The table with the hidden rows blank, but for the columns that label them."""
    rows = np.broadcast_to(np.asarray(hidden, dtype=bool), len(table))
    return table.assign(**{name: table[name].mask(rows) for name in table if name not in keep})
