"""Refusing a label in two spellings, and a comparison with a label that can never be true.

Case, accents, spaces and punctuation are ignored, except where they carry a meaning: in signs,
numbers, ranges of stages, genotypes and codes.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.dtypes import distinct, kind_of, mostly_numbers
from riskset.data.errors import DataError, listing
from riskset.data.table import Table

_MANY = 20  # labels, beyond which they may be codes in which case matters
_CLASHES = [{"numbers", "text"}, {"numbers", "dates"}, {"numbers", "durations"}]
_BREAK = "\0"
_LETTER, _GAP = r"[^\W\d_]", r"[\s_.,;:'’`/-]"

# These work on all the labels at once, joined by breaks.
_TIDYING = [
    (re.compile(r"(?<=[A-Za-z])[\u0300-\u036f]+|[\u00ad\u200b-\u200f\ufeff]"), ""),
    (re.compile(r"[\u2010-\u2015\u2212]"), "-"),
]
_NOT_ALPHANUMERIC = re.compile(rf"[^\w{_BREAK}]+|_+")

# These work on one label. A bar keeps apart what a gap must not join.
_PUNCTUATION = [
    (re.compile(r"^[\s,;:]+|[\s.,;:!_]+$"), ""),
    (re.compile(r"""^["'“‘]\s*(.+?)\s*["'”’]$"""), r"\1"),
    (re.compile(rf"(?<=[ivx]){_GAP}+(?=[ivx]+[a-c]?\b)"), "|"),  # I-II is not III
    (re.compile(r"(?<=\b\w)\s*[,/-]\s*(?=[^\W\d]\b)"), "|"),  # nor is A/B the same as AB
    (re.compile(r"(?<=\d)[\s_]+(?=\d)"), "|"),
    (re.compile(rf"(?<={_LETTER}){_GAP}+(?={_LETTER})"), ""),
    (re.compile(r"[\s_]+"), ""),
]
_GENOTYPE = re.compile(r"(?i)(?:([a-z])[/|]?\1[ /]?)+")


def refuse_respelt(
    table: Table, column: pd.Series, name: str, labels: Iterable[Any] | None = None
) -> None:
    """Refuse a column of a table if two of its values, which may be listed, spell one label."""
    if table.memory.frozen or kind_of(column) != "text":
        return
    for spellings in respellings(list(distinct(column) if labels is None else labels)):
        refuse_spellings(table, column, name, spellings)


def refuse_spellings(table: Table, column: pd.Series, name: str, spellings: list[Any]) -> None:
    """Name the commonest two of some spellings, and the rows of the rarer."""
    usual, other, *_ = sorted(spellings, key=lambda label: -(column == label).sum())
    table.refuse(
        (column == other).to_numpy(),
        f"{name!r} has both {usual!r} and {other!r}, which would be taken to differ. The second is",
        f"Give them one spelling, as with column.replace({other!r}, {usual!r}). If they do differ, "
        "rename one of them.",
    )


def respellings(labels: Sequence[Any]) -> list[list[Any]]:
    """The sets of labels that are spellings of one."""
    text = unicodedata.normalize("NFKD", _BREAK.join(str(x).replace(_BREAK, "") for x in labels))
    for pattern, replacement in _TIDYING:
        text = pattern.sub(replacement, text)
    bare = _NOT_ALPHANUMERIC.sub("", text.casefold()).split(_BREAK)
    if len(set(bare)) == len(bare):
        return []
    tidy = text.split(_BREAK)
    are_codes, has_genotypes = _are_codes(tidy), _has_genotypes(tidy)
    found: dict[tuple[str, str], list[Any]] = {}
    for i in pd.Index(bare).duplicated(keep=False).nonzero()[0].tolist():
        letters = _NOT_ALPHANUMERIC.sub("", tidy[i])
        has_case = are_codes or (has_genotypes and _GENOTYPE.fullmatch(letters))
        key = letters if has_case else "", _without_punctuation(tidy[i])
        found.setdefault(key, []).append(labels[i])
    return [spellings for spellings in found.values() if len(spellings) > 1]


def _without_punctuation(label: str) -> str:
    word = label.casefold()
    for pattern, replacement in _PUNCTUATION:
        word = pattern.sub(replacement, word)
    return word or label


def _has_genotypes(labels: list[str]) -> bool:
    """Whether there is one like ``Aa``, or there is nothing but those like ``AA`` and ``aa``."""
    pairs = [label for label in labels if _GENOTYPE.fullmatch(label)]
    return len(pairs) == len(labels) or any(not (p.isupper() or p.islower()) for p in pairs)


def _are_codes(labels: list[str]) -> bool:
    """Whether they are the alleles ``A`` and ``a``, or many of one length in either case."""
    if len(set(map(len, labels))) > 1:
        return False
    if len(labels) <= _MANY:
        return len(labels) == 2 and len(labels[0]) == 1
    return any(
        5 * min(sum(map(str.islower, place)), sum(map(str.isupper, place))) >= len(labels)
        for place in zip(*labels, strict=True)
    )


def check_comparable(
    table: Table, comparison: str, name: str, column: pd.Series, others: list[Any], unequal: bool
) -> None:
    """Check a column against each thing with which it is compared.

    ``unequal`` says that the comparison is ``!=``, which a value that nobody has makes always true.
    """
    kind = kind_of(column)
    if kind == "text" and (words := [other for other in others if isinstance(other, str)]):
        _check_spellings(table, comparison, name, column, words)
    for other in others:
        other_kind = _kind_of_value(other)
        clash = {kind, other_kind} in _CLASHES
        if not clash and not (kind == other_kind == "text" and isinstance(other, str)):
            continue
        values = distinct(column).tolist()
        if not values or (not isinstance(other, pd.Series) and other in values):
            continue
        held = f"{name!r} has the values {listing(values)}."
        if clash and kind == "text" and mostly_numbers(values):
            raise table.text_error(column, name)
        if clash:
            raise DataError(
                f"{comparison!r} compares {kind} with {other_kind}, which are never equal. {held} "
                "Compare it with one of those."
            )
        if unequal and other not in _declared(table, name):
            raise DataError(
                f"{comparison!r} is true in every row, since nobody has {other!r}. {held} Correct "
                f"the spelling. If it is right, and every row is meant, write {name}.notna()."
            )


def _check_spellings(
    table: Table, comparison: str, name: str, column: pd.Series, words: list[str]
) -> None:
    """Refuse a word that the column spells in another way, in all its rows or in some."""
    values = distinct(column).tolist()
    for spellings in respellings(list(dict.fromkeys([*values, *words]))):
        asked = [word for word in spellings if word in words]
        missed = [value for value in spellings if value not in words]
        if asked and missed and asked[0] not in values:
            raise DataError(
                f"In {comparison!r}, nobody has {asked[0]!r}. {name!r} has the values "
                f"{listing(values)}. Did you mean {missed[0]!r}?"
            )
        if asked and missed:
            refuse_spellings(table, column, name, spellings)


def _declared(table: Table, name: str) -> list[Any]:
    """The levels of a categorical column, with those that nobody has."""
    dtype = table.stored(name).dtype if name in table.columns else None
    return dtype.categories.tolist() if isinstance(dtype, pd.CategoricalDtype) else []


def _kind_of_value(value: Any) -> str:
    if isinstance(value, pd.Series):
        return kind_of(value)
    if isinstance(value, str):
        return "text"
    number = isinstance(value, Number | np.bool_) and not isinstance(value, np.timedelta64)
    return "numbers" if number and not pd.isna(value) else "other"
