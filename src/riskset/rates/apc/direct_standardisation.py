"""Matching other tables' ages to those of a fit, and a standard population's weights for them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats, Ints
from riskset.data.bands import read_bands, states_end
from riskset.data.errors import DataError, listing
from riskset.data.standard_populations import OLD, standard_population
from riskset.data.table import Table
from riskset.rates.apc.cells import Cells, band_starts


def matched_ages(table: Table, name: str, cells: Cells) -> Floats:
    """Where each row's band starts. One that says where it ends must end where the fit's does."""
    ages, column = cells.scales["age"], table.column(name).astype(object)
    kept = column.map(dict(zip(ages.labels, ages.knots, strict=True)))  # the fit's own labels
    starts = np.asarray(kept, dtype=float) if kept.notna().all() else band_starts(table, name)[0]
    labels = dict(zip(column, starts, strict=True))
    given, own = read_bands(labels), read_bands(ages.labels)
    fitted = dict(zip(ages.knots, ages.labels, strict=True))
    for label, start in labels.items():
        if start not in fitted or label == fitted[start] or not states_end(label):
            continue
        theirs, ours = given[label], own[fitted[start]]
        # A last age that is only a number has no known end, and may well be open if it is old.
        is_guess = start == ages.knots[-1] and not states_end(fitted[start])
        if is_guess and (len(own) == 1 or (start >= OLD and math.isinf(theirs.end))):
            continue
        if theirs.end != ours.end or theirs.width != ours.width:
            shown = fitted[start] if states_end(fitted[start]) else ours.label()
            raise DataError(
                f"The age band {label!r} is not the fit's {shown!r}, whose rate would be wrong for "
                f"it. Give the fit's own bands, {listing(ages.labels)}, or fit again in these, "
                "which rs.rate_table(table, ages=...) can make."
            )
    return starts


def read_standard(standard: Any, cells: Cells) -> tuple[Ints, Floats]:
    """Which of the fit's ages a standard has, and their weights, which add up to 1."""
    if isinstance(standard, str):
        people = standard_population(standard, cells.scales["age"].labels)
        weight = people.to_numpy()
        return np.arange(len(weight)), weight / weight.sum()
    if not isinstance(standard, Mapping | pd.Series) or not len(standard):
        raise DataError(
            'standard must be a name such as "segi", or map each age band to its weight, as in '
            "{40: 7000, 45: 7000}."
        )
    frame = pd.DataFrame(list(standard.items()), columns=["age", "weight"])
    table, ages = Table.of(frame.set_index(frame["age"]), ["age", "weight"]), cells.scales["age"]
    weight = table.numbers(table.column("weight"), "weight")
    if not (np.isfinite(weight) & (weight >= 0)).all() or not weight.any():
        raise DataError("The standard's weights must be finite numbers, 0 or more, and not all 0.")
    which = pd.Index(ages.knots).get_indexer(matched_ages(table, "age", cells))
    if (which < 0).any() or np.ptp(which) >= len(which):
        raise DataError(
            f"The standard must have a run of the fit's own age bands, with none skipped. The fit "
            f"has {listing(ages.labels)}, and the standard has {listing(frame['age'].tolist())}."
        )
    return which, weight / weight.sum()
