"""Telling a file's kind from its first bytes, since its name often misleads."""

import re
import zipfile
from pathlib import Path

from riskset.data.errors import DataError

_BY_START = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P)": "bzip2",
    rb"\xfd7zXZ\x00": "xz",
    rb"\x28\xb5\x2f\xfd": "Zstandard",
    rb"PK(\x03\x04|\x05\x06)": "zip",
    rb".{257}ustar(\x00|  \x00)": "tar",
    rb"PAR1": "Parquet",
    rb"ARROW1\x00": "Feather",
    rb"\$FL[23]": "SPSS",
    rb".{40}ASCII SPSS PORT FILE|.{456,476}SPSSPORT": "SPSS portable",
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": "Stata",
    rb"\x00{12}\xc2\xea\x81\x60": "SAS",
    rb"HEADER RECORD\*": "SAS transport",
    rb"\xd0\xcf\x11\xe0": "Excel",
    rb"RD[ABX][23]\r?\n[ABX]\r?\n": "RData",
    rb"X\n\x00\x00\x00[\x02\x03]|B\n[\x02\x03]\x00\x00\x00|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}": "RDS",
}
_BY_ENDING = {".dta": "Stata", ".sas7bdat": "SAS", ".por": "SPSS portable"}
_TEXT_START = rb"(\xef\xbb\xbf)?\s*"
_CATALOGUE = (
    "It is a SAS catalogue (.sas7bcat), which holds formats and no data. Read the .sas7bdat file "
    "that came with it."
)
_UNREAD = {
    rb"\x00{12}\xc2\xea\x81\x63": _CATALOGUE,
    rb"SQLite format 3\x00|\x00\x01\x00\x00Standard (Jet|ACE)": "It is a database. Export CSV.",
    rb"\x89HDF\r\n|MATLAB \d": "It is an HDF5 or MATLAB file. Export the table from it as CSV.",
    rb"\x89PNG\r\n|\xff\xd8\xff": "It is a picture. Ask for the table as CSV.",
    rb"\*\*COMPRESSED\*\*": "It was written by PROC CPORT, which only SAS reads. Export it as "
    ".sas7bdat, or with the XPORT engine.",
    rb"7z\xbc\xaf|Rar!\x1a": "It is a 7-Zip or RAR archive. Unpack it first.",
    rb"%PDF-": "It is a PDF document. Ask for the table as CSV.",
    _TEXT_START + rb"(?i:<(\?xml|!doctype|html|table))": "It is a web page or XML, whatever its "
    "name says. Open it in a spreadsheet program, and save it as CSV or .xlsx.",
    _TEXT_START + rb'(\[\s*)?\{\s*"': "It is JSON. Read it with pandas.read_json.",
}
_IN_A_WORKBOOK = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}


def kind_of(file: Path) -> str:
    """The name of the file's format, or "text"."""
    with file.open("rb") as opened:
        start = opened.read(512)
    for pattern, kind in _BY_START.items():
        if re.match(pattern, start, re.DOTALL):
            return "Excel" if kind == "zip" and _is_workbook(file) else kind
    for pattern, advice in _UNREAD.items():
        if re.match(pattern, start):
            raise DataError(advice)
    if file.suffix.lower() == ".sas7bcat":
        raise DataError(_CATALOGUE)
    return _BY_ENDING.get(file.suffix.lower(), "text")


def _is_workbook(file: Path) -> bool:
    if not zipfile.is_zipfile(file):
        raise DataError("It starts as a workbook or zip archive, but is cut short. Copy it again.")
    with zipfile.ZipFile(file) as packed:
        return not _IN_A_WORKBOOK.isdisjoint(packed.namelist())
