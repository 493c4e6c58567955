"""Drawing a study design from a cohort. Each function returns the table that its estimator takes.

``outcome`` is the left side of a formula, or a whole one. ``seed`` is a number or a generator.
``id`` names the column that identifies people, and is needed if anyone has several rows. People are
then drawn whole and sizes count people, whatever the order of the rows and however they were cut.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import (
    DataError,
    check_count,
    check_flag,
    check_identifiers,
    column_names,
    listing,
)
from riskset.data.histories import Histories, possible_times, refuse_if_split
from riskset.data.memory import require_memory
from riskset.data.table import Table
from riskset.design.matching import Matching, check_match, read_match
from riskset.formula.expressions import columns_of
from riskset.formula.factors import label_of
from riskset.formula.outcome import read_outcome
from riskset.formula.parsing import parse_outcome
from riskset.formula.rows import find_blanks
from riskset.formula.strata import parse_groups, read_groups, read_strata
from riskset.ods.sample import Intervals, interval_of, name_interval, read_intervals
from riskset.planning import random_samples

__all__ = ["case_cohort", "nested_case_control", "outcome_dependent", "simple_random"]

Seed: TypeAlias = int | np.random.Generator | None

_NUMBERS_A_ROW = 10  # of a matched set, beside the user's columns


def simple_random(data: Any, *, size: int, id: str | None = None, seed: Seed = None) -> Any:
    """Draw people at random, without replacement.

    Parameters
    ----------
    id
        The column that identifies people, if anyone has several rows. With no outcome to go by,
        such rows are noticed only if their start and stop times are in nearby columns.

    Returns
    -------
    DataFrame
        Their rows, for `riskset.cox`.
    """
    check_identifiers(id=id)
    table = Table.of(data, [id])
    _require_known(table, table.blanks([id]))
    if id is None:
        for pair, outcome in possible_times(data):
            refuse_if_split(outcome, "id", Table.of(data, pair), data)
    person = np.arange(len(data)) if id is None else table.codes(id)[0]
    _check_size("size", size, people := int(person.max()) + 1, "the cohort has")
    return _with(
        data, np.flatnonzero(random_samples.simple_sample(_rng(seed), people, size)[person])
    )


def case_cohort(
    outcome: str,
    data: Any,
    *,
    size: int | Mapping[Any, int],
    strata: str | Sequence[str] | None = None,
    cases: int | None = None,
    id: str | None = None,
    seed: Seed = None,
) -> Any:
    """Draw a subcohort, and add every other case or a random sample of them.

    Parameters
    ----------
    outcome, data
        The left side of a formula, and a cohort.
    size
        The subcohort's size; with ``strata``, a mapping from each stratum to its size. For several
        columns, a key is a tuple of their values.
    strata
        A column, or a list of them, within whose combinations to draw the subcohort.
    cases
        For a generalised design, how many of the cases outside the subcohort to draw.
    id
        The column that identifies people, if anyone has several rows. All of them are marked.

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
    within = parse_groups(column_names("strata", strata), data)
    table, histories, _ = _read(outcome, data, id, *columns_of(within), recurrent=True)
    person = histories.person
    size = size.to_dict() if isinstance(size, pd.Series) else size
    rng = _rng(seed)
    if isinstance(size, Mapping) != bool(within):
        raise DataError("size is one number, or with strata a mapping from each to its number.")
    if isinstance(size, Mapping):
        codes, labels = read_groups(within, table)
        size = {label_of(key): count for key, count in size.items()}
        table.refuse(
            codes != codes[histories.first_row][person],
            f"{strata!r} changes within a person",
            "People are drawn whole, so give all of a person's rows its value at entry.",
        )
        groups = pd.Series(labels).iloc[codes[histories.first_row]]
        counts = groups.value_counts().to_dict()
        if unmatched := [
            label for label in (*counts, *size) if (label in counts) != (label in size)
        ]:
            raise DataError(f"size and {strata!r} must list the same strata: {listing(unmatched)}.")
        for label, count in size.items():
            _check_size(f"size[{label!r}]", count, counts[label], "that stratum has")
        member = random_samples.stratified_sample(rng, groups, size)
    else:
        _check_size("size", size, histories.people, "the cohort has")
        member = random_samples.simple_sample(rng, histories.people, size)
    added = (histories.total(histories.outcome.event) > 0) & ~member
    if cases is not None:
        if within:
            raise DataError("A generalised design needs a simple random subcohort. Remove strata.")
        _check_size("cases", cases, int(added.sum()), "the cases outside this subcohort number")
        added = random_samples.sample_among(rng, added, cases)
    return _with(data, slice(None), subcohort=member[person], measured=(member | added)[person])


def nested_case_control(
    outcome: str,
    data: Any,
    *,
    controls: int = 1,
    match: Mapping[str, Any] | None = None,
    whole_cohort: bool = False,
    id: str | None = None,
    seed: Seed = None,
) -> Any:
    """For each case, draw controls from the others who were at risk at its time.

    A control may be drawn again, and may later become a case. A small risk set is taken whole.

    Parameters
    ----------
    outcome, data
        The left side of a formula, and a cohort. If ``outcome`` is a formula with ``strata(...)``,
        controls come from the case's stratum.
    controls
        How many to draw for each case.
    match
        The greatest difference allowed between a case and a control in each column, as in
        ``{"sex": 0, "age": 2}``. 0 is an exact match.
    whole_cohort
        Which of the two tables below to return. The same seed draws the same controls for both.
    id
        The column that identifies people, if anyone has several rows. Someone between two rows is
        not at risk. A member of a set is matched on, and has, their row at the case's time.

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
    table, histories, stratum = _read(outcome, data, id, *match, recurrent=not whole_cohort)
    read = histories.outcome
    most_rows = float(read.event.sum()) * min(controls + 1, np.bincount(stratum).max())
    require_memory(
        most_rows * (len(data.columns) + _NUMBERS_A_ROW),
        f"Matched sets with up to {most_rows:,.0f} rows",
        "Lower controls.",
    )
    exact, place = read_match(table, match)
    group, alike = _unchanging(histories, [stratum, *exact], place)
    spells = histories if id is None else Histories(read, group).spells()
    own = alike[spells.person]
    if match:
        matching = Matching.of(spells.outcome, [c[own] for c in (stratum, *exact)], place[own])
        sets = random_samples.matched_sample(_rng(seed), matching, controls)
    else:
        sets = random_samples.risk_set_sample(_rng(seed), spells.outcome, stratum[own], controls)
    rows, number = np.concatenate(sets), np.repeat(np.arange(len(sets)), list(map(len, sets)))
    case = np.array([members[0] for members in sets])[number]
    is_case, time = rows == case, spells.outcome.exit[case]
    if id is not None:
        rows = _rows_at(Histories(read, group), spells.person[rows], time)
    if whole_cohort:
        person = histories.person
        control = np.isin(person, person[rows[~is_case]])
        measured = control | histories.span().event[person]
        return _with(data, slice(None), control=control, measured=measured)
    return _with(data, rows, matched_set=number + 1, set_time=time, is_case=is_case)


def outcome_dependent(
    outcome: str,
    data: Any,
    *,
    size: int,
    sampled_from: Intervals,
    cases: Sequence[int],
    id: str | None = None,
    seed: Seed = None,
) -> Any:
    """Draw a random sample, and further cases from intervals of event time.

    Parameters
    ----------
    size
        The size of the random sample.
    sampled_from, cases
        The intervals, as for `riskset.ods`, and how many further cases to draw from each.
    id
        The column that identifies people, if anyone has several rows. All of them are returned.

    Returns
    -------
    DataFrame
        The sampled rows with the true/false column ``supplemental``, for `riskset.ods`.
    """
    edges, (_, histories, _) = read_intervals(sampled_from), _read(outcome, data, id)
    _check_size("size", size, histories.people, "the cohort has")
    if np.ndim(cases) != 1 or len(cases) != len(edges):
        raise DataError(f"cases must list a number for each of the {len(edges)} intervals.")
    for count in cases:
        check_count("Each of cases", count, 0)
    interval = interval_of(histories.span(), edges)
    random, extra = random_samples.outcome_dependent_sample(_rng(seed), interval, size, cases)
    for k, count in enumerate(cases):
        if (left := int((extra & (interval == k)).sum())) < count:
            raise DataError(
                f"The interval {name_interval(edges[k])} has only {left:,} cases outside the "
                f"random sample, and {count:,} were asked for."
            )
    rows = np.flatnonzero((random | extra)[histories.person])
    return _with(data, rows, supplemental=extra[histories.person[rows]])


def _read(
    outcome: str, data: Any, id: str | None, *columns: str | None, recurrent: bool = False
) -> tuple[Table, Histories, Ints]:
    """The table, its people, and each row's stratum in the formula."""
    check_identifiers(id=id)
    parsed = parse_outcome(outcome, strata_only=True)
    table = Table.of(data, [*parsed.columns, *columns, id])
    _require_known(table, find_blanks(table, parsed.expressions, [*columns, id]))
    read, stratum = read_outcome(parsed, table), read_strata(parsed.right, table)[0]
    if id is not None:
        return table, Histories.read(table, read, id, recurrent=recurrent), stratum
    refuse_if_split(read, "id", table, data)
    return table, Histories.of_rows(read), stratum


def _require_known(table: Table, blanks: Mapping[str, Bools]) -> None:
    for name, blank in blanks.items():
        table.refuse(
            blank,
            f"{name!r} is missing",
            "A design is drawn from what is known for everyone. Fill it in, or remove those rows.",
        )


def _unchanging(histories: Histories, exact: list[Ints], place: Floats) -> tuple[Ints, Ints]:
    """Group each person's rows that are alike in what is matched on, and give a row of each."""
    if histories.people == len(histories.person):
        return histories.person, histories.first_row
    keys = np.column_stack([histories.person, *exact, place])
    _, row, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return group.ravel(), row


def _rows_at(histories: Histories, person: Ints, time: Floats) -> Ints:
    """The row in which each of these people is at risk at a time when some row ends."""
    ends, rank = np.unique(histories.outcome.exit, return_inverse=True)
    key = histories.person * len(ends) + rank
    order = np.argsort(key)
    return order[np.searchsorted(key[order], person * len(ends) + np.searchsorted(ends, time))]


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
