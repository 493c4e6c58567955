"""What every design offers: its weights, and the same design for a subset or calibrated."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.errors import DataError, held_warnings
from riskset.data.histories import refuse_if_repeated
from riskset.design.calibration import check_terms, rake, read_auxiliaries
from riskset.design.horvitz_thompson import Weighting
from riskset.design.phase_one import PhaseOne, Selection
from riskset.design.positivity import warn_if_extreme
from riskset.formula.expressions import columns_of
from riskset.formula.parsing import SurvivalFormula, parse_any_outcome, parse_terms
from riskset.formula.strata import parse_groups


class Design(ABC):
    """How some of a cohort's people came to be measured.

    A design names columns, and is tied to no table. Make one with `case_cohort`,
    `nested_case_control` or `two_phase`.

    Sampled rows with a missing value are dropped with a `DataWarning`, and the rest are weighted up
    to stand for them, separately for cases and non-cases in each sampling stratum. A table that
    the design could not have given is refused.
    """

    def subset(self, condition: str) -> "Design":
        """Analyse only the people who meet a condition, with the whole design's weights.

        This is how to exclude people by an assayed value. Deleting their rows would remove the
        measured among them and leave the unmeasured, and every risk would be too low.

        Parameters
        ----------
        condition
            A 0/1 column or a comparison, such as ``"hba1c < 6.5"``. It need be known only for the
            sample, in which a blank is a lost assay. It may differ between a person's rows.

        Examples
        --------
        >>> import riskset as rs
        >>> design = rs.design.case_cohort("in.subcohort").subset("histol == 1")
        >>> rs.cox("Surv(edrel, rel) ~ C(stage)", rs.datasets.load("nwtco"), design=design).events
        377
        """
        if not isinstance(condition, str):
            raise DataError(
                'Give the subset as text, such as "hba1c < 6.5", or as the name of a 0/1 column; '
                f"got {type(condition).__name__}."
            )
        return Subset(self, condition)

    def calibrate(self, terms: str | Sequence[str]) -> "Design":
        """Adjust the weights until the sample has the whole cohort's size and totals of some terms.

        This is raking, as by R's ``calibrate(phase=2, calfun="raking")``, and with a term for every
        combination of some factors it is post-stratification. Standard errors fall by as much as
        the terms predict people's influence on the estimate. Terms that predict little can raise
        them. The table needs a row for everyone. A `subset` keeps the whole design's calibrated
        weights, whichever is asked for first.

        Parameters
        ----------
        terms
            What is known for everyone, as the right side of a formula or a list of columns. Cross
            them with the event, as in ``"event * (age + C(stage))"``, to leave the cases' weights
            at 1. Where people have several rows, the outcome's columns are those of their whole
            follow-up, and the others are read from their earliest row.

        Examples
        --------
        >>> import riskset as rs
        >>> wilms = rs.datasets.load("nwtco")
        >>> design = rs.design.case_cohort("in.subcohort").calibrate("rel * C(stage)")
        >>> weight = design.weights(wilms, "Surv(edrel, rel)")
        >>> round(weight[wilms["stage"] == 4].sum()), int((wilms["stage"] == 4).sum())
        (460, 460)
        """
        return Calibrated(self, check_terms(terms, self._comparison[1]))

    def weights(self, data: Any, formula: str | None = None, *, id: str | None = None) -> pd.Series:
        """The number of people in the cohort for whom each row stands.

        Parameters
        ----------
        data
            The table that an estimator would be given.
        formula
            The analysis, or only its ``Surv(...)``. It says whose values are lost, and who the
            cases are if a case-cohort design has no ``outcome``.
        id
            A column that identifies people, needed if anyone has more than one row.

        Returns
        -------
        pandas.Series
            Indexed as the table, with 0 for those who were not measured. Another package's robust
            variance takes the weights as known and the draws as independent, and so tends to be
            larger than that of ``design=``.
        """
        if formula is None:  # nobody is a case, and no value can be lost
            phase_one = PhaseOne.without_outcome(data, self._columns(data), id)
        else:
            phase_one = PhaseOne.of(parse_any_outcome(formula), data, self._columns(data), id)
        selection, weighting = draw_sample(self, phase_one)
        weight = np.zeros(len(phase_one.table))
        weight[selection.table.positions] = weighting.weight[selection.person]
        return pd.Series(weight, phase_one.table.labels, name="weight")

    @property
    def _comparison(self) -> tuple[str, str | None]:
        """What those drawn to compare with the cases are called, and any column that marks them."""
        return "sampled non-cases", None

    @property
    def _subset(self) -> tuple[str, ...]:
        """The conditions that `subset` has added."""
        return ()

    @property
    def _outcome(self) -> str | None:
        """What drove the sampling, if that is not left to the formula."""
        return None

    def _outcome_columns(self, data: Any) -> list[str]:
        if self._outcome is None:
            return []
        return parse_any_outcome(self._outcome, getattr(data, "columns", ())).outcome_columns

    def _sample(self, phase_one: PhaseOne) -> tuple[Selection, Weighting]:
        """Check the table against the design, and weight those who were measured."""
        return self._draw(phase_one.sampled_for(self._outcome))

    def _check_weights(self, selection: Selection, weighting: Weighting) -> None:
        """Warn if a few people would govern a weighted estimate."""
        person = selection.person
        warn_if_extreme(selection.table, selection.outcome, person, weighting.weight[person])

    @property
    @abstractmethod
    def _mark(self) -> str:
        """The column that marks those who were drawn."""

    @abstractmethod
    def _columns(self, data: Any) -> list[str | None]:
        """The columns that it reads."""

    @abstractmethod
    def _draw(self, phase_one: PhaseOne) -> tuple[Selection, Weighting]:
        """`_sample`, for people who have been read by the outcome that drove the sampling."""

    @abstractmethod
    def __repr__(self) -> str:
        """The design as a sentence."""


@dataclass(frozen=True, repr=False)
class Modified(Design):
    """Another design, with one thing changed."""

    whole: Design

    @property
    def _comparison(self) -> tuple[str, str | None]:
        return self.whole._comparison

    @property
    def _mark(self) -> str:
        return self.whole._mark

    @property
    def _outcome(self) -> str | None:
        return self.whole._outcome

    def _check_weights(self, selection: Selection, weighting: Weighting) -> None:
        self.whole._check_weights(selection, weighting)


@dataclass(frozen=True, repr=False)
class Subset(Modified):
    """What `Design.subset` returns: a domain analysis, in the language of surveys."""

    condition: str

    def __repr__(self) -> str:
        return f"{self.whole!r} Only those with {self.condition}."

    def calibrate(self, terms: str | Sequence[str]) -> Design:
        """The whole design is calibrated, and the subset keeps its weights."""
        return replace(self, whole=self.whole.calibrate(terms))

    @property
    def _subset(self) -> tuple[str, ...]:
        return *self.whole._subset, self.condition

    def _columns(self, data: Any) -> list[str | None]:
        return [*self.whole._columns(data), *columns_of(parse_groups([self.condition], data))]

    def _draw(self, phase_one: PhaseOne) -> tuple[Selection, Weighting]:
        (condition,) = parse_groups([self.condition], phase_one.table)
        return self.whole._draw(replace(phase_one, subset=(condition, *phase_one.subset)))


@dataclass(frozen=True, repr=False)
class Calibrated(Modified):
    """What `Design.calibrate` returns."""

    terms: str

    def __repr__(self) -> str:
        return f"{self.whole!r} Calibrated on {self.terms}."

    def calibrate(self, terms: str | Sequence[str]) -> Design:
        """On both sets of terms at once, since a second raking would undo the first."""
        return replace(self, terms=f"{self.terms} + {check_terms(terms, self._comparison[1])}")

    def _columns(self, data: Any) -> list[str | None]:
        return [*self.whole._columns(data), *parse_terms(self.terms).columns]

    def _draw(self, phase_one: PhaseOne) -> tuple[Selection, Weighting]:
        selection, weighting = chosen, whole = self.whole._draw(phase_one)
        if len(selection.missing.outside):  # they too stand for part of the cohort's totals
            with held_warnings():
                chosen, whole = self.whole._draw(replace(phase_one, weighs_outsiders=True))
        weight, index = whole.weight, whole.cohort_index
        if not index.is_whole or (len(weight) == len(index.row) and (weight > 1).any()):
            raise DataError(
                "calibrate needs the cohort's totals, and the table holds the sample alone. Pass a "
                "row for everyone, with no cohort_size. Or leave the weights as they are."
            )
        table, rows = phase_one.with_whole_follow_up(), phase_one.earliest_row[chosen.members]
        raked = rake(self.terms, read_auxiliaries(self.terms, table, rows, weight), weight)
        rest = None if whole is weighting else replace(whole, calibration=raked)
        return selection, replace(weighting, calibration=raked, whole=rest)


def check_outcome(outcome: str | None) -> str | None:
    """A design's ``outcome``, which has no covariates."""
    if outcome is None:
        return None
    if not isinstance(outcome, str) or not outcome or parse_any_outcome(outcome).right.columns:
        raise DataError(
            'outcome must say who the cases were, as "Surv(time, event)" does, or a 0/1 column, or '
            f'a comparison such as "cause == 1"; got {outcome!r}.'
        )
    return outcome


def draw_sample(design: Design, phase_one: PhaseOne) -> tuple[Selection, Weighting]:
    """A design's sample of the user's table, which is refused if it only seems to be the cohort."""
    phase_one = phase_one.sampled_for(design._outcome)
    formula = phase_one.analysed.formula
    if phase_one.id is None and not isinstance(formula, SurvivalFormula):
        covariates = [] if formula is None else formula.right.columns
        refuse_if_repeated(
            phase_one.table, phase_one.data, design._mark, covariates, phase_one.unlike_people
        )
    selection, weighting = design._sample(phase_one)
    if weighting.assayed is not None and weighting.cohort_index.is_whole and not design._subset:
        sampled = np.zeros(len(phase_one), dtype=bool)
        sampled[selection.members] = weighting.assayed[0][: len(selection.members)]
        by_chances_alone = sampled.all() and (weighting.phases[0].weight > 1).any()
        if not by_chances_alone:
            phase_one.check_whole(sampled)
    return selection, weighting
