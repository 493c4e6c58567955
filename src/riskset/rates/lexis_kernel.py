"""The compiled walk along each person's line through a Lexis diagram."""

import numpy as np

from riskset.core.compiled import compiled
from riskset.data.arrays import Bools, Floats, Ints

SLIVER = 1e-9  # years; a boundary this near to a time differs from it by rounding only


@compiled
def tabulate(
    birth: Floats,
    entry: Floats,
    exit: Floats,
    event: Bools,
    group: Ints,
    ages: Floats,
    periods: Floats,
    totals: Floats,
) -> None:
    """Add cases, time and mid-period head counts to ``totals[group, age, period]``."""
    for i in range(len(birth)):
        now = max(entry[i], birth[i] + ages[0], periods[0])
        end = min(exit[i], birth[i] + ages[-1], periods[-1])
        a = np.searchsorted(ages, now - birth[i] + SLIVER) - 1
        p = np.searchsorted(periods, now + SLIVER) - 1
        while now < end - SLIVER and a < len(ages) - 1 and p < len(periods) - 1:
            birthday, new_period = birth[i] + ages[a + 1], periods[p + 1]
            until = min(birthday, new_period, end)
            cell = totals[group[i], a, p]
            cell[0] += event[i] and until >= exit[i] - SLIVER
            cell[1] += until - now
            cell[2] += now <= (periods[p] + new_period) / 2 + SLIVER < until
            a += birthday <= until + SLIVER
            p += new_period <= until + SLIVER
            now = until
