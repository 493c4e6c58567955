"""Sampled people who are not in a fit: their values are missing, or they are outside its subset.

Each loss is one more random draw, within the sampling strata and the kinds of outcome. Nobody
stands for those outside a subset. They were drawn like the rest, and contribute 0 to every sum.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from riskset.data.arrays import Bools, Floats, Ints
from riskset.design.calibration import Calibration
from riskset.design.draws import LOST, Draw, lost_assays
from riskset.design.phases import Phase
from riskset.design.roll import Roll
from riskset.design.weighting import Weighting


def _nobody() -> Ints:
    return np.zeros(0, dtype=np.intp)


@dataclass(frozen=True, kw_only=True)
class PartialLoss(Draw):
    """A loss of some people's rows, and perhaps of all of other people's.

    Counting people would make good those who lost every row and not those who lost some, and cases
    have the fewest rows. So it counts each member's events if they are a case, and otherwise their
    time at risk: all that was ``asked`` for, and what was ``kept``.
    """

    asked: Floats
    kept: Floats

    @cached_property
    def fraction(self) -> Floats:
        """Each stratum's share kept."""
        kept = self._count(self.kept)
        return np.divide(kept, self._count(self.asked), out=np.ones(len(kept)), where=kept > 0)

    def _pull(self, members: Ints) -> Floats:
        stratum, kept = self.stratum[members], self._count(self.kept)
        per_person = np.divide(self.taken, kept, out=np.zeros(len(kept)), where=kept > 0)
        excess = self.fraction[stratum] * self.asked[members] - self.kept[members]
        return np.asarray(excess * per_person[stratum])


@dataclass(frozen=True)
class MissingAssays:
    """Why some of the sampled are not among a roll's measured, by their numbers in it.

    Attributes
    ----------
    unplaced
        Those who lack what would say whether they are in the subset.
    outside
        Those who are not in it.
    amounts
        If anyone has lost only some of their rows, the two amounts of a `PartialLoss`.
    """

    unplaced: Ints = field(default_factory=_nobody)
    outside: Ints = field(default_factory=_nobody)
    amounts: tuple[Floats, Floats] | None = None

    def not_lost(self, roll: Roll) -> Bools:
        """The members who were measured, in the subset or out of it."""
        found = np.arange(len(roll.count)) < roll.measured
        found[self.outside] = True
        return found

    def weighting(
        self,
        phases: tuple[Phase, ...],
        sampled: Bools,
        kind: Ints,
        group: Ints,
        calibration: Calibration | None = None,
    ) -> Weighting:
        """A design's phases, and then any losses. Arrays are for all the roll's members."""
        roll, asked = phases[0].roll, sampled.copy()
        asked[self.unplaced] = False
        if len(self.unplaced):
            phases += (lost_assays(roll, sampled, kind, group, asked.copy(), "placed in subset"),)
        asked[self.outside] = False
        if self.amounts is not None:
            whole, kept = (np.pad(a, (0, len(asked) - len(a))) for a in self.amounts)
            counted = asked & (whole > 0)
            groups = lost_assays(roll, counted, kind, group, kept > 0).stratum
            drawn = np.arange(len(asked)) < roll.measured
            phases += (PartialLoss(LOST, roll, groups, drawn, True, asked=whole, kept=kept),)
        elif asked.sum() > roll.measured:
            phases += (lost_assays(roll, asked, kind, group),)
        return Weighting(roll, phases, calibration, (asked, kind, group))
