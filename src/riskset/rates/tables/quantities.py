"""Which of a table's numbers are counts and which are exposures, and reading their cells."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.bands import read_bands
from riskset.data.dtypes import kind_of
from riskset.data.errors import DataError, listing, warn
from riskset.io.numbers import Spelling, read_numbers
from riskset.rates.tables import words
from riskset.rates.tables.layouts import Source
from riskset.rates.tables.suppression import (
    Bounds,
    is_from_wonder,
    marked_bounds,
    narrowed,
    shown,
    source_limit,
)

_NOT_KNOWN = re.compile(r"not (applicable|available)|missing|n/?a|nan|\.+|…|:|-+|[–—]|")
_DASH = re.compile(r" *[-–—] *")
_FLAGGED = re.compile(r"^([\d.]+) [bdefiprsu]{1,3}$|^(:) [a-z]{1,3}$")  # as in Eurostat's 120 p
_MOST_MOVED = 0.1  # the share of the cases that rounding may add or take away, cell by cell
_PER = 100_000  # the base of the Global Burden of Disease's rates


@dataclass(frozen=True)
class Quantity:
    """A column of counts or of exposures.

    Attributes
    ----------
    name
        The user's word for it.
    hides
        The bounds that the user gives for its suppressed counts.
    """

    source: Source
    column: str
    name: str
    hides: Bounds | None = None

    @property
    def omits_small(self) -> bool:
        """Whether it has dashes, which often mean 0, or its source leaves out small counts."""
        cells = self.source.frame[self.column].unique()
        has_dashes = any(isinstance(cell, str) and _DASH.fullmatch(cell) for cell in cells)
        return has_dashes or is_from_wonder(self.source.frame)

    def read(self) -> pd.DataFrame:
        """Each row's ``value``, its ``lower`` and ``upper`` bound, and if it is ``suppressed``."""
        frame = self.source.frame
        cells = frame[self.column]
        read = shown(cells.astype(float)) if kind_of(cells) == "numbers" else self._read_text(cells)
        value = read["value"]
        if (bad := (value < 0) | np.isinf(value)).any():
            raise DataError(
                f"{self.name!r} has {listing(value[bad].unique().tolist())}, which cannot be a "
                'number of cases or people. If it is a code, replace it with "Suppressed" or a '
                "blank."
            )
        if {f"{self.column}_lower", f"{self.column}_upper"} <= set(frame):
            read = self._with_own_bounds(read)
        return narrowed(read, self.hides, source_limit(frame, self.column, value))

    def _with_own_bounds(self, read: pd.DataFrame) -> pd.DataFrame:
        """A table that `rate_table` made has the bounds of its blank counts beside them."""
        lower, upper = (
            self.source.frame[name].astype(float)
            for name in (f"{self.column}_lower", f"{self.column}_upper")
        )
        hidden = read["value"].isna() & ~np.isinf(upper)
        return read.assign(
            lower=read["lower"].mask(hidden & lower.notna(), lower),
            upper=read["upper"].mask(hidden & upper.notna(), upper),
            suppressed=read["suppressed"] | hidden,
        )

    def _read_text(self, cells: pd.Series) -> pd.DataFrame:
        is_text = cells.map(lambda cell: isinstance(cell, str)).astype(bool)
        text = cells[is_text].astype(str).str.strip().str.lower()
        text = text.replace(": c", "c").str.replace(_FLAGGED.pattern, r"\1\2", regex=True)
        marks = {mark: bounds for mark in text.unique() if (bounds := marked_bounds(mark))}
        hidden = text[text.isin(marks)]
        written = text[~text.isin(marks) & ~text.str.fullmatch(_NOT_KNOWN.pattern)]
        value = pd.to_numeric(cells.mask(is_text)).astype(float)
        if len(written):
            value[written.index] = self._numbers(written)
        read = shown(value)
        if len(hidden):
            read.loc[hidden.index, ["lower", "upper"]] = [marks[mark] for mark in hidden]
            read.loc[hidden.index, "suppressed"] = True
        return read

    def _numbers(self, text: pd.Series) -> pd.Series:
        """Counts are mostly whole, so commas that always lead three digits mark thousands."""
        if text.str.fullmatch(r"\d{1,3}(?:,\d{3})*").all():
            return text.str.replace(",", "").astype(float)
        numbers = read_numbers(text, self.name, Spelling(None, None))
        if numbers is None:
            unread = text[~text.str.fullmatch(r"[\d., ]+")]
            raise DataError(
                f"{self.name!r} has {listing((unread if len(unread) else text).unique())}, which "
                'is no number. Replace each such cell with a number, "Suppressed" or a blank.'
            )
        return numbers.reindex(text.index).astype(float)


def refuse_life_table(counts: str, columns: Iterable[Any]) -> None:
    """Refuse the column dx of a table that also has life expectancies."""
    names = set(map(words.plain, columns))
    if words.plain(counts) in ("dx", "ndx", "d x") and names & {"ex", "e x", "tx"}:
        raise DataError(
            f"{counts!r} holds the deaths of a life table's imaginary cohort, and not those that "
            "were counted. Use the deaths and the exposures from which the life table was made."
        )


def lone_population(source: Source, cases: str | None, exposure: str | None) -> Quantity | None:
    """The people of a table that has no counts, such as a forecast of the population."""
    frame = source.frame.drop(columns=[source.age, source.period])
    if source.what == "population" or source.is_of_people:
        return _exposure_in(_numbers_and_rates(source)[0], exposure)
    values = [name for name in frame if name in words.VALUE or name == source.value]
    if cases is not None or any(name in words.CASES or name in words.RATE for name in frame):
        return None
    if not values:
        name = source.find(exposure, words.PERSON_YEARS, words.PEOPLE)
        numbers = [n for n in frame if n not in words.CODE and _has_numbers(frame[n])]
        return (
            Quantity(source, name, name) if name and set(numbers) <= {name, "age_start"} else None
        )
    captions = [frame[name].iloc[0] for name in frame if frame[name].nunique(dropna=False) == 1]
    if values == [exposure] or any(caption in words.PEOPLE for caption in captions):
        return _exposure_in(_numbers_and_rates(source)[0], exposure)
    return None


def _has_numbers(column: pd.Series) -> bool:
    return bool(
        pd.to_numeric(pd.Series(column.unique(), dtype=object), errors="coerce").notna().any()
    )


def refuse_forecast(counts: Quantity) -> None:
    """Refuse numbers that have no name, and are for years in which no case was counted yet."""
    source = counts.source
    last = max(read_bands(source.frame[source.period].unique()).values(), default=None)
    if counts.column not in words.CASES and last and last.start > date.today().year:
        raise DataError(
            f"The table runs to {last.label()}, so its numbers are no counted cases. If they are "
            "a forecast of the population, pass it as population=. If they are meant as cases, "
            f"pass cases={counts.column!r}."
        )


def find_quantities(
    counts: Source, population: Source | None, cases: str | None, exposure: str | None
) -> tuple[Quantity, Quantity | None]:
    """The counts, and the exposures if either table has any."""
    counts, rates = _numbers_and_rates(counts)
    if population is None:
        counts, population = _split_off_people(counts)
    column = counts.find(cases, words.CASES, words.VALUE)
    if column is None or column in words.RATE:
        raise DataError(
            "counts needs a column with the number of cases, and not a rate. Name it with cases=, "
            "or pass a table of people alone as population=. "
            f"The columns are {listing(counts.frame.columns, most=12)}."
        )
    refuse_life_table(column, counts.frame.columns)
    found = Quantity(counts, column, column)
    if population is not None:
        return found, _exposure_in(_numbers_and_rates(population)[0], exposure)
    others = replace(counts, frame=counts.frame.drop(columns=column), value=None)
    if name := others.find(exposure, words.PERSON_YEARS, words.PEOPLE):
        return found, Quantity(counts, name, name)
    if rates is None:
        return found, None
    return found, _implied_by(found, rates)


def _exposure_in(population: Source, exposure: str | None) -> Quantity:
    name = population.find(exposure, words.PERSON_YEARS, words.PEOPLE, words.VALUE)
    if name is None:
        raise DataError(
            "population needs a column of people or person-years. Name it with exposure=. The "
            f"columns are {listing(population.frame.columns, most=12)}."
        )
    return Quantity(population, name, "population" if name in words.VALUE else name)


def _numbers_and_rates(source: Source) -> tuple[Source, Source | None]:
    """The Global Burden of Disease has a row for each metric: Number, Percent and Rate."""
    metric = next((name for name in source.frame if name in words.METRIC), None)
    if metric is None:
        return source, None
    kinds = source.frame[metric].map(words.plain)
    is_number = kinds.map(lambda kind: kind in words.VALUE or kind in words.CASES).astype(bool)
    if not is_number.any():
        raise DataError(
            f"{metric!r} is {listing(source.frame[metric].unique())} in every row of "
            f"{source.what}, so it has no counts. Download the metric Number as well."
        )
    is_rate = kinds == "rate"
    codes = [name for name in source.frame if name == metric or words.plain(name) == "metric id"]
    source = replace(source, frame=source.frame.drop(columns=codes))
    rates = source.where(is_rate) if is_rate.any() else None
    return source.where(is_number), rates


def _split_off_people(source: Source) -> tuple[Source, Source | None]:
    """A table may have rows of cases and rows of population, told apart by a column."""
    for name in source.frame.columns.drop([source.age, source.period]):
        labels = source.frame[name]
        people = [v for v in labels.unique() if v in words.PEOPLE or v in words.PERSON_YEARS]
        if len(people) == 1 and len(people[0]) > 1 and labels.nunique() > 1:
            rates = [v for v in labels.unique() if v in words.RATE]
            rest = replace(
                source,
                frame=source.frame.drop(columns=name),
                of_person_years=people[0] in words.PERSON_YEARS,
            )
            return source.where(~labels.isin(people + rates)), rest.where(labels == people[0])
    return source, None


def _implied_by(counts: Quantity, rates: Source) -> Quantity:
    """The population, which is the Number over the Rate. It is blank where both are 0."""
    frame = counts.source.frame
    labels = [name for name in frame if kind_of(frame[name]) == "text" or name in words.CODE]
    labels = [n for n in dict.fromkeys([*labels, rates.age, rates.period]) if n != counts.column]
    rate = rates.frame[labels].assign(per=replace(counts, source=rates).read()["value"])
    matched = frame[labels].merge(rate.drop_duplicates(labels), how="left", on=labels)
    per = matched["per"].where(matched["per"] > 0).to_numpy()
    people = frame.assign(**{counts.column: counts.read()["value"] * _PER / per})
    return Quantity(
        replace(counts.source, frame=people, of_person_years=True), counts.column, "population"
    )


def rounded(cases: pd.Series, name: str, allowed: bool, modelled: bool) -> pd.Series:
    """Whole counts, if the user has agreed to round them and rounding does little harm."""
    whole = cases.round()
    moved = (cases - whole).abs()
    if not (moved > 1e-6).any():
        return whole
    if not allowed:
        raise DataError(
            f"The counts in {name!r} are not whole numbers, as in {cases[moved.idxmax()]:g}. If "
            "they are rates, use the counts instead. If they are counts that were shared out or "
            "estimated, as in the Human Mortality Database and the Global Burden of Disease, pass "
            "round_counts=True."
        )
    if moved.sum() > _MOST_MOVED * cases.sum():
        raise DataError(
            f"The numbers in {name!r} are so small that rounding would move "
            f"{moved.sum() / cases.sum():.0%} of the cases. If they are rates, use the counts "
            "instead. If not, join bands with ages= or periods=, which add up before rounding."
        )
    if modelled:
        warn(
            f"{name!r} holds a model's estimates, which were rounded as if they were counted. A "
            "fit will not allow for their uncertainty, so its intervals will be too narrow, and "
            "its trends are partly those of that model."
        )
    return whole
