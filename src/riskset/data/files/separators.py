"""Splitting text into rows of cells. CleverCSV finds the separator, and Python's csv splits."""

import csv
import io
import re
import threading
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from riskset.data.files.layout import LOOK_AHEAD
from riskset.data.files.notes import is_rule

UNSPLIT = "\0"  # the one cell of a row whose quotes do not pair; no file that is read has it

_START = 1_000_000  # characters that are looked at
_SAMPLE_LINES, _SAMPLE = 100, 30_000  # of which CleverCSV is shown so many
_RULED = re.compile(r'^"?---"?[,;|\t]*$', re.MULTILINE)  # CDC WONDER's notes follow this
_EUROSTAT = re.compile(r"\w+(,\w+)+\\\w+ ?\t")  # its TSV packs labels, with commas, into one cell
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d+)?|\.\d+)([eE][-+]?\d+)?|NA|\.")
_DECIMAL = re.compile(r"(?<=[;\t])-?\d+,\d+(?=[;\t]|$)|^-?\d+,\d+(?=[;\t])", re.MULTILINE)
_QUOTED = r'"[^"\n]*"'
_ONE_AT_A_TIME = threading.Lock()  # CleverCSV sets a limit of its own module while it works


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
