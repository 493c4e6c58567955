"""Warnings for the samples on which EMSELE is known to go wrong."""

import numpy as np
from scipy import special
from scipy.linalg import lapack

from riskset.data.errors import counted, warn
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
    sample, null = frozen.sample, frozen.baselines.censoring
    if not null.model.event.any():
        return
    score, information = null.score(), null.information()
    sizes, directions, _ = lapack.dsyev(information)
    seen = np.abs(sizes) > 1e-9 * np.abs(sizes).max()
    statistic = ((score @ directions)[seen] ** 2 / sizes[seen]).sum()
    if special.chdtrc(len(score), statistic) < _UNLIKELY:
        name = sample.names[int(np.argmax(score**2 / np.maximum(np.diag(information), 1e-9)))]
        warn(
            f"In the random sample, censoring depends on the covariates (p < {_UNLIKELY}), above "
            f'all on {name!r}. That biases EMSELE. Use method="weighted".'
        )


def _heavy_ties(frozen: Frozen) -> None:
    model = frozen.baselines.first.point.model
    at_risk = len(model.time) - model.time.searchsorted(model.times)
    share = model.tied @ ((model.tied - 1) / at_risk) / model.tied.sum()
    if share > _HEAVY:
        warn(
            f"The event times are heavily tied: the average event shares its time with {share:.0%} "
            'of those at risk. EMSELE assumes exact times. Use method="grouped" for whole months '
            'or the like, or method="weighted" if there is censoring along the way.'
        )


def _late_cases(frozen: Frozen) -> None:
    last = frozen.baselines.times[-1]
    if late := int((frozen.sample.time[frozen.extra] > last).sum()):
        warn(
            f"The random sample's last event is at {last:g}, and its baseline hazard "
            f"stops there, ahead of {counted(late, 'supplemental case')}. That can inflate the log "
            "hazard ratios by several percent. End the last interval earlier, leaving out the "
            'supplemental cases beyond it, or use method="weighted".'
        )
