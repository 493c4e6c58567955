"""The samples on which a weighted estimator is known to go wrong."""

import numpy as np

from riskset.casecohort.estimators import ESTIMATORS, WeightedRows
from riskset.data.errors import DataError, counted, warn
from riskset.design.positivity import ENOUGH_EVENTS, refuse_thin, thin_risk_sets
from riskset.design.subcohort import Sample

_CROWDED = 0.1  # a share of Prentice's risk sets; the estimate shrinks by up to about as much


def check_reliable(sample: Sample, rows: WeightedRows, method: str) -> None:
    """Refuse an estimator that this sample would bias. Only Prentice's can bear thin risk sets."""
    fraction = float(sample.members.subcohort.sum() / sample.cohort_size.sum())
    thin = thin_risk_sets(rows.risk_sets, rows.weight, rows.by_chance, fraction)
    if method != "prentice":
        refuse_thin(thin, 'Or use method="prentice", which needs no weights.')
    elif share := _crowding(sample, rows):
        raise DataError(
            f"Tied cases from outside the subcohort make up {share:.0%} of the average risk set, "
            "which would pull Prentice's hazard ratios towards 1. Give the times more exactly, or "
            'use method="chen-lo".'
        )
    elif thin is not None:
        warn(
            f"A typical risk set has only {thin:.0f} of the subcohort's members. Prentice's "
            "estimate is sound, but its standard errors are rough: the design variance tends to "
            "be too large, and the robust one too small. Fewer strata in the formula would help."
        )
    if ESTIMATORS[method].cases == "never":
        _lone_cases(sample, rows)


def _crowding(sample: Sample, rows: WeightedRows) -> float:
    """The share of Prentice's risk sets that are other cases from outside the subcohort, if large.

    His rule lets tied cases into each other's risk sets.
    """
    risk_sets = rows.risk_sets
    outside = risk_sets.event & ~sample.subcohort[sample.person[rows.source]]
    others = np.maximum(risk_sets.sum_at_risk(outside.astype(float)) - 1, 0)
    shares = others / risk_sets.sum_at_risk(np.ones(len(outside)))
    share = float(shares[risk_sets.stop[risk_sets.event] - 1].mean())
    return share if share > _CROWDED and risk_sets.event.sum() >= ENOUGH_EVENTS else 0.0


def _lone_cases(sample: Sample, rows: WeightedRows) -> None:
    if (lone := sample.outcome.event & ~rows.risk_sets.event).any():
        warn(
            f"Nobody in the subcohort is at risk at {counted(int(lone.sum()), 'event')}, in "
            f"{sample.table.name_rows(lone)}. Such a case cannot be compared with anyone, and adds "
            'nothing to the fit. method="chen-lo" or "borgan-ii" can compare it with later cases.'
        )
