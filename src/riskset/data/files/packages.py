"""The files of Stata, SPSS and SAS, read by ReadStat."""

import mmap
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from riskset.data.files.choosing import choose
from riskset.data.files.encodings import decode_cells, is_utf8
from riskset.data.files.labels import labelled
from riskset.data.files.stamps import sas_dates, spss_dates, stata_dates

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


def read_package(
    file: Path, kind: str, encoding: str | None, sheet: str | int | None
) -> pd.DataFrame:
    """The table, with its labels and dates. Every kind of missing value is blank."""
    if kind == "SAS transport":
        with tempfile.TemporaryDirectory() as folder:
            contents = _decoded(_one_member(file, sheet, Path(folder)), kind, encoding)
    else:
        contents = _decoded(file, kind, encoding)
    table = contents.table
    for name, labels, shown in zip(table.columns, contents.labels, contents.formats, strict=True):
        column = table[name].infer_objects()
        if column.dtype.kind in "if":
            column = _DATES[kind.split()[0]](column, shown)
        if labels and column.dtype.kind != "M":
            column = labelled(_without_blanks(column), labels, stata=kind == "Stata")
        table[name] = column
    return table


def _without_blanks(column: pd.Series) -> pd.Series:
    return column if column.dtype.kind in "if" else column.mask(column == "")


def _decoded(file: Path, kind: str, encoding: str | None) -> _Contents:
    """Trust the encoding that the file declares, unless it is overruled or proves wrong."""
    import pyreadstat

    if kind == "SPSS portable":  # it carries its own table of characters
        return _read(file, kind)
    if encoding is None and kind != "Stata":  # before version 14, Stata declared none
        try:
            return _read(file, kind)
        except (UnicodeError, pyreadstat.ReadstatError):
            pass  # if the cause is not the encoding, the next reading raises it again
    return _recoded(_read(file, kind, encoding=_RAW), kind, encoding)


def _recoded(raw: _Contents, kind: str, encoding: str | None) -> _Contents:
    """Decode the names, cells and labels of a file that was read a byte to a character."""
    texts = [name for name in raw.table if pd.api.types.infer_dtype(raw.table[name]) == "string"]
    strings = [*raw.table.columns]
    for name in texts:
        strings.extend(raw.table[name].dropna().unique())
    for labels in raw.labels:
        strings.extend([*labels, *labels.values()])
    accented = [s for s in dict.fromkeys(strings) if isinstance(s, str) and not s.isascii()]
    cells = [string.encode(_RAW) for string in accented]
    if kind == "Stata" and is_utf8(b"\n".join(cells)):
        encoding = "utf-8"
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

    # Stata has more formats of dates than ReadStat knows, so they are all converted here.
    table, about = getattr(pyreadstat, READERS[kind])(
        str(file), disable_datetime_conversion=kind == "Stata", **arguments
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
