"""``quantile_groups(x, 4)``: a factor cut at the cohort's quantiles, and not at the sample's."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.errors import DataError, warn
from riskset.data.table import Memory, Table
from riskset.data.weighted_quantiles import weighted_quantiles

_MOST_GROUPS = 100
_UNEVEN = 0.25  # ties are reported if they change a group's size by more than this part of it


@dataclass(frozen=True)
class Cuts:
    """The groups' names, and the points between them. A value at a point is in the lower group."""

    points: Floats
    labels: tuple[str, ...]

    @classmethod
    def of(cls, values: Floats, weight: Floats, groups: int, text: str) -> Self:
        """A group that ties leave empty joins the one before it, as ``Q1-Q2``."""
        points = weighted_quantiles(values, weight, np.arange(1, groups) / groups)
        shares = np.bincount(np.searchsorted(points, values), weight, groups) / weight.sum()
        starts = np.flatnonzero(shares)
        spans = zip(starts + 1, np.append(starts[1:], groups), strict=True)
        labels = tuple(f"Q{a}" if a == b else f"Q{a}-Q{b}" for a, b in spans)
        if np.abs(shares * groups - 1).max() > _UNEVEN:
            _report_uneven(values, weight, dict(zip(labels, shares[starts], strict=True)), text)
        return cls(points[starts[:-1]], labels)


def quantile_groups(
    table: Table,
    text: str,
    values: Floats,
    cohort: Callable[[], tuple[Floats, Floats]],
    /,
    groups: Any = 4,
) -> pd.Series:
    """Each row's group. The cuts are learnt once, from the ``cohort``'s values and weights."""
    if text not in table.memory.cuts:
        if not isinstance(groups, Integral) or not 2 <= int(groups) <= _MOST_GROUPS:
            raise DataError(
                f"In {text!r}, give a number of groups from 2 to {_MOST_GROUPS}. For cut points of "
                "your own, write C(np.digitize(column, [50, 60], right=True))."
            )
        table.memory.cuts[text] = Cuts.of(*cohort(), int(groups), text)
    cuts = table.memory.cuts[text]
    codes = np.where(np.isnan(values), -1, np.searchsorted(cuts.points, values))
    return pd.Series(pd.Categorical.from_codes(codes, cuts.labels), index=table.positions)


def describe_cuts(memory: Memory) -> list[str]:
    """A line for each term, saying where its groups were cut."""
    return [
        f"{text} is cut at {', '.join(f'{point:.4g}' for point in cuts.points)}"
        for text, cuts in memory.cuts.items()
    ]


def _report_uneven(values: Floats, weight: Floats, shares: dict[str, float], text: str) -> None:
    held = pd.Series(weight / weight.sum()).groupby(values).sum()
    cause = f"{held.max():.0%} of the cohort have the one value {held.idxmax():g}"
    remedy = "choose the cut points, as in C(np.digitize(column, [50, 60], right=True))."
    if len(shares) == 1:
        raise DataError(f"{text!r} puts everyone in one group: {cause}. Remove it, or {remedy}")
    sizes = ", ".join(f"{label} {share:.0%}" for label, share in shares.items())
    warn(
        f"{text!r} cannot make equal groups: {cause}, and equal values stay together. The groups "
        f"are {sizes}. Ask for fewer, or {remedy}"
    )
