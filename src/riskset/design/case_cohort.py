"""The case-cohort design: every case, and a random subcohort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Ints
from riskset.data.errors import DataError, check_column_name, column_names, listing, warn
from riskset.design.base import Design, check_outcome
from riskset.design.cohort_index import CohortIndex
from riskset.design.horvitz_thompson import Weighting
from riskset.design.phase_one import PhaseOne, Selection, require_known
from riskset.design.phases import StratifiedSample
from riskset.design.plausibility import (
    ONLY_THE_SAMPLE,
    check_cases_measured,
    check_listed_once,
    check_rows_explained,
    check_subcohort,
    has_extra_measured,
)
from riskset.formula.expressions import columns_of
from riskset.formula.factors import label_of
from riskset.formula.parsing import SurvivalFormula
from riskset.formula.rows import find_blanks
from riskset.formula.strata import parse_groups

CohortSize: TypeAlias = int | Mapping[Any, int] | pd.Series | None

SUBCOHORT = "subcohort"


@dataclass(frozen=True, kw_only=True)
class Subcohort(StratifiedSample):
    """The draw of the subcohort. It can be seen as one from the non-cases, or from everyone.

    Attributes
    ----------
    sampling_stratum, case
        Each member's stratum whichever way it is seen, and whether they are a case.
    """

    sampling_stratum: Ints
    case: Bools

    def seen_as(self, *, non_cases_only: bool, corrected: bool) -> Self:
        """The same draw, with the weight N₀/m₀ for its non-cases or N/m for all its members."""
        stratum = np.where(self.case & non_cases_only, -1, self.sampling_stratum)
        return replace(self, stratum=stratum, corrected=corrected)


def case_cohort_draws(
    cohort_index: CohortIndex, stratum: Ints, case: Bools, member: Bools, sampled: Bools
) -> tuple[StratifiedSample, ...]:
    """The subcohort and, in a generalised study, the draw from the cases outside it."""
    draw = Subcohort(SUBCOHORT, cohort_index, stratum, member, sampling_stratum=stratum, case=case)
    if not cohort_index.count[case & ~sampled].any():
        return (draw.seen_as(non_cases_only=True, corrected=True),)
    outside = np.where(case & ~member, 0, -1)
    return draw, StratifiedSample("cases", cohort_index, outside, sampled, corrected=True)


@dataclass(frozen=True, repr=False)
class CaseCohort(Design):
    """What `case_cohort` returns. The last two fields are those of `riskset.case_cohort`."""

    subcohort: str
    strata: str | tuple[str, ...] = ()
    cohort_size: CohortSize = None
    cases: str | None = None
    outcome: str | None = None
    sampled_cases: str | None = None
    cohort_cases: int | None = None

    def __repr__(self) -> str:
        cases = "every case" if self.outcome is None else f"every case of {self.outcome}"
        cases = cases if self.cases is None else f"everyone with {self.cases}"
        within = f", drawn within {self._within}" if self.strata else ""
        size = self.cohort_size
        total = sum(size.values()) if isinstance(size, Mapping) else size
        source = f", from a cohort of {total:,}" if isinstance(total, int | np.integer) else ""
        return f"Case-cohort design: {cases} and the subcohort {self.subcohort!r}{within}{source}."

    @property
    def _comparison(self) -> tuple[str, str | None]:
        return "subcohort", self.subcohort

    @property
    def _strata(self) -> list[str]:
        return column_names("strata", self.strata)

    @property
    def _within(self) -> str:
        return " and ".join(map(repr, self._strata))

    @property
    def _mark(self) -> str:
        return self.subcohort

    @property
    def _outcome(self) -> str | None:
        return self.outcome or self.cases

    def _columns(self, data: Any) -> list[str | None]:
        strata = columns_of(parse_groups(self._strata, data))
        return [self.subcohort, *strata, self.sampled_cases, *self._outcome_columns(data)]

    def _draw(self, phase_one: PhaseOne) -> tuple[Selection, Weighting]:
        member, stratum, labels = self._read_subcohort(phase_one)
        case, drawn = self._cases(phase_one, member), np.ones(len(member), dtype=bool)
        if self.sampled_cases is not None:
            drawn = phase_one.marks(self.sampled_cases, "the cases that were drawn", "the others")
        sampled = member | (case & drawn)
        if self.cohort_size is None and (sampled | (phase_one.kind < 0)).all() and not member.all():
            raise DataError(f"Every row is a case or in the subcohort, {ONLY_THE_SAMPLE}")
        check_listed_once(phase_one, case, member)
        absent = count_absent(self.cohort_size, labels, stratum)
        absent_cases = _absent_cases(self.cohort_cases, case, absent)
        if self._outcome is None and absent.any() and self.cohort_cases is None:
            check_rows_explained(phase_one, sampled, member, int(absent.sum()))
        absent[0] -= absent_cases

        # Those with no row follow the rest, in groups: each stratum's non-cases, then the cases.
        selection, strata = phase_one.select(sampled), np.arange(len(labels))
        index = replace(selection.cohort_index, absent=np.append(absent, float(absent_cases)))
        members, nobody = selection.members, np.zeros(len(labels) + 1, dtype=bool)
        group = np.concatenate([stratum[members], strata, [0]])
        is_case = np.concatenate([case[members], nobody[:-1], [True]])
        inside, asked = (np.append(marks[members], nobody) for marks in (member, sampled))
        draws = case_cohort_draws(index, group, is_case, inside, asked)

        measured = selection.missing.not_lost(index)
        if len(draws) > 1 and (measured & is_case & ~inside).sum() < 2:
            raise DataError(
                "Fewer than two of the cases outside the subcohort were measured, too few to stand "
                "for the rest. Fit the subcohort alone with cox."
            )
        people = np.bincount(group, index.count).astype(np.intp)
        cases, both, drawn_from, non_cases = (
            index.tally(group, who, len(labels))
            for who in (is_case, is_case & inside, inside, inside & ~is_case & measured)
        )
        self._check_strata(phase_one, stratum, labels, non_cases, people - cases)
        counts = [both, people, cases, drawn_from]
        check_subcohort(phase_one, member, stratum, sampled, counts, self.cohort_size)
        # Those who were kept so that their blanks can be filled in were not measured either.
        measured[: index.measured] &= phase_one.has_covariates[selection.measured]
        named, extra = self._outcome is not None, has_extra_measured(phase_one, sampled)
        check_cases_measured(is_case & asked, inside, measured, named=named, extra=extra)
        selection = replace(selection, kind=2 * selection.kind + is_case[: len(members)])
        return selection, selection.weighting(draws, asked, group)

    def _read_subcohort(self, phase_one: PhaseOne) -> tuple[Bools, Ints, list[Any]]:
        """Who is in it, each person's sampling stratum, and the strata's labels."""
        table = phase_one.table
        require_known(table, [self.subcohort, *columns_of(parse_groups(self._strata, table))])
        member = phase_one.marks(self.subcohort, "members of the subcohort", "everyone else")
        if not member.any():
            raise DataError(
                f"Nobody is in the subcohort: {self.subcohort!r} is false in every row."
            )
        return member, *phase_one.strata(self._strata)

    def _cases(self, phase_one: PhaseOne, member: Bools) -> Bools:
        """The people who were measured whether or not they are in the subcohort."""
        if self.cases is not None:
            return phase_one.having(self.cases, "cases")
        if self.outcome is not None:
            return phase_one.kind > 0
        if not isinstance(phase_one.formula, SurvivalFormula):
            raise DataError(
                "A case-cohort design must know who the cases are, and only a formula with "
                "Surv(...) can tell it. Give the design the outcome that drove the sampling, as in "
                f'rs.design.case_cohort("{self.subcohort}", outcome="Surv(time, event)").'
            )
        kind, case, is_whole = phase_one.kind, phase_one.kind > 0, self.cohort_size is None
        if kind.max() == 1 and is_whole:
            return case
        # An event that has nobody measured outside the subcohort was not one that was sampled for.
        outside = case & ~member
        rows = outside[phase_one.person]
        there = phase_one.table.where(rows)
        rows[rows] = ~there.any_of(find_blanks(there, phase_one.formula.expressions))
        sampled_for = np.isin(kind, kind[phase_one.anyone(rows)])
        return case & (sampled_for | (~np.isin(kind, kind[outside]) & is_whole))

    def _check_strata(
        self, phase_one: PhaseOne, stratum: Ints, labels: list[Any], measured: Ints, non_cases: Ints
    ) -> None:
        """The last two count each stratum's non-cases: in the subcohort, and in the cohort."""
        name = self._within
        remedy = "Merge it with another stratum." if name else "Check the subcohort column."
        for fewest in (0, 1):
            if not (bad := (measured == fewest) & (measured < non_cases)).any():
                continue
            named = listing(labels[s] for s in np.flatnonzero(bad))
            where = f" in stratum {named} of {name}" if name else ""
            if fewest == 0:
                rows = phase_one.table.name_rows(bad[stratum][phase_one.person])
                whom = f", which is {rows}" if name else ""
                raise DataError(f"The subcohort has no non-case{where}{whom}. {remedy}")
            warn(
                f"The subcohort has only one non-case{where}, too few to estimate the sampling "
                f"variance, so the standard errors may be too small. {remedy}"
            )


def as_cohort_size(given: CohortSize) -> CohortSize:
    """A design's own copy."""
    return dict(given.items()) if isinstance(given, Mapping | pd.Series) else given


def count_absent(given: CohortSize, labels: list[Any], stratum: Ints) -> Ints:
    """How many of each stratum's people have no row, by the ``cohort_size`` that was given."""
    if given is None:
        return np.zeros(len(labels), dtype=np.intp)
    present = np.bincount(stratum)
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
    return np.array([sizes[label] for label in labels], dtype=np.intp) - present


def _absent_cases(given: int | None, case: Bools, absent: Ints) -> int:
    """How many of the cohort's cases have no row."""
    least = int(case.sum())
    most = least + int(absent.sum())
    if given is not None and (not isinstance(given, Integral) or not least <= given <= most):
        raise DataError(
            f"cohort_cases must be the whole cohort's number of cases, between {least:,} and "
            f"{most:,} for this table and cohort_size; got {given!r}."
        )
    return 0 if given is None else given - least


def case_cohort(
    subcohort: str,
    *,
    strata: str | Sequence[str] | None = None,
    cohort_size: CohortSize = None,
    cases: str | None = None,
    outcome: str | None = None,
) -> Design:
    """Every case was measured, and so was a random subcohort.

    Cases have weight 1, and the subcohort's non-cases stand for all the non-cases of their stratum.
    For Cox regression that is Chen and Lo's estimator, or Borgan's second with ``strata``.

    Parameters
    ----------
    subcohort
        A 0/1 or true/false column that marks the random sample, cases in it included.
    strata
        The column, or a list of them, within whose combinations the subcohort was drawn.
    cohort_size
        Needed if the table has only the sampled rows: the number of people in the cohort, or with
        ``strata`` a mapping from each stratum to its number. For several columns, a key is a tuple
        of their values.
    cases
        Who was measured for being a case, as a 0/1 column or a comparison such as
        ``"cause == 1"``. By default they are those with the event that is being analysed. Among
        competing events, one that has nobody measured outside the subcohort does not make a case.
    outcome
        In place of ``cases``, the outcome that drove the sampling, such as ``"Surv(time, event)"``.
        With either, any other outcome can be analysed in the same sample, and need be known only
        there. A formula with no ``Surv(...)``, as for `riskset.glm`, needs one of them.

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
    check_column_name("cases", "" if cases is None else cases)
    names = tuple(column_names("strata", strata))
    if cases is not None and outcome is not None:
        raise DataError("cases and outcome both say who the cases were. Pass one of them.")
    size = as_cohort_size(cohort_size)
    return CaseCohort(subcohort, names, size, cases, check_outcome(outcome))
