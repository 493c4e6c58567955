"""Warnings for the samples on which EMSELE is known to go wrong."""

import numpy as np
from scipy import special

from riskset.core.likelihood import PartialLikelihood
from riskset.core.risksets import RiskSets
from riskset.data.errors import counted, warn
from riskset.data.outcome import Outcome
from riskset.ods.likelihood import Frozen

_UNLIKELY = 0.001
_HEAVY = 0.05  # the share of the average event's risk set that is tied with it


def warn_if_unreliable(frozen: Frozen) -> None:
    """Give every warning that applies. Without a supplement the fit is Cox's, and none does."""
    if frozen.sample.extra.any():
        _dependent_censoring(frozen)
        _heavy_ties(frozen)
        _late_cases(frozen)


def _dependent_censoring(frozen: Frozen) -> None:
    """The score test of a Cox model for censoring, in the random sample."""
    sample, rows = frozen.sample, frozen.random
    if sample.event[rows].all():
        return
    risk_sets = RiskSets.of(Outcome(None, sample.time[rows], ~sample.event[rows]))
    order, ones = np.argsort(risk_sets.stop), np.ones(len(rows))
    x = frozen.first.point.model.x[order]
    null = PartialLikelihood.of(risk_sets.take(order), x, ones, ones, "breslow").at(0 * x[0])
    score, information = null.score(), null.information()
    p = special.chdtrc(len(score), score @ np.linalg.pinv(information, 1e-9, True) @ score)
    if p < _UNLIKELY:
        name = sample.names[int(np.argmax(score**2 / np.maximum(np.diag(information), 1e-9)))]
        warn(
            f"In the random sample, censoring depends on the covariates (p < {_UNLIKELY}), above "
            f'all on {name!r}. That biases EMSELE. Use method="weighted".'
        )


def _heavy_ties(frozen: Frozen) -> None:
    model = frozen.first.point.model
    tied = np.bincount(model.time_of)
    share = ((tied - 1) / model.risk_sets.sum_at_risk(model.risk_weight))[model.time_of].mean()
    if share > _HEAVY:
        warn(
            f"The event times are heavily tied: the average event shares its time with {share:.0%} "
            'of those at risk. EMSELE assumes exact times. Use method="grouped" for whole months '
            'or the like, or method="weighted" if there is censoring along the way.'
        )


def _late_cases(frozen: Frozen) -> None:
    sample = frozen.sample
    if late := int((sample.time[sample.extra] > frozen.times[-1]).sum()):
        warn(
            f"The random sample's last event is at {frozen.times[-1]:g}, and its baseline hazard "
            f"stops there, ahead of {counted(late, 'supplemental case')}. That can inflate the log "
            "hazard ratios by several percent. End the last interval earlier, leaving out the "
            'supplemental cases beyond it, or use method="weighted".'
        )
