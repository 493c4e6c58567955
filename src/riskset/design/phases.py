"""What any phase of sampling from a cohort must supply."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskset.data.arrays import Floats
from riskset.design.influence import Part
from riskset.design.roll import Roll


class Phase(ABC):
    """One step of sampling, which gives each measured person a factor of their weight.

    Below, u is measured person × estimate: the weighted contributions that carry this factor.
    If each member had been drawn by the toss of a coin with a known chance, the sum of the squares
    of u would be the whole variance, and the defaults here would do. A phase overrides them to say
    how it differs.
    """

    name: str
    roll: Roll

    @property
    @abstractmethod
    def weight(self) -> Floats:
        """Each measured person's factor."""

    def loadings(self) -> Any:
        """Member × parameter: how each member moves whatever the weights were estimated from.

        The matrix may be sparse.
        """
        return np.zeros((len(self.roll.count), 0))

    def coefficients(self, u: Floats) -> Floats:
        """Parameter × estimate: how those parameters move the sums of u."""
        return np.zeros((0, u.shape[1]))

    def further(self, u: Floats, later: Floats) -> list[Part]:
        """Any variance that is not one member's own. ``later`` is the later phases' weight."""
        return []


@dataclass(frozen=True)
class KnownChances(Phase):
    """Members drawn independently. ``chance`` is that of each measured person."""

    name: str
    roll: Roll
    chance: Floats

    @property
    def weight(self) -> Floats:
        """One over the chance."""
        return 1 / self.chance
