"""Reading a table of rates: its cells, and their places on the three time scales."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats, Ints
from riskset.data.counts import check_counts, check_exposure, count_values, refuse_rates
from riskset.data.dates import holds_clock_values
from riskset.data.errors import DataError, listing
from riskset.data.rates.bands import overlapping, read_bands
from riskset.data.rates.twice import refuse_double_counting
from riskset.data.table import Table
from riskset.latent.covariates import patterns


@dataclass(frozen=True)
class Scale:
    """Age, period or cohort: where each level starts, its label, and each cell's level."""

    knots: Floats
    labels: list[Any]
    index: Ints


@dataclass(frozen=True)
class Cells:
    """The distinct cells of a table, in order of group, age and period.

    Attributes
    ----------
    groups
        Their labels; ``[None]`` if there is no group.
    cell_of_row
        For each of the user's rows, its cell, or −1 if the model says nothing about it.
    labels
        The index of the user's table.
    """

    cases: Floats
    exposure: Floats
    group: Ints
    groups: list[Any]
    scales: dict[str, Scale]
    cell_of_row: Ints
    labels: pd.Index

    def before(self, period: float) -> pd.DataFrame:
        """The cells of the earlier periods as a table, with numbers for the groups."""
        places = {
            name: self.scales[name].knots[self.scales[name].index] for name in ("age", "period")
        }
        table = pd.DataFrame(
            {"cases": self.cases, "years": self.exposure, "group": self.group, **places}
        )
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
    table = Table.of(data, columns)
    table = table.where(table.complete(columns))
    counts, time = _read_counts(data, table, cases, exposure)
    (ages, age_labels), (periods, period_labels) = (
        band_starts(table, age),
        band_starts(table, period),
    )
    cohorts = np.round(periods - ages, 8)
    groups, group_labels = (np.zeros(len(table), int), [None])
    if group is not None:
        groups, group_labels = table.codes(group)
    _refuse_overlap(table, age, [groups, periods])
    _refuse_overlap(table, period, [groups, ages])
    keys = {age: ages, period: periods} | ({} if group is None else {group: groups})
    refuse_double_counting(data, table, counts, None if exposure is None else time, keys)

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
        cases=np.bincount(cell, counts[kept]).astype(float),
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
    if empty := [
        cells.groups[g] for g in np.flatnonzero(np.bincount(cell_group, cells.cases) == 0)
    ]:
        where = "" if group is None else f" where {group!r} is {listing(empty)}"
        raise DataError(f"There are no cases in {cases!r}{where}, so there is no rate to model.")
    return cells


def _read_counts(
    data: Any, table: Table, cases: str, exposure: str | None
) -> tuple[Floats, Floats]:
    counts = count_values(table, table.column(cases), cases)
    time = None if exposure is None else table.numbers(table.column(exposure), exposure)
    refuse_rates(data, table, counts, time, cases)
    check_counts(table, counts, cases)
    if exposure is None or time is None:
        return counts, np.ones(len(counts))
    check_exposure(table, counts, time, exposure)
    return counts, time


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


def age_starts(table: Table, name: str, cells: Cells) -> Floats:
    """Where each row's band of age starts. A fit's own labels keep their places."""
    scale = cells.scales["age"]
    own = table.column(name).astype(object).map(dict(zip(scale.labels, scale.knots, strict=True)))
    return np.asarray(own, dtype=float) if own.notna().all() else band_starts(table, name)[0]


def _scale(values: Floats, labels: dict[float, Any]) -> Scale:
    knots, index = np.unique(values, return_inverse=True)
    numbers = knots.astype(int) if (knots % 1 == 0).all() else knots
    return Scale(knots, [labels.get(k, k) for k in numbers.tolist()], index)
