"""Reading a case-cohort design from a table: who was sampled, and from how many."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Ints
from riskset.data.errors import DataError, listing, warn
from riskset.data.formulas.levels import label_of
from riskset.data.formulas.parsing import SurvivalFormula
from riskset.data.formulas.respelling import refuse_respelt
from riskset.data.outcome import Outcome
from riskset.data.table import Table
from riskset.design.calibration import Calibration
from riskset.design.census import Census, Selection, require_known
from riskset.design.draws import Draw
from riskset.design.missing_assays import MissingAssays
from riskset.design.plausibility import (
    ONLY_THE_SAMPLE,
    check_cases_measured,
    check_listed_once,
    check_subcohort,
    has_extra_measured,
)
from riskset.design.roll import Roll
from riskset.design.weighting import Weighting

CohortSize: TypeAlias = int | Mapping[Any, int] | pd.Series | None

SUBCOHORT = "subcohort"


@dataclass(frozen=True)
class Members:
    """What is known of every member of a cohort.

    ``sampled`` includes those whose assay is lost, and ``kind`` is the `Census`'s.
    """

    roll: Roll
    stratum: Ints
    case: Bools
    subcohort: Bools
    sampled: Bools
    kind: Ints

    def count(self, who: Bools) -> Ints:
        """How many of these people each sampling stratum has."""
        return np.bincount(self.stratum, self.roll.count * who).astype(np.intp)


@dataclass(frozen=True)
class Sample:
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
        alone = Roll(n, np.arange(n), n, np.zeros(0)), self.stratum, self.case, self.subcohort
        listed = self.listed or Members(*alone, np.ones(n, dtype=bool), self.case.astype(np.intp))
        cases = self.unmeasured_cases - int((listed.case & ~listed.sampled).sum())
        others = self.cohort_size - np.bincount(listed.stratum, minlength=len(strata))
        absent = np.append(others - cases * (strata == 0), cases).astype(float)
        nobody = np.zeros(len(absent), dtype=bool)
        return Members(
            roll=replace(listed.roll, absent=absent),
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
        people, roll = self.members, self.members.roll
        stratum = np.where(people.case & non_cases_only, -1, people.stratum)
        draws = [Draw(SUBCOHORT, roll, stratum, people.subcohort, corrected)]
        if self.unmeasured_cases:
            outside = np.where(people.case & ~people.subcohort, 0, -1)
            draws.append(Draw("cases", roll, outside, people.sampled, corrected=True))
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
) -> Sample:
    """Read the design from the whole cohort, or from the sampled rows and the cohort's size."""
    census = Census.of(formula, data, [subcohort, sampling_strata, sampled_cases], id)
    _, sample = sample_of(
        census,
        census.kind > 0,
        subcohort=subcohort,
        cohort_size=cohort_size,
        sampling_strata=sampling_strata,
        sampled_cases=sampled_cases,
        cohort_cases=cohort_cases,
    )
    if cohort_size is None:
        listed, sampled = sample.members, np.zeros(len(census), dtype=bool)
        sampled[census.person[listed.roll.row]] = listed.sampled[: len(listed.roll.row)]
        census.check_whole(data, sampled)
    return sample


def sample_of(
    census: Census,
    case: Bools,
    *,
    subcohort: str,
    cohort_size: CohortSize,
    sampling_strata: str | None,
    sampled_cases: str | None = None,
    cohort_cases: int | None = None,
) -> tuple[Selection, Sample]:
    """The same from a census, in which ``case`` marks those who were sampled for their outcome."""
    require_known(census.table, [subcohort, sampling_strata])
    member = census.marks(subcohort, "members of the subcohort", "everyone else")
    if not member.any():
        raise DataError(f"Nobody is in the subcohort: {subcohort!r} is false in every row.")
    stratum, labels = np.zeros(len(census), dtype=np.intp), [None]
    if sampling_strata is not None:
        codes, labels = census.table.codes(sampling_strata)
        refuse_respelt(census.table, census.table.column(sampling_strata), sampling_strata, labels)
        stratum = census.each(codes, sampling_strata)
    unknown, skipped = census.kind < 0, np.zeros(len(census), dtype=bool)
    if sampled_cases is not None:
        drawn = census.marks(sampled_cases, "the cases that were drawn", "the others")
        skipped = case & ~member & ~drawn
    sampled = (member | case) & ~skipped
    if cohort_size is None and (sampled | unknown).all() and not member.all():
        raise DataError(f"Every row is a case or in the subcohort, {ONLY_THE_SAMPLE}")
    check_listed_once(census, case, member)
    size = read_cohort_size(cohort_size, labels, stratum)

    selection = census.select(sampled)
    kept, everyone = selection.measured, selection.members
    described: list[Any] = [v[everyone] for v in (stratum, case, member, sampled, census.kind)]
    sample = Sample(
        table=selection.table,
        outcome=selection.outcome,
        person=selection.person,
        case=case[kept],
        subcohort=member[kept],
        stratum=stratum[kept],
        cohort_size=size - np.bincount(stratum[unknown], minlength=len(size)),
        unmeasured_cases=int(skipped.sum()) + _absent_cases(cohort_cases, case, size),
        listed=Members(selection.roll, *described),
        missing=selection.missing,
    )
    people = sample.members
    measured = sample.missing.not_lost(people.roll)
    if sample.unmeasured_cases and (measured & people.case & ~people.subcohort).sum() < 2:
        raise DataError(
            "Fewer than two of the cases outside the subcohort were measured, too few to stand for "
            "the rest. Fit the subcohort alone with cox."
        )
    _check_strata(census, stratum, sample, labels, sampling_strata)
    counts = people.case & people.subcohort, people.stratum >= 0, people.case, people.subcohort
    check_subcohort(census, member, stratum, sampled, [*map(people.count, counts)], cohort_size)
    extra = has_extra_measured(census, sampled)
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
    census: Census, stratum: Ints, sample: Sample, labels: list[Any], name: str | None
) -> None:
    people = sample.members
    non_cases = people.count(people.subcohort & ~people.case & sample.missing.not_lost(people.roll))
    partial = non_cases < people.count(~people.case)
    for fewest, bad in enumerate([non_cases == 0, non_cases == 1]):
        if not (bad & partial).any():
            continue
        named = listing(labels[s] for s in np.flatnonzero(bad & partial))
        where = "" if name is None else f" in stratum {named} of {name!r}"
        remedy = "Check the subcohort column." if name is None else "Merge it with another stratum."
        if fewest == 0:
            rows = census.table.name_rows((bad & partial)[stratum][census.person])
            whom = "" if name is None else f", which is {rows}"
            raise DataError(f"The subcohort has no non-case{where}{whom}. {remedy}")
        warn(
            f"The subcohort has only one non-case{where}, too few to estimate the sampling "
            f"variance, so the standard errors may be too small. {remedy}"
        )
