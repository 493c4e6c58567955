"""Value labels, alike for the files of every statistics package."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from riskset.data.errors import DataError, listing, warn
from riskset.io.options import is_code

_NO_ANSWER = re.compile(
    r"missing|unknown|unbekannt|ukjent|refus|declined|prefer not|do(n.t| not) know|inapplicable"
    r"|no (answer|response|data|information)|\b(n/?a|dk)\b"
    r"|not (appl|known|stated|recorded|asked|answered|ascertained|available|measured|done)"
    r"|not reported",
    re.IGNORECASE,
)
_NOTHING = re.compile(r"(none|never|no|non|not|nil|zero)\b", re.IGNORECASE)
_USUAL_CODE = re.compile(r"9|9+[5-9]|88+|77+")


class Labeller:
    """Applies one file's labels, and gathers the codes that may or may not be measurements."""

    def __init__(self, missing: Mapping[str, Any]) -> None:
        self._missing = missing
        self._doubts: dict[str, dict[Any, str]] = {}

    def without_codes(self, column: pd.Series) -> pd.Series:
        """Blank what the caller has declared missing."""
        if column.name not in self._missing:
            return column
        return column.mask(is_code(column, self._missing[column.name]))

    def labelled(
        self, column: pd.Series, labels: Mapping[Any, str], *, stata: bool = False
    ) -> pd.Series:
        """Categories in the order of their codes, unless most of the values have no label.

        Codes that share a label become one category, and a stray code a category of its own.
        Stata's categories are as pandas makes them: ordered, and only those that occur.
        """
        present = sorted(column.dropna().unique().tolist())
        bare = [code for code in present if code not in labels]
        if len(bare) == len(present):
            return column
        if bare:
            answers = [c for c in present if c in labels and not _NO_ANSWER.search(labels[c])]
            if len(answers) <= len(bare):
                return column if isinstance(bare[0], str) else self.measured(column, labels)
            warn(f"In {column.name!r}, {listing(bare)} had no label, and became a category each.")
            labels = {**labels, **{c: c if isinstance(c, str) else f"{c:.15g}" for c in bare}}
        codes = present if stata else sorted(labels)
        levels = list(dict.fromkeys(labels[code] for code in codes))
        names = column.map({code: labels[code] for code in present})
        return pd.Series(pd.Categorical(names, levels, ordered=stata), index=column.index)

    def measured(self, column: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
        """A measurement, blank wherever its label says that it is missing."""
        present = sorted(column.dropna().unique().tolist())
        named = {code: labels[code] for code in present if code in labels}
        blank = {c: label for c, label in named.items() if _NO_ANSWER.match(label.lstrip("([-. "))}
        if blank:
            warn(f"In {column.name!r}, {_meanings(blank)}, and was left blank.")
        bare = [code for code in present if code not in labels]
        others = {code: label for code, label in named.items() if code not in blank}
        apart = {c: label for c, label in others.items() if bare and _stands_apart(c, labels, bare)}
        if apart and column.name not in self._missing:
            self._doubts[str(column.name)] = apart
        return column.mask(column.isin(list(blank))) if blank else column

    def refuse_doubts(self) -> None:
        """Raise for every column at once, with the argument that settles them all."""
        if not self._doubts:
            return
        name, first = next(iter(self._doubts.items()))
        codes = {
            own: [int(code) if code % 1 == 0 else code for code in apart]
            for own, apart in self._doubts.items()
        }
        raise DataError(
            f"{name!r} holds measurements, but {_meanings(first)}, and a fit would take that for "
            f"one. To blank such codes, pass missing={ {**self._missing, **codes} }. To keep one "
            "as a number, take it out of its column's list."
        )


def _meanings(labels: Mapping[Any, str]) -> str:
    return ", ".join(f"{code:.15g} is labelled {label!r}" for code, label in labels.items())


def _stands_apart(code: Any, labels: Mapping[Any, str], bare: list[Any]) -> bool:
    """Whether a labelled value may be a code. ``bare`` are the sorted values with no label."""
    label, digits = labels[code], f"{code:.15g}"
    if code == 0 and _NOTHING.match(label):
        return False
    if digits in re.findall(r"-?[\d.]*\d", label)[:1] and not _NO_ANSWER.search(label):
        return False  # as in "90 or older"
    if _NO_ANSWER.search(label) or code < 0 <= bare[0]:
        return True
    if bare[0] <= code <= bare[-1]:
        return False
    if _USUAL_CODE.fullmatch(digits) and code > bare[-1]:
        return True
    anchors = [own for own in labels if own >= 0 and not _NO_ANSWER.search(labels[own])]
    is_scale = bool(anchors) and min(anchors) < bare[0] and bare[-1] < max(anchors) <= 100
    return not is_scale and not bare[0] - 1 <= code <= bare[-1] + 1
