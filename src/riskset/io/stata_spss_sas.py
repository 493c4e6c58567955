"""The files of Stata, SPSS and SAS, read by ReadStat."""

import mmap
import re
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from riskset.io.archives import check_table, choose
from riskset.io.dates import sas_dates, spss_dates, stata_dates
from riskset.io.encodings import decode_cells
from riskset.io.options import ReadOptions
from riskset.io.value_labels import Labeller

READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
_DATES = {"Stata": stata_dates, "SPSS": spss_dates, "SAS": sas_dates}
_RAW = "ISO-8859-1"  # one character for each byte, so that nothing is lost
_RECORD = 80  # bytes in each record of a transport file
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD")


@dataclass(frozen=True)
class _Contents:
    table: pd.DataFrame
    labels: list[dict[Any, str]]  # for each column, like the formats
    formats: list[str]


def read_package(file: Path, kind: str, options: ReadOptions) -> pd.DataFrame:
    """The table, with its labels and dates. Every kind of missing value is blank."""
    if kind == "SAS transport":
        with tempfile.TemporaryDirectory() as folder:
            member = _one_member(file, options.sheet, Path(folder))
            contents = _decoded(member, kind, options.encoding)
    else:
        contents = _decoded(file, kind, options.encoding)
    table, labeller = contents.table, Labeller(options.missing)
    dated = _DATES[kind.split()[0]]
    for name, labels, shown in zip(table.columns, contents.labels, contents.formats, strict=True):
        column = labeller.without_codes(table[name].infer_objects())
        if column.dtype.kind in "if":
            if labels and dated(column.head(0), shown).dtype.kind in "mM":
                column = labeller.measured(column, labels)
            column = dated(column, shown)
        if labels and column.dtype.kind not in "mM":
            column = labeller.labelled(_without_blanks(column), labels, stata=kind == "Stata")
        table[name] = column
    labeller.refuse_doubts()
    return table


def _without_blanks(column: pd.Series) -> pd.Series:
    return column if column.dtype.kind in "if" else column.mask(column == "")


def _decoded(file: Path, kind: str, encoding: str | None) -> _Contents:
    """Trust the encoding that the file declares, unless it is overruled."""
    import pyreadstat

    if kind == "SPSS portable":  # it carries its own table of characters
        return _read(file, kind)
    reader = getattr(pyreadstat, READERS[kind])
    _, about = reader(str(file), metadataonly=True, encoding=_RAW)
    check_table(8 * max(about.number_rows or 0, 0) * about.number_columns)
    if encoding is None and kind in ("SPSS", "SAS"):  # the others declare none, or UTF-8
        with suppress(UnicodeError, pyreadstat.ReadstatError):  # then the declaration is wrong
            # ReadStat would drop a last letter that is not in UTF-8, so that is decoded here.
            if reader(str(file), metadataonly=True)[1].file_encoding not in (None, "UTF-8"):
                return _read(file, kind)
    return _recoded(_read(file, kind, encoding=_RAW), encoding)


def _recoded(raw: _Contents, encoding: str | None) -> _Contents:
    """Decode the names, cells and labels of a file that was read a byte to a character."""
    texts = [name for name in raw.table if pd.api.types.infer_dtype(raw.table[name]) == "string"]
    strings = [*raw.table.columns]
    for name in texts:
        strings.extend(raw.table[name].dropna().unique())
    for labels in raw.labels:
        strings.extend([*labels, *labels.values()])
    accented = [s for s in dict.fromkeys(strings) if isinstance(s, str) and not s.isascii()]
    cells = [string.encode(_RAW) for string in accented]
    decoded = dict(zip(accented, decode_cells(cells, encoding), strict=True))

    def mend(value: Any) -> Any:
        return decoded.get(value, value)

    if decoded:
        for name in texts:
            raw.table[name] = raw.table[name].map(mend)
    mended = [{mend(code): mend(label) for code, label in own.items()} for own in raw.labels]
    return _Contents(raw.table.rename(columns=mend), mended, raw.formats)


def _read(file: Path, kind: str, **arguments: str) -> _Contents:
    import pyreadstat

    # ReadStat knows only some formats of dates, and wraps a duration at 24 hours.
    table, about = getattr(pyreadstat, READERS[kind])(
        str(file), disable_datetime_conversion=True, **arguments
    )
    labels = [dict(about.variable_value_labels.get(name, {})) for name in table]
    formats = [about.original_variable_types.get(name) or "" for name in table]
    return _Contents(table, labels, formats)


def _one_member(file: Path, sheet: str | int | None, folder: Path) -> Path:
    """A transport file with one data set. ReadStat would take any others for more of its rows."""
    with file.open("rb") as opened, mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ) as raw:
        starts = [found.start() for found in _MEMBER.finditer(raw)]
        if len(starts) < 2:
            return file
        names = []
        for start in starts:
            described = raw[start + 2 * _RECORD : start + 3 * _RECORD]
            names.append(described[8:].partition(b"SASDATA")[0].decode(_RAW).strip())
        place = choose(names, sheet, "data set")
        end = [*starts, len(raw)][place + 1]
        (folder / file.name).write_bytes(raw[: starts[0]] + raw[starts[place] : end])
    return folder / file.name
