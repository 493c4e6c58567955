"""The log-rank test, which compares each group's events with its share of every risk set."""

import numpy as np
from scipy import special

from riskset.core.partial_likelihood import PartialLikelihood
from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError, counted
from riskset.design.base import Measured

_FEW_EVENTS = 5


def log_rank(sample: Measured, group: Ints, stratum: Ints) -> dict[str, float]:
    """In a cohort, with the hypergeometric variance; under weights, with the design's."""
    risk_sets, member = RiskSets.of(sample.outcome, stratum), np.eye(group.max() + 1)[group]
    if sample.is_weighted:
        if reason := too_few(np.bincount(group, sample.outcome.event).astype(float), "the event"):
            raise DataError(reason)
        order = risk_sets.order()
        weight = sample.weight[order]
        model = PartialLikelihood.of(
            risk_sets.take(order), member[order], weight, weight, "breslow"
        )
        null = model.at(np.zeros(member.shape[1]))
        return score_test(null.score(), sample.influence(null.scores(), order).covariance())
    by_group = risk_sets.sum_at_risk(np.ones(len(group)), member)
    n, d = by_group.sum(axis=1), np.bincount(risk_sets.stop[risk_sets.event] - 1)
    share, spread = by_group / n[:, None], d * (n - d) / np.maximum(n - 1, 1)
    excess = sample.outcome.event @ member - d @ share
    return score_test(excess, np.diag(spread @ share) - share.T * spread @ share)


def too_few(events: Floats, what: str) -> str:
    """Why there is no weighted test, if so. Its variance needs several events in each group."""
    if len(events) == 1 or events.min() >= _FEW_EVENTS:
        return ""
    return (
        f"A group has only {counted(int(events.min()), 'case')} of {what} in the sample, too few "
        "for a weighted test, whose p-value could be far too small. Merge groups."
    )


def score_test(score: Floats, variance: Floats) -> dict[str, float]:
    """``chi2``, ``df`` and ``p``, over the directions in which the score can vary."""
    sizes, vectors = np.linalg.eigh(variance)
    seen = sizes > 1e-10 * max(sizes[-1], 1.0)
    along = (score @ vectors)[seen]
    chi2, df = float((along**2 / sizes[seen]).sum()), len(along)
    return {"chi2": chi2, "df": df, "p": special.chdtrc(df, chi2)}
