"""Reading a table of rates: its cells, and their places on the three time scales."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats, Ints
from riskset.data.bands import overlapping, read_bands
from riskset.data.dates import holds_clock_values
from riskset.data.errors import DataError, listing
from riskset.data.table import Table
from riskset.formula.labels import refuse_respelt
from riskset.latent.censoring import Counts
from riskset.latent.terms import patterns
from riskset.rates.counts import no_cases, read_counts
from riskset.rates.double_counting import refuse_double_counting
from riskset.rates.tables.grid import whole_if_possible


@dataclass(frozen=True)
class Scale:
    """Age, period or cohort: where each level starts, its label, and each cell's level."""

    knots: Floats
    labels: list[Any]
    index: Ints

    @property
    def starts(self) -> Floats:
        """Where each cell's band starts."""
        return self.knots[self.index]


@dataclass(frozen=True)
class Cells:
    """The distinct cells of a table, in order of group, age and period.

    Attributes
    ----------
    counts
        Each cell's exact cases, and any suppressed counts.
    groups
        Their labels; ``[None]`` if there is no group.
    cell_of_row
        For each of the user's rows, its cell, or −1 if the model says nothing about it.
    labels
        The index of the user's table.
    """

    counts: Counts
    exposure: Floats
    group: Ints
    groups: list[Any]
    scales: dict[str, Scale]
    cell_of_row: Ints
    labels: pd.Index

    def before(self, period: float) -> pd.DataFrame:
        """The cells of the earlier periods as a table, with numbers for the groups."""
        places = {name: self.scales[name].starts for name in ("age", "period")}
        table = pd.DataFrame({"cases": self.counts.cases, "years": self.exposure, **places})
        table["group"] = self.group
        cell, share, lower, upper = self.counts.censored
        if len(cell):
            hidden = table.iloc[cell].assign(cases=np.nan, cases_lower=lower, cases_upper=upper)
            hidden["years"] *= share
            table["years"] *= self.counts.shown
            table = pd.concat([table[self.counts.shown > 0], hidden], ignore_index=True)
        return table[table["period"] < period]


def read_cells(
    data: Any, *, cases: str, exposure: str | None, age: str, period: str, group: str | None
) -> Cells:
    """Check the rows, and add up those that describe one cell.

    With no exposure column, each cell has one unit of it.
    """
    columns = [cases, exposure, age, period, group]
    named = [name for name in columns if name is not None]
    if None in (cases, age, period) or len(set(map(str, named))) < len(named):
        raise DataError("cases, exposure, age, period and group must name different columns.")
    whole = Table.of(data, columns)
    rows, lost = read_counts(
        data,
        whole,
        cases,
        lambda table: table.column(cases),
        whole.blank([cases]),
        exposure=exposure,
        blanks=whole.blanks(columns[1:]),
        keys=[name for name in (age, period, group) if name is not None],
    )
    whole.without(lost)
    table, time = rows.table, rows.time
    ages, age_labels = band_starts(table, age)
    periods, period_labels = band_starts(table, period)
    cohorts = np.round(periods - ages, 8)
    groups, group_labels = (np.zeros(len(table), int), [None])
    if group is not None:
        groups, group_labels = table.codes(group)
        refuse_respelt(table, table.column(group), group, group_labels)
    _refuse_overlap(table, age, [groups, periods])
    _refuse_overlap(table, period, [groups, ages])
    keys = {age: ages, period: periods} | ({} if group is None else {group: groups})
    refuse_double_counting(data, table, rows.cases, None if exposure is None else time, keys)

    # An empty cell adds no level. It is kept, for its fitted rate, if it needs none.
    places = np.column_stack([groups, ages, periods, cohorts])
    kept = time > 0
    if not kept.all():
        kept = np.all([np.isin(column, column[kept]) for column in places.T], axis=0)
    cell, example = patterns(list(places[kept, :3].T))
    places = places[kept][example]
    cell_of_row = np.full(len(table.labels), -1)
    cell_of_row[table.positions[kept]] = cell
    present, cell_group = np.unique(places[:, 0].astype(int), return_inverse=True)
    cell_time = np.bincount(cell, time[kept]).astype(float)
    cells = Cells(
        counts=rows.where(kept).pooled(cell),
        exposure=np.ones(len(places)) if exposure is None else cell_time,
        group=cell_group,
        groups=[group_labels[g] for g in present],
        scales={
            "age": _scale(places[:, 1], age_labels),
            "period": _scale(places[:, 2], period_labels),
            "cohort": _scale(places[:, 3], {}),
        },
        cell_of_row=cell_of_row,
        labels=table.labels,
    )
    known = np.bincount(cell_group, cells.counts.bounds[0])
    if empty := [cells.groups[g] for g in np.flatnonzero(known == 0)]:
        where = "" if group is None else f" where {group!r} is {listing(empty)}"
        raise no_cases(cases, where, len(cells.counts.hidden) > 0)
    return cells


def _refuse_overlap(table: Table, name: str, beside: list[Any]) -> None:
    """Refuse bands that overlap among the rows of one group and one place on the other scale."""
    column = table.column(name)
    if pd.api.types.is_numeric_dtype(column):
        return
    bands = read_bands(column.unique())
    if overlapping(bands.values()) is None:
        return
    for _, labels in column.astype(object).groupby(beside):
        named = {bands[label]: label for label in labels}
        if pair := overlapping(named):
            raise DataError(
                f"The bands {listing(named[band] for band in pair)} of {name!r} overlap, so cases "
                "would be counted twice. Keep one set of bands, as rs.rate_table(table) does."
            )


def band_starts(table: Table, name: str) -> tuple[Floats, dict[float, Any]]:
    """Where each row's band starts, and the user's label for each start."""
    column = table.column(name)
    if holds_clock_values(column.head(1)) and not isinstance(column.dtype, pd.PeriodDtype):
        raise DataError(
            f"{name!r} holds dates or durations. Give the years as numbers, as with .dt.year."
        )
    if pd.api.types.is_numeric_dtype(column):
        values = np.asarray(column, dtype=float)
        table.refuse(np.isinf(values), f"{name!r} is infinite", "Give the start of each band.")
        return np.round(values, 8), {}
    codes, labels = pd.factorize(column.astype(object))
    bands = read_bands(labels)
    starts = np.array([bands[label].start if label in bands else np.nan for label in labels])
    table.refuse(
        np.isnan(starts)[codes],
        f"{name!r} has {listing(labels[np.isnan(starts)])}, which is no number or band,",
        'Write bands as "40-44" or "85+", and remove rows of totals or of unknown values, '
        "as rs.rate_table(table) does.",
    )
    known = np.unique(starts[np.isfinite(starts)])
    if len(known):  # a band such as "<40" is placed one band's width below the next
        width = known[1] - known[0] if len(known) > 1 else 1.0
        starts[np.isinf(starts)] = max(known[0] - width, 0.0)
    if len(clashing := labels[pd.Series(starts).duplicated(keep=False).to_numpy()]):
        raise DataError(
            f"The bands {listing(clashing)} of {name!r} start at the same place. Keep one set of "
            "bands that do not overlap, each spelled one way. rs.rate_table(table) chooses such a "
            "set, and can join bands."
        )
    return starts[codes], dict(zip(starts.tolist(), labels, strict=True))


def _scale(values: Floats, labels: dict[float, Any]) -> Scale:
    knots, index = np.unique(values, return_inverse=True)
    return Scale(knots, [labels.get(k, k) for k in whole_if_possible(knots).tolist()], index)
