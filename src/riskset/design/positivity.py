"""Whether a weighted sample has enough people to stand for every part of the cohort."""

import numpy as np

from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError, warn
from riskset.data.outcome import Outcome
from riskset.data.table import Table

# A weight is extreme if it gives one person this share of the follow-up or of the events, and that
# is this many times an even share.
_HEAVY, _UNEVEN = 0.05, 10
_NOISY = 0.1  # a relative variance of the risk sets; log hazard ratios grow by a larger share
ENOUGH_EVENTS = 20  # with fewer, the interval is so wide that such a bias is lost in it


def warn_if_extreme(table: Table, outcome: Outcome, person: Ints, weight: Floats) -> None:
    """A control who left early has a large weight for a short time, so time is counted too."""
    time = outcome.time_at_risk
    for what, amount in (
        ("follow-up" if np.ptp(time) else "people", time),
        ("events", outcome.event),
    ):
        stands_for = np.bincount(person, weight * amount)
        share = (stands_for / max(stands_for.sum(), 1e-300))[person]
        heavy = share > max(_HEAVY, _UNEVEN / max(int(np.count_nonzero(stands_for)), 1))
        if (heavy := heavy & (weight > _UNEVEN * weight.min())).any():
            warn(
                f"The weights are extreme: one of {weight[heavy].max():,.0f} gives a single person "
                f"{share[heavy].max():.0%} of the cohort's {what}, in "
                f"{table.name_rows(heavy)}. The estimate leans on such people, and its "
                "interval may be too narrow. Check their chances, or merge small strata."
            )
            return


def thin_risk_sets(
    risk_sets: RiskSets, weight: Floats, by_chance: Bools, fraction: float
) -> float | None:
    """How many people drawn by chance a typical risk set has, if that is too few to weight up.

    A weighted risk set is an estimate, and the partial likelihood divides by it. That pushes hazard
    ratios away from 1, by about its relative variance. ``fraction`` is the share who were drawn.
    """
    if risk_sets.event.sum() < ENOUGH_EVENTS or not by_chance.any():
        return None
    times = risk_sets.stop[risk_sets.event] - 1
    members = np.maximum(risk_sets.sum_at_risk(by_chance.astype(float))[times], 1)
    if members.min() >= 1 / _NOISY:
        return None
    drawn = members * weight[by_chance].mean()
    share = drawn / (drawn + risk_sets.sum_at_risk(weight * ~by_chance)[times])
    noise = (1 - fraction) * np.mean(share**2 / members)
    return float(1 / np.mean(1 / members)) if noise > _NOISY else None


def refuse_thin(typical: float | None, remedy: str) -> None:
    """Refuse what `thin_risk_sets` has found."""
    if typical is not None:
        raise DataError(
            f"A typical risk set has only {typical:.0f} of the sampled non-cases. Weighting so few "
            "up would push the hazard ratios away from 1, by a sixth or more of their logs. Use "
            f"fewer strata in the formula, and adjust for those columns instead. {remedy}"
        )
