"""Unpacking compressed files and archives, a piece at a time."""

import bz2
import gzip
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from riskset.data.errors import DataError
from riskset.data.files.choosing import choose
from riskset.data.files.limits import check_file

_PIECE = 2**24
_HIDDEN = re.compile(r"(^|/)(\.[^/]*$|__MACOSX/)")
_PAPERWORK = re.compile(
    r"(^|/)(read_?me|licen[cs]e|citation)([-_. ][^/]*)?$|(^|/)(codebook|notes|terms)[^/]*\.txt$"
    r"|\.(pdf|docx?|rtf|md|html?|png|jpg|log|do|r|sas|sas7bcat|sps|py|bib|ris|dic)$",
    re.IGNORECASE,
)
_SETTLED = 2**27  # bytes unpacked, by which the rate of packing shows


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
