"""The general two-phase design: a sample drawn within strata, or with known chances."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError, check_column_name, column_names, listing, warn
from riskset.design.base import Design, check_outcome
from riskset.design.case_cohort import CohortSize, as_cohort_size, count_absent
from riskset.design.horvitz_thompson import Weighting
from riskset.design.phase_one import PhaseOne, Selection
from riskset.design.phases import KnownChances, StratifiedSample
from riskset.design.plausibility import check_cases_drawn, check_traits_drawn
from riskset.formula.expressions import columns_of
from riskset.formula.parsing import ResponseFormula
from riskset.formula.strata import parse_groups


@dataclass(frozen=True, repr=False)
class TwoPhase(Design):
    """What `two_phase` returns."""

    measured: str
    strata: tuple[str, ...]
    chance: str | None
    cohort_size: CohortSize
    outcome: str | None = None

    def __repr__(self) -> str:
        how = "at random"
        if self.strata:
            how += f" within {' and '.join(map(repr, self.strata))}"
        if self.chance is not None:
            how = f"independently, with the chances {self.chance!r}"
        study = "" if self.outcome is None else f" for a study of {self.outcome}"
        return f"Two-phase design: those marked {self.measured!r}, drawn {how}{study}."

    @property
    def _mark(self) -> str:
        return self.measured

    @property
    def _outcome(self) -> str | None:
        return self.outcome

    def _columns(self, data: Any) -> list[str | None]:
        strata = columns_of(parse_groups(self.strata, data))
        return [self.measured, self.chance, *strata, *self._outcome_columns(data)]

    def _draw(self, phase_one: PhaseOne) -> tuple[Selection, Weighting]:
        sampled = phase_one.marks(self.measured, "those who were sampled", "everyone else")
        if not sampled.any():
            raise DataError(f"Nobody was sampled: {self.measured!r} is false in every row.")
        if self.chance is None:
            return self._within_strata(phase_one, sampled)
        chance = self._read_chances(phase_one, sampled, self.chance)
        selection = _for_losses(phase_one).select(sampled, keep_unknown=True)
        phase = KnownChances("phase two", selection.cohort_index, chance[selection.measured])
        members, certain = selection.members, (chance == 1).astype(np.intp)
        return selection, selection.weighting((phase,), sampled[members], certain[members])

    def _within_strata(self, phase_one: PhaseOne, sampled: Bools) -> tuple[Selection, Weighting]:
        stratum, labels = phase_one.strata(self.strata)
        absent = count_absent(self.cohort_size, labels, stratum)
        if (self.strata or self.cohort_size is not None) and sampled.all() and not absent.any():
            raise DataError(
                f"Every row is marked {self.measured!r}, so this seems to be the sample and not "
                "the whole cohort, and every weight would be 1. Pass the whole cohort, or each "
                "stratum's size in it as cohort_size. If everyone was measured, leave the "
                "design out."
            )
        if self.cohort_size is None:
            fraction = (np.bincount(stratum, sampled) / np.bincount(stratum))[stratum]
            check_cases_drawn(phase_one, sampled, fraction, "Add the event to strata.")
            remedy = 'Add it to strata, or a comparison with that value, written as "age > 60".'
            check_traits_drawn(phase_one, sampled, fraction, remedy)
        phase_one = _for_losses(phase_one)
        selection = phase_one.select(sampled, keep_unknown=True)
        members, sampled = selection.members, sampled & (phase_one.kind >= 0)
        measured = members[selection.missing.not_lost(selection.cohort_index)]
        _check_strata(phase_one, stratum, measured, absent, labels)
        group = np.append(stratum[members], np.arange(len(labels)))
        drawn = np.append(sampled[members], np.zeros(len(labels), dtype=bool))
        cohort_index = replace(selection.cohort_index, absent=absent.astype(float))
        phase = StratifiedSample("phase two", cohort_index, group, drawn, corrected=True)
        return selection, selection.weighting((phase,), drawn, group)

    def _read_chances(self, phase_one: PhaseOne, sampled: Bools, name: str) -> Floats:
        chance = phase_one.numbers(name)
        phase_one.refuse(
            ~((chance > 0) & (chance <= 1)) & (sampled | ~np.isnan(chance)),
            f"The chance {name!r} is not above 0 and at most 1",
            "Give each person's probability of being sampled, which is one over their weight. "
            "Nobody can stand for people who had no chance, so leave those out.",
        )
        phase_one.refuse(
            ~sampled & (chance == 1),
            f"Someone with a chance of 1 is not marked {self.measured!r}",
            "Mark everyone who was sampled, even if their assay was then lost.",
        )
        if not sampled.all() and not np.isnan(chance).any():
            remedy = f"Give chances in {name!r} that allow for the outcome."
            check_cases_drawn(phase_one, sampled, chance, remedy)
            check_traits_drawn(phase_one, sampled, chance, f"Allow for it in {name!r}.")
        return chance


def _for_losses(phase_one: PhaseOne) -> PhaseOne:
    """A response may itself be the assay, so that a blank one is lost and must be made good."""
    is_response = isinstance(phase_one.formula, ResponseFormula)
    return phase_one.as_second_outcome() if is_response else phase_one


def _check_strata(
    phase_one: PhaseOne, stratum: Ints, measured: Ints, absent: Ints, labels: list[Any]
) -> None:
    counts = np.bincount(stratum[measured], minlength=len(labels))
    partial = counts < np.bincount(stratum) + absent
    empty, lone = (partial & (counts == n) for n in (0, 1))
    phase_one.refuse(
        empty[stratum],
        f"Nobody was measured in the stratum {listing(labels[s] for s in np.flatnonzero(empty))}, "
        "which is",
        "Nobody can stand for them. Merge that stratum with another, or leave it out.",
    )
    if lone.any():
        warn(
            f"The stratum {listing(labels[s] for s in np.flatnonzero(lone))} has one person "
            "measured, too few to estimate the sampling variance, so the standard errors may be "
            "too small. Merge it with another stratum."
        )


def two_phase(
    measured: str,
    *,
    strata: str | Sequence[str] | None = None,
    chance: str | None = None,
    cohort_size: CohortSize = None,
    outcome: str | None = None,
) -> Design:
    """Some people were sampled, by a rule that may use anything known for the whole cohort.

    That covers a sample of the cases as well as of the non-cases, and a sample chosen by when the
    event came. With neither ``strata`` nor ``chance``, it is a simple random sample.

    Parameters
    ----------
    measured
        A 0/1 or true/false column that marks those who were sampled.
    strata
        Columns or comparisons, such as ``["relapse", "age > 5"]``, within whose combinations a
        fixed number was drawn. If cases had a chance of their own, the event must be among them.
        Where people have several rows, the formula's event and times are those of the person.
    chance
        In place of ``strata``, a column with each person's probability of being drawn,
        independently of the others. The table then needs only the sampled rows.
    cohort_size
        With ``strata``, if the table has only the sampled rows: a mapping from each stratum to its
        number of people in the cohort. For several columns, a key is a tuple of their values.
    outcome
        The outcome that drove the sampling, if another is analysed: ``"Surv(time, event)"``, or a
        0/1 column or comparison. The table is then checked against it, and lost assays are made
        good among its cases and its non-cases.

    Examples
    --------
    >>> import riskset as rs
    >>> rs.design.two_phase("assayed", strata=["relapse", "stage"])
    Two-phase design: those marked 'assayed', drawn at random within 'relapse' and 'stage'.
    """
    check_column_name("measured", measured)
    names = tuple(column_names("strata", strata))
    if chance is not None:
        check_column_name("chance", chance)
        if names or cohort_size is not None:
            raise DataError("Known chances give the weights alone. Remove strata and cohort_size.")
    return TwoPhase(measured, names, chance, as_cohort_size(cohort_size), check_outcome(outcome))
