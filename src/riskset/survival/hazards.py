"""Proportional hazards for new people: their cumulative hazards, with standard errors."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskset.core.risksets import RiskSets
from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError, counted, warn
from riskset.data.formulas.covariates import Coding
from riskset.data.formulas.people import People
from riskset.data.outcome import Outcome, read_query_times
from riskset.data.table import Table
from riskset.design.influence import Influence

NO_RISKS = (
    "The fit has not converged, so it gives no risks. Merge the levels that have no finite "
    "estimate, or remove their term."
)

_FURTHEST = 300  # a log hazard ratio, beyond which squares overflow
_BLOCK = 4_000_000  # numbers in one matrix of rows by times


@dataclass(frozen=True)
class Hazard:
    """A hazard's event times and jumps, and how long anyone in its stratum was seen."""

    times: Floats
    jumps: Floats
    last: float


@dataclass(frozen=True)
class FollowUp:
    """The rows that were fitted.

    Attributes
    ----------
    whole, sampled
        Whether everyone in the cohort has a row in the user's table, and whether only some are
        used.
    unit
        Each row's person or cluster, if the user named them.
    """

    table: Table
    outcome: Outcome
    whole: bool = True
    sampled: bool = False
    unit: Ints | None = None

    def describe(self) -> str:
        """Their size, for a heading."""
        size = f"{len(self.table):,} rows, {counted(int(self.outcome.event.sum()), 'event')}"
        return f"{size}, weighted up to the cohort" if self.sampled else size


class Hazards(ABC):
    """A fitted baseline hazard in each stratum, and the ratio that covariates give it.

    ``robust`` says whether the fit's variance is a sandwich, or leans on the model.
    """

    coding: Coding
    follow_up: FollowUp
    robust: bool

    @abstractmethod
    def hazard(self, stratum: int) -> Hazard:
        """The hazard of someone whose log ratio is 0."""

    @abstractmethod
    def relative(self, x: Floats) -> tuple[Floats, Floats]:
        """People's log ratios, after their derivatives in β."""

    @abstractmethod
    def influence(self, stratum: int, g: Floats, robust: bool) -> Influence:
        """On Σ_k g_k × jump k for each column of g, and then on each coefficient."""

    @staticmethod
    def in_stratum(risk_sets: RiskSets, stratum: int, g: Floats) -> Floats:
        """Values for one stratum's event times, with 0 for all the others."""
        everywhere = np.zeros((len(risk_sets.time), g.shape[1]))
        everywhere[risk_sets.stratum == stratum] = g
        return everywhere

    @staticmethod
    def through(direct: Influence, coefficients: Influence, slope: Floats) -> Influence:
        """Put that together, from the sums' influence at a fixed β and their slope in β."""
        p, sums = slope.shape
        return direct.widened(sums + p) + coefficients @ np.hstack([slope, np.eye(p)])

    def ratios(self, x: Floats, offset: Floats) -> Floats:
        """What each person's covariates multiply the hazard by."""
        log_ratio = self.relative(x)[1] + offset
        if np.abs(log_ratio).max() > _FURTHEST:
            raise DataError(
                "Those covariate values, 0 by default, are so far from the data that their hazard "
                'cannot be represented. Give realistic ones, as in at={"age": 60}.'
            )
        return np.asarray(np.exp(log_ratio))

    def read_times(self, times: Any, people: People, *, tabulated: bool = True) -> Floats:
        """The times asked for, which must be within the follow-up of these people's strata.

        Unless their predictions are ``tabulated``, only a summary of them is kept.
        """
        hazards = {s: self.hazard(s) for s in np.unique(people.stratum).tolist()}
        for stratum, hazard in hazards.items():
            if not len(hazard.times) and self.coding.strata:
                warn(
                    f"The stratum {self.coding.strata[stratum]!r} has no events, so its risk is "
                    "estimated as 0, with an interval that means nothing."
                )
        wanted = read_query_times(times, last=min(hazard.last for hazard in hazards.values()))
        people.check_size(wanted, tabulated=tabulated)
        self.coding.check_absorbed(people, wanted.max())
        return wanted

    def cumulative(self, people: People, times: Floats) -> tuple[Floats, Floats]:
        """Person × time: the cumulative hazard, and its standard error."""
        x, ratio = self.relative(people.x)[0], self.ratios(people.x, people.offset)
        value, variance = np.zeros((2, len(people), len(times)))
        for stratum in np.unique(people.stratum).tolist():
            hazard, who = self.hazard(stratum), np.flatnonzero(people.stratum == stratum)
            for block in self.blocks(len(times)):
                g = (hazard.times[:, None] <= times[block]).astype(float)
                base, n = hazard.jumps @ g, len(block)
                joint = self.influence(stratum, g, self.robust).covariance()
                of_ratio = np.einsum("ij,ij->i", x[who] @ joint[n:, n:], x[who])[:, None]
                cross = x[who] @ joint[n:, :n]
                value[np.ix_(who, block)] = base
                variance[np.ix_(who, block)] = (
                    np.diag(joint)[:n] + 2 * base * cross + base**2 * of_ratio
                )
        return ratio[:, None] * value, ratio[:, None] * np.sqrt(np.maximum(variance, 0))

    def blocks(self, count: int) -> Iterator[Ints]:
        """The numbers of some times, a few at once, so that memory stays linear in the cohort."""
        size = int(np.clip(_BLOCK // len(self.follow_up.table.labels), 4, 250))
        return (np.arange(start, min(start + size, count)) for start in range(0, count, size))
