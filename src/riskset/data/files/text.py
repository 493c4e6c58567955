"""Delimited text: its encoding and its separator."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice
from pathlib import Path

import pandas as pd

from riskset.data.errors import DataError, warn
from riskset.data.files.layout import LOOK_AHEAD, find_header, with_names

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]
_WESTERN = set("àáâãäåæçèéêëìíîïñòóôõöøùúûüýßœðþ°µ²³±–—‘’“”€£§×\xa0")


def read_delimited(
    file: Path, encoding: str | None, header_row: int | None
) -> tuple[pd.DataFrame, str]:
    """The cells as text under their names, and the separator."""
    text = _decode(file.read_bytes(), encoding).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise DataError(
            "It is not text, or a kind of file that read_table knows. If packed, unpack it."
        )
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    start = text[:1_000_000]
    separator = _separator(start)
    reader = csv.reader(io.StringIO(start), delimiter=separator, skipinitialspace=True)
    read = [(row, reader.line_num) for row in islice(reader, LOOK_AHEAD + (header_row or 0))]
    names, lines = read[find_header([row for row, _ in read], header_row)]
    body = text.split("\n", lines)[lines:] or [""]
    width = max(len(row) for row, line in read if line >= lines)
    cells = pd.read_csv(
        io.StringIO(
            separator * (width - 1) + '""\n' + "\n" * (lines - 1) + body[0]
        ),  # keeps line numbers
        sep=separator,
        header=None,
        dtype=str,
        na_filter=False,
        skipinitialspace=True,
    )
    if width == len(names) + 1 > 2 and all(len(row) in (0, width) for row, n in read if n > lines):
        names = ["", *names]  # R leaves its row names without a heading
    _warn_if_merged(cells, separator, '"' in body[0])
    if width > len(names) and (longer := cells.iloc[:, len(names) :].ne("").any(axis=1)).any():
        raise DataError(
            f"The header has {len(names)} names, and row {longer.argmax()} below it has more "
            f"cells. Put quotes around any cell that holds {separator!r}, or pass header_row."
        )
    return with_names(cells, names + [""] * (width - len(names))), separator


def _warn_if_merged(cells: pd.DataFrame, separator: str, quoted: bool) -> None:
    """Stray quotes join rows into one cell, and so do spaces in place of separators."""
    if cells.shape[1] == 1 and cells[0].head(9).str.fullmatch(r"\S+(?: +\S+)* +[-\d.]+").sum() > 1:
        warn("The file has one column. If spaces separate its cells, save it with commas or tabs.")
    for name in cells if quoted else ():
        long = cells.loc[cells[name].str.contains("\n", regex=False), name]
        if len(merged := long[long.str.count(re.escape(separator)) >= max(cells.shape[1] - 1, 1)]):
            warn(
                f"A quoted cell in row {merged.index[0]} below the header spans lines that look "
                "like rows. If its quotes are stray, those rows have been lost in it."
            )


def _decode(raw: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if not marked and 4 * raw[:2000].count(0) > len(raw[:2000]):
        marked = "utf-16-be" if raw[:2000:2].count(0) > raw[1:2000:2].count(0) else "utf-16-le"
    try:
        return raw.decode(encoding or marked or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding or marked:
            raise DataError(f"It is not in the encoding {encoding or marked}: {error}") from error
    telling = b"\n".join(islice((line for line in raw.splitlines() if not line.isascii()), 2000))
    as_unicode = telling.decode("utf-8", errors="replace")
    if 4 * as_unicode.count("\ufffd") < sum(not c.isascii() for c in as_unicode):
        line = raw.decode("utf-8", errors="replace").partition("\ufffd")[0].count("\n") + 1
        raise DataError(f"It is in UTF-8, but line {line} has a character that is not. Retype it.")
    western = telling.decode("cp1252", errors="replace")
    unusual = [c for c in western.lower() if not c.isascii()]
    in_a_row = any(not any(map(str.isascii, western[i : i + 4])) for i in range(len(western) - 3))
    if set(unusual) <= _WESTERN and not in_a_row:
        return raw.decode("cp1252")
    import charset_normalizer

    best = charset_normalizer.from_bytes(telling, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise DataError('Its encoding is not recognised. Pass one, such as encoding="cp1250".')
    warn(f"The file is not Unicode, and was read as {best.encoding}. If wrong, pass encoding=...")
    return raw.decode(best.encoding)


def _separator(start: str) -> str:
    """The one that splits the most rows into one and the same number of cells."""

    def merit(separator: str) -> float:
        reader = csv.reader(io.StringIO(start), delimiter=separator, skipinitialspace=True)
        try:
            rows = [row for row in islice(reader, 1000) if any(cell.strip() for cell in row)]
        except csv.Error:
            return -1
        width, count = (Counter(map(len, rows)).most_common(1) or [(1, 0)])[0]
        # A lone column of decimal commas splits in two as well, but its name does not.
        lone = separator == "," and width == 2 and len(rows[0]) == 1 and all(map(_numeric, rows[1]))
        return 0.45 if width == 1 else 0.4 if lone else count / len(rows)

    return max("\t;|,", key=merit)


def _numeric(cell: str) -> bool:
    return cell.strip().lstrip("+-").replace(",", "").replace(".", "").isdigit()
