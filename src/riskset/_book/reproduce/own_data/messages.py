"""The library's errors and warnings, reworded for the command line and for a report."""

import re
from collections.abc import Collection, Mapping

LEGEND = "Each # is a number or a cell that is hidden. --min-count 1 shows them."

_READING = (
    *("sheet", "decimal", "encoding", "separator", "header_row", "dayfirst", "skip_rows"),
    *("missing", "latest_year", "quotes", "row_names", "fill", "keep_totals"),
)
_VALUES = re.compile(r"\b(skip_rows|missing|latest_year)=(\[.*?\]|\{.*?\})")
_ROWS = re.compile(r"\brows? (\d+(?:, \d+)*)(?: and ([\d,]+) more)?")
_QUOTED = re.compile(r"(?<!\w)'(.*?)'(?!\w)")
_TEXT = r"""(?<!\w)(?P<mark>['"])(?P<text>.*?)(?P=mark)(?!\w)"""
_LABEL = (
    r"(?:Tables?|Figures?|Model) \(?\d(?:\.\d+)?\b\)?(?: and \d\.\d+)?"
    r"|\w+\.csv|(?<=ages )\d0-\d[09]\b|one sex"
)
_NUMBER = (
    r"[-+]?[\w.]*\d(?:[\w.,:/+-]*\w)?"
    r"|(?i:\b(?:one|two|three|four|five|six|seven|eight|nine|ten|both|(?:a )?single)\b)"
)
_SEVERAL = re.compile(r"#(?:(?:,| and| or) #)+(?: more)?")
_BESIDE = re.compile(r"(?:\b(?:row|line|cell)s? )?#(?: [a-z-]+){0,3}")
_SINGULAR = {"people": "person", "women": "woman", "strata": "stratum"}
_SINGULAR |= {"are": "is", "were": "was", "have": "has", "has": "has", "was": "was", "does": "do"}
_ARGUMENT = re.compile(r"\b(\w+)=\"([^\"]+)\"")
_EXPLAINS = re.compile(r"method=\S+ (?:is|allows)")
_FOR_PYTHON = re.compile(
    r"\w=\S|\b(?:pd|rs|data|design)\.\w|\b(?:cohort_size|sampling_strata|case_cohort|\w+_cox)\b"
    r"|more draws|Lower draws|formula"
)


def in_flags(message: str) -> str:
    """Name the command's options in place of the arguments of `read_table`."""
    message = _VALUES.sub(_a_flag_for_each, message.replace("dayfirst=False", "--monthfirst"))
    for name in _READING:
        flag = "--" + name.replace("_", "-")
        for value, said in [("True", flag), ("False", f"--no-{flag[2:]}"), ("", f"{flag} ")]:
            message = re.sub(rf"\b{name}={value}", said, message)
        if name in ("header_row", "dayfirst"):  # the others are ordinary words too
            message = re.sub(rf"(?<![\w'-]){name}\b", flag, message)
    return message


def _a_flag_for_each(found: re.Match[str]) -> str:
    """An argument's list, or its mapping from columns, as a flag that is given several times."""
    flag = "--" + found[1].replace("_", "-")
    by_column = re.findall(r"'(.*?)': (\[.*?\]|\w+)", found[2]) or [("", found[2])]
    given = [
        f"{column}={value}" if column else value
        for column, values in by_column
        for value in values.strip("[]").replace("'", "").split(", ")
    ]
    return " ".join(f'{flag} "{one}"' if " " in one else f"{flag} {one}" for one in given)


def about_the_file(message: str, columns: Mapping[str, str]) -> str:
    """An analysis's message, with the file's names for columns, and no advice for Python only."""
    first, *others = re.split(r"(?<=\.) (?=[A-Za-z'])", message)
    kept = [s for s in others if _EXPLAINS.match(s) or not _FOR_PYTHON.search(s)]
    message = _ARGUMENT.sub(r"The \2 \1", " ".join([first, *kept]))
    if "replicate" in message.lower():  # its rows are those of a resampled cohort
        message = _ROWS.sub("resampled rows", message)
    return _QUOTED.sub(lambda name: f"'{columns.get(name[1], name[1])}'", message)


def without_numbers(
    message: str, names: Collection[str], *, cells: bool = False, rows: bool = False
) -> str:
    """Any message, with ``#`` for every number that could be a count or someone's value.

    A large count goes too, since the tables could be subtracted from it. What stays is the source's
    numbering of its tables, and the ``names`` of columns and levels where they are quoted. With
    ``cells``, all other quoted text goes, as it may be from the file. With ``rows``, lists of rows
    stay.
    """
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    kept = f"{_LABEL}|{_ROWS.pattern}" if rows else _LABEL

    def masked(found: re.Match[str]) -> str:
        if (text := found["text"]) is None:
            return found["kept"] or "#"
        rest = re.sub(known, "", text)
        return "#" if re.search(r"\w" if cells else r"\d", rest) else found[0]

    message = re.sub(f"{_TEXT}|(?P<kept>{kept})|{_NUMBER}", masked, message)
    return _BESIDE.sub(_whatever_the_number, _SEVERAL.sub("#", message))


def _whatever_the_number(found: re.Match[str]) -> str:
    """The words round a number, with no sign of whether it was 1."""
    words = [_SINGULAR.get(w) or re.sub(r"(?<=\w[^isu])s$", "", w) for w in found[0].split(" ")]
    return re.sub(r"\b(row|line|cell|case|event|replicate)\b", r"\1(s)", " ".join(words))
