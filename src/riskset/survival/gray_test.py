"""Gray's (1988) test that groups have the same cumulative incidence of one cause.

A group's risk set for the subdistribution hazard is R = n (1 − F) / S, just before each time. The
score is each group's events, less its share of all the events by R.
"""

from collections.abc import Sequence

import numpy as np

from riskset.data.arrays import Floats, from_the_end
from riskset.design.influence import Influence
from riskset.prediction.observed_risk import Transitions


def gray_score(groups: Sequence[Transitions], j: int) -> Floats:
    """Each group's score, for groups on one grid of times."""
    events = np.array([group.events[:, j] for group in groups])
    return np.asarray((events - _shares(_risk_sets(groups, j)) * events.sum(axis=0)).sum(axis=1))


def gray_influence(groups: Sequence[Transitions], j: int) -> Influence:
    """The scores' variance under a design, by the delta method.

    A score is a weighted sum of the groups' jumps ΔF / (1 − F). Its weights add up to 0 over the
    groups, so under the null hypothesis it does not matter that they are estimated.
    """
    at_risk, influence = _risk_sets(groups, j), Influence()
    for r, group in enumerate(groups):
        weight = (at_risk * ((np.arange(len(groups)) == r)[:, None] - _shares(at_risk)[r])).T
        after = 1 - group.risk[:, j, None]
        inverse = _ratio(np.ones_like(after), 1 - _before(group.risk[:, j])[:, None])
        combination = weight * inverse
        combination[:-1] -= (weight * after * inverse**2)[1:]
        influence += group.sample.influence(group.contributions(j, combination), group.rows)
    return influence


def gray_variance(groups: Sequence[Transitions], j: int) -> Floats:
    """The estimate for a cohort, from the pooled incidence, with R's allowance for ties."""
    n = np.array([group.at_risk for group in groups])
    own = np.array([group.events[:, j] for group in groups])
    rival = np.array([group.events.sum(axis=1) for group in groups]) - own
    before = np.array([group.free_before for group in groups])
    after = np.array([group.survival for group in groups])
    size = _ratio(n, before)  # the people who would be at risk if nobody had any event
    events, total = own.sum(axis=0), size.sum(axis=0)
    step = _ratio(events, total)
    pooled = np.cumsum(step)
    hazard = _ratio(step, 1 - _before(pooled))

    variance = np.zeros((len(groups), len(groups)))
    for r in range(len(groups)):
        direct = (size * ((np.arange(len(groups)) == r)[:, None] - _ratio(size[r], total))).T
        so_far = direct * hazard[:, None]
        later = from_the_end(so_far) - so_far
        left = _ratio(1 - pooled, after[r])[:, None]
        by_own, by_rival = direct + (1 - left) * later, left * later
        untied = 1 - _ratio(np.maximum(events - 1, 0), total * before[r] - 1)
        variance += by_own.T * (untied * _ratio(step, size[r])) @ by_own
        untied = 1 - _ratio(np.maximum(rival[r] - 1, 0), n[r] - 1)
        variance += by_rival.T * (untied * _ratio(rival[r], size[r] ** 2)) @ by_rival
    return variance


def _risk_sets(groups: Sequence[Transitions], j: int) -> Floats:
    return np.array(
        [_ratio(g.at_risk * (1 - _before(g.risk[:, j])), g.free_before) for g in groups]
    )


def _shares(at_risk: Floats) -> Floats:
    return _ratio(at_risk, at_risk.sum(axis=0))


def _before(risk: Floats) -> Floats:
    return np.append(0.0, risk)[:-1]


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """The ratio, or 0 where the bottom is 0."""
    out = np.zeros(np.broadcast_shapes(top.shape, bottom.shape))
    return np.asarray(np.divide(top, bottom, out=out, where=bottom != 0))
