"""Whether a table that is taken for the whole cohort is one. It can fall short in two ways.

It may hold the measured people only, and so far too many cases. The model's own columns then show
nothing amiss. Others may: one that marks a subcohort, numbers matched sets or holds weights.

Or people may have been deleted for an assayed value, which leaves the unmeasured ones like them.
The check for that has no bound on its errors, and was tuned on five public cohorts. If the index
has gaps, it always refuses an assay with a sharp edge by nature. It misses about a third of real
cut-offs.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.dtypes import from_polars
from riskset.data.errors import DataError
from riskset.data.table import column_list, is_polars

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
_SHARP = 1.7  # a normal tail thins out by 13 times, and one cut at its 90th centile by 1.5
_SKEWED = 3.0  # a normal cut at its median reaches 2.8 times as far up as down, by its 99th centile
_MOST_ASSAYS = 30  # searched for an edge, besides the model's own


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
                "by conditional_logistic for matched sets. To impute its blanks, give imputed_cox "
                f"a design with cohort_size. If this is everyone, drop {name!r}."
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


def refuse_if_trimmed(data: Any, sampled: Bools, columns: Iterable[str]) -> None:
    """Refuse a whole cohort's table from which people seem to have been deleted for an assay.

    Only the measured can be deleted so, and the weights would then be wrong. It shows if the index
    has lost rows, and a column that only the ``sampled`` rows have ends abruptly on one side.
    """
    if is_polars(data) or sampled.all() or data.index.dtype.kind != "i":
        return
    gone = data.index.max() - data.index.min() + 1 - len(data)
    if not 0.05 * sampled.sum() < gone < 2 * sampled.sum() or not data.index.is_unique:
        return
    names, outside = column_list(data), data.iloc[np.flatnonzero(~sampled)[:200]]
    assays = outside.columns[outside.isna().mean().to_numpy() > 0.9].tolist()
    for name in (
        [name for name in columns if name in assays] if len(assays) > _MOST_ASSAYS else assays
    ):
        if names.count(name) > 1 or not pd.api.types.is_numeric_dtype(data[name]):
            continue
        values = data[name].to_numpy(float, na_value=np.nan)[sampled]
        if edge := _cut_off(np.sort(values[np.isfinite(values)])):
            raise DataError(
                f"The table's index lacks {gone:,} rows, and the assayed {name!r} stops abruptly, "
                f"as if only those with {name} {edge} were kept. That removes measured people and "
                "leaves the unmeasured ones like them, so risks would be too low. Pass every row, "
                f'with design.subset("{name} {edge}"). If rows were removed only for what is known '
                "of everyone, say so by passing data.reset_index(drop=True)."
            )


def _cut_off(ordered: Floats) -> str:
    """The bound, such as "<= 6.5", if sorted values have a tail on just one side."""
    n, (distinct, ties) = len(ordered), np.unique(ordered, return_counts=True)
    if n < 400 or len(distinct) < 30:
        return ""
    evenly = np.linspace(ordered[0], ordered[-1], n)
    if np.abs(ordered - evenly).max() < 2.5 * np.ptp(ordered) / np.sqrt(n):  # such as percentiles
        return ""
    scales = (ordered, np.log(ordered)) if ordered[0] > 0 else (ordered,)
    low, high = (max(_thinning(v[::way]) for v in scales) < _SHARP for way in (1, -1))
    # Readings pile up at a limit of detection. A count or an amount has its own floor.
    piled = [own[0] > 2 * own[1:4].max() + 3 for own in (ties, ties[::-1])]
    near_zero = 0 <= ordered[0] < ordered[n // 2] / 3
    # So may a z-score, or any skewed marker that was centred, whose logs can no longer be taken.
    least, middle, top = ordered[[0, n // 2, -n // 100]]
    is_score = max(abs(ordered.mean()), abs(ordered.std() - 1)) < 0.1
    shifted = is_score or (least < 0 and top - middle > _SKEWED * (middle - least))
    has_floor = near_zero or shifted or (ordered == ordered.round()).all()
    if high and not piled[1] and (not low or near_zero):
        return f"<= {ordered[-1]:g}"
    return f">= {ordered[0]:g}" if low and not (high or piled[0] or has_floor) else ""


def _thinning(values: Floats) -> float:
    """How much further apart the first of some sorted values are than the next quarter.

    It takes the widest of three edges, since a tail can end in a cluster, as replaced zeros do.
    """
    n, bulk = len(values), len(values) // 4
    ends = np.array([max(n // 50, 12), n // 20, n // 10])
    edge = np.abs(values[ends] - values[0]) / ends
    rest = np.abs(values[ends + bulk] - values[ends]) / bulk
    return float((edge / rest).max()) if rest.all() else np.inf
