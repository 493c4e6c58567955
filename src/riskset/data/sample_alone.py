"""Telling a sample from its cohort, by the columns that sampling leaves in a table.

A method that imputes takes its table for the whole cohort, as does a design that marks everyone.
Given only the measured people, it fits a cohort with far too many cases, and the model's own
columns show nothing amiss. Others may: one that marks a subcohort, numbers matched sets or holds
sampling weights.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.dtypes import from_polars
from riskset.data.errors import DataError
from riskset.data.table import is_polars

_FEWEST = 10  # cases, and non-cases, for a pattern to mean anything
_FIRST = 200  # non-cases, whose values show that a column is a measurement
_UNLIKELY = 1e-6
_UNMEASURED = 0.25  # by how much more of the non-cases than of the cases are blank in a cohort
_SUBCOHORT = re.compile(r"(?i)sub.?co")
_SAMPLING = re.compile(r"(?i)sub.?co|^(in.?)?(sub|sc|srs|control)$|random|supplement")
_OUTCOME = re.compile(
    r"(?i)alive|living|vital|surv|free|cens|status|event|dea[dt]|died|healthy|^(no|not|never)[\W_]"
)
_YES = ("1", "1.0", "true", "yes", "y")


@dataclass(frozen=True)
class LastRows:
    """Each person's last row in the user's table, when it ends, and whether in the event."""

    data: Any
    rows: Ints
    exit: Floats
    case: Bools

    def columns(self) -> Iterator[tuple[str, Ints, list[Any]]]:
        """The table's columns as codes and values, but for those that are plainly measurements."""
        first = self.rows[~self.case][:_FIRST]
        if is_polars(self.data):
            every = ((c.name, from_polars(c)) for c in self.data if not c.dtype.is_nested())
        else:
            every = self.data.items()
        for name, column in every:
            try:
                if column.dtype.kind != "f" or len(column.array.take(first).unique()) <= _FEWEST:
                    codes, values = pd.factorize(column.array.take(self.rows))
                    yield str(name), codes, list(values)
            except (TypeError, NotImplementedError):  # its cells are lists, or the like
                continue


def refuse_sample_alone(people: LastRows, blank: Bools) -> None:
    """Refuse a table that has a sign of holding the sampled people only.

    ``blank`` marks those who lack a covariate. Many such non-cases show that it is a cohort.
    """
    case = people.case
    if min(case.sum(), (~case).sum()) < _FEWEST:
        return
    if blank[~case].mean() - blank[case].mean() > _UNMEASURED:
        return
    for name, codes, values in people.columns():
        if sign := (
            _subcohort(name, codes, values, people)
            or _matched_sets(codes, len(values), case)
            or _weights(codes, values, case)
        ):
            raise DataError(
                f"The table seems to be a sample and not the whole cohort: {name!r} {sign}. Taking "
                "it for the cohort would bias every estimate. Add the people who were not "
                "measured, with blanks, or else fit the sample by case_cohort with cohort_size, or "
                f"by conditional_logistic for matched sets. If this is everyone, drop {name!r}."
            )


def _subcohort(name: str, codes: Ints, values: list[Any], people: LastRows) -> str:
    """A column made from the outcome, such as ``alive``, can have a subcohort's pattern too.

    So a column that is not named for sampling must also hold a random minority of the cases.
    """
    case = people.case
    if not 1 <= len(values) <= 3 or (codes[~case] < 0).all():
        return ""
    usual = int(np.bincount(codes[~case] + 1)[1:].argmax())
    inside, label = codes == usual, str(values[usual])
    within, beyond = int((case & inside).sum()), int((case & ~inside).sum())
    if beyond < _FEWEST:
        return ""
    named, is_yes = bool(_SUBCOHORT.search(f"{name} {label}")), label.casefold() in _YES
    if not inside[~case].all():  # as when follow-up was cut short after the sampling
        share = beyond / (~inside).sum()
        rich = share > max(1 / 3, 3 * within / inside.sum())
        rich = rich and special.bdtrc(beyond - 1, within + beyond, (~inside).mean()) < _UNLIKELY
        sure = named and (is_yes or _SUBCOHORT.search(label)) and within and rich
        return f"marks a subcohort outside which {share:.0%} are cases" if sure else ""
    if within and not named:
        named = bool(_SAMPLING.search(name)) or (
            is_yes
            and not _OUTCOME.search(name)
            and within <= min(beyond, inside.sum() / 2)
            and _at_like_times(people.exit[case], inside[case])
        )
    return "marks a subcohort outside which everyone is a case" if named else ""


def _at_like_times(times: Floats, inside: Bools) -> bool:
    """Whether Wilcoxon's test finds no difference between two groups, at the 0.1% level."""
    ranks, count = pd.Series(times).rank().to_numpy(), inside.sum()
    variance = ranks.var(ddof=1) * (1 / count - 1 / len(ranks))
    return bool((ranks[inside].mean() - ranks.mean()) ** 2 <= special.chdtri(1, 1e-3) * variance)


def _matched_sets(codes: Ints, count: int, case: Bools) -> str:
    """A control may become a case later. In a cohort, many such small groups would have none."""
    if not 3 * _FEWEST <= count <= case.sum() < 1.5 * count or codes.min() < 0:
        return ""
    matched = len(np.unique(codes[case])) == count and len(np.unique(codes[~case])) > 0.9 * count
    return "numbers matched sets that each have a case" if matched and case.mean() < 0.6 else ""


def _weights(codes: Ints, values: list[Any], case: Bools) -> str:
    one = codes[case][0]
    if codes.min() < 0 or ((codes == one) != case).any():
        return ""
    if not all(isinstance(value, float | np.floating) for value in values):
        return ""
    weights = np.array(values)
    is_weight = weights[one] == 1 == weights.min() and (weights != weights.round()).any()
    return "holds sampling weights, of 1 for the cases and more for the rest" if is_weight else ""
