"""Telling a file's kind from its first bytes, and unpacking it within the size limit.

A file is measured before it is expanded. Text asks for 15 times its size in memory, and any other
file for 6 times. One whose metadata describe its table also asks for 3 times that table.
"""

import bz2
import gzip
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

from riskset.data.errors import DataError, listing, suggestion
from riskset.data.memory import require_memory

MOST_BYTES = 50 * 10**9

_FOR_A_FILE = 6  # bytes of memory for each of its own, at the peak of reading it
_FOR_TEXT = 15
_FOR_A_TABLE = 3  # as its reader has it, as pandas has it, and a copy while it is tidied
_REMEDY = "Export only the rows and columns that you need."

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

_PIECE = 2**24
_HIDDEN = re.compile(r"(^|/)(\.[^/]*$|__MACOSX/)")
_PAPERWORK = re.compile(
    r"(^|/)(read_?me|licen[cs]e|citation)([-_. ][^/]*)?$|(^|/)(codebook|notes|terms)[^/]*\.txt$"
    r"|\.(pdf|docx?|rtf|md|html?|png|jpg|log|do|r|sas|sas7bcat|sps|py|bib|ris|dic)$",
    re.IGNORECASE,
)
_SETTLED = 2**27  # bytes unpacked, by which the rate of packing shows


def check_file(size: float, is_text: bool = False) -> None:
    """Raise unless a file of so many bytes, unpacked, can be read."""
    _check(size, _FOR_TEXT if is_text else _FOR_A_FILE)


def check_table(size: float) -> None:
    """Raise unless a table of so many bytes in memory can be read."""
    _check(size, _FOR_A_TABLE)


def _check(size: float, copies: int) -> None:
    if size > MOST_BYTES:
        raise DataError(
            f"It holds about {size / 1e9:,.1f} GB, and the limit is {MOST_BYTES / 1e9:.0f} GB. "
            + _REMEDY
        )
    require_memory(copies * size / 8, f"Reading its {size / 1e6:,.0f} MB", _REMEDY)


def choose(names: Sequence[str], sheet: str | int | None, noun: str) -> int:
    """The place of the one that ``sheet`` names or counts. Without it there must be only one."""
    if isinstance(sheet, str) and sheet in names:
        return names.index(sheet)
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return sheet
    held = listing(names, most=20)
    if sheet is not None:
        raise DataError(f"There is no {noun} {sheet!r}.{suggestion(sheet, names)} It has {held}.")
    if len(names) > 1:
        raise DataError(
            f"It has {len(names)} {noun}s: {held}. Choose one, as with sheet={names[0]!r}."
        )
    return 0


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


def _open_zstandard(packed: Any) -> Any:
    import pyarrow

    return pyarrow.input_stream(packed, compression="zstd")


_STREAMS: dict[str, Callable[[Any], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
    "Zstandard": _open_zstandard,
}
PACKED = {*_STREAMS, "zip", "tar"}


def unpack(
    file: Path, kind: str, folder: Path, sheet: str | int | None
) -> tuple[Path, str | int | None]:
    """Unpack one layer into ``folder``, unless it is too large.

    Returns the new file, and ``sheet`` unless it served to choose that file.
    """
    if kind in _STREAMS:
        size = file.stat().st_size
        with file.open("rb") as packed, _STREAMS[kind](packed) as stream:
            return _copy(stream, folder, file.stem, lambda: packed.tell() / size), sheet
    if kind == "zip":
        with zipfile.ZipFile(file) as zipped:
            sizes = {m.filename: m.file_size for m in zipped.infolist() if not m.is_dir()}
            name, sheet = _member(sizes, sheet)
            check_file(sizes[name])
            if zipped.getinfo(name).flag_bits & 1:
                raise DataError("It is locked with a password. Unpack it first.")
            with zipped.open(name) as stream:
                return _copy(stream, folder, name), sheet
    with tarfile.open(file, "r:") as archive:
        name, sheet = _member({m.name: m.size for m in archive if m.isfile()}, sheet)
        return _copy(archive.extractfile(name), folder, name), sheet


def _member(sizes: Mapping[str, int], sheet: str | int | None) -> tuple[str, str | int | None]:
    """The archive's table, and what is left of ``sheet``."""
    if isinstance(sheet, str) and sheet in sizes:
        return sheet, None
    names = [name for name in sizes if not _HIDDEN.search(name) and not _PAPERWORK.search(name)]
    if not names:
        raise DataError("The archive holds no table.")
    if len(names) == 1:
        return names[0], sheet
    return names[choose(names, sheet, "file")], None


def _copy(
    stream: Any, folder: Path, name: str, share_read: Callable[[], float] = lambda: 1
) -> Path:
    # Of the packed name only the endings are kept, so that it cannot lead out of the folder.
    endings = re.findall(r"\.\w{1,9}", PurePosixPath(name).name)[-2:]
    target = folder / "".join(["table", *endings])
    with target.open("wb") as written:
        while piece := stream.read(_PIECE):
            size = written.tell() + len(piece)
            # The rest may be packed less tightly, so only half of the forecast is believed.
            check_file(max(size, size / share_read() / 2) if size > _SETTLED else size)
            written.write(piece)
    return target
