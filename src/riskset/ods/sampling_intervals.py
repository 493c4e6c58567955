"""Intervals of event times from which cases are sampled. Each holds its end and not its start."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from riskset.data.arrays import Floats, Ints
from riskset.data.dates import refuse_clock_values
from riskset.data.errors import DataError
from riskset.data.outcome import Outcome

Intervals: TypeAlias = Sequence[tuple[float, float]]

_SLACK = 1 + 1e-10  # a time this near to an edge differs from it by rounding only


def read_intervals(given: Intervals) -> Floats:
    """A row (start, end) for each interval, in the order given."""
    refuse_clock_values("sampled_from", given)
    try:
        edges = np.array(given, dtype=float, ndmin=2) if len(given) else np.zeros((0, 2))
    except (TypeError, ValueError):
        edges = np.zeros(0)
    if edges.shape[1:] != (2,) or not ((edges[:, 0] >= 0) & (edges[:, 0] < edges[:, 1])).all():
        raise DataError(
            "sampled_from must list pairs (start, end) with 0 ≤ start < end, as in "
            f"[(0, 1), (12, np.inf)]; got {given!r}."
        )
    ordered = edges[np.argsort(edges[:, 0])]
    for k in np.flatnonzero(ordered[1:, 0] < ordered[:-1, 1]):
        raise DataError(
            f"The sampled intervals {name_interval(ordered[k])} and "
            f"{name_interval(ordered[k + 1])} overlap. A case can belong to one only."
        )
    return edges


def interval_of(outcome: Outcome, edges: Floats) -> Ints:
    """The interval of each case, or −1. An interval that starts at 0 holds the events at 0 too."""
    number = np.full(len(outcome.exit), -1)
    for k, (start, end) in enumerate((edges * _SLACK).tolist()):
        inside = outcome.event & (outcome.exit <= end)
        if start > 0:
            inside &= outcome.exit > start
        number[inside] = k
    return number


def name_interval(edges: Floats) -> str:
    """An interval as (start, end]."""
    return f"({edges[0]:g}, {edges[1]:g}]"
