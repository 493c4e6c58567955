"""Numbers in their usual spellings, and codes that only look like numbers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from riskset.data.errors import DataError, listing, warn

_GAP = "[ \u00a0\u202f'’]"
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"  # 1,234 or 1.234
_LONGEST = 15  # digits that a float is sure to keep
_TAGGED = r"\.[A-Za-z_]"  # Stata's and SAS's further missing values, such as .a
_STARTS_AS_ONE = rf"[-+]?(?:[$€£] ?)?(?:[.,]?\d.*|[iI]nf)|{_TAGGED}|[<>].*%"
_NAMES_A_CODE = re.compile(r"icd|code|^(dx|diag|cause)[a-z]*[_ ]?\d*$", re.IGNORECASE)


@dataclass(frozen=True)
class Spelling:
    """How the file writes dates and numbers, as far as is known."""

    dayfirst: bool | None
    decimal: str | None
    separator: str = ""
    inferred: bool = False
    latest_year: int | Mapping[str, int] | None = None
    has_zones: bool = False  # more than one


def read_numbers(text: pd.Series, name: str, spelling: Spelling) -> pd.Series | None:
    """A column's distinct cells as numbers, less the missing, or ``None`` if it must stay text."""
    text = text.str.replace("−", "-")
    if not text.head(50).str.fullmatch(_STARTS_AS_ONE).all():
        return None
    text = text[~text.str.fullmatch(_TAGGED)]
    if _are_codes(text, name, spelling):
        return None
    if spelling.inferred and spelling.decimal != "," and is_listing(text, spelling.separator):
        example = text[text.str.contains(",")].iloc[0]
        warn(
            f"{name!r} was left as text, because {example!r} looks like a list of choices. If it "
            'is a number, pass decimal=",".'
        )
        return None
    if text.str.endswith("%").any():
        return _percentages(text, name, spelling)
    for currency in "$€£":
        if len(text) and text.str.contains(currency, regex=False).all():
            text = text.str.replace(currency, "", regex=False).str.strip()
    return _plain_numbers(text, name, spelling)


def is_listing(text: pd.Series, separator: str) -> bool:
    """Whether a column of a comma-separated file holds ticked choices: 1,2 and 3 and 2,4."""
    text = text.astype(str)
    if separator != "," or not text.str.fullmatch(r"[1-9]\d?(?:,[1-9]\d?)?").all():
        return False
    pairs = [cell.split(",") for cell in text if "," in cell]
    return 1 < len(pairs) < len(text) and all(int(first) < int(last) for first, last in pairs)


def decimal_mark(text: pd.Series) -> str | None:
    """The mark that a column of numbers must be using, if it shows."""
    text = text.astype(str).str.replace("−", "-")
    telling = text[text.str.contains("[.,]") & ~text.str.fullmatch(f"{_EITHER}|{_TAGGED}")]
    marks = [mark for mark in ".," if len(telling) and _fits(telling, mark).all()]
    return marks[0] if len(marks) == 1 else None


def _are_codes(text: pd.Series, name: str, spelling: Spelling) -> bool:
    """Whether numbers would lose something: the zeros of 007, 038.9 or 250.10, or a long tail."""
    if text.str.fullmatch(rf"0\d{{2,}}(?:\.\d+)?|[-+]?\d{{{_LONGEST + 1},}}").any():
        return True
    if _NAMES_A_CODE.search(name) and text.str.fullmatch(r"0\d(?:\.\d+)?|\d+E\d+").any():
        return True
    if not text.str.fullmatch(r"\d{3}(?:\.\d\d?)?").all():  # the shape of ICD-9
        return False
    if _NAMES_A_CODE.search(name):
        return bool(text.str.contains(".", regex=False).any())
    dotted = text[text.str.contains(".", regex=False)].drop_duplicates()
    merged = dotted[dotted.astype(float).duplicated(keep=False)]
    if merged.empty or (spelling.decimal is not None and not spelling.inferred):
        return False
    warn(
        f"{name!r} was left as text, because {listing(sorted(merged)[:2])} differ if they are "
        'codes. If they are numbers, pass decimal=".".'
    )
    return True


def _percentages(text: pd.Series, name: str, spelling: Spelling) -> pd.Series | None:
    bare = text.str.removesuffix("%").str.strip()
    good = (_fits(bare, ".") | _fits(bare, ",")) & (text.str.endswith("%") | (text == "0"))
    if good.all() and (numbers := _plain_numbers(bare, name, spelling)) is not None:
        warn(f"{name!r} holds percentages, so {text.iloc[0]} was read as {numbers.iloc[0]:g}.")
        return numbers
    if 0.5 < good.mean() < 1:
        warn(f"{name!r} holds percentages, but was left as text for {listing(text[~good], 3)}.")
    return None


def _plain_numbers(text: pd.Series, name: str, spelling: Spelling) -> pd.Series | None:
    shown = decimal_mark(text)
    mark = shown or spelling.decimal
    if spelling.decimal == "." and not spelling.inferred:  # then 1,2 is no number
        mark = "."
    if mark is None and text.str.contains(",").any() and _fits(text, ",").all():
        if spelling.separator != ";":
            raise DataError(
                f"{text[text.str.contains(',')].iloc[0]!r} in {name!r} could have a decimal comma "
                'or one that marks thousands. Say which with decimal="," or decimal=".".'
            )
        mark = ","
    for own in dict.fromkeys([mark or ".", "."]):
        if _fits(text, own).all():
            if spelling.inferred and shown is None:
                _refuse_doubtful(text, name, own, spelling)
            plain = text.str.replace(f"{_GAP}|[{_thousands(own)}]", "", regex=True)
            plain = plain.str.replace(",", ".")
            return plain.astype(np.int64 if plain.str.fullmatch(r"[-+]?\d+").all() else float)
    return None


def _refuse_doubtful(text: pd.Series, name: str, mark: str, spelling: Spelling) -> None:
    """A column whose only marks are as in 1.234 is read by the file's habits, if they agree."""
    cells = text[text.str.fullmatch(_EITHER)]
    if cells.empty:
        return
    thousands = mark not in cells.iloc[0]
    # Decimals are either padded with zeros or not, so 2.210 beside 340 suggests thousands.
    beside_whole = text.str.fullmatch(r"[-+]?[1-9]\d{0,2}").any()
    if thousands and mark == ",":  # a laboratory's points may stand beside decimal commas
        doubtful = spelling.separator == "," or not beside_whole
    elif thousands:
        doubtful = spelling.separator == ";" and not beside_whole
    elif mark == ",":
        doubtful = spelling.separator == "," or beside_whole
    else:
        unsettled = spelling.separator == ";" and spelling.decimal is None
        doubtful = unsettled or (beside_whole and cells.str.endswith("0").any())
    if doubtful:
        raise DataError(
            f"{cells.iloc[0]!r} in {name!r} could have decimals or a mark of thousands. Say which "
            'mark is the decimal one, with decimal="," or decimal=".".'
        )


def _thousands(mark: str) -> str:
    return "," if mark == "." else "."


def _fits(text: pd.Series, mark: str) -> pd.Series:
    """Which cells are numbers, if this is the decimal mark."""
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:{_GAP}|[{_thousands(mark)}])\d{{3}})+)"
    number = rf"(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    return text.str.fullmatch(rf"[-+]?(?:{number}|[iI]nf)")
