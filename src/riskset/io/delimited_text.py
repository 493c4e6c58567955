"""Delimited text: its separator, and its rows, each of which must fit the header.

CleverCSV finds the separator and `csv` splits the rows. CleverCSV is shown the table without its
notes, quoted text, padding and decimal commas, each of which misleads it in a short file.
"""

import csv
import io
import re
import threading
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.errors import DataError, counted
from riskset.data.memory import require_memory
from riskset.io.encodings import decode_file
from riskset.io.layout import LOOK_AHEAD, find_header, is_rule, with_names, without_notes
from riskset.io.options import ReadOptions

UNSPLIT = "\0"  # the one cell of a row whose quotes do not pair; no file that is read has it

_START = 1_000_000  # characters that are looked at
_SAMPLE_LINES, _SAMPLE = 100, 30_000  # of which CleverCSV is shown so many
_RULED = re.compile(r'^"?---"?[,;|\t]*$', re.MULTILINE)  # CDC WONDER's notes follow this
_EUROSTAT = re.compile(r"\w+(,\w+)+\\\w+ ?\t")  # its TSV packs labels, with commas, into one cell
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d+)?|\.\d+)([eE][-+]?\d+)?|NA|\.")
_DECIMAL = re.compile(r"(?<=[;\t])-?\d+,\d+(?=[;\t]|$)|^-?\d+,\d+(?=[;\t])", re.MULTILINE)
_QUOTED = r'"[^"\n]*"'
_ONE_AT_A_TIME = threading.Lock()  # CleverCSV sets a limit of its own module while it works

_NAMES_A_PERSON = re.compile(r"id|nr|no\b|num|subj|pat|pers|rec|obs|case|name", re.IGNORECASE)
_BATCH = 500  # rows that are Python's objects at one time


def split(text: str, separator: str, quotes: bool = True) -> Iterator[list[str]]:
    """The cells of each row. A blank line has none."""
    rows = csv.reader(
        io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="\n"),
        delimiter=separator,
        skipinitialspace=True,
        quoting=csv.QUOTE_MINIMAL if quotes else csv.QUOTE_NONE,
        strict=True,
    )
    while True:
        try:
            yield from rows
        except csv.Error:  # which matters in a table, and not in a title or a note
            yield [UNSPLIT]
        else:
            return


def find_separator(text: str) -> str:
    """What separates the cells. A file of one column gets a tab."""
    import clevercsv

    if _EUROSTAT.match(text):
        return "\t"
    start = text[:_START]
    above_notes = _RULED.split(start, maxsplit=1)[0]
    start = above_notes if above_notes.strip().count("\n") else start
    lines = [line for line in start.split("\n") if line.strip() and not line.startswith("# ")]
    divided = [line.strip() for line in lines if re.search(r"[,;|\t]|\d \s*\S", line)]
    if divided and all(map(_NUMBER.fullmatch, divided)) and "," not in lines[0]:
        return "\t"  # its commas are decimal
    may_be_spaced = re.match(f"{_QUOTED} {_QUOTED}", start) or spaced_header(start) is not None
    offered = "\t;|, " if may_be_spaced else "\t;|,"
    sample = "\n".join(lines[:_SAMPLE_LINES])
    if len(sample) > _SAMPLE:
        sample = sample[:_SAMPLE].rsplit("\n", 1)[0]
    # Quoted text, decimal commas and the padding of cells say nothing of the separator.
    sample = _DECIMAL.sub("1.5", sample)
    sample = re.sub(r" *([\n\t;|, ]) *", r"\1", re.sub(_QUOTED, "x", sample)).replace('"', "")
    with _ONE_AT_A_TIME:
        dialect = clevercsv.Detector().detect(sample, delimiters=offered)
    return str(dialect.delimiter) if dialect is not None and dialect.delimiter else "\t"


def regular(text: str, separator: str) -> str:
    """Rewrite the habits of R's write.table, and of aligned columns, as ordinary CSV."""
    mark = re.escape(separator)
    escaped = re.search(rf'\\"[^"\n{mark}]', text)
    if escaped and not re.search(rf'[^\\"\n{mark}]""', text):
        text = text.replace('\\"', '""')
    if separator != " ":
        return re.sub(rf'"(?<![^{mark}\n ]"") +(?=[{mark}\n]|\Z)', '"', text)
    text = "\n".join(line.replace("\t", " ").strip() for line in text.split("\n"))
    if text.startswith('"'):  # R quotes text, but not a date with its time
        stamp = rf"({_QUOTED})|(\d{{4}}-\d\d-\d\d \d\d:\d\d:[\d.]+)"
        text = re.sub(stamp, lambda found: found[1] or f'"{found[2]}"', text)
    return text


def spaced_header(text: str) -> int | None:
    """The line of names, from 0, if spaces split the text into names above a column of numbers."""
    start = "\n".join(text[:_START].split("\n", LOOK_AHEAD)[:LOOK_AHEAD])
    lines = regular(start, " ").split("\n")
    rows = [next(split(line, " "), []) for line in lines]
    numbered = {i for i, row in enumerate(rows) if any(map(_NUMBER.fullmatch, row))}
    widths = Counter(len(rows[i]) for i in sorted(numbered) if len(rows[i]) > 1)
    if not widths:
        return None
    width = widths.most_common(1)[0][0]

    def could_name(i: int) -> bool:
        # R's row names have no heading. But one bare name above "5 mg" is one column.
        from_r = len(rows[i]) == width - 1 and (width > 2 or lines[i].startswith('"'))
        return (len(rows[i]) == width or from_r) and i not in numbered

    used = [i for i, row in enumerate(rows) if row and not is_rule(row)]
    for place, below in pairwise(used):
        if could_name(place) and below in numbered:
            data = [rows[i] for i in numbered if i > place and len(rows[i]) == width]
            columns = zip(*data, strict=True)
            if any(all(map(_NUMBER.fullmatch, column)) for column in columns):
                return place
    return None


def read_delimited(file: Path, options: ReadOptions) -> tuple[pd.DataFrame, str]:
    """The cells as text under their names, and the separator."""
    text = decode_file(file.read_bytes(), options.encoding)
    separator = options.separator or find_separator(text)
    header_row = options.header_row
    # With spaces a title splits too, into any number of words.
    if separator == " " and header_row is None and (found := spaced_header(text)) is not None:
        header_row = found + 1
    quotes = options.quotes is None or bool(options.quotes)
    if quotes or separator == " ":
        text = regular(text, separator)
    lines = split(text, separator, quotes)
    if skipped := set(options.skip_rows):
        lines = ([] if number in skipped else row for number, row in enumerate(lines, 1))
    first = list(islice(lines, LOOK_AHEAD + (header_row or 0)))
    rows = _Rows(chain(first, lines), separator)
    if rows.unsplit and not any(len(row) > 1 for row in first):
        rows.refuse_quotes(rows.unsplit[0])
    names, above = find_header(first, header_row)
    if options.quotes is None:
        rows.refuse_joined(len(names))
    cells = without_notes(rows.cells(above, len(names) + 1))
    for number in rows.unsplit:
        if above <= number <= above + len(cells) or number in cells.index:
            rows.refuse_quotes(number)
    if _has_row_names(rows, cells, names, text, options):
        names = ["", *names]
    rows.check_widths(cells.index, names, options.fill)
    table = with_names(cells.iloc[:, : len(names)], names, above, options)
    if options.separator is None and table.shape[1] == 1:
        _refuse_unsplit(table)
    return table, separator


class _Rows:
    """Every row of a file, counted from 1, with its cells in one Arrow array."""

    def __init__(self, rows: Iterator[list[str]], separator: str) -> None:
        import pyarrow as pa
        from pyarrow import compute

        kind = pa.large_list(pa.large_string())
        batches = [pa.array(batch, kind) for batch in iter(lambda: list(islice(rows, _BATCH)), [])]
        self.separator = separator
        self.rows = pa.concat_arrays([pa.array([[]], kind), *batches])
        del batches
        self.starts = self.rows.offsets.to_numpy()[:-1]
        self.widths = np.diff(self.rows.offsets.to_numpy())
        self.trimmed = compute.utf8_trim_whitespace(self.rows.values)
        self.unsplit = self._having(compute.equal(self.rows.values, UNSPLIT))
        self.spanning = self._having(compute.match_substring(self.rows.values, "\n"))
        full = np.flatnonzero(compute.binary_length(self.trimmed).to_numpy())
        last = np.r_[-1, full][np.searchsorted(full, self.starts + self.widths)]
        self.extents = np.maximum(last + 1 - self.starts, 0)  # up to the last cell that is filled

    def _having(self, cells: Any) -> list[int]:
        places = np.flatnonzero(cells.to_numpy(zero_copy_only=False))
        return list(np.unique(np.searchsorted(self.starts, places, side="right") - 1).tolist())

    def cells(self, above: int, width: int) -> pd.DataFrame:
        """The rows below so many, padded or cut to a width."""
        import pyarrow as pa

        starts, widths = self.starts[above + 1 :], self.widths[above + 1 :]
        require_memory(2 * len(starts) * width, "Its table", "Delete any empty rows and columns.")
        columns = {}
        for j in range(width):
            column = self.trimmed.take(pa.array(starts + j, mask=widths <= j)).fill_null("")
            columns[j] = pd.arrays.ArrowStringArray(pa.chunked_array([column]))
        return pd.DataFrame(columns, index=pd.RangeIndex(above + 1, len(self.starts)))

    def line(self, number: int) -> int:
        """A row's line in the file. A quoted cell above it may have taken several."""
        earlier = (self.rows[row].as_py() for row in self.spanning if row < number)
        return int(number) + sum(cell.count("\n") for row in earlier for cell in row)

    def refuse_quotes(self, number: int) -> None:
        """Raise for a row whose quotes do not pair."""
        raise DataError(
            f"A quote is never closed, or closes inside a cell, in the row on line "
            f"{self.line(number)}. Mend it, or pass quotes=False if the file's quotes are stray."
        )

    def refuse_joined(self, width: int) -> None:
        """Raise if a quoted cell holds lines that are as wide as rows."""
        for number in self.spanning:
            lines = self.separator.join(self.rows[number].as_py()).split("\n")
            if sum(line.count(self.separator) >= width - 1 for line in lines) > 1:
                first = self.line(number)
                raise DataError(
                    f"Quotes join lines {first} to {first + len(lines) - 1}, which look like rows, "
                    "into one. If the quotes are stray, remove them or pass quotes=False. If the "
                    "cell does span those lines, pass quotes=True."
                )

    def used(self, numbers: pd.Index) -> Any:
        """Those of some rows that are not empty."""
        return numbers.to_numpy()[self.extents[numbers] > 0]

    def check_widths(self, numbers: pd.Index, names: list[str], fill: bool) -> None:
        """Raise unless every cell is sure to be under its own name."""
        used = self.used(numbers)
        if len(longer := used[self.extents[used] > len(names)]):
            raise DataError(
                f"The header has {counted(len(names), 'name')}, and row "
                f"{longer[0] - numbers[0] + 1} below it has more cells (line "
                f"{self.line(longer[0])}). Put quotes around any cell that holds "
                f"{self.separator!r}, add the missing name, or pass header_row or separator. To "
                f"leave that row out, pass skip_rows=[{longer[0]}]."
            )
        if fill or not len(used):
            return
        width = max((j for j, name in enumerate(names, 1) if name.strip()), default=len(names))
        if len(short := used[self.widths[used] < width]):
            remedy = (
                "With spaces between cells, it is not known which are missing. Write NA for them "
                "and quote any name with a space, or export the table as CSV."
                if self.separator == " "
                else "A cell may have been lost, or the file cut short."
            )
            raise DataError(
                f"The header has {width} columns, but there are fewer cells in "
                f"{counted(len(short), 'row')}, first on line {self.line(short[0])}. {remedy} If "
                "only blanks at the ends of rows are absent, pass fill=True. To leave that row "
                f"out, pass skip_rows=[{short[0]}]."
            )
        # One separator too many pushes the last cell out of the table, unseen if it is blank.
        usual = max(np.bincount(self.widths[used]).argmax(), len(names))
        wider, extents = used[self.widths[used] > usual], self.extents[used]
        if len(wider) and ((extents < width).any() or (self.extents[wider] > width).any()):
            raise DataError(
                f"Line {self.line(wider[0])} has more cells than the others, so some may have "
                f"shifted. Put quotes around any cell that holds {self.separator!r}. If it only "
                "ends in a spare separator, pass fill=True."
            )


def _has_row_names(
    rows: _Rows, cells: pd.DataFrame, names: list[str], text: str, options: ReadOptions
) -> bool:
    """R leaves its row names without a heading. But the last name may be the one missing."""
    if options.row_names is not None:
        return options.row_names
    used = rows.used(cells.index)
    if not len(used) or (rows.widths[used] != len(names) + 1).any():
        return False
    starts, mark = cells.loc[used, 0], re.escape(rows.separator)
    if not starts.is_unique or starts.eq("").any():
        return False
    place = rows.line(used[0])
    line = text.split("\n", place)[place - 1]
    # Only a row name is a number in quotes among bare ones.
    quoted = bool(re.match(rf'"\d+"{mark}(.*{mark})?(-?\d|NA)', line))
    numbered = starts.tolist() == [str(row) for row in range(1, len(starts) + 1)]
    spaced = rows.separator == " " and text.startswith('"') and line.startswith('"')
    bare = numbered and rows.separator in " \t" and not _NAMES_A_PERSON.search(names[0])
    overflows = (rows.extents[used] > len(names)).any()
    if overflows and (quoted or spaced or bare):
        return True
    if not overflows and not quoted:  # every line ends in a separator
        return False
    raise DataError(
        "Each row has one cell more than the header has names. If the first is a row name, as R "
        f"writes them, pass row_names=True, and {names[0]!r} will start with "
        f"{cells.loc[used[0], 1]!r}. If it should start with {starts.iloc[0]!r}, add the missing "
        "name to the header, or pass row_names=False if the last cells are empty."
    )


def _refuse_unsplit(table: pd.DataFrame) -> None:
    """One column is no table if its name and its cells divide alike."""
    name, cells = table.columns[0], table.iloc[:LOOK_AHEAD, 0].tolist()
    marks = re.findall(r"[^\w.+<>()/%'-]", name)
    marks += [" "] * any(re.search(r"\d +\d.* \d", cell) for cell in cells)
    for mark in sorted(set(marks), key=lambda m: (m == " ", m not in ";\t|", -name.count(m), m)):
        if 2 * sum(mark in cell for cell in cells) > len(cells):
            shown = mark.replace("\t", r"\t")
            remedy = f'If that separates its cells, pass separator="{shown}"'
            if mark in ",;\t|":
                remedy += ", and remove any quotes around whole rows"
            elif mark == " ":
                remedy += ", or use pandas.read_fwf if its columns have fixed widths"
            other = r"\t" if mark != "\t" else "|"
            raise DataError(
                f"It has one column, {name!r}, whose cells hold {mark!r}. {remedy}. If it is one "
                f'column, pass separator="{other}".'
            )
