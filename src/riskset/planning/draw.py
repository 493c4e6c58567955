"""Drawing a study design from a cohort. Each function returns the table that its estimator takes.

``outcome`` is the left side of a formula, or a whole one. ``seed`` is a number or a generator.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from riskset.data.arrays import Ints
from riskset.data.errors import DataError, check_count, check_flag, listing
from riskset.data.formulas.parsing import parse_outcome
from riskset.data.formulas.rows import find_blanks
from riskset.data.formulas.strata import read_strata
from riskset.data.intervals import Intervals, interval_of, name_interval, read_intervals
from riskset.data.memory import require_memory
from riskset.data.outcome import Outcome, read_outcome
from riskset.data.table import Table
from riskset.design.matching import Matching, check_match, read_match
from riskset.planning import sampling

__all__ = ["case_cohort", "nested_case_control", "outcome_dependent", "simple_random"]

Seed: TypeAlias = int | np.random.Generator | None

_NUMBERS_A_ROW = 10  # of a matched set, beside the user's columns


def simple_random(data: Any, *, size: int, seed: Seed = None) -> Any:
    """Draw people at random, without replacement.

    Returns
    -------
    DataFrame
        Their rows, for `riskset.cox`.
    """
    Table.of(data, [])
    _check_size("size", size, len(data), "the cohort has")
    return _with(data, np.flatnonzero(sampling.simple_sample(_rng(seed), len(data), size)))


def case_cohort(
    outcome: str,
    data: Any,
    *,
    size: int | Mapping[Any, int],
    strata: str | None = None,
    cases: int | None = None,
    seed: Seed = None,
) -> Any:
    """Draw a subcohort, and add every other case or a random sample of them.

    Parameters
    ----------
    outcome, data
        The left side of a formula, and a cohort with one row a person.
    size
        The subcohort's size; with ``strata``, a mapping from each stratum to its size.
    strata
        A column within whose values to draw the subcohort.
    cases
        For a generalised design, how many of the cases outside the subcohort to draw.

    Returns
    -------
    DataFrame
        The whole cohort with the true/false columns ``subcohort`` and ``measured``, for
        `riskset.case_cohort`. For a generalised design, pass it ``sampled_cases="measured"``.

    Examples
    --------
    >>> import riskset as rs
    >>> study = rs.draw.case_cohort("Surv(edrel, rel)", rs.datasets.load("nwtco"), size=600, seed=1)
    >>> int(study["subcohort"].sum())
    600
    """
    table, read, _ = _read(outcome, data, strata)
    size = size.to_dict() if isinstance(size, pd.Series) else size
    rng = _rng(seed)
    if isinstance(size, Mapping) != (strata is not None):
        raise DataError("size is one number, or with strata a mapping from each to its number.")
    if isinstance(size, Mapping):
        groups = table.column(str(strata))
        counts = groups.value_counts().to_dict()
        if unmatched := [
            label for label in (*counts, *size) if (label in counts) != (label in size)
        ]:
            raise DataError(f"size and {strata!r} must list the same strata: {listing(unmatched)}.")
        for label, count in size.items():
            _check_size(f"size[{label!r}]", count, counts[label], "that stratum has")
        member = sampling.stratified_sample(rng, groups, size)
    else:
        _check_size("size", size, len(table), "the cohort has")
        member = sampling.simple_sample(rng, len(table), size)
    added = read.event & ~member
    if cases is not None:
        if strata is not None:
            raise DataError("A generalised design needs a simple random subcohort. Remove strata.")
        _check_size("cases", cases, int(added.sum()), "the cases outside this subcohort number")
        added = sampling.sample_among(rng, added, cases)
    return _with(data, slice(None), subcohort=member, measured=member | added)


def nested_case_control(
    outcome: str,
    data: Any,
    *,
    controls: int = 1,
    match: Mapping[str, Any] | None = None,
    whole_cohort: bool = False,
    seed: Seed = None,
) -> Any:
    """For each case, draw controls from the others who were at risk at its time.

    A control may be drawn again, and may later become a case. A small risk set is taken whole.

    Parameters
    ----------
    outcome, data
        The left side of a formula, and a cohort with one row a person. If ``outcome`` is a formula
        with ``strata(...)``, controls come from the case's stratum.
    controls
        How many to draw for each case.
    match
        The greatest difference allowed between a case and a control in each column, as in
        ``{"sex": 0, "age": 2}``. 0 is an exact match.
    whole_cohort
        Which of the two tables below to return. The same seed draws the same controls for both.

    Returns
    -------
    DataFrame
        By default, a row for each member of each set, with ``matched_set``, ``set_time`` and
        ``is_case``, for `riskset.conditional_logistic`. Or the whole cohort with the true/false
        columns ``control`` and ``measured``, for `riskset.design.nested_case_control`.
    """
    check_count("controls", controls, 1)
    check_flag("whole_cohort", whole_cohort)
    match = check_match(match)
    table, read, stratum = _read(outcome, data, *match)
    most_rows = float(read.event.sum()) * min(controls + 1, np.bincount(stratum).max())
    require_memory(
        most_rows * (len(data.columns) + _NUMBERS_A_ROW),
        f"Matched sets with up to {most_rows:,.0f} rows",
        "Lower controls.",
    )
    if match:
        exact, place = read_match(table, match)
        sets = sampling.matched_sample(
            _rng(seed), Matching.of(read, [stratum, *exact], place), controls
        )
    else:
        sets = sampling.risk_set_sample(_rng(seed), read, stratum, controls)
    rows, number = np.concatenate(sets), np.repeat(np.arange(len(sets)), list(map(len, sets)))
    case = np.array([members[0] for members in sets])[number]
    if whole_cohort:
        control = np.bincount(rows[rows != case], minlength=len(table)) > 0
        return _with(data, slice(None), control=control, measured=control | read.event)
    return _with(data, rows, matched_set=number + 1, set_time=read.exit[case], is_case=rows == case)


def outcome_dependent(
    outcome: str,
    data: Any,
    *,
    size: int,
    sampled_from: Intervals,
    cases: Sequence[int],
    seed: Seed = None,
) -> Any:
    """Draw a random sample, and further cases from intervals of event time.

    Parameters
    ----------
    size
        The size of the random sample.
    sampled_from, cases
        The intervals, as for `riskset.ods`, and how many further cases to draw from each.

    Returns
    -------
    DataFrame
        The sampled rows with the true/false column ``supplemental``, for `riskset.ods`.
    """
    edges, (table, read, _) = read_intervals(sampled_from), _read(outcome, data)
    _check_size("size", size, len(table), "the cohort has")
    if np.ndim(cases) != 1 or len(cases) != len(edges):
        raise DataError(f"cases must list a number for each of the {len(edges)} intervals.")
    for count in cases:
        check_count("Each of cases", count, 0)
    interval = interval_of(read, edges)
    random, extra = sampling.outcome_dependent_sample(_rng(seed), interval, size, cases)
    for k, count in enumerate(cases):
        if (left := int((extra & (interval == k)).sum())) < count:
            raise DataError(
                f"The interval {name_interval(edges[k])} has only {left:,} cases outside the "
                f"random sample, and {count:,} were asked for."
            )
    rows = np.flatnonzero(random | extra)
    return _with(data, rows, supplemental=extra[rows])


def _read(outcome: str, data: Any, *columns: str | None) -> tuple[Table, Outcome, Ints]:
    parsed = parse_outcome(outcome, strata_only=True)
    table = Table.of(data, [*parsed.columns, *columns])
    for name, blank in find_blanks(table, parsed.expressions, columns).items():
        table.refuse(
            blank,
            f"{name!r} is missing",
            "A design is drawn from what is known for everyone. Fill it in, or remove those rows.",
        )
    return table, read_outcome(parsed, table), read_strata(parsed.right, table)[0]


def _rng(seed: Seed) -> np.random.Generator:
    if not isinstance(seed, np.random.Generator):
        check_count("seed", seed or 0, 0)
    return np.random.default_rng(seed)


def _check_size(name: str, size: Any, most: int, whole: str) -> None:
    check_count(name, size, 1)
    if size > most:
        raise DataError(f"{name} is {size:,}, but {whole} only {most:,}.")


def _with(data: Any, rows: Ints | slice, **columns: Any) -> Any:
    if taken := [name for name in columns if name in data.columns]:
        raise DataError(f"The table has a column {listing(taken)} already. Rename or drop it.")
    if isinstance(data, pd.DataFrame):
        return data.iloc[rows].assign(**columns)
    return data[rows].with_columns(**columns)
