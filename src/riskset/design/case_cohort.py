"""The case-cohort design: every case, and a random subcohort."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Ints
from riskset.data.errors import DataError, check_column_name, column_names, listing, warn
from riskset.data.outcome import Outcome
from riskset.data.table import Table
from riskset.design.base import Design
from riskset.design.calibration import Calibration
from riskset.design.cohort_index import CohortIndex
from riskset.design.missing_assays import MissingAssays
from riskset.design.phase_one import PhaseOne, Selection, require_known
from riskset.design.phases import StratifiedSample
from riskset.design.plausibility import (
    ONLY_THE_SAMPLE,
    check_cases_measured,
    check_listed_once,
    check_subcohort,
    has_extra_measured,
)
from riskset.design.weighting import Weighting
from riskset.formula.expressions import columns_of
from riskset.formula.factors import label_of
from riskset.formula.labels import refuse_respelt
from riskset.formula.parsing import SurvivalFormula
from riskset.formula.rows import find_blanks
from riskset.formula.strata import parse_groups

CohortSize: TypeAlias = int | Mapping[Any, int] | pd.Series | None

SUBCOHORT = "subcohort"


@dataclass(frozen=True)
class Members:
    """What is known of every member of a cohort.

    ``sampled`` includes those whose assay is lost, and ``kind`` is the `PhaseOne`'s.
    """

    cohort_index: CohortIndex
    stratum: Ints
    case: Bools
    subcohort: Bools
    sampled: Bools
    kind: Ints

    def count(self, who: Bools) -> Ints:
        """How many of these people each sampling stratum has."""
        return np.bincount(self.stratum, self.cohort_index.count * who).astype(np.intp)


@dataclass(frozen=True)
class CaseCohortSample:
    """The cases and the subcohort, without anyone who has a missing value.

    Attributes
    ----------
    table, outcome, person
        Their rows, and the person to whom each row belongs, numbered from 0.
    case, subcohort, stratum
        For each person: whether a case, whether in the subcohort, and the sampling stratum.
    cohort_size
        For each sampling stratum, the number of people in the cohort.
    unmeasured_cases
        How many cases outside the subcohort were not drawn, in a generalised case-cohort study.
    listed
        The members who have a row in the user's table, if there are more than these.
    """

    table: Table
    outcome: Outcome
    person: Ints
    case: Bools
    subcohort: Bools
    stratum: Ints
    cohort_size: Ints
    unmeasured_cases: int = 0
    listed: Members | None = None
    calibration: Calibration | None = None
    missing: MissingAssays = field(default_factory=MissingAssays)

    @cached_property
    def members(self) -> Members:
        """The whole cohort. Its absent groups are each stratum's non-cases, and then the cases."""
        n, strata = len(self.case), np.arange(len(self.cohort_size))
        alone = (
            CohortIndex(n, np.arange(n), n, np.zeros(0)),
            self.stratum,
            self.case,
            self.subcohort,
        )
        listed = self.listed or Members(*alone, np.ones(n, dtype=bool), self.case.astype(np.intp))
        cases = self.unmeasured_cases - int((listed.case & ~listed.sampled).sum())
        others = self.cohort_size - np.bincount(listed.stratum, minlength=len(strata))
        absent = np.append(others - cases * (strata == 0), cases).astype(float)
        nobody = np.zeros(len(absent), dtype=bool)
        return Members(
            cohort_index=replace(listed.cohort_index, absent=absent),
            stratum=np.concatenate([listed.stratum, strata, [0]]),
            case=np.concatenate([listed.case, nobody[:-1], [True]]),
            subcohort=np.append(listed.subcohort, nobody),
            sampled=np.append(listed.sampled, nobody),
            kind=np.append(listed.kind, nobody),
        )

    @property
    def case_fraction(self) -> float:
        """The share of the cases outside the subcohort who were sampled."""
        drawn = int((self.members.sampled & ~self.members.subcohort).sum())
        return drawn / (drawn + self.unmeasured_cases) if self.unmeasured_cases else 1.0

    def weighting(self, non_cases_only: bool, *, corrected: bool) -> Weighting:
        """The draws, with the subcohort first: from the cohort's non-cases, or from all of it."""
        key = non_cases_only, corrected
        if key not in self._weightings:
            self._weightings[key] = self._weigh(*key)
        return self._weightings[key]

    @cached_property
    def _weightings(self) -> dict[tuple[bool, bool], Weighting]:
        return {}

    def _weigh(self, non_cases_only: bool, corrected: bool) -> Weighting:
        people, cohort_index = self.members, self.members.cohort_index
        stratum = np.where(people.case & non_cases_only, -1, people.stratum)
        draws = [StratifiedSample(SUBCOHORT, cohort_index, stratum, people.subcohort, corrected)]
        if self.unmeasured_cases:
            outside = np.where(people.case & ~people.subcohort, 0, -1)
            draws.append(
                StratifiedSample("cases", cohort_index, outside, people.sampled, corrected=True)
            )
        assayed = people.sampled, 2 * people.kind + people.case, people.stratum
        return self.missing.weighting(tuple(draws), *assayed, self.calibration)


def read_sample(
    formula: SurvivalFormula,
    data: Any,
    *,
    subcohort: str,
    cohort_size: CohortSize = None,
    sampling_strata: str | None = None,
    id: str | None = None,
    sampled_cases: str | None = None,
    cohort_cases: int | None = None,
) -> CaseCohortSample:
    """Read the design from the whole cohort, or from the sampled rows and the cohort's size."""
    phase_one = PhaseOne.of(formula, data, [subcohort, sampling_strata, sampled_cases], id)
    _, sample = sample_of(
        phase_one,
        phase_one.kind > 0,
        subcohort=subcohort,
        cohort_size=cohort_size,
        sampling_strata=sampling_strata,
        sampled_cases=sampled_cases,
        cohort_cases=cohort_cases,
    )
    if cohort_size is None:
        listed, sampled = sample.members, np.zeros(len(phase_one), dtype=bool)
        sampled[phase_one.person[listed.cohort_index.row]] = listed.sampled[
            : len(listed.cohort_index.row)
        ]
        phase_one.check_whole(data, sampled)
    return sample


def sample_of(
    phase_one: PhaseOne,
    case: Bools,
    *,
    subcohort: str,
    cohort_size: CohortSize,
    sampling_strata: str | None,
    sampled_cases: str | None = None,
    cohort_cases: int | None = None,
) -> tuple[Selection, CaseCohortSample]:
    """The same from phase one, in which ``case`` marks those who were sampled for their outcome."""
    require_known(phase_one.table, [subcohort, sampling_strata])
    member = phase_one.marks(subcohort, "members of the subcohort", "everyone else")
    if not member.any():
        raise DataError(f"Nobody is in the subcohort: {subcohort!r} is false in every row.")
    stratum, labels = np.zeros(len(phase_one), dtype=np.intp), [None]
    if sampling_strata is not None:
        codes, labels = phase_one.table.codes(sampling_strata)
        refuse_respelt(
            phase_one.table, phase_one.table.column(sampling_strata), sampling_strata, labels
        )
        stratum = phase_one.each(codes, sampling_strata)
    unknown, skipped = phase_one.kind < 0, np.zeros(len(phase_one), dtype=bool)
    if sampled_cases is not None:
        drawn = phase_one.marks(sampled_cases, "the cases that were drawn", "the others")
        skipped = case & ~member & ~drawn
    sampled = (member | case) & ~skipped
    if cohort_size is None and (sampled | unknown).all() and not member.all():
        raise DataError(f"Every row is a case or in the subcohort, {ONLY_THE_SAMPLE}")
    check_listed_once(phase_one, case, member)
    size = read_cohort_size(cohort_size, labels, stratum)

    selection = phase_one.select(sampled)
    kept, everyone = selection.measured, selection.members
    described: list[Any] = [v[everyone] for v in (stratum, case, member, sampled, phase_one.kind)]
    sample = CaseCohortSample(
        table=selection.table,
        outcome=selection.outcome,
        person=selection.person,
        case=case[kept],
        subcohort=member[kept],
        stratum=stratum[kept],
        cohort_size=size - np.bincount(stratum[unknown], minlength=len(size)),
        unmeasured_cases=int(skipped.sum()) + _absent_cases(cohort_cases, case, size),
        listed=Members(selection.cohort_index, *described),
        missing=selection.missing,
    )
    people = sample.members
    measured = sample.missing.not_lost(people.cohort_index)
    if sample.unmeasured_cases and (measured & people.case & ~people.subcohort).sum() < 2:
        raise DataError(
            "Fewer than two of the cases outside the subcohort were measured, too few to stand for "
            "the rest. Fit the subcohort alone with cox."
        )
    _check_strata(phase_one, stratum, sample, labels, sampling_strata)
    counts = people.case & people.subcohort, people.stratum >= 0, people.case, people.subcohort
    check_subcohort(phase_one, member, stratum, sampled, [*map(people.count, counts)], cohort_size)
    extra = has_extra_measured(phase_one, sampled)
    check_cases_measured(people.case & people.sampled, people.subcohort, measured, extra=extra)
    return selection, sample


def read_cohort_size(given: CohortSize, labels: list[Any], stratum: Ints) -> Ints:
    """Each stratum's number of people: as given, or else as in the table."""
    present = np.bincount(stratum)
    if given is None:
        return present
    sizes = {None: given}
    if isinstance(given, Mapping | pd.Series):
        sizes = {label_of(key): size for key, size in given.items()}
    if labels == [None] and None not in sizes:
        raise DataError("cohort_size must be one number when there are no sampling strata.")
    if absent := [label for label in labels if label not in sizes]:
        raise DataError(
            "With sampling strata, cohort_size must map each stratum to its size in the cohort, "
            f"as in {{{labels[0]!r}: 1000, ...}}. There is no size for {listing(absent)}."
        )
    if unsampled := [label for label in sizes if label not in labels and sizes[label] != 0]:
        raise DataError(
            f"cohort_size lists {listing(unsampled)}, where nobody was sampled. Merge each such "
            "stratum with another."
        )
    for label, rows in zip(labels, present, strict=True):
        size, where = sizes[label], "" if label is None else f" for stratum {label!r}"
        if not isinstance(size, Real) or not float(size).is_integer():
            raise DataError(f"cohort_size{where} must be a whole number of people, not {size!r}.")
        if size < rows:
            raise DataError(
                f"cohort_size{where} is {int(float(size)):,}, but the table has {rows:,} people "
                "there. Give the size of the whole cohort from which the sample was drawn."
            )
    return np.array([sizes[label] for label in labels], dtype=np.intp)


def _absent_cases(given: int | None, case: Bools, size: Ints) -> int:
    """How many of the cohort's cases have no row."""
    least = int(case.sum())
    most = least + int(size.sum()) - len(case)
    if given is not None and (not isinstance(given, Integral) or not least <= given <= most):
        raise DataError(
            f"cohort_cases must be the whole cohort's number of cases, between {least:,} and "
            f"{most:,} for this table and cohort_size; got {given!r}."
        )
    return 0 if given is None else given - least


def _check_strata(
    phase_one: PhaseOne,
    stratum: Ints,
    sample: CaseCohortSample,
    labels: list[Any],
    name: str | None,
) -> None:
    people = sample.members
    non_cases = people.count(
        people.subcohort & ~people.case & sample.missing.not_lost(people.cohort_index)
    )
    partial = non_cases < people.count(~people.case)
    for fewest, bad in enumerate([non_cases == 0, non_cases == 1]):
        if not (bad & partial).any():
            continue
        named = listing(labels[s] for s in np.flatnonzero(bad & partial))
        where = "" if name is None else f" in stratum {named} of {name!r}"
        remedy = "Check the subcohort column." if name is None else "Merge it with another stratum."
        if fewest == 0:
            rows = phase_one.table.name_rows((bad & partial)[stratum][phase_one.person])
            whom = "" if name is None else f", which is {rows}"
            raise DataError(f"The subcohort has no non-case{where}{whom}. {remedy}")
        warn(
            f"The subcohort has only one non-case{where}, too few to estimate the sampling "
            f"variance, so the standard errors may be too small. {remedy}"
        )


@dataclass(frozen=True, repr=False)
class CaseCohort(Design):
    """What `case_cohort` returns."""

    subcohort: str
    strata: str | None
    cohort_size: CohortSize
    cases: str | None

    def __repr__(self) -> str:
        cases = "every case" if self.cases is None else f"everyone with {self.cases}"
        within = "" if self.strata is None else f", drawn within {self.strata!r}"
        size = self.cohort_size
        total = sum(size.values()) if isinstance(size, Mapping) else size
        source = f", from a cohort of {total:,}" if isinstance(total, int | np.integer) else ""
        return f"Case-cohort design: {cases} and the subcohort {self.subcohort!r}{within}{source}."

    @property
    def _comparison(self) -> tuple[str, str | None]:
        return "subcohort", self.subcohort

    def _columns(self, data: Any) -> list[str | None]:
        cases = columns_of(parse_groups(column_names("cases", self.cases), data))
        return [self.subcohort, self.strata, *cases]

    def _sample(self, phase_one: PhaseOne) -> tuple[Selection, Weighting]:
        selection, sample = sample_of(
            phase_one,
            self._cases(phase_one),
            subcohort=self.subcohort,
            cohort_size=self.cohort_size,
            sampling_strata=self.strata,
        )
        return selection, sample.weighting(non_cases_only=True, corrected=True)

    def _cases(self, phase_one: PhaseOne) -> Bools:
        """The people who were measured whether or not they are in the subcohort."""
        table = phase_one.table
        if self.cases is not None:
            return phase_one.having(self.cases, "cases")
        if phase_one.formula is None:
            raise DataError(
                "A case-cohort design must know who the cases are. Pass a formula such as "
                '"Surv(time, event)", or give the design cases=.'
            )
        case = phase_one.kind > 0
        if phase_one.kind.max() == 1 and self.cohort_size is None:
            return case
        # An event that has nobody measured outside the subcohort was not one that was sampled for.
        outside = case & ~phase_one.marks(
            self.subcohort, "members of the subcohort", "everyone else"
        )
        rows = outside[phase_one.person]
        there = table.where(rows)
        rows[rows] = ~there.any_of(find_blanks(there, phase_one.formula.expressions))
        sampled_for = np.isin(phase_one.kind, phase_one.kind[phase_one.anyone(rows)])
        wholly_inside = ~np.isin(phase_one.kind, phase_one.kind[outside]) & (
            self.cohort_size is None
        )
        return case & (sampled_for | wholly_inside)


def case_cohort(
    subcohort: str,
    *,
    strata: str | None = None,
    cohort_size: CohortSize = None,
    cases: str | None = None,
) -> Design:
    """Every case was measured, and so was a random subcohort.

    Cases have weight 1, and the subcohort's non-cases stand for all the non-cases of their stratum.
    For Cox regression that is Chen and Lo's estimator, or Borgan's second with ``strata``.

    Parameters
    ----------
    subcohort
        A 0/1 or true/false column that marks the random sample, cases in it included.
    strata
        The column within whose values the subcohort was drawn.
    cohort_size
        Needed if the table has only the sampled rows: the number of people in the cohort, or with
        ``strata`` a mapping from each stratum to its number.
    cases
        Who was measured for being a case, as a 0/1 column or a comparison such as
        ``"cause == 1"``. By default they are those with the event that is being analysed. Among
        competing events, one that has nobody measured outside the subcohort does not make a case.

    Examples
    --------
    >>> import riskset as rs
    >>> design = rs.design.case_cohort("in.subcohort")
    >>> design
    Case-cohort design: every case and the subcohort 'in.subcohort'.
    >>> design.weights(rs.datasets.load("nwtco"), "Surv(edrel, rel)").sum().round().item()
    4028.0
    """
    check_column_name("subcohort", subcohort)
    for argument, name in {"strata": strata, "cases": cases}.items():
        check_column_name(argument, "" if name is None else name)
    size = (
        dict(cohort_size.items()) if isinstance(cohort_size, Mapping | pd.Series) else cohort_size
    )
    return CaseCohort(subcohort, strata, size, cases)
