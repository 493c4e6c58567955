"""Samuelsen's (1997) chance of ever being drawn as a control, and the variance that goes with it.

Case k draws m of the r others who match it. Someone is passed over by all their cases with the
chance Π (1 − m/r), and π is one minus that.

Two people who compete for the same places are a little less likely both to be drawn. To first
order, their covariance is −(1 − π_i)(1 − π_j) Σ_k c_k over the cases that they share, where
c_k = m / {(r − m)(r − 1)}. The sum over all pairs is then a sum over cases of a squared total, less
its diagonal, so no pair is ever listed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskset.core.variance import add_up
from riskset.data.arrays import Floats, Ints
from riskset.design.influence import Part
from riskset.design.matching import Matching
from riskset.design.phases import Phase
from riskset.design.roll import Roll


@dataclass(frozen=True)
class RiskSetSampling:
    """Controls drawn for each case of a matching, ``asked`` of them if there are that many.

    The matching is of spells of follow-up, and ``person`` says whose each is.
    """

    matching: Matching
    person: Ints
    asked: Floats

    @cached_property
    def others(self) -> Floats:
        """Each case's r."""
        return self.matching.over_people(np.ones((len(self.matching.first), 1)))[:, 0] - 1

    def chances(self) -> Floats:
        """Each person's π, which is 1 for a case."""
        whole = self.others <= self.asked
        passed_over = np.log1p(-np.where(whole, 0, self.asked / np.maximum(self.others, 1)))
        columns = np.column_stack([passed_over, whole, np.ones(len(whole))])
        logs, certain, cases = add_up(
            self.matching.over_cases(columns), self.person, self.person.max() + 1
        ).T
        chance = np.where(certain > 0, 1, -np.expm1(logs)) * (cases > 0)
        chance[self.person[self.matching.case]] = 1
        return np.asarray(chance)

    def rivalry(self) -> Floats:
        """Each case's c."""
        r, m = self.others, self.asked
        return np.asarray((r > m) * m / np.maximum((r - m) * (r - 1), 1))


@dataclass(frozen=True)
class Samuelsen(Phase):
    """The measured people's spells and whose each is, their chances, and each case's c."""

    name: str
    roll: Roll
    matching: Matching
    person: Ints
    chance: Floats
    rivalry: Floats

    @property
    def weight(self) -> Floats:
        """One over the chance."""
        return 1 / self.chance

    def further(self, u: Floats, later: Floats) -> list[Part]:
        """What the pairs take off the variance."""
        a = u * ((1 - self.chance) / self.chance)[:, None]
        totals = self.matching.over_people(a[self.person]) * np.sqrt(self.rivalry)[:, None]
        return [
            Part(totals, (self.name, "pairs"), sign=-1),
            Part(a * self._own_share[:, None], (self.name, "diagonal"), self.roll.places),
        ]

    @cached_property
    def _own_share(self) -> Floats:
        by_spell = self.matching.over_cases(self.rivalry[:, None])[:, 0]
        return np.asarray(np.sqrt(np.maximum(np.bincount(self.person, by_spell), 0)))
