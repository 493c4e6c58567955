"""Finding the ages, periods and numbers in a table, whether it is long or wide."""

import math
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from riskset.data.bands import FIRST_YEAR, Band, read_bands
from riskset.data.dtypes import from_polars, kind_of, plain_column, tidied
from riskset.data.errors import DataError, listing, suggestion
from riskset.data.table import is_polars
from riskset.io.read_table import read_table
from riskset.rates.tables import words

_HMD_TITLE = re.compile(r"^([^\n]*), ([\w ]+) \(([^)\n]*)\)[^\n]*Last modified", re.IGNORECASE)
_HMD_FILES = "Give the period file of Deaths, and then that of Exposures."


@dataclass(frozen=True)
class Source:
    """One of the user's tables, with a row for each combination of its labels.

    Attributes
    ----------
    what
        The argument that gave it, for messages.
    value
        The column of numbers, if the table was wide and so has only one.
    on_new_year
        Whether it counts people on 1 January, as the Human Mortality Database's Population does.
    of_person_years
        Whether its title says that it holds them, or they follow from counts and rates.
    contents, place
        What its title says that it holds, and for which country.
    """

    frame: pd.DataFrame
    what: str
    age: str
    period: str
    value: str | None = None
    on_new_year: bool = False
    of_person_years: bool = False
    contents: str = ""
    place: str = ""

    def find(self, given: str | None, *kinds: words.Words) -> str | None:
        """The column that was named, or else the one whose name is of the first kind found."""
        if given in self.frame:
            return given
        if self.value is not None:
            return self.value
        return _find(self.frame.drop(columns=[self.age, self.period]), given, self.what, *kinds)

    @property
    def is_of_people(self) -> bool:
        """Whether its title says that it holds a population."""
        return "exposure" in self.contents or "population" in self.contents

    def where(self, keep: pd.Series) -> "Source":
        """Some of its rows."""
        return replace(self, frame=self.frame[keep])


def read_source(data: Any, what: str, age: str | None, period: str | None) -> Source:
    """Read a file or a frame, and make it long."""
    frame = _frame(data, what)
    is_file = isinstance(data, str | os.PathLike)
    place, contents = _titled(Path(data).expanduser()) if is_file else ("", "")
    frame, value, age, period = _made_long(frame, age, period)
    age = _scale(frame, age, what, "age", words.AGE)
    period = _scale(frame, period, what, "period", words.PERIOD)
    changes = {str(year)[-1] for year in frame[period].unique()} >= {"-", "+"}
    on_new_year = "population" in contents or (changes and what == "population")
    return Source(
        frame, what, age, period, value, on_new_year, "exposure" in contents, contents, place
    )


def check_titles(counts: Source, population: Source | None) -> None:
    """Refuse files of the Human Mortality Database that do not belong together."""
    if population is None:
        return
    for source, of_people in [(counts, False), (population, True)]:
        if source.contents and source.is_of_people != of_people:
            raise DataError(
                f"A file of {source.contents} cannot be the {source.what}. {_HMD_FILES}"
            )
    if counts.place and population.place and counts.place != population.place:
        raise DataError(
            f"The deaths are those of {counts.place!r}, and the population is that of "
            f"{population.place!r}. Give two files of one country."
        )


def _made_long(
    frame: pd.DataFrame, age: str | None, period: str | None
) -> tuple[pd.DataFrame, str | None, str | None, str | None]:
    """Stack any periods, ages or sexes that run across the top.

    Returns the table, and its columns of values, ages and periods as far as they are now known.
    """
    totals = [name for name in frame if words.is_total(name) or name in words.UNKNOWN]
    bands = read_bands(frame.columns)
    years = [band for band in bands.values() if band.start >= FIRST_YEAR]
    if len(bands) > 1 or years:
        across = [*bands, *_unread_headings(frame, list(bands), [*totals, age, period]), *totals]
        if years:
            frame, period, value = _long(_name_row_labels(frame, "age", age), across, "period")
        else:
            _require_periods_down(frame, list(bands), period)
            _refuse_worded_ends(frame, bands, across, period)
            frame, age, value = _long(_name_row_labels(frame, "period", period), across, "age")
        return frame, value, age, period
    if sexes := [name for name in frame if name in words.MALE or name in words.FEMALE]:
        others = [name for name in frame if name in words.OTHER_SEX]
        frame, _, value = _long(frame, sexes + others + totals, "sex")
        return frame, value, age, period
    return frame, None, age, period


def _unread_headings(frame: pd.DataFrame, bands: list[str], known: list[str | None]) -> list[str]:
    """Columns among the bands, whose cases would be lost if they were passed over."""
    names = list(frame.columns)
    first, last = names.index(bands[0]), names.index(bands[-1])
    return [
        name
        for place, name in enumerate(names)
        if name not in (*bands, *known)
        and name not in words.REMARK
        and frame[name].notna().any()
        and (
            first < place < last
            or re.match(r"\W*\d", name)
            or (place > last and kind_of(frame[name]) == "numbers" and re.search(r"\b\d", name))
        )
    ]


def _refuse_worded_ends(
    frame: pd.DataFrame, bands: dict[Any, Band], across: list[str], period: str | None
) -> None:
    """Refuse counts headed as Infants or Older, just where the bands leave those ages out."""
    names = list(frame.columns)
    first, *_, last = map(names.index, bands)
    ends = [first - 1] * (min(bands.values()).start > 0 and first > 1)
    ends += [last + 1] * (max(bands.values()).end < math.inf and last + 1 < len(names))
    for name in (names[place] for place in ends):
        column = frame[name]
        if name in (*across, period) or words.is_heading(name) or kind_of(column) != "numbers":
            continue
        is_group = frame.drop(columns=[name, *across]).duplicated().any()
        if column.nunique() > 1 and not (column % 1 > 0).any() and not is_group:
            raise DataError(
                f"The column {name!r} stands beside the ages, but names no band. If it has cases, "
                'head it as in "0-4" or "85+". If not, drop it.'
            )


def _require_periods_down(frame: pd.DataFrame, headings: list[str], period: str | None) -> None:
    """Headings such as 58-62 are ages only if the rows are periods."""
    if period in frame or any(name in words.PERIOD for name in frame):
        return
    down = read_bands(frame[frame.columns[0]].dropna().unique())
    if down and all(band.start < FIRST_YEAR for band in down.values()):
        raise DataError(
            f"The headings {listing(headings, most=3)} may be ages, or years without their "
            'century, and so may the labels of the rows. Write the years in full: "1958-1962".'
        )


def _read_file(path: str | os.PathLike[str]) -> pd.DataFrame:
    try:
        return read_table(path, keep_totals=True)
    except DataError as error:
        if not re.search(r"\w=|header_row", str(error)):
            raise
        raise DataError(f"{error} Do so in rs.read_table, and pass its table here.") from None


def _frame(data: Any, what: str) -> pd.DataFrame:
    """A copy with text for names, plain types for columns, and any named index among them."""
    if isinstance(data, str | os.PathLike):
        data = _read_file(data)
    if is_polars(data):
        data = pd.DataFrame({name: from_polars(data[name]) for name in data.columns})
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"{what} must be a DataFrame or a file's path, not {type(data).__name__}.")
    if data.empty:
        raise DataError(f"{what} has no rows.")
    if data.columns.nlevels > 1 or not data.columns.is_unique:
        raise DataError(f"Each column of {what} needs one name of its own. Use .stack or rename.")
    is_bare_grid = len(read_bands(data.columns[:1])) == 1  # then its labels are in the index
    named = [name for name in data.index.names if name is not None and name not in data]
    is_numbered = isinstance(data.index, pd.RangeIndex) and data.index.start == 0 and not named
    if is_bare_grid and is_numbered and len(read_bands(data.columns)) == data.shape[1]:
        raise DataError(
            f"The rows of {what} have no labels. Add a column of ages or periods. If the rows are "
            'the ages from 0, say so with .rename_axis("age").'
        )
    frame = data.set_axis([str(name).strip() for name in data.columns], axis=1)
    frame = frame.reset_index(drop=not (named or is_bare_grid))
    frame = _split_first_column(frame)
    for name in frame:
        column = tidied(frame[name], name)
        is_factor = isinstance(column.dtype, pd.CategoricalDtype)
        frame[name] = plain_column(column.astype(object) if is_factor else column)
    return frame


def _split_first_column(frame: pd.DataFrame) -> pd.DataFrame:
    r"""Eurostat packs its labels into one column, headed as in ``sex,age,geo\TIME_PERIOD``."""
    if not (packed := re.fullmatch(r"(\w+(?:,\w+)+)\\\w+", first := frame.columns[0])):
        return frame
    names, labels = packed[1].split(","), frame[first].astype(str).str.split(",", expand=True)
    if labels.shape[1] != len(names):
        return frame
    return labels.set_axis(names, axis=1).join(frame.drop(columns=first))


def _titled(file: Path) -> tuple[str, str]:
    """The country and contents of a file of the Human Mortality Database. Only its title tells."""
    with suppress(OSError), file.open(encoding="utf-8-sig", errors="ignore") as text:
        if title := _HMD_TITLE.match(text.read(300)):
            place, contents, layout = title[1].strip(), title[2].lower(), title[3].lower()
            if re.search("rate|life|birth", contents) or "cohort" in layout:
                raise DataError(
                    f"{file.name} holds {title[2]} ({title[3]}), which are neither the deaths nor "
                    f"the people of a period. {_HMD_FILES}"
                )
            return place, contents
    return "", ""


def _name_row_labels(frame: pd.DataFrame, scale: str, given: str | None) -> pd.DataFrame:
    """The first column of a grid often has no heading, or one such as Age/Year."""
    kind = words.AGE if scale == "age" else words.PERIOD
    first = frame.columns[0]
    is_corner = re.fullmatch(r"index|column 1|Unnamed: 0|row\.names|.*[/\\].*", first)
    if is_corner and first != given and not any(name in kind for name in frame):
        return frame.rename(columns={first: scale})
    return frame


def _long(frame: pd.DataFrame, across: list[str], name: str) -> tuple[pd.DataFrame, str, str]:
    """The table with these columns one below another, and the names of the two new columns."""
    label, value = (f"{new} across" if new in frame else new for new in (name, "value"))
    kept = [column for column in frame if column not in across]
    long = frame.astype(dict.fromkeys(across, object)).melt(kept, across, label, value)
    if label != "sex":  # headings that were numbers are numbers again
        numbers = pd.to_numeric(long[label], errors="coerce")
        long[label] = long[label].astype(object).mask(numbers.notna(), numbers)
    return long, label, value


def _scale(frame: pd.DataFrame, given: str | None, what: str, name: str, kind: words.Words) -> str:
    found = given if given in frame else _find(frame, None, what, kind)
    if found is None:
        missing = f"no column of {name}s" if given is None else f"no column {given!r}"
        raise DataError(
            f"{what} has {missing}.{suggestion(given or name, frame.columns)} Name it with "
            f"{name}=. The columns are {listing(frame.columns, most=12)}."
        )
    if kind_of(frame[found]) in ("dates", "durations"):
        raise DataError(f"{found!r} holds dates. Give the years as numbers, as with .dt.year.")
    return found


def _find(frame: pd.DataFrame, given: str | None, what: str, *kinds: words.Words) -> str | None:
    if given is not None:
        raise DataError(
            f"{what} has no column {given!r}.{suggestion(given, frame.columns)} The columns are "
            f"{listing(frame.columns, most=12)}."
        )
    for kind in kinds:
        found = [name for name in frame if name in kind]
        if len(found) > 1:
            raise DataError(
                f"It is not clear which of {listing(found)} to use in {what}. Name it with "
                "cases=, exposure=, age= or period=."
            )
        if found:
            return str(found[0])
    return None


def select(sources: list[Source], where: Mapping[str, Any]) -> list[Source]:
    """Keep the rows that have these values, in whichever of the tables has each column."""
    for name, wanted in where.items():
        names = [_column_for(name, source.frame) for source in sources]
        if name in words.CAUSE and names[0]:  # a population has no cause or measure to choose
            names[1:] = [None] * len(names[1:])
        if not any(names):
            columns = sources[0].frame.columns
            raise DataError(f"where names {name!r}, which is no column.{suggestion(name, columns)}")
        values = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
        sources = [
            source if own is None else _having(source, own, values)
            for source, own in zip(sources, names, strict=True)
        ]
    return sources


def _column_for(name: str, frame: pd.DataFrame) -> str | None:
    if name in frame:
        return name
    return next((own for own in frame if name in words.SEX and own in words.SEX), None)


def _having(source: Source, name: str, values: list[Any]) -> Source:
    column = source.frame[name]
    if name in words.SEX:
        column, values = column.map(words.sex_of), [words.sex_of(value) for value in values]
    present = column.dropna().unique().tolist()
    if absent := [value for value in values if value not in present]:
        raise DataError(
            f"No row of {source.what} has {listing(absent)} in {name!r}."
            f"{suggestion(absent[0], present)} It has {listing(present, most=8)}."
        )
    return source.where(column.isin(values))
