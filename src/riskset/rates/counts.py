"""Reading counts of cases, which a registry may have suppressed, and their exposures.

A suppressed count is blank, with its bounds in the columns ``<name>_lower`` and ``<name>_upper``.
Leaving such rows out would keep only the counts that happened to be large.

Blanks with no bounds are refused if the Bayes factor for suppression, against blanks at random, is
over 2,000. A few blanks in a small table cannot reach that, and are dropped. A rounded rate is
found by its name or by a column that holds its counts; otherwise it passes for a count.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.dtypes import as_floats, kind_of
from riskset.data.errors import DataError, counted, listing
from riskset.data.table import Table, column_list
from riskset.latent.censoring import Counts
from riskset.latent.integration import find_mode
from riskset.latent.kernels.packed import Censored
from riskset.latent.laplace_approximation import LaplaceApproximation
from riskset.latent.model import Effect, LatentModel
from riskset.latent.model_matrix import Block
from riskset.latent.priors import PenalisedComplexity
from riskset.rates.double_counting import other_columns
from riskset.rates.tables import words
from riskset.rates.tables.quantities import refuse_life_table

_BASES = (1e3, 1e4, 1e5, 1e6)  # rates are given for so many person-years
_TELLING_VALUES = 6  # with fewer, a column may match a rate by chance

_ODDS = 2000  # on suppression, against blanks at random
_MATERIAL = 0.005  # a share of the rows
_IMPLAUSIBLE, _UNLIKE = 1e-4, 2.0  # a p-value; a deviance for each degree of freedom
_DOUBT = 0.1  # the width of a cell's bounds, over its count
_BINS, _MOST_LEVELS = 30, 300
_LOOSE = PenalisedComplexity(3.0, 0.01)


def _count_values(table: Table, values: pd.Series, name: str) -> Floats:
    """A column of counts as numbers. Text among them is usually a mark of suppression."""
    if kind_of(values) == "text":
        advice = " A suppressed count is neither 0 nor missing at random: see rs.rate_table."
        raise table.text_error(values, name, advice)
    return table.numbers(values, name)


def _check_counts(table: Table, counts: Floats, name: str) -> None:
    """Refuse what cannot be a number of cases."""
    table.refuse(
        ~np.isfinite(counts) | (counts < 0) | (counts != np.round(counts)),
        f"The count {name!r} is not a whole number, 0 or more,",
        "Give the number of cases in each cell, and not a rate. For counts that a registry has "
        "shared out or estimated, use rs.rate_table(..., round_counts=True).",
    )


def _refuse_rates(data: Any, table: Table, counts: Floats, time: Floats | None, name: str) -> None:
    """Refuse what the table shows to be no period's count: a rate, even if rounded, or the like."""
    refuse_life_table(name, data.columns)
    _refuse_partial_years(data, table)
    for column in [column for column in data.columns if column in words.METRIC]:
        metric = Table.of(data, [column]).frame[column].iloc[table.positions]
        rates = [label for label in metric.unique() if label in words.RATE]
        table.refuse(
            metric.isin(rates).to_numpy(),
            f"{name!r} is not a count, because {column!r} is {listing(rates)},",
            "Keep the rows of numbers, as rs.rate_table(table) does.",
        )
    if time is None:
        return
    if name in words.RATE:
        raise DataError(
            f"{name!r} is named as a rate, and the model needs the number of cases. Name the "
            "column of counts, or multiply the rate by the exposure and divide by its base, such "
            "as 100,000. If it does hold counts, rename it."
        )
    if (counts % 1 == 0).all() and len(np.unique(counts)) >= _TELLING_VALUES:
        _refuse_rate_of_another(data, table, counts, time, name)


def _refuse_partial_years(data: Any, table: Table) -> None:
    for name, years in other_columns(data, table, "text", words.PERIOD):
        partial = [label for label in years.unique() if words.is_partial(label)]
        table.refuse(
            years.isin(partial).to_numpy(),
            f"The count is for only part of a year, since {name!r} is {listing(partial)},",
            "Remove those rows, as rs.rate_table(table) does.",
        )


def _refuse_rate_of_another(
    data: Any, table: Table, counts: Floats, time: Floats, name: str
) -> None:
    for other, column in other_columns(data, table, "numbers"):
        values = as_floats(column)
        if not (values == np.round(values)).all() or np.abs(values - counts).max() <= 1:
            continue
        for base in _BASES:
            if (np.abs(values * base - counts * time) <= time).all():
                raise DataError(
                    f"{name!r} is a rate: it is {other!r} for each {base:,.0f} of the exposure. "
                    f"Give {other!r} as the count."
                )


def _check_exposure(table: Table, counts: Floats, time: Floats, name: str) -> None:
    """Refuse what cannot be the time at risk of these counts."""
    table.refuse(
        ~np.isfinite(time) | (time < 0),
        f"The exposure {name!r} is negative or infinite",
        "Give each cell's time at risk, and not its logarithm.",
    )
    table.refuse(
        (time == 0) & (counts > 0),
        f"There are cases but {name!r} is 0",
        "Correct the time at risk, or merge the cell with a neighbour. Give someone whose event "
        "came on their first day half a day.",
    )
    if not time.any():
        raise DataError(f"The exposure {name!r} is 0 in every row.")


@dataclass(frozen=True)
class CountRows:
    """Rows whose counts lie from ``lower`` to ``upper``. The two are equal for a known count."""

    table: Table
    lower: Floats
    upper: Floats
    time: Floats

    @property
    def cases(self) -> Floats:
        """The counts, with NaN for those that are hidden."""
        return np.where(self.lower == self.upper, self.lower, np.nan)

    def where(self, keep: Bools) -> "CountRows":
        """Some of the rows."""
        return CountRows(
            self.table.where(keep), self.lower[keep], self.upper[keep], self.time[keep]
        )

    def pooled(self, cell: Ints) -> Counts:
        """The counts of cells, from each row's cell. Hidden counts stay apart within theirs."""
        exact = self.lower == self.upper
        cases = np.bincount(cell, self.lower * exact).astype(float)
        if not (hidden := ~exact & (self.time > 0)).any():
            return Counts(cases, Censored.none())
        share = self.time[hidden] / np.bincount(cell, self.time)[cell[hidden]]
        return Counts(
            cases, Censored.of(cell[hidden], share, self.lower[hidden], self.upper[hidden])
        )


def bound_columns(data: Any, name: str) -> list[str]:
    """The columns that hold a count's bounds, if the table has both."""
    names = [f"{name}_lower", f"{name}_upper"]
    return names if set(names) <= set(column_list(data)) else []


def read_counts(
    data: Any,
    table: Table,
    name: str,
    values: Callable[[Table], pd.Series],
    blank: Bools,
    *,
    exposure: str | None,
    blanks: Mapping[str, Bools],
    keys: Sequence[str],
) -> tuple[CountRows, dict[str, Bools]]:
    """Check the counts and exposures. Returns the usable rows, and the blanks of the others.

    Parameters
    ----------
    name, values, blank
        The count: its name, how to compute it, and the rows in which it has no value.
    blanks
        Those of everything else that the model needs.
    keys
        The columns on which the model lets the rate depend.
    """
    complete = ~table.any_of(blanks)
    lower, upper = _read_bounds(data, table, name, blank, complete)
    missing = blank & (lower == 0) & (upper == np.inf)
    lost = ({name: missing} if missing.any() else {}) | dict(blanks)
    if not (complete & ~missing).any():
        table.without(lost)  # which says that nothing is left
    counts = lower.copy()
    if (known := complete & ~blank).any():
        own = table.where(known)
        counts[known] = _count_values(own, values(own), name)
    table.refuse(
        (counts >= 0) & (counts < lower) & (lower == upper)[known].any(),  # as rate_table's are
        f"The count {name!r} is below {name + '_lower'!r}",
        "That happens when rows are added up, and their suppressed counts taken for 0. Give the "
        "rows as they were, or make these counts blank.",
    )
    lower, upper = counts[complete], np.where(blank, upper, counts)[complete]
    table, usable = table.where(complete), ~missing[complete]
    given = None if exposure is None else table.numbers(table.column(exposure), exposure)
    rows = CountRows(table, lower, upper, np.ones(len(table)) if given is None else given)
    if (shown := known[complete]).any():
        _refuse_rates(data, own, lower[shown], None if given is None else given[shown], name)
    _check_counts(table, lower, name)
    if exposure is not None:
        _check_exposure(table, lower, rows.time, exposure)
    if not usable.all():
        _refuse_if_suppressed(rows.where(rows.time > 0), name, keys)
    return rows.where(usable), lost


def no_cases(name: str, where: str, censored: bool) -> DataError:
    """The error for counts that are all 0, or that may all be."""
    if censored:
        return DataError(
            f"Every count in {name!r}{where} is 0 or may be, so the rate has no estimate. Ask the "
            "registry for wider bands, or leave those rows out."
        )
    return DataError(f"There are no cases in {name!r}{where}, so there is no rate to model.")


def refuse_unlike_rows(counts: Counts) -> None:
    """Refuse to give hidden counts their cells' rates, if the cells' other rows have other rates.

    The evidence is the deviance between the rows, in the cells where hidden counts matter.
    """
    if not len(counts.hidden):
        return
    rows = np.bincount(counts.censored.cell, minlength=len(counts.cases)) + (counts.shown > 0)
    least, most = counts.bounds
    if not len(cells := np.flatnonzero((rows > 1) & (most - least > _DOUBT * least))):
        return
    pooled, df = counts.of_cells(cells), (rows[cells] - 1).sum()
    _, share, lower, upper = pooled.censored
    apart = Counts(0 * share, Censored.of(np.arange(len(share)), 1 + 0 * share, lower, upper))
    best = apart.saturated.sum() + Counts(pooled.cases, Censored.none()).saturated.sum()
    deviance = 2 * (best - pooled.saturated.sum())
    if deviance > _UNLIKE * df and special.chdtrc(df, deviance) < _IMPLAUSIBLE:
        raise DataError(
            "Rows with the same age and period would be added together, but some of their counts "
            "are suppressed and their rates differ, so the sums cannot be told. Name what tells "
            "them apart with group=, use rs.poisson with a term for it, or ask for the totals."
        )


def _read_bounds(
    data: Any, table: Table, name: str, blank: Bools, complete: Bools
) -> tuple[Floats, Floats]:
    """Each row's bounds. From 0 to infinity says nothing, as for a count that is merely missing."""
    if not (columns := bound_columns(data, name)):
        return np.zeros(len(table)), np.full(len(table), np.inf)
    bounds = Table.of(data, columns)
    lower, upper = (bounds.numbers(bounds.column(n), n)[table.positions] for n in columns)
    table.refuse(
        blank & complete & np.isnan(lower + upper),
        f"The count {name!r} is hidden, and its bounds are not given,",
        f"Leaving out small counts would make the rates too high. {_remedy(name, 1, 4)}",
    )
    whole = np.isfinite(lower) & (lower == np.floor(lower)) & (upper == np.floor(upper))
    table.refuse(
        blank & complete & ~(whole & (lower >= 0) & (lower <= upper)),
        f"{columns[0]!r} and {columns[1]!r} are not the bounds of a count",
        "Give whole numbers, 0 or more, with the lower first. Both are inclusive: '<5' ends at 4.",
    )
    return np.where(whole, lower, 0.0), np.where(whole, upper, np.inf)


def _remedy(name: str, least: float, most: float) -> str:
    return (
        f"Give the least and the greatest count that can be hidden, as in data.assign({name}_lower="
        f"{least:.0f}, {name}_upper={most:.0f}), or rs.rate_table(..., suppressed=({least:.0f}, "
        f"{most:.0f})). If a blank stands for no cases, write 0. To fit the other rows as they "
        f"are, pass data.dropna(subset=[{name!r}])."
    )


def _refuse_if_suppressed(rows: CountRows, name: str, keys: Sequence[str]) -> None:
    """Refuse blanks that are where the small counts would be, in a table that shows none."""
    blank = (rows.lower == 0) & (rows.upper == np.inf)
    seen = rows.lower[~blank]
    if not seen.any() or blank.mean() < _MATERIAL:
        return
    least, most = float((seen == 0).any()), seen[seen > 0].min() - 1
    if least <= most and log_odds_of_suppression(rows, blank, least, most, keys) > np.log(_ODDS):
        raise DataError(
            f"The count {name!r} is blank in {counted(int(blank.sum()), 'row')} with some "
            f"exposure, where few cases are expected, and no row shows a count from {least:.0f} to "
            f"{most:.0f}. It seems that small counts were suppressed, and leaving them out would "
            f"bias the rates. {_remedy(name, least, most)}"
        )


def log_odds_of_suppression(
    rows: CountRows, blank: Bools, least: float, most: float, keys: Sequence[str]
) -> float:
    """The log Bayes factor that counts from ``least`` to ``most`` were hidden, against chance.

    Chance had to pick just these rows out of all, and suppression needs their counts to be in that
    range, under a rough model of the rates. Blanks whose counts must have been far larger are put
    down to chance either way. If all the blanks are chance's, a factor above k has probability
    under 1/k.
    """
    cell = np.arange(len(blank))
    fixed, effects = Block(0 * cell, np.ones((1, 1))), _rough_effects(rows.table, keys)

    def fit(hidden: Bools) -> LaplaceApproximation:
        lower, upper = np.where(hidden, least, rows.lower), np.where(hidden, most, rows.upper)
        counts = CountRows(rows.table, lower, upper, rows.time).pooled(cell)
        model = LatentModel(counts.cases, rows.time, fixed, effects, _LOOSE, None, counts.censored)
        return find_mode(LaplaceApproximation(model, model.start(0.5)))

    def evidence(top: LaplaceApproximation) -> float:
        return top.log_density + top.model.counts.constant(top.model.exposure)

    def log_choices(out_of: int, chosen: int) -> float:
        return float(-np.log(out_of + 1) - special.betaln(out_of - chosen + 1, chosen + 1))

    if log_choices(len(blank), int(blank.sum())) < np.log(_ODDS):
        return 0.0
    by_chance = fit(np.zeros(len(blank), dtype=bool))
    at_least = by_chance.expected * np.exp(-2 * np.sqrt(by_chance.cell_variances(True)))
    small = blank & (at_least < 2 * (most + 1))
    others = int((blank & ~small).sum())
    choices = log_choices(len(blank), int(blank.sum()))
    choices -= log_choices(int((~small).sum()), others) + np.log1p(others * (others + 1))
    return float(choices + evidence(fit(small)) - evidence(by_chance))


def _rough_effects(table: Table, keys: Sequence[str]) -> list[Effect]:
    """A walk over each numeric column, and independent levels for each of the others."""
    effects = []
    for name in keys:
        codes, labels = table.codes(name)
        codes, count = np.maximum(codes, 0), len(labels)
        if ordered := pd.api.types.is_numeric_dtype(table.column(name)):
            codes, count = codes * min(count, _BINS) // max(count, 1), min(count, _BINS)
        if 1 < count <= _MOST_LEVELS:
            effects.append(Effect(name, np.arange(1.0 * count), int(ordered), codes, _LOOSE))
    return effects
