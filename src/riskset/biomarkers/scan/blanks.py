"""Exposures whose blanks depend on the outcome, in a scan that was given no design."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from riskset.biomarkers.scan.blocks import Block
from riskset.data.arrays import Bools, Ints
from riskset.data.errors import DataError
from riskset.data.missing import BlankCheck
from riskset.data.table import column_list

_AGREES = 0.8  # of the non-cases who are marked or have a value, the share who are both


@dataclass
class Screen:
    """Checks each exposure as it is read, and then what their blanks have in common.

    Attributes
    ----------
    place
        Where each of the check's rows is in a block.
    tests
        How many exposures there are. The evidence must be strong enough for so many.
    blanks, read
        How many exposures are blank in each row, of the ones that have any value.
    """

    check: BlankCheck
    place: Ints
    tests: int
    blanks: Ints
    read: int = 0
    selective: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, check: BlankCheck, places: Ints, tests: int) -> Self:
        """``places`` are the positions in the user's table of a block's rows."""
        return cls(check, np.argsort(places), tests, np.zeros(len(places), dtype=np.intp))

    def screened(self, block: Block) -> Block:
        """The block, with a note for each exposure whose fit would be biased by its blanks."""
        blank = np.isnan(block.values)
        counts = np.count_nonzero(blank, axis=1)
        self.read += int((counts < blank.shape[1]).sum())
        for j in np.flatnonzero((counts > 0) & (counts < blank.shape[1])):
            name, own = block.names[j], blank[j, self.place]
            self.blanks += own
            if own[self.check.outcome.event].all():
                block.notes[j] = "It is blank for every case, so its rows have no events."
            elif self.check.bias(own, self.tests) != 1:
                block.notes[j] = self.selective[name] = self._reason(name, own)
        return block

    def refuse_a_forgotten_design(self, names: list[str], data: Any) -> None:
        """Refuse the scan if such blanks are the table's pattern, and not a few exposures' own.

        One exposure makes no pattern, unless another column marks the people who have it.
        """
        usual = self.blanks > self.read / 2
        if self.read < 2 and not (self.selective and self._marks_a_sample(data, usual)):
            return
        if len(self.selective) > self.read / 2:
            raise DataError(next(iter(self.selective.values())))
        if usual.any():
            self.check.refuse(dict.fromkeys(self.selective or names, usual))

    def _reason(self, name: str, blank: Bools) -> str:
        try:
            self.check.refuse({name: blank})
        except DataError as error:
            return str(error)
        return ""

    def _marks_a_sample(self, data: Any, blank: Bools) -> bool:
        others, names = ~self.check.outcome.event, column_list(data)
        rows = self.check.table.positions.to_numpy()[others]
        for name in names:
            column = np.asarray(data[name])
            if column.ndim == 1 and column.dtype.kind in "biuf":
                marked, has_value = column[rows] == 1, ~blank[others]
                if (marked & has_value).sum() > _AGREES * (marked | has_value).sum():
                    return True
        return False
