"""Whether a subset's condition can be believed for the people who were not sampled.

A column such as ``marker > 3`` is False, and not blank, wherever the marker is. The whole design's
sample shows this: it stands for more people on one side of the condition than the table has there.
If the column also needs something cheap, as ``~(marker > 3) & (age < 60)`` does, the totals may
nearly agree, but the sampled on one side have ages that the unsampled there lack. Only the model's
columns and the table's discrete ones are searched for that.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats
from riskset.data.errors import held_warnings
from riskset.data.whole_cohort import LastRows
from riskset.design.base import Design
from riskset.design.fillers import UNLIKELY, chance_of_so_few, lacks_variety
from riskset.design.phase_one import PhaseOne
from riskset.formula.strata import parse_groups

_EMPTY_SIDE = 0.01  # laxer: a filler often empties a side, and chance only empties a very rare one


def subset_is_known(design: Design, phase_one: PhaseOne) -> bool:
    """Whether any subset divides the unsampled as the design's sample says that it should."""
    if not design._subset:
        return True
    everyone = replace(phase_one, weighs_outsiders=True)
    if (formula := phase_one.formula) is not None:  # a blank covariate does not unplace anyone
        everyone = replace(everyone, formula=replace(formula, right=formula.right.only([])))
    with held_warnings():  # which are issued when the sample is read
        chosen, weighting = design._sample(everyone)
    weight = np.zeros(len(phase_one))
    weight[chosen.measured] = weighting.weight
    conditions = tuple(parse_groups(design._subset, phase_one.table))
    return divides_like_the_sample(
        replace(phase_one, subset=conditions), weight, phase_one.kind >= 0
    )


def divides_like_the_sample(phase_one: PhaseOne, weight: Floats, among: Bools) -> bool:
    """The same, given the whole design's weights, which stand for the people ``among``."""
    inside, placed = phase_one.in_subset(np.ones(len(phase_one.table), dtype=bool))
    others, unplaced = np.maximum(weight - 1, 0), phase_one.anyone(~placed)
    sides = [phase_one.anyone(rows) & among for rows in (inside, placed & ~inside)]
    for side in sides:
        found = np.count_nonzero((side | unplaced) & among & (weight == 0))
        if chance_of_so_few(others[side], int(found)) < (UNLIKELY if found else _EMPTY_SIDE):
            return False
    # A column that is unlike the sample on the whole, such as its marker, says nothing of a subset.
    return not any(
        any(lacks_variety(column[side], weight[side]) for side in sides)
        and not lacks_variety(column[among], weight[among])
        for column in _columns(phase_one)
    )


def _columns(phase_one: PhaseOne) -> Iterator[pd.Series]:
    """With a value for each person."""
    rows, table = phase_one.earliest_row, phase_one.table
    for name in table.columns:
        yield table.column(name).iloc[rows]
    people = LastRows(phase_one.data, rows, phase_one.rows.exit[rows], phase_one.kind > 0)
    for name, codes, values in people.columns():
        if name not in table.columns and (codes >= 0).all():
            yield pd.Series(values).take(codes)
