"""What the caller has said about a file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.errors import DataError, check_choice, check_count, check_flag, suggestion
from riskset.io.numbers import Spelling


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read_table`, checked."""

    sheet: str | int | None
    encoding: str | None
    separator: str | None
    quotes: bool | None
    header_row: int | None
    skip_rows: list[int]
    row_names: bool | None
    fill: bool
    keep_totals: bool
    missing: Mapping[str, Any]
    spelling: Spelling

    def __post_init__(self) -> None:
        flags = {"dayfirst": self.spelling.dayfirst, "quotes": self.quotes}
        flags |= {"row_names": self.row_names, "fill": self.fill, "keep_totals": self.keep_totals}
        for name, flag in flags.items():
            if flag is not None:
                check_flag(name, flag)
        check_choice("decimal", self.spelling.decimal or ".", (".", ","))
        if self.header_row is not None:
            check_count("header_row", self.header_row, 0)
        for row in self.skip_rows:
            check_count("Each of skip_rows", row, 1)
        if (years := self.spelling.latest_year) is not None:
            for year in years.values() if isinstance(years, Mapping) else [years]:
                check_count("latest_year", year, 1000)
        mark = self.separator
        if mark is not None and (not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n'):
            raise DataError(f'separator must be one character, such as ";", not {mark!r}.')
        if not isinstance(self.missing, Mapping):
            raise DataError("missing must give each column's codes, as in missing={'age': [999]}.")


def as_list(given: Any) -> list[Any]:
    """An argument that gives no value, one, or several."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def is_code(column: pd.Series, codes: Any) -> pd.Series:
    """Which cells are among these codes, whether either is a number or its text."""
    texts = [str(code) for code in as_list(codes)]
    numbers = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce").dropna().tolist()
    return column.astype(object).isin([*texts, *numbers])


def without_codes(
    table: pd.DataFrame, missing: Mapping[str, Any], blank: Any = np.nan
) -> pd.DataFrame:
    """Blank the cells that the caller has declared missing."""
    for name, codes in missing.items():
        if name not in table:
            raise DataError(f"missing names {name!r}, which is no column.{suggestion(name, table)}")
        if (found := is_code(table[name], codes)).any():
            table = table.assign(**{name: table[name].mask(found, blank)})
    return table
