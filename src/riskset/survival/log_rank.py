"""Tests of equal curves: the log-rank test, and Gray's (1988) for a cumulative incidence.

Each compares a group's events with its share of every risk set. In Gray's test, the risk set is
that of the subdistribution hazard, R = n (1 − F) / S, just before each time.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from riskset.core.partial_likelihood import PartialLikelihood
from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Floats, from_the_end
from riskset.data.errors import DataError, counted, warn
from riskset.design.influence import Influence
from riskset.prediction.observed_risk import Transitions
from riskset.survival.grouped_curves import Groups

_FEW_EVENTS = 5


def log_rank(groups: Groups[Any]) -> dict[str, float]:
    """In a cohort, with the hypergeometric variance; under weights or clusters, the sandwich."""
    sample, group, stratum = groups.sample, groups.compared, groups.stratum
    risk_sets, member = RiskSets.of(sample.outcome, stratum), np.eye(group.max() + 1)[group]
    if reason := _too_few(groups, 0, "the event"):
        raise DataError(reason)
    if sample.is_robust:
        order = risk_sets.order()
        weight = sample.weight[order]
        model = PartialLikelihood.of(
            risk_sets.take(order), member[order], weight, weight, "breslow"
        )
        null = model.at(np.zeros(member.shape[1]))
        return _score_test(null.score(), sample.influence(null.scores(), order).covariance())
    by_group = risk_sets.sum_at_risk(np.ones(len(group)), member)
    n, d = by_group.sum(axis=1), np.bincount(risk_sets.stop[risk_sets.event] - 1)
    share, spread = by_group / n[:, None], d * (n - d) / np.maximum(n - 1, 1)
    excess = sample.outcome.event @ member - d @ share
    return _score_test(excess, np.diag(spread @ share) - share.T * spread @ share)


def gray_tests(groups: Groups[Any], causes: Sequence[Any]) -> list[dict[str, float]]:
    """A test for each cause. It is blank for one that is too rare for a weighted test."""
    reasons = [_too_few(groups, j, f"cause {cause!r}") for j, cause in enumerate(causes)]
    if all(reasons):
        raise DataError(reasons[0])
    strata = [_on_one_grid(groups, s) for s in range(groups.stratum.max() + 1)]
    tests = []
    for j, reason in enumerate(reasons):
        if reason:
            warn(f"{reason} That cause's test is left blank.")
            tests.append({"chi2": np.nan, "df": int(groups.compared.max()), "p": np.nan})
            continue
        if groups.sample.is_robust:
            variance = sum((_gray_influence(own, j) for own in strata), Influence()).covariance()
        else:
            variance = np.sum([_gray_variance(own, j) for own in strata], axis=0)
        tests.append(_score_test(np.sum([_gray_score(own, j) for own in strata], axis=0), variance))
    return tests


def _too_few(groups: Groups[Any], j: int, what: str) -> str:
    """Why there is no weighted test, if so. Its variance needs several events in each group."""
    events = np.bincount(groups.compared, groups.cause == j + 1)
    if not groups.sample.is_robust or len(events) == 1 or events.min() >= _FEW_EVENTS:
        return ""
    return (
        f"A group has only {counted(int(events.min()), 'case')} of {what} in the sample, too few "
        "for a weighted or clustered test, whose p-value could be far too small. Merge groups."
    )


def _score_test(score: Floats, variance: Floats) -> dict[str, float]:
    """``chi2``, ``df`` and ``p``, over the directions in which the score can vary."""
    sizes, vectors = np.linalg.eigh(variance)
    seen = sizes > 1e-10 * max(sizes[-1], 1.0)
    along = (score @ vectors)[seen]
    chi2, df = float((along**2 / sizes[seen]).sum()), len(along)
    return {"chi2": chi2, "df": df, "p": special.chdtrc(df, chi2)}


def _on_one_grid(groups: Groups[Any], stratum: int) -> list[Transitions]:
    """One stratum's groups, at the event times of them all."""
    within, group = groups.stratum == stratum, groups.compared
    time = np.unique(groups.sample.outcome.exit[within & (groups.cause > 0)])
    rows = (np.flatnonzero(within & (group == g)) for g in range(group.max() + 1))
    return [Transitions.of(groups.sample, groups.cause, own, time) for own in rows]


def _gray_score(groups: Sequence[Transitions], j: int) -> Floats:
    """Each group's score, for groups on one grid of times."""
    events = np.array([group.events[:, j] for group in groups])
    return np.asarray((events - _shares(_risk_sets(groups, j)) * events.sum(axis=0)).sum(axis=1))


def _gray_influence(groups: Sequence[Transitions], j: int) -> Influence:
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


def _gray_variance(groups: Sequence[Transitions], j: int) -> Floats:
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
