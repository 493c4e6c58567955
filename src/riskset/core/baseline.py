"""Weighted sums of a Cox fit's baseline hazard, and how each row moves them."""

from dataclasses import dataclass

import numpy as np

from riskset.core.likelihood import Evaluation
from riskset.data.arrays import Floats


@dataclass(frozen=True)
class HazardSums:
    """Σ_k g_k ΔΛ_k for each column of g, at a fixed β.

    Attributes
    ----------
    by_row
        Sorted row × sum: the derivative in the log of the row's weights.
    from_being_at_risk
        The part of that which comes through the risk sets.
    slope
        Coefficient × sum: the derivative in β, for a fixed shift.
    """

    value: Floats
    by_row: Floats
    from_being_at_risk: Floats
    slope: Floats


def hazard_sums(point: Evaluation, g: Floats) -> HazardSums:
    """For g as event time × sum. The hazard is that of someone whose x'β is the point's shift."""
    model = point.model
    jumps = model.by_time(point.hazard)
    at_risk = -point.risk[:, None] * point.experienced(
        lambda terms: model.by_time(terms)[:, None] * g, point.hazard / point.denominator
    )
    by_row, weight = at_risk.copy(), model.event_weight[model.events]
    share = weight * (jumps / model.by_time(weight))[model.time_of]
    by_row[model.events] += share[:, None] * g[model.time_of]
    return HazardSums(jumps @ g, by_row, at_risk, -point.sum_of_means(point.hazard).T @ g)


def cumulative_hazard_sums(
    point: Evaluation, x: Floats, g: Floats, information: Floats
) -> tuple[HazardSums, Floats]:
    """The sums for someone with the standardised covariates x, and their change with the score.

    A row's whole influence is its ``by_row`` plus its score times the second value.
    """
    sums = hazard_sums(point, g * np.exp(x @ point.beta - point.shift))
    return sums, np.asarray(np.linalg.solve(information, sums.slope + np.outer(x, sums.value)))
