"""What every design offers: its weights, and the same design for a subset or calibrated."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.errors import DataError
from riskset.design.calibration import rake
from riskset.design.horvitz_thompson import Weighting
from riskset.design.phase_one import PhaseOne, Selection
from riskset.design.positivity import warn_if_extreme
from riskset.formula.expressions import columns_of
from riskset.formula.parsing import parse_outcome, parse_terms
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

    def weights(self, data: Any, formula: str | None = None, *, id: str | None = None) -> pd.Series:
        """The number of people in the cohort for whom each row stands.

        Parameters
        ----------
        data
            The table that an estimator would be given.
        formula
            The analysis, or only its ``Surv(...)``. It says who the cases are, which a case-cohort
            design must be told, and whose values are lost.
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
            phase_one = PhaseOne.of(parse_outcome(formula), data, self._columns(data), id)
        selection, weighting = draw_sample(self, phase_one, data)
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

    def _check_weights(self, selection: Selection, weighting: Weighting) -> None:
        """Warn if a few people would govern a weighted estimate."""
        person = selection.person
        warn_if_extreme(selection.table, selection.outcome, person, weighting.weight[person])

    @abstractmethod
    def _columns(self, data: Any) -> list[str | None]:
        """The columns that it reads."""

    @abstractmethod
    def _sample(self, phase_one: PhaseOne) -> tuple[Selection, Weighting]:
        """Check the table against the design, and weight those who were measured."""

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

    def _check_weights(self, selection: Selection, weighting: Weighting) -> None:
        self.whole._check_weights(selection, weighting)


@dataclass(frozen=True, repr=False)
class Subset(Modified):
    """What `Design.subset` returns: a domain analysis, in the language of surveys."""

    condition: str

    def __repr__(self) -> str:
        return f"{self.whole!r} Only those with {self.condition}."

    @property
    def _subset(self) -> tuple[str, ...]:
        return *self.whole._subset, self.condition

    def _columns(self, data: Any) -> list[str | None]:
        return [*self.whole._columns(data), *columns_of(parse_groups([self.condition], data))]

    def _sample(self, phase_one: PhaseOne) -> tuple[Selection, Weighting]:
        (condition,) = parse_groups([self.condition], phase_one.table)
        return self.whole._sample(replace(phase_one, subset=(condition, *phase_one.subset)))


@dataclass(frozen=True, repr=False)
class Calibrated(Modified):
    """A design whose weights are raked to the cohort's totals of some terms."""

    terms: str

    def __repr__(self) -> str:
        return f"{self.whole!r} Calibrated on {self.terms}."

    def _columns(self, data: Any) -> list[str | None]:
        return [*self.whole._columns(data), *parse_terms(self.terms).columns]

    def _sample(self, phase_one: PhaseOne) -> tuple[Selection, Weighting]:
        selection, weighting = self.whole._sample(phase_one)
        if not weighting.cohort_index.is_whole:
            raise DataError("calibrate needs a row for everyone in the cohort, and no cohort_size.")
        raked = rake(self.terms, phase_one.table, weighting.cohort_index.row, weighting.weight)
        return selection, replace(weighting, calibration=raked)


def draw_sample(design: Design, phase_one: PhaseOne, data: Any) -> tuple[Selection, Weighting]:
    """A design's sample of the user's table, which is refused if it only seems to be the cohort."""
    selection, weighting = design._sample(phase_one)
    if weighting.assayed is not None and weighting.cohort_index.is_whole and not design._subset:
        sampled = np.zeros(len(phase_one), dtype=bool)
        sampled[selection.members] = weighting.assayed[0][: len(selection.members)]
        by_chances_alone = sampled.all() and (weighting.phases[0].weight > 1).any()
        if not by_chances_alone:
            phase_one.check_whole(data, sampled)
    return selection, weighting
