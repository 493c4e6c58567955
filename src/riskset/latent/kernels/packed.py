"""The forms in which the compiled loops take their data. Importing this compiles nothing."""

from typing import NamedTuple, Self

import numpy as np

from riskset.data.arrays import Bools, Floats, Ints, for_loops

NOT_TABULATED = -1
SPARE = 3  # places after the last, which fill up each cell's places to a multiple of four


class Censored(NamedTuple):
    """Counts between inclusive bounds. Each has a share of its cell's exposure, and its rate."""

    cell: Ints
    share: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, cell: Ints, share: Floats, lower: Floats, upper: Floats) -> Self:
        """In the one kind of array for which the loops are compiled."""
        return cls(for_loops(cell, np.intp), *map(for_loops, (share, lower, upper)))

    @classmethod
    def none(cls) -> Self:
        """For a table whose counts are all known."""
        return cls.of(np.zeros(0, np.intp), np.zeros(0), np.zeros(0), np.zeros(0))


class Packed(NamedTuple):
    """The blocks laid end to end, for the compiled loops.

    Attributes
    ----------
    levels, crossings
        For each cell, its place among the levels of each block, and in the table of each pair.
    bases, mirror, reflected
        The numbers of every basis; each level's ``u``; and which blocks are `Levels`.
    groups, rotations
        Each block's number of groups, and its rotation among them. Most have one group.
    first_level, first_column, first_number
        Where each block starts among the levels, in x and in ``bases``, and then where all end.
    table_at
        Block by earlier block: where their table starts, unless it would be too sparse to make.
        A table has a row for each level of the earlier block.
    """

    levels: Ints
    crossings: Ints
    bases: Floats
    mirror: Floats
    reflected: Bools
    groups: Ints
    rotations: Floats
    first_level: Ints
    first_column: Ints
    first_number: Ints
    table_at: Ints
    size_of_tables: int
