"""The form in which the compiled loops take a model matrix. Importing it compiles nothing."""

from typing import NamedTuple

from riskset.data.arrays import Bools, Floats, Ints

NOT_TABULATED = -1
SPARE = 3  # places after the last, which fill up each cell's places to a multiple of four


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
